using System.Runtime.ExceptionServices;

namespace Bayes.Numerics;

/// <summary>Parallel loops on the runtime's thread pool, whose errors reach the caller as they were thrown.</summary>
internal static class Parallelism
{
    /// <summary>A loop of less work than this, in multiply-adds, would gain less from <see cref="Workers{T}"/> than they cost.</summary>
    public const double MinSharedCost = 1e5;

    public static ParallelOptions Options(int? threads, CancellationToken cancellation) =>
        threads < 1
            ? throw new InputException("`Threads` must be at least 1.")
            : new() { MaxDegreeOfParallelism = threads ?? Environment.ProcessorCount, CancellationToken = cancellation };

    /// <summary>Runs the body for each index, giving each thread one workspace of its own.</summary>
    /// <remarks>
    /// Indices are handed out one at a time and in order, since each may be a whole solve. The error thrown is that of the lowest
    /// index that fails, so it does not depend on the number of threads. Threads with no index to take help in the others' solves.
    /// </remarks>
    public static void For<T>(int count, ParallelOptions options, Func<T> workspace, Action<int, T> body)
    {
        var last = -1;
        var failures = new SortedList<int, ExceptionDispatchInfo>();
        void Work()
        {
            var own = new Lazy<T>(workspace);
            while (failures.Count == 0 && !options.CancellationToken.IsCancellationRequested)
            {
                var index = Interlocked.Increment(ref last);
                if (index >= count)
                    return;
                try
                {
                    body(index, own.Value);
                }
                catch (Exception error)
                {
                    lock (failures)
                        failures.Add(index, ExceptionDispatchInfo.Capture(error));
                }
            }
        }

        // The caller works too, and never waits for a worker that has not started, so loops can be nested on a busy pool.
        var workers = Math.Min(count, options.MaxDegreeOfParallelism);
        using var scope = new ThreadBudget(options);
        var budget = ThreadBudget.Current!;
        if (workers > 1)
        {
            budget.Release(1 - workers);
            Parallel.For(0, workers, _ =>
            {
                Work();
                budget.Release(1);
            });
            budget.Release(-1);
        }
        else
        {
            Work();
        }

        failures.Values.FirstOrDefault()?.Throw();
        options.CancellationToken.ThrowIfCancellationRequested();
    }

    public static void For(int count, ParallelOptions options, Action<int> body) => For(count, options, () => 0, (index, _) => body(index));
}
