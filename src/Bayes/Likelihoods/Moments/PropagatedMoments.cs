using Bayes.Formulas;
using Bayes.Models;
using Bayes.Numerics;
using Bayes.Solving;
using Bayes.States;

namespace Bayes.Likelihoods.Moments;

/// <summary>The model's moments with no simulation, from the distribution of the data's people in the periods when they are seen.</summary>
/// <remarks>
/// A sum of products is Σₜ Σₛ wₜ(s) μₜ(s) Σⱼ Pⱼ(s) xⱼ(s), where w is the weight of those seen at step t. It can differ with the traits that
/// a slot shows. People who differ in it otherwise are carried forward apart, as a cohort of their own.
/// </remarks>
internal sealed class PropagatedMoments : IModelMoments
{
    /// <summary>Past this many passes over the states, simulating people is the quicker way.</summary>
    private const int MaxPasses = 2000;

    private readonly IProblem problem;
    private readonly Population population;
    private readonly Expr[] products;
    private readonly Cohort[] cohorts;
    private readonly int steps;

    /// <summary>By slot: which combination of the data's traits it has.</summary>
    private readonly int[] traitsOfSlot;
    private readonly Table states;

    /// <summary>By moment.</summary>
    private readonly RowIndex[] cells;
    private readonly SumLayout.Sum[] sums;
    private readonly int[] offsets;

    private PropagatedMoments(IProblem problem, Population population, SeenPeriods seen, ObservedMoments observed, Table states)
    {
        var model = problem.Model;
        (this.problem, this.population, this.states, steps) = (problem, population, states, seen.Steps);
        var traits = model.States.Where(state => state is { IsTrait: true, IsContinuous: false, HasInitial: false }).ToList();
        var combinations = new RowIndex(traits.Count + 1);
        int[] TraitsIn(Table table) =>
            [
                .. Enumerable
                    .Range(0, table.Rows)
                    .Select(row => combinations.Add([.. traits.Select(trait => table.Columns[trait.Index][row]), 0])),
            ];
        traitsOfSlot = TraitsIn(states);
        cohorts = Cohorts(seen, TraitsIn(population.States), combinations.Count);

        cells = [.. model.Moments.Select((moment, index) => observed.Cells[index] ?? CellsIn(moment, problem.Rules, states))];
        offsets = [.. cells.Select((_, index) => cells.Take(index).Zip(model.Moments, (own, one) => own.Count * one.Pairs.Length).Sum())];
        products = [.. model.Moments.SelectMany(moment => MomentIntegrands.Products(moment, problem.Rules))];
        var layout = new List<SumLayout.Sum>();
        foreach (var (index, moment) in model.Moments.Index())
        {
            var places = problem.Rules.Payoffs.Select((_, choice) => Places(moment, cells[index], choice)).ToArray();
            layout.AddRange(moment.Pairs.Select((_, pair) => new SumLayout.Sum(offsets[index] + pair, places)));
        }

        sums = [.. layout];
    }

    public int[] Needed => [.. Enumerable.Range(0, problem.Size)];

    public double Cost => problem.SweepCost * (Passes + 1) + 3.0 * states.Rows * products.Length * problem.Rules.Payoffs.Count;

    public int Copies => 0;

    private int Passes => cohorts.Length * (problem.Model.IsFinite ? 1 : steps);

    /// <summary>
    /// The slots on which a problem's people can be carried, if the model's moments can be read from them; otherwise null.
    /// </summary>
    public static Table? Slots(IProblem problem, Population population) =>
        problem.Model is { RandomCoefficients: [], Covariates: null or { HasDraws: false, IsStatic: false } } model
        && model.Moments.All(moment => MomentIntegrands.AreSmooth(moment, model))
        && !(model.Rules is { NeedsSplines: true, Payoffs.Count: > 1 } && model.Rules.TasteScale.Is(0))
            ? problem.NewFlows(population, [])?.States
            : null;

    /// <summary>Null if the data's people are seen in too many different ways.</summary>
    public static PropagatedMoments? Of(IProblem problem, Population population, SeenPeriods seen, ObservedMoments observed, Table slots) =>
        new PropagatedMoments(problem, population, seen, observed, slots) is { Passes: <= MaxPasses } moments ? moments : null;

    /// <summary>The cells in which some slot and choice counts.</summary>
    public static RowIndex CellsIn(Moment moment, Rules rules, Table states) =>
        MomentRows.Sorted(
            rules.Payoffs.SelectMany((_, choice) => Keys(moment, rules, states, choice)).OfType<double[]>(),
            moment.Groups.Length
        );

    public IMomentEvaluator NewEvaluator() => new Evaluator(this);

    /// <summary>By slot: its cell under a choice, or null if it does not count.</summary>
    private static IEnumerable<double[]?> Keys(Moment moment, Rules rules, Table states, int choice)
    {
        var available = rules.Payoffs[choice].Available.WithParametersUnknown();
        var counts = states.Evaluate(Expr.AbsorbingProduct(MomentIntegrands.Counts(moment, rules).Given(choice), available), []);
        var groups = Array.ConvertAll(moment.Groups, group => states.Evaluate(group.Given(choice), []));
        return counts.Select((count, slot) => count == 0 ? null : (double[])[.. groups.Select(group => group[slot]), 0]);
    }

    private SumLayout.Places Places(Moment moment, RowIndex own, int choice)
    {
        int[] bySlot =
        [
            .. Keys(moment, problem.Rules, states, choice).Select(key => key is null ? -1 : own.Find(key) * moment.Pairs.Length),
        ];

        // The products are 0 wherever a row does not count, so a single cell needs no list.
        return bySlot.All(place => place < 0) ? new(-1)
            : moment.Groups is [] ? new(0)
            : new(0, bySlot);
    }

    /// <summary>Starts with the same traits share a cohort if their weights by step are in proportion.</summary>
    private Cohort[] Cohorts(SeenPeriods seen, int[] traitsOfRow, int combinations)
    {
        var weights = Array.ConvertAll(population.StartWeights, _ => new double[steps]);
        foreach (var (person, start) in population.StartOfPerson.Index())
        {
            foreach (var (step, weight) in seen.Of(person))
                weights[start][step] += weight;
        }

        var patterns = Enumerable.Range(0, combinations).Select(_ => new RowIndex(steps)).ToArray();
        var found = new List<Cohort>();
        foreach (var (row, start) in population.StartOfRow.Index())
        {
            var total = Simd.Sum(weights[start]);
            if (total == 0 || found.Count > MaxPasses)
                continue;
            var pattern = Array.ConvertAll(weights[start], weight => weight / total);
            var index = patterns[traitsOfRow[row]].Add(Array.ConvertAll(pattern, share => Math.Round(share, 13)));
            if (index == found.Count)
                found.Add(new(new double[traitsOfRow.Length], new double[combinations][]));
            found[index].Multiples[row] = total / population.StartWeights[start];
            found[index].Weights[traitsOfRow[row]] ??= pattern;
        }

        return [.. found];
    }

    /// <param name="Multiples">By first state: what its share of the population is multiplied by.</param>
    /// <param name="Weights">By traits and step; null for traits that nobody in it has.</param>
    private sealed record Cohort(double[] Multiples, double[]?[] Weights);

    private sealed class Evaluator : IMomentEvaluator
    {
        private readonly PropagatedMoments owner;
        private readonly Model model;
        private readonly IPopulationFlows flows;
        private readonly SumLayout layout;

        /// <summary>By cohort, pass and slot. A finite horizon has one pass, which holds every step.</summary>
        private readonly double[][][] masses;
        private readonly double[] weights;
        private readonly double[] occupancy;
        private IFlowAdjoint? adjoint;

        public Evaluator(PropagatedMoments owner)
        {
            (this.owner, model) = (owner, owner.problem.Model);
            flows = owner.problem.NewFlows(owner.population, owner.products)!;
            (weights, occupancy) = (new double[flows.Size], new double[flows.Size]);
            layout = new(owner.sums) { SlotWeights = weights, Layers = Math.Min(owner.steps, model.LayerCount) };
            masses = Array.ConvertAll(owner.cohorts, _ => Table.Blank(flows.Size, model.IsFinite ? 1 : owner.steps).Columns);
        }

        public Statistic[]? Evaluate(double[] arguments, double[] solution)
        {
            if (!flows.Allows(arguments) || Shares(arguments) is not { } shares)
                return null;
            flows.Load(arguments);
            flows.DecideAll(solution, layout.Layers);
            Array.Clear(occupancy);
            foreach (var (cohort, passes) in owner.cohorts.Zip(masses))
            {
                Propagate([.. shares.Zip(cohort.Multiples, (share, multiple) => share * multiple)], passes);
                foreach (var (pass, mass) in passes.Index())
                    Simd.MultiplyAdd(Weigh(cohort, pass), mass, occupancy, occupancy);
            }

            var sums = new double[owner.offsets[^1] + owner.cells[^1].Count * model.Moments[^1].Pairs.Length];
            for (var layer = 0; layer < layout.Layers; layer++)
                layout.Add(flows, flows.LayerOf(model.FirstPeriod + layer), occupancy, sums);
            int End(int index) => index + 1 < owner.offsets.Length ? owner.offsets[index + 1] : sums.Length;
            return
            [
                .. model.Moments.Select(
                    (moment, index) => Statistic.Of(moment, owner.cells[index], sums[owner.offsets[index]..End(index)])
                ),
            ];
        }

        public void Reverse(double[] arguments, double[] solution, double[][] adjoints, double[] gradient, double[] solutionGradient)
        {
            double[] bySum = [.. adjoints.SelectMany(own => own)];
            var shares = owner.population.Shares(arguments);
            var byShare = new double[shares.Length];
            adjoint ??= flows.NewAdjoint(layout);
            adjoint.Load(arguments, solution);
            foreach (var (cohort, passes) in owner.cohorts.Zip(masses))
            {
                var next = new double[flows.Size];
                for (var pass = passes.Length - 1; pass >= 0; pass--)
                {
                    var costate = model.IsFinite ? next : new double[flows.Size];
                    Weigh(cohort, pass);
                    adjoint.StepBackAndReverse(bySum, passes[pass], next, costate, gradient, solutionGradient);
                    next = costate;
                }

                var entering = adjoint.ReverseEntry(
                    [.. shares.Zip(cohort.Multiples, (share, multiple) => share * multiple)],
                    next,
                    gradient
                );
                Simd.MultiplyAdd(entering, cohort.Multiples, byShare, byShare);
            }

            owner.population.ReverseShares(arguments, byShare, gradient);
        }

        private double[]? Shares(double[] arguments)
        {
            try
            {
                return owner.population.Shares(arguments);
            }
            catch (InputException)
            {
                return null;
            }
        }

        private void Propagate(double[] shares, double[][] passes)
        {
            flows.Enter(shares, passes[0]);
            for (var pass = 1; pass < passes.Length; pass++)
                flows.Advance(model.FirstPeriod, passes[pass - 1], passes[pass], discounted: false);
            double[] entrants = [.. passes[0]];
            for (var period = model.FirstPeriod; period < model.FirstPeriod + layout.Layers - 1; period++)
            {
                var next = flows.LayerOf(period + 1);
                flows.Advance(period, passes[0], passes[0], discounted: false);
                Simd.Add(next.Of(passes[0]), next.Of(entrants), next.Of(passes[0]));
            }
        }

        /// <summary>Sets each slot's weight for a cohort.</summary>
        private double[] Weigh(Cohort cohort, int pass)
        {
            var (periods, isFinite, first) = (owner.states.Columns[model.PeriodColumn], model.IsFinite, model.FirstPeriod);
            var last = flows.LayerOf(model.FirstPeriod + layout.Layers - 1);
            for (var slot = 0; slot < last.Start + last.Count; slot++)
            {
                var step = isFinite ? (int)periods[slot] - first : pass;
                weights[slot] = step < owner.steps ? cohort.Weights[owner.traitsOfSlot[slot]]?[step] ?? 0 : 0;
            }

            return weights;
        }
    }
}
