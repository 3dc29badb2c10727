namespace Bayes.Numerics;

/// <summary>
/// Counts a command's threads that have nothing to do, so that a solve can use them without ever exceeding the number allowed.
/// It holds from its construction to its disposal, for the caller and the loops that it starts.
/// </summary>
internal sealed class ThreadBudget : IDisposable
{
    private static readonly AsyncLocal<ThreadBudget?> Ambient = new();

    private readonly ThreadBudget? outer = Ambient.Value;
    private int idle;

    /// <summary>Within another budget it changes nothing.</summary>
    public ThreadBudget(ParallelOptions options)
    {
        idle = options.MaxDegreeOfParallelism - 1;
        Ambient.Value = outer ?? this;
    }

    /// <summary>Null where every solve keeps to one thread.</summary>
    public static ThreadBudget? Current => Ambient.Value;

    /// <summary>Takes up to so many idle threads, and returns how many.</summary>
    public int Take(int wanted)
    {
        while (true)
        {
            var seen = Volatile.Read(ref idle);
            var taken = Math.Clamp(seen, 0, wanted);
            if (taken == 0 || Interlocked.CompareExchange(ref idle, seen - taken, seen) == seen)
                return taken;
        }
    }

    /// <summary>Counts threads as idle or, with a negative count, as busy.</summary>
    public void Release(int count) => Interlocked.Add(ref idle, count);

    public void Dispose() => Ambient.Value = outer;
}
