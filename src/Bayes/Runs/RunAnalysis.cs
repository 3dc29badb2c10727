using Bayes.Input;
using Bayes.Mcmc.Diagnostics;
using Bayes.Numerics;

namespace Bayes;

// The analyses need only draws. These are their entry points for a run.

public sealed partial class Fit
{
    /// <summary>On the data that the run was estimated on.</summary>
    public static Fit Of(Run run, int? threads = null, CancellationToken cancellation = default) =>
        Of(run.PosteriorDraws, run.Panel, _ => true, Parallelism.Options(threads, cancellation));
}

public sealed partial class MomentFit
{
    /// <summary>
    /// Over a run's posterior. If it was estimated from the moments, with their test and their sensitivities at its mode.
    /// </summary>
    /// <exception cref="InputException">The model has no moments, or one of them is undefined in the data.</exception>
    public static MomentFit Of(Run run, int? threads = null, CancellationToken cancellation = default) =>
        new(
            run.Model,
            run.Panel,
            count => Array.ConvertAll(run.Draws.EvenlySpaced(Math.Min(count, run.Draws.Total)), run.Draws.Point),
            Parallelism.Options(threads, cancellation),
            run.Model.UsesMoments ? new(run.NewEstimation(cancellation), run.Record.Mode.ToShape().Laplace.Centre) : null
        );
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
        Of(run.Draws, new(run.PosteriorDraws.Model, run.Panel, cancellation), Parallelism.Options(threads, cancellation));
}

public sealed partial class Evidence
{
    /// <summary>From exact solves at up to 8,000 points.</summary>
    /// <exception cref="InputException">A prior is improper, people are weighted, or the run has not passed its audit.</exception>
    public static Evidence Of(Run run, int? threads = null, CancellationToken cancellation = default)
    {
        var folder = new Location(run.Folder ?? run.Title);
        if (run.Model.UsesMoments)
            throw new InputException(folder, "this run is a quasi-posterior from moments, which has no marginal likelihood.");
        if (run.Record.Result is not { } result)
            throw new InputException(folder, "this run is unfinished, so it has no marginal likelihood yet. Continue it with `Resume`.");
        if (run.Audit is not { Passed: true })
            throw new InputException(
                folder,
                "this run failed its audit, so its draws are not from the posterior whose marginal likelihood is wanted. "
                    + "Sample again with no `Method`."
            );
        var parallel = Parallelism.Options(threads, cancellation);
        var evidence = Of(run.PosteriorDraws, run.NewEstimation(cancellation), run.Record.Mode.ToShape(), result.Refinements, parallel);
        if (run.Summary.Parameters.Take(run.Draws.EstimatedNames.Count).All(one => one.Rhat <= Convergence.MaxRhat))
            return evidence;
        const string Unconverged = "The chains have not converged, so the marginal likelihood may be further off than its error says.";
        return new(evidence.LogMarginalLikelihood, evidence.StandardError, [Unconverged, .. evidence.Warnings], evidence.Notes);
    }
}
