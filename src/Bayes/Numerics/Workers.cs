using System.Runtime.ExceptionServices;

namespace Bayes.Numerics;

/// <summary>The loops of <see cref="Workers{T}"/> that need no workspace.</summary>
internal static class Workers
{
    public static TResult[] Map<TItem, TResult>(IReadOnlyList<TItem> items, Func<TItem, int, TResult> map)
    {
        var results = new TResult[items.Count];
        new Workers<TResult[]>(results, () => results).For(items.Count, (index, _) => results[index] = map(items[index], index));
        return results;
    }
}

/// <summary>
/// Shares the short loops inside one solve among the <see cref="ThreadBudget"/>'s idle threads, each with a workspace that lasts.
/// Whatever is summed over a loop is summed in the order of its indices, so no digit depends on how many threads there were.
/// </summary>
/// <param name="own">The calling thread's workspace.</param>
/// <param name="create">Makes another.</param>
/// <param name="load">Brings another up to date with the caller's.</param>
internal sealed class Workers<T>(T own, Func<T> create, Action<T>? load = null)
    where T : class
{
    private readonly List<Helper> helpers = [];

    /// <summary>False keeps every loop on the calling thread.</summary>
    public bool IsShared { get; init; } = true;

    /// <summary>The workspaces made so far, but for the caller's.</summary>
    public IEnumerable<T> Others => helpers.Select(helper => helper.Workspace).OfType<T>();

    /// <summary>Must follow any change in what the others load.</summary>
    public void Invalidate() => helpers.ForEach(helper => helper.IsLoaded = false);

    /// <param name="count">The number of indices.</param>
    /// <param name="body">Runs for several indices at once.</param>
    /// <param name="inOrder">Follows the body in the same workspace, for one index at a time and in their order.</param>
    public void For(int count, Action<int, T> body, Action<int, T>? inOrder = null)
    {
        var budget = IsShared && count > 1 ? ThreadBudget.Current : null;
        var taken = budget?.Take(count - 1) ?? 0;
        var loop = new Loop(count, body, inOrder);
        while (helpers.Count < taken)
            helpers.Add(new());
        foreach (var helper in helpers.Take(taken))
            ThreadPool.UnsafeQueueUserWorkItem(_ => loop.Work(() => Ready(helper)), null);

        // A helper that starts late finds no index left, so the caller never waits for a busy pool.
        loop.Work(() => own);
        loop.WaitUntilEnded(count);
        budget?.Release(taken);
        loop.Failure?.Throw();
    }

    private T Ready(Helper helper)
    {
        helper.Workspace ??= create();
        if (!helper.IsLoaded)
            load?.Invoke(helper.Workspace);
        helper.IsLoaded = true;
        return helper.Workspace;
    }

    private sealed class Helper
    {
        public T? Workspace { get; set; }

        public bool IsLoaded { get; set; }
    }

    private sealed class Loop(int count, Action<int, T> body, Action<int, T>? inOrder)
    {
        private readonly Lock gate = new();
        private int last = -1;
        private int ended;
        private int failedIndex = int.MaxValue;

        /// <summary>That of the lowest index that failed.</summary>
        public ExceptionDispatchInfo? Failure { get; private set; }

        public void Work(Func<T> workspace)
        {
            for (var index = Interlocked.Increment(ref last); index < count; index = Interlocked.Increment(ref last))
            {
                try
                {
                    body(index, workspace());
                    WaitUntilEnded(inOrder is null ? 0 : index);
                    inOrder?.Invoke(index, workspace());
                }
                catch (Exception error)
                {
                    Fail(index, error);
                }

                Interlocked.Increment(ref ended);
            }
        }

        /// <summary>The waits are about as long as one index, and far shorter than a sleep.</summary>
        public void WaitUntilEnded(int indices)
        {
            var wait = default(SpinWait);
            while (Volatile.Read(ref ended) < indices)
                wait.SpinOnce(sleep1Threshold: 2000);
        }

        private void Fail(int index, Exception error)
        {
            lock (gate)
            {
                if (index < failedIndex)
                    (failedIndex, Failure) = (index, ExceptionDispatchInfo.Capture(error));
            }
        }
    }
}
