using System.Runtime.ExceptionServices;

namespace Bayes;

/// <summary>Parallel loops whose errors reach the caller as they were thrown.</summary>
internal static class Parallelism
{
    public static ParallelOptions Options(int? threads, CancellationToken cancellation) =>
        threads < 1
            ? throw new InputException("`Threads` must be at least 1.")
            : new() { MaxDegreeOfParallelism = threads ?? Environment.ProcessorCount, CancellationToken = cancellation };

    /// <summary>Runs the body for each index, giving each thread one workspace of its own.</summary>
    public static void For<T>(int count, ParallelOptions options, Func<T> workspace, Action<int, T> body)
    {
        var next = -1;
        var failures = new SortedList<int, ExceptionDispatchInfo>();
        void Work()
        {
            var own = new Lazy<T>(workspace);
            for (
                int index;
                failures.Count == 0
                    && !options.CancellationToken.IsCancellationRequested
                    && (index = Interlocked.Increment(ref next)) < count;

            )
            {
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

        var helpers = Enumerable
            .Range(1, Math.Max(0, Math.Min(count, options.MaxDegreeOfParallelism) - 1))
            .Select(_ => new Thread(Work) { IsBackground = true })
            .ToList();
        helpers.ForEach(helper => helper.Start());
        Work();
        helpers.ForEach(helper => helper.Join());
        failures.Values.FirstOrDefault()?.Throw();
        options.CancellationToken.ThrowIfCancellationRequested();
    }

    public static void For(int count, ParallelOptions options, Action<int> body) => For(count, options, () => 0, (index, _) => body(index));
}
