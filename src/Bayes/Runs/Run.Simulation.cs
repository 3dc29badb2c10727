using Bayes.Inference;
using Bayes.Numerics;
using Bayes.Policies;
using Bayes.Runs;

namespace Bayes;

public sealed partial class Run
{
    private const int MinPolicyDraws = 100;
    private const int MaxPolicyDraws = 1000;

    /// <summary>More draws than the effective sample size would add work and no information.</summary>
    private int DrawsJustified
    {
        get
        {
            var minEss = double.MaxNumber(Summary.LeastEss, 0);

            // A draw is more expensive where people are simulated, or random coefficients are integrated out.
            var maxDraws = MaxPolicyDraws;
            if (Record.Approximate)
                maxDraws /= 10;
            else if (Model.RandomCoefficients is not [])
                maxDraws /= 5;
            return (int)Math.Clamp(minEss, MinPolicyDraws, maxDraws);
        }
    }

    private Panel? Starts => Model is { StartsFromData: true, UsesOnlyPublishedMoments: false } ? Panel : null;

    /// <summary>A policy's effects over the posterior.</summary>
    /// <exception cref="InputException">The policy does not fit the model, or the model breaks down under it.</exception>
    public PolicyEffects Simulate(Policy policy, int periods) => Simulate(policy, new PolicyOptions { Periods = periods });

    /// <summary>A policy's effects over the posterior. Progress is told the number of draws done.</summary>
    /// <exception cref="InputException">The policy does not fit the model, or the model breaks down under it.</exception>
    public PolicyEffects Simulate(
        Policy policy,
        PolicyOptions? options = null,
        IProgress<int>? progress = null,
        CancellationToken cancellation = default
    ) => new(NewSimulation(policy, options ?? new(), cancellation).Run(_ => true, progress));

    /// <summary>A panel from the posterior predictive distribution: its people are shared out among evenly spaced draws.</summary>
    public SimulatedPanel SimulatePanel(SimulateOptions options) => SimulatePanel(options, CancellationToken.None);

    /// <inheritdoc cref="SimulatePanel(SimulateOptions)"/>
    /// <exception cref="OperationCanceledException">It was cancelled.</exception>
    public SimulatedPanel SimulatePanel(SimulateOptions options, CancellationToken cancellation)
    {
        var draws = Draws.EvenlySpaced(Math.Clamp(options.People, 1, DrawsJustified));
        return new(Model, Starts, options, Array.ConvertAll(draws, Draws.Point), cancellation);
    }

    /// <summary>
    /// Holds the run's approximation of Emax against exact solves of the whole model at a few draws, by the cache audit's
    /// measure. Millions of states take gigabytes, and some seconds a draw.
    /// </summary>
    /// <exception cref="InputException">The model has continuous states, or more states than fit in memory.</exception>
    public Audit AuditSolver(int draws = 12, int? threads = null, IProgress<int>? progress = null, CancellationToken cancellation = default)
    {
        if (draws < 2)
            throw new InputException("`Draws` must be at least 2.");
        var points = Array.ConvertAll(Draws.EvenlySpaced(draws), Draws.Point);
        var estimation = NewEstimation(cancellation);
        var exact = new EstimationProblem(Model.WithSolver(EmaxSolver.Exact), estimation.Panel, cancellation);

        // Each solve's vectors take about as much memory as the states do, so the threads share one solve at a time.
        using var budget = new ThreadBudget(Parallelism.Options(threads, cancellation));
        var parallel = Parallelism.Options(exact.Model.Rules.Shocks.Nodes > 0 && Work.IsCostly(exact) ? 1 : threads, cancellation);
        var errors = new TestPoints(estimation, points, parallel).Changes(exact, Approximation.Points.CorrectionOf(estimation), progress);
        return new(Model.ParameterNames, points, errors, [.. Summary.Parameters.Select(parameter => parameter.Sd)]);
    }

    /// <summary>Saves a policy's draws under <c>policies/</c>, where the report finds them, and returns the CSV's path.</summary>
    public string Save(PolicyEffects effects) => PolicyStore.Save(RequireFolder(), PolicyStore.Digest(effects), effects.Write);

    /// <summary>Saves a response curve likewise.</summary>
    public string Save(ResponseCurve curve) => PolicyStore.Save(RequireFolder(), PolicyStore.Digest(curve), curve.Write);

    internal PolicySimulation NewSimulation(Policy policy, PolicyOptions options, CancellationToken cancellation) =>
        new(Model, Starts, policy, options, Array.ConvertAll(Draws.EvenlySpaced(PolicyDraws(options)), Draws.Point), cancellation);

    internal int PolicyDraws(PolicyOptions options) =>
        options.Draws < 1
            ? throw new InputException("`Draws` must be at least 1.")
            : Math.Min(options.Draws ?? DrawsJustified, Draws.Total);

    internal string RequireFolder() =>
        Folder ?? throw new InvalidOperationException("This run was kept in memory. Sample with a Folder to save its results.");
}
