using Bayes.Numerics;

namespace Bayes;

// The analyses need only draws. These are their entry points for a run.

public sealed partial class Fit
{
    /// <summary>On the data that the run was estimated on.</summary>
    public static Fit Of(Run run, int? threads = null, CancellationToken cancellation = default) =>
        Of(run.PosteriorDraws, run.Panel, _ => true, Parallelism.Options(threads, cancellation));
}

public sealed partial class Forecast
{
    /// <summary>Null if the run held nothing out.</summary>
    public static Forecast? Of(Run run, int? threads = null, CancellationToken cancellation = default) =>
        run.Options.Holdout is null
            ? null
            : new(run.PosteriorDraws, Panel.Of(run.Panel.File, run.Model, null, cancellation), Parallelism.Options(threads, cancellation));
}

public sealed partial class LeaveOneOut
{
    /// <summary>From exact solves at up to 1,000 evenly spaced draws.</summary>
    public static LeaveOneOut Of(Run run, int? threads = null, CancellationToken cancellation = default) =>
        Of(run.PosteriorDraws, Parallelism.Options(threads, cancellation));
}

public sealed partial class People
{
    /// <summary>Averaged over up to 100 draws.</summary>
    public static People Of(Run run, int? threads = null, CancellationToken cancellation = default) =>
        Of(run.Draws, new(run.Model, run.Panel, cancellation), Parallelism.Options(threads, cancellation));
}
