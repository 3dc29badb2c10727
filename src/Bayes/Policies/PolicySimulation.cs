using Bayes.Forward;
using Bayes.Mcmc;
using Bayes.Mcmc.Diagnostics;
using Bayes.Models;
using Bayes.Numerics;
using Bayes.Problems;
using Bayes.Solving;

namespace Bayes.Policies;

/// <summary>Both arms at one point and, for simulated people, the variance of each average by group, measure and arm.</summary>
internal sealed record ScenarioTotals(MeasureTotals Baseline, MeasureTotals Policy, double[] Variances)
{
    /// <summary>Arm 0 is the baseline, 1 the policy and 2 the effect.</summary>
    public double Read(int arm, Func<MeasureTotals, double> read) =>
        arm == 0 ? read(Baseline)
        : arm == 1 ? read(Policy)
        : read(Policy) - read(Baseline);
}

/// <summary>The work of simulating a policy at some parameter points, which need not all be done in one process.</summary>
internal sealed class PolicySimulation
{
    /// <summary>Where people must be simulated, they are by default this many over all the points.</summary>
    private const int PeopleInAll = 200_000;

    private readonly PolicyOptions options;
    private readonly int? people;
    private readonly Panel? panel;
    private readonly double[][] points;
    private readonly ScenarioProblem problem;
    private readonly CancellationToken cancellation;

    public PolicySimulation(
        Model model,
        Panel? panel,
        Policy policy,
        PolicyOptions options,
        double[][] points,
        CancellationToken cancellation
    )
    {
        if (options.People < SimulatedTotals.Batches)
            throw new InputException($"`People` must be at least {SimulatedTotals.Batches}.");
        Policy = policy;
        this.options = options;
        this.points = points;
        this.panel = panel;
        this.cancellation = cancellation;
        problem = Build(model);
        people = options.People ?? (problem.Baseline.IsApproximate ? Math.Clamp(PeopleInAll / points.Length, 1000, 50_000) : null);
        MeasureLayout = new(problem, options.By);
        if (32.0 * points.Length * MeasureLayout.Groups * MeasureLayout.Measures.Count * Scenario.Periods > 2e9)
            throw new InputException("So many draws, periods and groups would need several GB of results. Lower `Draws` or `Periods`.");
        Totals = Array.ConvertAll(points, _ => NewTrial());
    }

    public Policy Policy { get; }

    public Scenario Scenario => problem.Scenario;

    public MeasureLayout MeasureLayout { get; }

    public ScenarioTotals[] Totals { get; }

    public bool IsExact => people is null;

    /// <summary>The values of each personal parameter that people are averaged over. Averages are smoother than likelihoods, and need fewer.</summary>
    private int Nodes => Math.Max(5, Scenario.Model.CoefficientNodes / 3);

    public PolicySimulation Run(Func<int, bool> chosen, IProgress<int>? progress)
    {
        var own = Enumerable.Range(0, points.Length).Where(chosen).ToArray();
        var done = 0;
        Parallelism.For(own.Length, Parallelism.Options(options.Threads, cancellation), NewWorker, (index, work) =>
        {
            work(own[index]);
            lock (own)
                progress?.Report(++done);
        });
        return this;
    }

    public void Persist(Archive archive, Func<int, bool> chosen)
    {
        foreach (var trial in Totals.Where((_, k) => chosen(k)))
        {
            trial.Baseline.Persist(archive);
            trial.Policy.Persist(archive);
            archive.Values<double>(trial.Variances);
        }
    }

    public double SimulationError(int group, int measure, int arm) =>
        IsExact ? 0 : Math.Sqrt(Totals.Average(trial => trial.Variances[(group * MeasureLayout.Measures.Count + measure) * 3 + arm]));

    /// <summary>What was assumed, and what each approximation costs in accuracy.</summary>
    public IEnumerable<string> Notes()
    {
        foreach (var remark in problem.Notes(points[0], cancellation))
            yield return remark;
        if (options.People is null && people is not null)
            yield return FormattableString.Invariant(
                $"The states are not listed, so {people:N0} people are simulated{(points.Length > 1 ? " at each draw" : "")}. Use `People` for more."
            );
        if (problem is { Changed: not null, Baseline.IsApproximate: true })
            yield return Refined(problem.Baseline);
        if (Scenario.Model.RandomCoefficients is [] || !IsExact)
            yield break;
        var finer = NewTrial();
        Carry(new(problem, points[0]), NewPropagator(), points[0], 2 * Nodes, finer);
        var change = Enumerable
            .Range(0, MeasureLayout.Choices)
            .Max(choice =>
                Math.Abs(
                    finer.Read(2, measureTotals => measureTotals.Average(0, choice))
                        - Totals[0].Read(2, measureTotals => measureTotals.Average(0, choice))
                )
            );
        yield return FormattableString.Invariant(
            $"People's own parameters are averaged over {Nodes} values each. Doubling that moves the effect on a share by at most {change:G2}."
        );
    }

    /// <summary>What another solution does to the effects, on the same people at one point. This covers the policy's own solution too.</summary>
    private string Refined(IProblem fitted)
    {
        var model = Scenario.Model;
        var count = Math.Min(people!.Value, 5000);

        // Memory grows with the square of the points. So many are halved instead, which overstates their error.
        var (change, fineness) =
            fitted.PointCount > 2400
                ? ("halving the solver's points and doubling its nodes", fitted.PointCount / 2)
                : ("doubling the solver's points and nodes", 2 * fitted.PointCount);
        var solverOptions = model.RequestedOptions with
        {
            Points = Math.Max(fineness, 4),
            Nodes = Math.Min(2 * (model.ShockNodes > 0 ? model.ShockNodes : model.HermiteNodes), SolverOptions.MaxNodes),
        };
        ScenarioTotals On(ScenarioProblem solved) => Simulate(new(solved, MeasureLayout, count, points[0], cancellation), 0);
        var used = On(problem);
        var other = On(Build(model.With(solverOptions)));
        double Read(ScenarioTotals trial, int arm, int measure) => trial.Read(arm, measureTotals => measureTotals.Average(0, measure));
        var most = Enumerable
            .Range(0, MeasureLayout.Measures.Count)
            .MaxBy(measure => Math.Abs(Read(other, 2, measure) - Read(used, 2, measure)) / (Math.Abs(Read(used, 0, measure)) + 1e-12));
        return FormattableString.Invariant(
            $"For {count:N0} people at one point, {change} moves the effect on {MeasureLayout.Measures[most]} most, from {Read(used, 2, most):G4} to {Read(other, 2, most):G4}, and that on lifetime value from {used.Read(2, measureTotals => measureTotals.LifetimeValue):G4} to {other.Read(2, measureTotals => measureTotals.LifetimeValue):G4}."
        );
    }

    /// <summary>Makes the trial at a point of a given number, with workspace for one thread.</summary>
    private Action<int> NewWorker()
    {
        if (people is { } count)
        {
            var simulated = new SimulatedTotals(problem, MeasureLayout, count, points[0], cancellation);
            return k => Totals[k] = Simulate(simulated, k);
        }

        var path = new ValueFunctionPath(problem, points[0]);
        var propagator = NewPropagator();
        return k => Carry(path, propagator, points[k], Nodes, Totals[k]);
    }

    private ScenarioProblem Build(Model model) =>
        ProblemBuilder.Build(new(model, panel, Policy, options.Periods), null, points[0], cancellation);

    private DistributionPropagator NewPropagator() => new(Scenario, problem.Baseline.Space!, MeasureLayout);

    private ScenarioTotals NewTrial() =>
        new(
            new(Scenario, MeasureLayout),
            new(Scenario, MeasureLayout),
            new double[IsExact ? 0 : 3 * MeasureLayout.Groups * MeasureLayout.Measures.Count]
        );

    /// <summary>Both arms exactly, summed over a grid of any parameters that vary over people.</summary>
    private void Carry(ValueFunctionPath path, DistributionPropagator propagator, double[] point, int nodes, ScenarioTotals trial)
    {
        foreach (var (scores, weight) in ScoreGrid.Of(Scenario.Model.RandomCoefficients.Count, nodes))
        {
            cancellation.ThrowIfCancellationRequested();
            double[] own = [.. point, .. scores];
            path.Solve(own);
            var shares = Array.ConvertAll(Scenario.Population.Shares(own), share => share * weight);
            propagator.Propagate(path, shares, policy: false, trial.Baseline);
            propagator.Propagate(path, shares, policy: true, trial.Policy);
        }
    }

    private ScenarioTotals Simulate(SimulatedTotals simulated, int k)
    {
        var before = simulated.Simulate(points[k], policy: false, new(options.Seed, -1 - k));
        var after = simulated.Simulate(points[k], policy: true, new(options.Seed, -1 - k));
        var batches = before.Parts.Zip(after.Parts, (baseline, policy) => new ScenarioTotals(baseline, policy, [])).ToList();
        var variances =
            from part in Enumerable.Range(0, MeasureLayout.Groups)
            from measure in Enumerable.Range(0, MeasureLayout.Measures.Count)
            from arm in Enumerable.Range(0, 3)
            select Statistics.Variance([.. batches.Select(batch => batch.Read(arm, measureTotals => measureTotals.Average(part, measure)))])
                / batches.Count;
        return new(before.Whole, after.Whole, [.. variances]);
    }
}
