using Bayes.Forward;
using Bayes.Mcmc;
using Bayes.Mcmc.Diagnostics;
using Bayes.Models;
using Bayes.Numerics;
using Bayes.Problems;
using Bayes.Solving;
using static System.FormattableString;

namespace Bayes.Policies;

/// <summary>The work of simulating a policy at some parameter points, which need not all be done in one process.</summary>
internal sealed class PolicySimulation
{
    /// <summary>The group that holds all the people.</summary>
    public const int Everyone = 0;

    /// <summary>Where people must be simulated, they are by default this many over all the points.</summary>
    private const int PeopleInAll = 200_000;
    private const int MinPeoplePerPoint = 1000;
    private const int MaxPeoplePerPoint = 50_000;

    /// <summary>The most people on whom a second solution is tried.</summary>
    private const int MaxPeopleInCheck = 5000;

    /// <summary>
    /// Memory grows with the square of the solver's points. More than this are halved instead, which overstates their error.
    /// </summary>
    private const int MaxPointsToDouble = 2400;

    /// <summary>A total and a base, in each of two arms.</summary>
    private const double BytesPerCell = 32;
    private const double MaxResultBytes = 2e9;

    /// <summary>The error in an effect that is worth a warning: on a share, and as a part of the effect itself.</summary>
    private const double MaxShareError = 3e-4;
    private const double MaxEffectError = 0.1;

    private readonly PolicyOptions options;
    private readonly int? people;
    private readonly Panel? panel;
    private readonly double[][] points;
    private readonly ScenarioProblem problem;
    private readonly CancellationToken cancellation;

    /// <summary>Null unless a distribution is propagated through the data's covariates.</summary>
    private readonly FollowedGraph? graph;

    /// <summary>Null without random coefficients, or if people are simulated, who draw their own.</summary>
    private readonly PopulationGrid? grid;

    /// <summary>With a single point, its solution, kept until the remarks have been made from it.</summary>
    private ValueFunctionPath? solvedPath;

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
        EquilibriumSimulation.Require(model, options);
        Policy = policy;
        this.options = options;
        this.points = points;
        this.panel = panel;
        this.cancellation = cancellation;
        problem = Build(model);
        Equilibrium = model.Markets is null ? null : new(problem, options, points[0], cancellation);
        var defaultPeople = Math.Clamp(PeopleInAll / points.Length, MinPeoplePerPoint, MaxPeoplePerPoint);
        graph = options.People is null ? FollowedGraph.Of(problem, mayBeLarge: false, cancellation) : null;
        var listed = problem.Listed?.States ?? graph?.States;
        people = options.People ?? (listed is null && Equilibrium is null ? defaultPeople : null);
        MeasureLayout = Equilibrium?.Layout ?? new(problem, listed, options.By);
        if (BytesPerCell * points.Length * MeasureLayout.Groups * MeasureLayout.Measures.Count * MeasureLayout.Periods > MaxResultBytes)
            throw new InputException("So many draws, periods and groups would need several GB of results. Lower `Draws` or `Periods`.");
        Totals = Array.ConvertAll(points, _ => Equilibrium?.NewTotals() ?? NewTotals());
        if (model.RandomCoefficients is not [] && IsExact)
            grid = ChooseGrid();
    }

    public Policy Policy { get; }

    public Scenario Scenario => problem.Scenario;

    public MeasureLayout MeasureLayout { get; }

    /// <summary>Null unless the model has prices or totals.</summary>
    public EquilibriumSimulation? Equilibrium { get; }

    /// <summary>By parameter point.</summary>
    public ScenarioTotals[] Totals { get; }

    public bool IsExact => people is null;

    public PolicySimulation Run(Func<int, bool> chosen, IProgress<int>? progress)
    {
        var indices = Enumerable.Range(0, points.Length).Where(chosen).ToArray();
        var done = 0;
        Parallelism.For(
            indices.Length,
            Parallelism.Options(options.Threads, cancellation),
            NewWorker,
            (index, work) =>
            {
                work(indices[index]);
                lock (indices)
                    progress?.Report(++done);
            }
        );
        return this;
    }

    public void Persist(Archive archive, Func<int, bool> chosen)
    {
        foreach (var totals in Totals.Where((_, k) => chosen(k)))
        {
            totals.Baseline.Persist(archive);
            totals.Policy.Persist(archive);
            totals.Partial?.Persist(archive);
            archive.Values<double>(totals.Variances);
        }
    }

    /// <summary>The standard error of one point's average: the root of the mean, over points, of the variances.</summary>
    public double SimulationError(int group, int measure, Arm arm)
    {
        var index = IndexOf(group, measure, arm);
        return IsExact ? 0 : Math.Sqrt(Totals.Average(totals => totals.Variances[index]));
    }

    /// <summary>What was assumed, and what each approximation costs in accuracy.</summary>
    public Remarks Remarks()
    {
        using var threads = new ThreadBudget(Parallelism.Options(options.Threads, cancellation));
        var remarks = problem.Remarks(points[0], solvedPath, cancellation);
        solvedPath = null;
        remarks.Notes.InsertRange(0, Scenario.Notes);
        Equilibrium?.AddRemarks(remarks, Totals);
        if (options.People is null && people is not null)
        {
            var each = points.Length > 1 ? " at each draw" : "";
            var reason = Scenario.FollowsData ? "Following everyone's covariates exactly is out of reach" : "The states are not listed";
            remarks.Notes.Add(Invariant($"{reason}, so {people:N0} people are simulated{each}. Use `People` for more."));
        }

        if (problem is { Changed: not null, Baseline: { IsApproximate: true } or { PointCount: > 0 } })
        {
            var (statement, matters) = SolverError(problem.Baseline);
            remarks.Add(statement, matters);
        }

        if (grid is not null)
            remarks.Add(grid.Statement, grid.Matters);
        return remarks;
    }

    /// <summary>
    /// What another solution does to the effects, on the same people at one point. This covers the policy's own solution too.
    /// </summary>
    private (string Statement, bool Matters) SolverError(IProblem baseline)
    {
        var model = Scenario.Model;
        var count = Math.Min(people ?? 0, MaxPeopleInCheck);
        var halves = baseline.PointCount > MaxPointsToDouble;
        var solverOptions = model.RequestedOptions with
        {
            Points = Math.Max(halves ? baseline.PointCount / 2 : 2 * baseline.PointCount, 4),
            Nodes = Math.Min(2 * (model.ShockNodes > 0 ? model.ShockNodes : model.HermiteNodes), SolverOptions.MaxNodes),
        };
        ScenarioTotals TotalsOf(ScenarioProblem solved)
        {
            if (Equilibrium is not null)
                return new EquilibriumSimulation(solved, new(), points[0], cancellation).NewWorker()(points[0]);
            if (!IsExact)
                return Simulate(new(solved, MeasureLayout, count, points[0], cancellation), 0);
            var ungrouped = new MeasureLayout(solved, null, null);
            var totals = new ScenarioTotals(new(Scenario, ungrouped), new(Scenario, ungrouped), []);
            var support = SupportOf(solved, FollowedGraph.Of(solved, mayBeLarge: true, cancellation));
            Propagate(new(solved, points[0]), new(solved.Scenario, support, ungrouped), points[0], grid?.Nodes ?? 1, totals);
            return totals;
        }

        var used = TotalsOf(problem);
        var other = TotalsOf(Build(model.With(solverOptions)));

        double Effect(ScenarioTotals totals, int measure) => totals.Average(Arm.Effect, Everyone, measure);
        double LifetimeEffect(ScenarioTotals totals) => totals.Read(Arm.Effect, arm => arm.LifetimeValue);
        double RelativeChange(int measure) =>
            Math.Abs(Effect(other, measure) - Effect(used, measure)) / (Math.Abs(used.Average(Arm.Baseline, Everyone, measure)) + 1e-12);
        var worst = Enumerable.Range(0, MeasureLayout.Measures.Count).MaxBy(RelativeChange);
        var change = halves ? "halving the solver's points and doubling its nodes" : "doubling the solver's points and nodes";
        var statement =
            (
                Equilibrium?.Years is not null ? "In the long run at one point"
                : IsExact ? "At one point"
                : Invariant($"For {count:N0} people at one point")
            )
            + $", {change} moves the effect on {MeasureLayout.Measures[worst]} most, "
            + Invariant($"from {Effect(used, worst):G4} to {Effect(other, worst):G4}, ")
            + Invariant($"and that on lifetime value from {LifetimeEffect(used):G4} to {LifetimeEffect(other):G4}.");

        // A few people's choices flip with any change in the solution, so a change within their simulation error says nothing.
        bool Matters(int measure) =>
            RelativeChange(measure) > MaxShareError
            && Math.Abs(Effect(other, measure) - Effect(used, measure))
                > Math.Max(
                    MaxEffectError * Math.Abs(Effect(used, measure)),
                    IsExact ? 0 : 3 * Math.Sqrt(used.Variances[IndexOf(Everyone, measure, Arm.Effect)])
                );
        var matters = Enumerable.Range(0, MeasureLayout.Measures.Count).Any(Matters);
        return (statement + (matters ? " That is too much: raise `Points` and `Nodes`." : ""), matters);
    }

    /// <summary>Fills in the totals at the point of a given index, with workspace for one thread.</summary>
    private Action<int> NewWorker()
    {
        if (Equilibrium?.NewWorker() is { } clear)
            return k => Totals[k] = clear(points[k]);
        if (people is { } count)
        {
            var simulated = new SimulatedTotals(problem, MeasureLayout, count, points[0], cancellation);
            return k => Totals[k] = Simulate(simulated, k);
        }

        var path = new ValueFunctionPath(problem, points[0]);
        var propagator = NewPropagator();
        return k =>
        {
            if (k == 0 && grid is not null)
                Totals[k] = grid.Totals;
            else
                Propagate(path, propagator, points[k], grid?.Nodes ?? 1, Totals[k]);
            solvedPath = points.Length == 1 ? path : null;
        };
    }

    private PopulationGrid ChooseGrid()
    {
        var path = new ValueFunctionPath(problem, points[0]);
        var propagator = NewPropagator();
        return PopulationGrid.Choose(
            problem,
            points.Length,
            nodes =>
            {
                var totals = NewTotals();
                Propagate(path, propagator, points[0], nodes, totals);
                return totals;
            }
        );
    }

    private static IDistributionSupport SupportOf(ScenarioProblem solved, FollowedGraph? followed) =>
        followed is null ? new ListedSupport(solved.Scenario, solved.Listed!) : new FollowedSupport(followed);

    private int IndexOf(int group, int measure, Arm arm) =>
        (group * MeasureLayout.Measures.Count + measure) * ScenarioTotals.Arms.Length + (int)arm;

    private ScenarioProblem Build(Model model)
    {
        var policy = options.Equilibrium == EquilibriumKind.Partial ? Policy.Holding(model.Markets!.PriceNames) : Policy;
        var scenario = new Scenario(model, panel, policy, model.Markets is null ? options.Periods : null);
        return ProblemBuilder.Build(scenario, null, points[0], Workload.AtPoints(points.Length), cancellation);
    }

    private DistributionPropagator NewPropagator() => new(Scenario, SupportOf(problem, graph), MeasureLayout);

    private ScenarioTotals NewTotals() =>
        new(
            new(Scenario, MeasureLayout),
            new(Scenario, MeasureLayout),
            new double[IsExact ? 0 : ScenarioTotals.Arms.Length * MeasureLayout.Groups * MeasureLayout.Measures.Count]
        );

    /// <summary>Both arms exactly, by propagating the distribution of states.</summary>
    /// <remarks>
    /// With random coefficients, each total is Σ_q w_q total(θ, z_q) over a grid of their normal scores z with weights w. Totals are
    /// linear in the population, so the weight is put on its initial shares.
    /// </remarks>
    private void Propagate(ValueFunctionPath path, DistributionPropagator propagator, double[] point, int nodes, ScenarioTotals totals)
    {
        foreach (var (scores, weight) in ScoreGrid.Of(Scenario.Model.RandomCoefficients.Count, nodes))
        {
            cancellation.ThrowIfCancellationRequested();
            double[] parameters = [.. point, .. scores];
            path.Solve(parameters);
            var shares = Array.ConvertAll(Scenario.Population.Shares(parameters), share => share * weight);
            propagator.Propagate(path, shares, policy: false, totals.Baseline);
            propagator.Propagate(path, shares, policy: true, totals.Policy);
        }
    }

    /// <summary>Both arms at the k-th point, on common random numbers.</summary>
    /// <remarks>
    /// The variance of an average is by batch means: s² / B, where s² is the sample variance of its values in B batches of people.
    /// That of the effect is from the batches' differences, and so counts the covariance of the arms.
    /// </remarks>
    private ScenarioTotals Simulate(SimulatedTotals simulated, int k)
    {
        var baseline = simulated.Simulate(points[k], policy: false, new(options.Seed, -1 - k));
        var policy = simulated.Simulate(points[k], policy: true, new(options.Seed, -1 - k));
        var batches = baseline.Parts.Zip(policy.Parts, (without, with) => new ScenarioTotals(without, with, [])).ToList();
        var variances =
            from groupIndex in Enumerable.Range(0, MeasureLayout.Groups)
            from measure in Enumerable.Range(0, MeasureLayout.Measures.Count)
            from arm in ScenarioTotals.Arms
            select Statistics.Variance([.. batches.Select(batch => batch.Average(arm, groupIndex, measure))]) / batches.Count;
        return new(baseline.Whole, policy.Whole, [.. variances]);
    }
}
