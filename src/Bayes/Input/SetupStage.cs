using System.Diagnostics;

namespace Bayes.Input;

/// <summary>A step of reading or setting up that may take long, for a user interface to show.</summary>
internal sealed class SetupStage : IDisposable
{
    private static readonly AsyncLocal<Watcher?> Watching = new();

    private readonly Watcher? watcher;
    private readonly long began = Stopwatch.GetTimestamp();
    private long done;

    private SetupStage(string name, long total)
    {
        Name = name;
        Total = total;
        watcher = Watching.Value;
        watcher?.Enter(this);
    }

    public string Name { get; }

    /// <summary>The number of steps; 0 if it is not known.</summary>
    public long Total { get; }

    public long Done => Volatile.Read(ref done);

    public TimeSpan Elapsed => Stopwatch.GetElapsedTime(began);

    public static SetupStage Begin(string name, long total = 0) => new(name, total);

    /// <summary>Follows the stages of the calling code from here on, and of the tasks that it starts.</summary>
    public static Watcher Watch(Action idle) => Watching.Value = new(idle);

    public void Report(long steps) => Volatile.Write(ref done, steps);

    /// <summary>One more step is done, on any thread.</summary>
    public void Advance() => Interlocked.Increment(ref done);

    public void Dispose() => watcher?.Leave(this);

    /// <summary>Knows the stages that are under way. Any thread may ask it.</summary>
    /// <param name="idle">Called when the last of them ends, on its thread.</param>
    internal sealed class Watcher(Action idle)
    {
        private readonly List<SetupStage> stages = [];
        private readonly Stopwatch clock = new();

        /// <summary>The stage begun last, if any is under way, and the time spent in all stages so far.</summary>
        public (SetupStage? Stage, TimeSpan Elapsed) Now
        {
            get
            {
                lock (stages)
                    return (stages.LastOrDefault(), clock.Elapsed);
            }
        }

        public void Enter(SetupStage stage)
        {
            lock (stages)
            {
                stages.Add(stage);
                clock.Start();
            }
        }

        public void Leave(SetupStage stage)
        {
            lock (stages)
            {
                stages.Remove(stage);
                if (stages.Count > 0)
                    return;
                clock.Stop();
            }

            idle();
        }
    }
}
