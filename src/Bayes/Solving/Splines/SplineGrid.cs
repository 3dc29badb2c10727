using Bayes.Formulas;
using Bayes.Models;
using Bayes.Numerics;
using Bayes.States;

namespace Bayes.Solving.Splines;

/// <summary>
/// Where a model with splines is solved. Each period has a <em>discrete state</em> for every combination of the discrete state variables
/// that can be reached, and each of those has a grid of knots over the continuous ones. Shared between threads.
/// </summary>
/// <remarks>
/// A discrete state's part of a solution is the spline of Emax, then that of each choice's best share of each control's range with every
/// shock at zero, which starts later searches, and last a count of the knots that have more than one local optimum.
/// </remarks>
internal sealed class SplineGrid
{
    private const int MaxKnots = 3_000_000;

    private readonly Model model;
    private readonly RowIndex discreteStates;

    /// <param name="model">The model.</param>
    /// <param name="regimes">Every set of rules that people may move under.</param>
    /// <param name="seeds">States whose discrete states are needed.</param>
    public SplineGrid(Model model, IEnumerable<Rules> regimes, IEnumerable<double[]> seeds)
    {
        this.model = model;
        discreteStates = new(model.PeriodColumn + 1);
        Layers = new Layer[model.LayerCount];
        Continuous = [.. model.States.Where(state => state.IsContinuous)];
        Spline = new(Continuous.Length, KnotsOf(model));
        Stride = Spline.Terms * (1 + model.ChoiceNames.Count * model.ControlNames.Count) + 1;
        var visits = new WeightedStates(model);
        var evaluators = regimes.Select(rules => new TransitionEvaluator(model, BranchExpansion.Discrete(model, rules))).ToList();
        foreach (var seed in seeds)
            visits.Add(DiscretePart(seed), 1);
        for (var layer = 0; layer < Layers.Length; layer++)
        {
            var reached = visits.In(layer);
            Layers[layer] = new(discreteStates.Count, reached.Count);
            reached.ForEach(visit => discreteStates.Add(visit.State));
            if ((long)discreteStates.Count * Spline.Points > MaxKnots)
                throw new InputException(
                    model.Declaration.States.Location,
                    FormattableString.Invariant(
                        $"the discrete states times the knots over the continuous ones make more than {MaxKnots:N0} "
                    ) + "states to solve. Use fewer states, or fewer `Points`."
                );
            evaluators.ForEach(transitions => visits.AddSuccessors(transitions, reached));
        }

        DiscreteStates = Table.Of(
            [.. Enumerable.Range(0, discreteStates.Count).Select(discreteState => discreteStates[discreteState].ToArray())],
            model.PeriodColumn + 1
        );
        Knots = DiscreteStates.Select([.. Enumerable.Range(0, discreteStates.Count * Spline.Points).Select(knot => knot / Spline.Points)]);
        foreach (var (dimension, state) in Continuous.Index())
        {
            var column = Knots.Columns[state.Index];
            for (var knot = 0; knot < column.Length; knot++)
                column[knot] = Spline.Level(knot % Spline.Points, dimension) / (Spline.Knots - 1.0);
            Knots.Evaluate(state.Interval!.ValueAt(Expr.Column(state.Index)), []).CopyTo(column, 0);
        }
    }

    public StateVariable[] Continuous { get; }

    public Spline Spline { get; }

    /// <summary>The discrete states of each period.</summary>
    public Layer[] Layers { get; }

    /// <summary>A row for each discrete state, with its period, and with the continuous states at 0.</summary>
    public Table DiscreteStates { get; }

    /// <summary>The states solved: every knot of one discrete state, and then of the next.</summary>
    public Table Knots { get; }

    /// <summary>The length of a discrete state's part of a solution.</summary>
    public int Stride { get; }

    /// <summary>
    /// The knots in each dimension: to make about the points asked for in a discrete state, or by default to suit the number of dimensions.
    /// </summary>
    public static int KnotsOf(Model model)
    {
        var dimensions = Math.Max(1, model.States.Count(state => state.IsContinuous));
        if (model.SolverOptions.Points is { } points)
            return Math.Max(4, (int)Math.Round(Math.Pow(points, 1.0 / dimensions)));
        return dimensions switch
        {
            1 => 100,
            2 => 20,
            _ => 12,
        };
    }

    /// <summary>The rows of <see cref="Knots"/> in a layer.</summary>
    public Layer KnotsOf(int layer) => new(Layers[layer].Start * Spline.Points, Layers[layer].Count * Spline.Points);

    /// <summary>-1 if there is none.</summary>
    public int DiscreteStateOf(ReadOnlySpan<double> state) => discreteStates.Find(DiscretePart(state));

    public Span<double> Emax(double[] solution, int discreteState) => solution.AsSpan(discreteState * Stride, Spline.Terms);

    public Span<double> Shares(double[] solution, int discreteState, int choice, int control) =>
        solution.AsSpan(discreteState * Stride + Spline.Terms * (1 + choice * model.ControlNames.Count + control), Spline.Terms);

    /// <summary>Where a layer's discrete states lie in a solution.</summary>
    public Range Entries(Layer layer) => (layer.Start * Stride)..((layer.Start + layer.Count) * Stride);

    public ref double MultimodalKnots(double[] solution, int discreteState) => ref solution[(discreteState + 1) * Stride - 1];

    /// <summary>A state's coordinates, in which the knots are at 0, 1, 2 and so on, as formulas of its values and its period.</summary>
    public Expr[] Coordinates(Func<StateVariable, Expr> value, Expr period) =>
        Array.ConvertAll(Continuous, state => state.Interval!.At(period).ShareAt(value(state)) * (Spline.Knots - 1));

    private double[] DiscretePart(ReadOnlySpan<double> state)
    {
        var discrete = state.ToArray();
        foreach (var variable in Continuous)
            discrete[variable.Index] = 0;
        return discrete;
    }
}
