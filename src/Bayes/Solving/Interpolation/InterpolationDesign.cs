using Bayes.Formulas;
using Bayes.Mcmc;
using Bayes.Mcmc.Diagnostics;
using Bayes.Models;
using Bayes.Numerics;
using Bayes.States;

namespace Bayes.Solving.Interpolation;

/// <summary>
/// The states at which Emax is solved, and some that are held out to test it. They are spread over where people may be,
/// most densely where they most often are. A period with few enough states has them all. Shared between threads.
/// </summary>
internal sealed class InterpolationDesign
{
    private const int HeldOutPerLayer = 40;
    private const int HeldOutInInfiniteHorizon = 400;

    /// <summary>The most points of a stratum at which curvature is measured.</summary>
    private const int MaxCurvatureProbes = 60;

    /// <summary>What a state that one of the points leads to counts for, beside a visit by one person.</summary>
    private const double SuccessorWeight = 0.02;

    private readonly Model model;
    private readonly int[] stratifyingColumns;

    /// <summary>A stratum's key is its values in those columns, and then its period.</summary>
    private readonly RowIndex stratumKeys;
    private readonly RowIndex slots;

    /// <param name="model">The model.</param>
    /// <param name="regimes">Every set of rules that people may move under, with their branches expanded.</param>
    /// <param name="visits">Where they have been seen; it is added to.</param>
    /// <param name="budget">The points for each layer.</param>
    /// <param name="curvatures">A rougher design's <see cref="Curvatures"/>, if there is one.</param>
    /// <param name="anchor">The parameters at which the points' successors are found.</param>
    /// <param name="cancellation">Stops the work between layers.</param>
    public InterpolationDesign(
        Model model,
        IReadOnlyList<Rules> regimes,
        WeightedStates visits,
        Func<int, int> budget,
        double[][]? curvatures,
        double[] anchor,
        CancellationToken cancellation
    )
    {
        this.model = model;
        slots = new(model.PeriodColumn + 1);
        stratifyingColumns = ChooseStratifyingColumns(visits, Enumerable.Range(0, model.LayerCount).Max(budget));
        stratumKeys = new(stratifyingColumns.Length + 1);
        Layers = new Layer[model.LayerCount];
        var evaluators = regimes.Select(rules => new TransitionEvaluator(model, rules)).ToList();
        evaluators.ForEach(transitions => transitions.Load(anchor));
        var points = new List<double[]>();
        var heldOut = new List<double[]>();
        if (!model.IsFinite)
            AddReachableStates(visits, evaluators, maxStates: 4 * budget(0));

        for (var layer = 0; layer < Layers.Length; layer++)
        {
            cancellation.ThrowIfCancellationRequested();
            var first = points.Count;
            var random = new RandomStream(0, layer);
            var groups = Stratify(visits.In(layer));
            var unused = new List<(double[] State, double Weight)>();
            foreach (var (group, count) in groups.Zip(PointSelection.Allocate(groups, budget(layer))))
                unused.AddRange(AddStratum(layer, group, count, curvatures?[layer], points, random));
            heldOut.AddRange(PointSelection.Sample(unused, model.IsFinite ? HeldOutPerLayer : HeldOutInInfiniteHorizon, random));
            Layers[layer] = new(first, points.Count - first);
            if (model.IsFinite)
                AddSuccessors(visits, evaluators, points[first..]);
        }

        points.ForEach(point => slots.Add(point));
        Points = Table.Of(points, model.PeriodColumn + 1);
        HeldOut = Table.Of(heldOut, model.PeriodColumn + 1);
        MaxTerms = Strata.Max(stratum => stratum.Interpolant.Terms);
    }

    /// <summary>Another design with further states in each layer, which are solved but not interpolated between.</summary>
    /// <param name="fitted">The design to extend.</param>
    /// <param name="further">By layer.</param>
    /// <param name="correctsTrends">Whether each stratum gets a <see cref="TrendCorrection"/>.</param>
    public InterpolationDesign(InterpolationDesign fitted, List<double[]>[] further, bool correctsTrends)
    {
        model = fitted.model;
        stratifyingColumns = fitted.stratifyingColumns;
        stratumKeys = fitted.stratumKeys;
        slots = new(model.PeriodColumn + 1);
        Layers = new Layer[fitted.Layers.Length];
        var points = new List<double[]>();
        foreach (var (index, layer) in fitted.Layers.Index())
        {
            Layers[index] = new(points.Count, layer.Count + further[index].Count);
            points.AddRange(Enumerable.Range(layer.Start, layer.Count).Select(fitted.Points.Row).Concat(further[index]));
        }

        Layer Shifted(Stratum one) => new(one.Slots.Start + Layers[one.Layer].Start - fitted.Layers[one.Layer].Start, one.Slots.Count);
        Strata = fitted.Strata.ConvertAll(one => new Stratum(one.Layer, Shifted(one), one.Interpolant));
        points.ForEach(point => slots.Add(point));
        Points = Table.Of(points, model.PeriodColumn + 1);
        HeldOut = fitted.HeldOut.Select([.. Enumerable.Range(0, fitted.HeldOut.Rows).Where(row => SlotOf(fitted.HeldOut.Row(row)) < 0)]);
        HasFurtherStates = true;
        MaxTerms = fitted.MaxTerms;
        if (!correctsTrends)
            return;
        var key = new double[stratifyingColumns.Length + 1];
        var byStratum = further.SelectMany(layer => layer).ToLookup(state => stratumKeys.Find(Key(state, key)), state => SlotOf(state));
        Stratum Corrected(Stratum one, int index) => one with { Correction = TrendCorrection.For(one, Points, [.. byStratum[index]]) };
        Strata = [.. Workers.Map(Strata, Corrected)];
    }

    /// <summary>A row for each slot of a solution.</summary>
    public Table Points { get; }

    public Table HeldOut { get; }

    public Layer[] Layers { get; }

    public List<Stratum> Strata { get; } = [];

    public int MaxTerms { get; }

    /// <summary>Whether some points belong to no stratum's fit.</summary>
    public bool HasFurtherStates { get; }

    /// <summary>About the memory that the interpolants take.</summary>
    public long Bytes => Strata.Sum(stratum => 8L * stratum.Slots.Count * stratum.Interpolant.Terms);

    /// <summary>The slot of a state that is one of the points; otherwise -1.</summary>
    public int SlotOf(ReadOnlySpan<double> state) => slots.Find(state);

    public int StratumOf(ReadOnlySpan<double> state)
    {
        var stratum = stratumKeys.Find(Key(state, stackalloc double[stratifyingColumns.Length + 1]));
        if (stratum >= 0)
            return stratum;
        throw new InputException(
            model.Source.Location,
            $"no state like {model.Describe(state.ToArray())} is among those solved, so Emax cannot be interpolated there. Raise `Points`."
        );
    }

    /// <summary>By layer and state x: sd(∂Emax/∂x) / sd(x) over a stratum's points, summed over the layer's strata.</summary>
    public double[][] Curvatures(double[] solution)
    {
        var curvatures = Table.Blank(model.PeriodColumn, Layers.Length).Columns;
        var coefficients = new double[MaxTerms];
        var scratch = new double[MaxTerms];
        foreach (var stratum in Strata)
        {
            stratum.Fit(solution, coefficients);
            var probes = Math.Min(MaxCurvatureProbes, stratum.Slots.Count);
            var states = Enumerable.Range(stratum.Slots.Start, probes).Select(Points.Row).ToList();
            for (var column = 0; column < model.PeriodColumn; column++)
            {
                var sd = Statistics.Sd(stratum.Slots.Of(Points.Columns[column]));
                if (!(sd > 0))
                    continue;
                var derivatives = states.Select(state => stratum.Interpolant.Derivative(state, column, coefficients, scratch));
                curvatures[stratum.Layer][column] += Statistics.Sd([.. derivatives]) / sd;
            }
        }

        return curvatures;
    }

    private static void AddSuccessors(WeightedStates visits, List<TransitionEvaluator> evaluators, List<double[]> states)
    {
        foreach (var transitions in evaluators)
            visits.AddSuccessors(transitions, states.Select(state => (state, SuccessorWeight)));
    }

    /// <summary>A breadth-first search in an infinite horizon's one layer, until it finds no more states or has too many.</summary>
    private static void AddReachableStates(WeightedStates visits, List<TransitionEvaluator> evaluators, int maxStates)
    {
        var expanded = 0;
        while (visits.Count(0) > expanded && visits.Count(0) <= maxStates)
        {
            var frontier = visits.In(0).Skip(expanded).Select(visit => visit.State).ToList();
            expanded += frontier.Count;
            AddSuccessors(visits, evaluators, frontier);
        }
    }

    /// <summary>Groups a layer's states by stratum, and numbers the strata in that order.</summary>
    private List<List<(double[] State, double Weight)>> Stratify(List<(double[] State, double Weight)> visits) =>
        [
            .. visits
                .GroupBy(visit => stratumKeys.Add(Key(visit.State, new double[stratifyingColumns.Length + 1])))
                .Select(group => group.ToList()),
        ];

    /// <summary>Draws a stratum's points from its candidates, appends them, and builds its interpolant. Returns the rest.</summary>
    private List<(double[] State, double Weight)> AddStratum(
        int layer,
        List<(double[] State, double Weight)> candidates,
        int count,
        double[]? curvatures,
        List<double[]> points,
        RandomStream random
    )
    {
        var scales = PointSelection.Scales(model, candidates, curvatures);
        var chosen = PointSelection.Spread(candidates, scales, count, random);
        var states = chosen.ConvertAll(candidate => candidates[candidate].State);
        var unused = Enumerable.Range(0, candidates.Count).Except(chosen).Select(candidate => candidates[candidate]).ToList();
        var interpolant = Interpolant.SmoothestStable(states, scales, unused.ConvertAll(visit => visit.State));
        Strata.Add(new(layer, new(points.Count, states.Count), interpolant));
        points.AddRange(states);
        return unused;
    }

    /// <summary>
    /// Emax need not be smooth in a type, so types are kept apart. So are other traits, while each stratum keeps points to spare.
    /// </summary>
    private int[] ChooseStratifyingColumns(WeightedStates visits, int budget)
    {
        var states = Enumerable.Range(0, model.LayerCount).SelectMany(visits.In).Select(visit => visit.State).ToList();
        var traits = model.States.Where(state => state.IsTrait && !state.IsContinuous).OrderByDescending(state => state.IsHidden);
        var chosen = new List<int>();
        foreach (var trait in traits)
        {
            var strata = new RowIndex(chosen.Count + 1);
            states.ForEach(state => strata.Add([.. chosen.Select(column => state[column]), state[trait.Index]]));
            var minPointsPerStratum = trait.IsHidden ? 4 : Math.Max(100, 4 * model.PeriodColumn * model.PeriodColumn);
            if (strata.Count * minPointsPerStratum <= budget)
                chosen.Add(trait.Index);
        }

        return [.. chosen];
    }

    private Span<double> Key(ReadOnlySpan<double> state, Span<double> key)
    {
        for (var i = 0; i < stratifyingColumns.Length; i++)
            key[i] = state[stratifyingColumns[i]];
        key[^1] = state[^1];
        return key;
    }
}
