using System.Numerics.Tensors;
using Bayes.Formulas;
using Bayes.Mcmc;
using Bayes.Mcmc.Diagnostics;
using Bayes.Models;
using Bayes.Numerics;
using Bayes.States;

namespace Bayes.Solving.Interpolation;

/// <summary>The points of one period that share an interpolant.</summary>
internal sealed record Stratum(int Layer, Layer Slots, Interpolant Interpolant);

/// <summary>
/// The states at which Emax is solved, and some that are held out to test it. They are spread over where people may be,
/// most densely where they most often are. A period with few enough states has them all. Shared between threads.
/// </summary>
internal sealed class InterpolationDesign
{
    private const int HeldOutInLayer = 40;

    /// <summary>What a state that one of the points leads to counts for, beside a visit by one person.</summary>
    private const double Reachable = 0.02;

    private readonly Model model;
    private readonly int[] splitting;
    private readonly RowIndex stratumKeys;
    private readonly RowIndex slots;

    /// <param name="model">The model.</param>
    /// <param name="regimes">Every set of unrolled rules that people may move under.</param>
    /// <param name="visits">Where they have been seen; it is added to.</param>
    /// <param name="budget">The points for each layer.</param>
    /// <param name="hessian">A rougher design's <see cref="Curvatures"/>, if there is one.</param>
    /// <param name="cancellation">Stops the work between layers.</param>
    public InterpolationDesign(
        Model model,
        IReadOnlyList<Rules> regimes,
        WeightedStates visits,
        Func<int, int> budget,
        double[][]? hessian,
        CancellationToken cancellation
    )
    {
        this.model = model;
        slots = new(model.PeriodColumn + 1);
        splitting = Splitting(visits, Enumerable.Range(0, model.LayerCount).Max(budget));
        stratumKeys = new(splitting.Length + 1);
        Layers = new Layer[model.LayerCount];
        var evaluators = regimes.Select(rules => new TransitionEvaluator(model, rules)).ToList();
        var points = new List<double[]>();
        var heldOut = new List<double[]>();

        void Expand(IEnumerable<double[]> states) =>
            evaluators.ForEach(transitions => visits.AddSuccessors(transitions, states.Select(state => (state, Reachable))));
        for (var known = 0; !model.IsFinite && visits.Count(0) > known && visits.Count(0) <= 4 * budget(0);)
        {
            var fresh = visits.In(0).Skip(known).Select(visit => visit.State).ToList();
            known += fresh.Count;
            Expand(fresh);
        }

        for (var layer = 0; layer < Layers.Length; layer++)
        {
            cancellation.ThrowIfCancellationRequested();
            var first = points.Count;
            var random = new RandomStream(0, layer);
            var spare = new List<(double[] State, double Weight)>();

            var groups = visits
                .In(layer)
                .GroupBy(visit => stratumKeys.Add(Key(visit.State, new double[splitting.Length + 1])))
                .Select(group => group.ToList())
                .ToList();
            foreach (var (group, share) in groups.Zip(Shares(groups, budget(layer))))
            {
                var scales = Scales(group, hessian?[layer]);
                var chosen = Choose(group, scales, share, random);
                var own = chosen.ConvertAll(visit => group[visit].State);
                var others = Enumerable.Range(0, group.Count).Except(chosen).Select(visit => group[visit]).ToList();
                Strata.Add(
                    new(
                        layer,
                        new(points.Count, own.Count),
                        Interpolant.SmoothestStable(own, scales, others.ConvertAll(visit => visit.State))
                    )
                );
                points.AddRange(own);
                spare.AddRange(others);
            }

            // Sorting by these keys draws without replacement, in proportion to the weights.
            heldOut.AddRange(
                spare
                    .OrderBy(visit => -Math.Log(random.NextDouble()) / visit.Weight)
                    .Take(HeldOutInLayer * (model.IsFinite ? 1 : 10))
                    .Select(visit => visit.State)
            );
            Layers[layer] = new(first, points.Count - first);
            Expand(model.IsFinite ? points[first..] : []);
        }

        points.ForEach(point => slots.Add(point));
        Points = Table.Of(points, model.PeriodColumn + 1);
        HeldOut = Table.Of(heldOut, model.PeriodColumn + 1);
        MaxTerms = Strata.Max(stratum => stratum.Interpolant.Terms);
    }

    /// <summary>A row for each slot of a solution.</summary>
    public Table Points { get; }

    public Table HeldOut { get; }

    public Layer[] Layers { get; }

    public List<Stratum> Strata { get; } = [];

    public int MaxTerms { get; }

    /// <summary>About the memory that the interpolants take.</summary>
    public long Bytes => Strata.Sum(stratum => 8L * stratum.Slots.Count * stratum.Interpolant.Terms);

    /// <summary>The slot of a state that is one of the points; otherwise -1.</summary>
    public int SlotOf(ReadOnlySpan<double> state) => slots.Find(state);

    public int StratumOf(ReadOnlySpan<double> state) =>
        stratumKeys.Find(Key(state, stackalloc double[splitting.Length + 1])) is >= 0 and var stratum
            ? stratum
            : throw new InputException(
                model.Source.Location,
                $"no state like {model.Describe(state.ToArray())} is among those solved, so Emax cannot be interpolated there. Raise `Points`."
            );

    /// <summary>By layer and state, how much Emax's slope in that state varies over the points, for a step of one sd in it.</summary>
    public double[][] Curvatures(double[] solution)
    {
        var hessian = Table.Blank(model.PeriodColumn, Layers.Length).Columns;
        var coefficients = new double[MaxTerms];
        var scratch = new double[MaxTerms];
        foreach (var stratum in Strata)
        {
            stratum.Interpolant.Fit(stratum.Slots.Of(solution), coefficients);
            var states = Enumerable.Range(stratum.Slots.Start, Math.Min(60, stratum.Slots.Count)).Select(Points.Row).ToList();
            for (var column = 0; column < model.PeriodColumn; column++)
            {
                if (Statistics.Sd(stratum.Slots.Of(Points.Columns[column])) is > 0 and var sd)
                    hessian[stratum.Layer][column] +=
                        Statistics.Sd([.. states.Select(state => stratum.Interpolant.Derivative(state, column, coefficients, scratch))])
                        / sd;
            }
        }

        return hessian;
    }

    /// <summary>Equal shares, with what a small group cannot use going to the others.</summary>
    private static int[] Shares(List<List<(double[] State, double Weight)>> groups, int budget)
    {
        var shares = new int[groups.Count];
        var left = groups.Count;
        foreach (var group in Enumerable.Range(0, groups.Count).OrderBy(group => groups[group].Count))
            budget -= shares[group] = Math.Clamp(budget / left--, 1, groups[group].Count);
        return shares;
    }

    /// <summary>Each point is drawn with odds of its weight squared, times the sixth power of its distance from those drawn before. The
    /// last fifth ignore the weights, and so guard the edges, from which errors would otherwise spread.</summary>
    private static List<int> Choose(List<(double[] State, double Weight)> visits, double[] scales, int count, RandomStream random)
    {
        if (count == visits.Count)
            return [.. Enumerable.Range(0, count)];
        var columns = scales
            .Index()
            .Where(axis => axis.Item > 0)
            .Select(axis => visits.Select(visit => visit.State[axis.Index] * axis.Item).ToArray())
            .ToList();
        var weights = visits.Select(visit => visit.Weight * visit.Weight).ToArray();
        var chosen = new List<int>();
        var nearest = new double[visits.Count];
        var gap = new double[visits.Count];
        var square = new double[visits.Count];
        var odds = weights.ToArray();
        Array.Fill(nearest, double.MaxValue);
        while (chosen.Count < count && Simd.Sum(odds) is > 0 and var total)
        {
            var pick = 0;
            var uniform = random.NextDouble() * total;
            for (var visit = 0; visit < odds.Length && uniform > 0; uniform -= odds[visit++])
                pick = odds[visit] > 0 ? visit : pick;
            chosen.Add(pick);
            Array.Clear(square);
            foreach (var column in columns)
            {
                TensorPrimitives.Subtract(column, column[pick], gap);
                Simd.MultiplyAdd(gap, gap, square, square);
            }

            Arithmetic.Apply(Op.Min, nearest, square, square, nearest);
            if (chosen.Count == count * 4 / 5)
                Array.Fill(weights, 1);
            Simd.Multiply(nearest, weights, odds);
            Simd.Multiply(odds, nearest, odds);
            Simd.Multiply(odds, nearest, odds);
        }

        return chosen;
    }

    /// <summary>
    /// What a unit of each state counts for in distances: more, within limits, where Emax bends more.
    /// </summary>
    private double[] Scales(List<(double[] State, double Weight)> visits, double[]? hessian)
    {
        var scales = Steps(visits);
        var ratios = scales.Zip(hessian ?? [], (scale, bend) => Math.Log(Math.Sqrt(bend) / scale)).ToList();
        var typical = ratios.Where(double.IsFinite).DefaultIfEmpty().Average();
        foreach (var (column, ratio) in ratios.Index().Where(ratio => double.IsFinite(ratio.Item)))
            scales[column] *= Math.Exp(Math.Clamp(ratio - typical, -1.5, 1.5));
        return scales;
    }

    /// <summary>Without a rougher solution, a step in one discrete state counts about as much as a step in another.</summary>
    private double[] Steps(List<(double[] State, double Weight)> visits) =>
        [
            .. model.States.Select(state =>
            {
                var values = visits.Select(visit => visit.State[state.Index]).Distinct().ToList();
                var mean = visits.Average(visit => visit.State[state.Index]);
                var sd = Math.Sqrt(visits.Average(visit => Math.Pow(visit.State[state.Index] - mean, 2)));
                var step = Math.Max((values.Max() - values.Min()) / (values.Count - 1), state.IsContinuous ? sd / 8 : 0);
                return values.Count == 1 ? 0 : Math.Pow(step / sd, 0.25) / step;
            }),
        ];

    /// <summary>Emax need not be smooth in a type, so types are kept apart. So are other traits, while each part keeps points to spare.</summary>
    private int[] Splitting(WeightedStates visits, int budget)
    {
        var states = Enumerable.Range(0, model.LayerCount).SelectMany(visits.In).Select(visit => visit.State).ToList();
        var chosen = new List<int>();
        foreach (
            var trait in model.States.Where(state => state.IsPermanent && !state.IsContinuous).OrderByDescending(state => state.IsHidden)
        )
        {
            var groups = new RowIndex(chosen.Count + 1);
            states.ForEach(state => groups.Add([.. chosen.Select(column => state[column]), state[trait.Index]]));
            if (
                groups.Count * Math.Max(100, 4 * model.PeriodColumn * model.PeriodColumn) <= budget
                || (trait.IsHidden && groups.Count * 4 <= budget)
            )
                chosen.Add(trait.Index);
        }

        return [.. chosen];
    }

    private Span<double> Key(ReadOnlySpan<double> state, Span<double> key)
    {
        for (var i = 0; i < splitting.Length; i++)
            key[i] = state[splitting[i]];
        key[^1] = state[^1];
        return key;
    }
}
