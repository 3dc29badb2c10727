using Bayes.Data;
using Bayes.Formulas;
using Bayes.Forward;
using Bayes.Mcmc;
using Bayes.Models;
using Bayes.Numerics;
using Bayes.Solving;
using Bayes.Solving.Interpolation;
using Bayes.States;

namespace Bayes.Problems;

/// <summary>
/// Finds where people can plausibly be, so that Emax is solved there. A rough design is solved first, and pilot paths are simulated
/// from its solution. Some of them explore other choices, so that the design also serves other parameters and policies.
/// </summary>
internal sealed class ApproximationBuilder
{
    private const int PilotPaths = 3000;

    /// <summary>The length of a pilot path in an infinite horizon.</summary>
    private const int InfiniteHorizonPeriods = 50;

    /// <summary>The share of the pilot paths that explore.</summary>
    private const double ExploringShare = 0.25;

    /// <summary>What a visit by one of those counts for, beside a visit by any other.</summary>
    private const double ExploringWeight = 0.2;

    /// <summary>After the data, each period keeps at least this share of the previous one's points.</summary>
    private const double MinDecay = 0.7;

    private readonly Scenario scenario;
    private readonly Model model;
    private readonly double[] anchor;
    private readonly CancellationToken cancellation;

    /// <summary>One stream draws the starts, then the observed states that start pilot paths, and then the paths of each arm.</summary>
    private readonly RandomStream random = new(0);

    /// <summary>The most points in a layer.</summary>
    private readonly int points;
    private readonly Rules? policyRules;

    /// <summary>The baseline's rules and then any policy's, with their branches expanded.</summary>
    private readonly List<Rules> regimes;
    private readonly List<(double[] State, double Weight)> observed;
    private readonly List<double[]> starts;

    /// <summary>States that people need not reach, at which the solution will be read.</summary>
    private readonly List<double[]> wanted;

    private ApproximationBuilder(Scenario scenario, Histories? data, Table? wanted, double[] anchor, CancellationToken cancellation)
    {
        this.scenario = scenario;
        this.anchor = anchor;
        this.cancellation = cancellation;
        model = scenario.Model;
        points = InterpolatedProblem.PointCountOf(model);

        // A likelihood feels each state's error, where an average over people lets them cancel.
        if (data is null && model.SolverOptions.Points is null && points > 1000)
            points /= 2;

        policyRules = scenario.PolicyWhileInForce;
        regimes = [InterpolatedProblem.ExpandBranches(model, model.Rules)];
        if (policyRules is not null)
            regimes.Add(InterpolatedProblem.ExpandBranches(model, policyRules));
        observed = data?.Frequencies ?? [];
        this.wanted = wanted is null ? [] : [.. Enumerable.Range(0, wanted.Rows).Select(wanted.Row)];
        starts = DrawStarts();
    }

    /// <summary>Makes a scenario ready for solving by interpolation, or on a random grid if the model asks for one.</summary>
    /// <param name="scenario">The population and any policy.</param>
    /// <param name="data">The histories of a panel whose likelihood is wanted, or null.</param>
    /// <param name="wanted">Further states at which the solution will be read, or null.</param>
    /// <param name="anchor">The parameters that the pilot paths are simulated at.</param>
    /// <param name="cancellation">Stops the work.</param>
    public static ScenarioProblem Interpolate(
        Scenario scenario,
        Histories? data,
        Table? wanted,
        double[] anchor,
        CancellationToken cancellation
    )
    {
        var builder = new ApproximationBuilder(scenario, data, wanted, anchor, cancellation);
        return InterpolatedProblem.IsOnRandomGrid(scenario.Model) ? builder.OnRandomGrid() : builder.OnPilotPaths();
    }

    /// <summary>
    /// For a simulation at some values, with Emax also solved wherever people are likely to go. No data place its points, so a rare
    /// path could otherwise be served badly. A solver or points that were asked for are left as they are.
    /// </summary>
    public static ScenarioProblem AlongLikelyPaths(ScenarioProblem problem, double[] parameters, CancellationToken cancellation)
    {
        if (!problem.Baseline.CanLookAhead || problem.Model.SolverOptions is not { Points: null, Solver: null or EmaxSolver.Auto })
            return problem;
        var population = problem.Scenario.Population;
        var starts = population.Shares(parameters).Select((share, row) => (population.States.Row(row), share));
        var origins = new LookaheadOrigins([.. starts], AreStarts: true);
        IProblem Extended(IProblem arm) => arm.LookingAhead(origins, parameters, 2 * arm.PointCount, cancellation);
        var baseline = (InterpolatedProblem)Extended(problem.Baseline);
        if (problem.Changed is not InterpolatedProblem changed)
            return problem with { Baseline = baseline };
        var both = Extended(baseline.Under(changed.DeclaredRules));
        return problem with { Baseline = both.Under(baseline.DeclaredRules), Changed = both };
    }

    /// <summary>The grid approximates itself: the states to solve are just those that moves lead to.</summary>
    private ScenarioProblem OnRandomGrid()
    {
        var visits = new WeightedStates(model);
        starts.ForEach(start => visits.Add(start, 1));
        visits.AddSuccessors(Transitions(), observed);
        return Build(visits, _ => Math.Max(1000, 2 * points), curvatures: null);
    }

    private ScenarioProblem OnPilotPaths()
    {
        var pilotPoints = Math.Min(points, Math.Max(100, points / 4));
        var pilot = Build(KnownStates(), _ => pilotPoints, curvatures: null);
        var path = new ValueFunctionPath(pilot);
        var visits = KnownStates();
        double[][]? curvatures = null;
        try
        {
            path.Solve(anchor);
            curvatures = ((InterpolatedProblem)pilot.Baseline).Design.Curvatures(path.ValuesIn(model.FirstPeriod, policy: false));
            var pilotStarts = DrawPilotStarts();
            SimulatePilotPaths(path, pilotStarts, policy: false, visits);
            if (policyRules is not null)
                SimulatePilotPaths(path, pilotStarts, policy: true, visits);
        }
        catch (InputException)
        {
            // The anchor need not be a point that the user asks about. Any fault that matters recurs when that point is solved.
        }

        return Covering(visits, curvatures) ?? Build(visits, DiscountedBudget(), curvatures);
    }

    /// <summary>With points around those that people reach. Null if they need none, or the model breaks down at some of them.</summary>
    private ScenarioProblem? Covering(WeightedStates visits, double[][]? curvatures)
    {
        var moving = regimes.SelectMany(rules => EstimatedMoves.States(model, rules)).Distinct().ToArray();
        var budget = DiscountedBudget();
        var sparse = Enumerable.Range(1, model.LayerCount - 1).Where(layer => visits.Count(layer) < budget(layer)).ToList();
        if (moving is [] || sparse is [])
            return null;

        var covered = visits.Copy();
        sparse.ForEach(layer => EstimatedMoves.Cover(covered, layer, budget(layer), moving));
        try
        {
            var problem = Build(covered, budget, curvatures);
            new ValueFunctionPath(problem).Solve(anchor);
            return problem;
        }
        catch (InputException)
        {
            return null;
        }
    }

    private ScenarioProblem Build(WeightedStates visits, Func<int, int> budget, double[][]? curvatures)
    {
        var design = new InterpolationDesign(model, regimes, visits, budget, curvatures, anchor, cancellation);
        var baseline = new InterpolatedProblem(model, model.Rules, design);
        return new(scenario, baseline, policyRules is null ? null : baseline.Under(policyRules));
    }

    /// <summary>Every state of the population, however rare, and then a sample of it.</summary>
    private List<double[]> DrawStarts()
    {
        var population = scenario.Population;
        var drawn = new int[PilotPaths];
        population.Draw(anchor, drawn, random);
        var people = population.InitialStates([.. Enumerable.Range(0, population.States.Rows), .. drawn], anchor, random);
        return [.. Enumerable.Range(0, people.Rows).Select(people.Row)];
    }

    /// <summary>Where people may be, as far as is known without solving: the starts, the data and the data's successors.</summary>
    private WeightedStates KnownStates()
    {
        var visits = new WeightedStates(model);
        foreach (var start in starts.Concat(wanted))
            visits.Add(start, 1);
        foreach (var (state, weight) in observed)
            visits.Add(state, weight);
        visits.AddSuccessors(Transitions(), observed.Select(visit => (visit.State, 3 * visit.Weight)));
        if (!model.IsFinite)
            CoverIntervals(visits);
        return visits;
    }

    /// <summary>In an infinite horizon people may in time be anywhere between a continuous state's ends.</summary>
    private void CoverIntervals(WeightedStates visits)
    {
        var moving = model.States.Where(state => state.IsContinuous && !state.IsTrait).ToList();
        if (moving is [])
            return;
        var count = 4 * points;
        var units = Quadrature.SobolPoints(moving.Count, count);
        var weight = 0.01 * PilotPaths * InfiniteHorizonPeriods / count;
        for (var point = 0; point < count; point++)
        {
            var state = (double[])starts[point % starts.Count].Clone();
            foreach (var (variable, unit) in moving.Zip(units))
                state[variable.Index] = variable.Interval!.Low.Value + (variable.Interval.High - variable.Interval.Low).Value * unit[point];
            visits.Add(state, weight);
        }
    }

    /// <summary>The starts and a sample of the data's states; in an infinite horizon, one in ten of them.</summary>
    private List<double[]> DrawPilotStarts()
    {
        var sample = PointSelection.Sample(observed, PilotPaths / 2, random);
        return [.. starts.Concat(sample).Where((_, index) => model.IsFinite || index % 10 == 0)];
    }

    /// <summary>
    /// Adds the states that the pilot paths visit. A path that explores has one choice, which it makes with a probability of its own
    /// whatever that choice is worth.
    /// </summary>
    private void SimulatePilotPaths(ValueFunctionPath path, List<double[]> pilotStarts, bool policy, WeightedStates visits)
    {
        var payoffs = model.Rules.Payoffs;
        var continuous = model.States.Where(state => state.IsContinuous).ToList();
        var explorations = pilotStarts.ConvertAll(_ => DrawExploration());
        void Visit(int period, int firstPerson, ChoiceSampler sampler)
        {
            foreach (var lane in sampler.Persons.Occupied)
            {
                var (probability, choice) = explorations[firstPerson + lane];
                var state = sampler.Persons.At(lane);
                foreach (var variable in continuous)
                {
                    var (low, high) = variable.Interval!.In(period);
                    state[variable.Index] = Math.Clamp(state[variable.Index], low, high);
                }

                visits.Add(state, probability > 0 ? ExploringWeight : 1);
                var explores = random.NextDouble() < probability;
                if (explores && double.IsFinite(sampler.Persons.Values[choice][lane]) && payoffs[choice].Branches is not [])
                    sampler.Choices[lane] = (ushort)choice;
            }
        }

        var periods = model.IsFinite ? model.LayerCount : InfiniteHorizonPeriods;
        new Simulator(path, cancellation).Run(Table.Of(pilotStarts, model.PeriodColumn + 1), periods, policy, random, Visit);
    }

    private (double Probability, int Choice) DrawExploration()
    {
        var probability = random.NextDouble() < ExploringShare ? random.NextDouble() : 0;
        var choice = random.Next(model.Rules.Payoffs.Count);
        return (probability, choice);
    }

    /// <summary>
    /// The points for each layer. A period after the data matters to their likelihood only as much as people then discount it.
    /// </summary>
    private Func<int, int> DiscountedBudget()
    {
        var lastFullLayer = observed is [] ? model.LayerCount : observed.Max(visit => model.LayerOf(visit.State[^1])) + 1;
        var decay = double.MinNumber(double.MaxNumber(model.Rules.Discount.At(anchor, starts[0]), MinDecay), 1);
        var minPoints = Math.Min(points, Math.Max(20 * model.States.Count, points / 12));
        return layer => Math.Clamp((int)(points * Math.Pow(decay, Math.Max(0, layer - lastFullLayer))), minPoints, points);
    }

    private TransitionEvaluator Transitions()
    {
        var transitions = new TransitionEvaluator(model, regimes[0]);
        transitions.Load(anchor);
        return transitions;
    }
}
