using Bayes.Formulas;
using Bayes.Models;
using Bayes.Solving.Interpolation;
using Bayes.States;

namespace Bayes.Solving.Splines;

/// <summary>
/// Where a model with splines is solved. Each period has a <em>sheet</em> for every combination of discrete states that
/// can be reached, and each sheet has a grid of knots over the continuous states. Shared between threads.
/// </summary>
/// <remarks>
/// A sheet's part of a solution is the spline of Emax, then that of each choice's best share of each control's range with
/// every shock at zero, which starts later searches, and last a count of the knots that have more than one local optimum.
/// </remarks>
internal sealed class Lattice
{
    private const int MostKnots = 3_000_000;

    private readonly Model model;
    private readonly RowIndex sheets;

    /// <param name="model">The model.</param>
    /// <param name="regimes">Every set of rules that people may move under.</param>
    /// <param name="seeds">States whose sheets are needed.</param>
    public Lattice(Model model, IEnumerable<Rules> regimes, IEnumerable<double[]> seeds)
    {
        this.model = model;
        sheets = new(model.PeriodColumn + 1);
        Layers = new Layer[model.Layers];
        Continuous = [.. model.States.Where(state => state.IsContinuous)];
        Spline = new(Continuous.Length, KnotsOf(model));
        Stride = Spline.Terms * (1 + model.ChoiceNames.Count * model.ControlNames.Count) + 1;
        var visits = new Visits(model);
        var movers = regimes.Select(rules => new Mover(model, Unrolling.Discrete(model, rules))).ToList();
        foreach (var seed in seeds)
            visits.Add(Flattened(seed), 1);
        for (var layer = 0; layer < Layers.Length; layer++)
        {
            var reached = visits.In(layer);
            Layers[layer] = new(sheets.Count, reached.Count);
            reached.ForEach(visit => sheets.Add(visit.State));
            if ((long)sheets.Count * Spline.Points > MostKnots)
                throw new InputException(
                    model.Root["states"]!.Location,
                    FormattableString.Invariant(
                        $"the discrete states times the knots over the continuous ones make more than {MostKnots:N0} states to solve. Use fewer states, or fewer --points."
                    )
                );
            movers.ForEach(mover => visits.AddSuccessors(mover, reached));
        }

        Sheets = Table.Of([.. Enumerable.Range(0, sheets.Count).Select(sheet => sheets[sheet].ToArray())], model.PeriodColumn + 1);
        Knots = Sheets.Select([.. Enumerable.Range(0, sheets.Count * Spline.Points).Select(knot => knot / Spline.Points)]);
        foreach (var (dimension, state) in Continuous.Index())
        {
            var column = Knots.Columns[state.Index];
            for (var knot = 0; knot < column.Length; knot++)
                column[knot] = Spline.Level(knot % Spline.Points, dimension) / (Spline.Knots - 1.0);
            Knots.Evaluate(state.Extent!.ValueAt(Expr.Column(state.Index)), []).CopyTo(column, 0);
        }
    }

    public StateVariable[] Continuous { get; }

    public Spline Spline { get; }

    /// <summary>The sheets of each period.</summary>
    public Layer[] Layers { get; }

    /// <summary>Each sheet's discrete states and period.</summary>
    public Table Sheets { get; }

    /// <summary>The states solved, sheet after sheet.</summary>
    public Table Knots { get; }

    /// <summary>The length of a sheet's part of a solution.</summary>
    public int Stride { get; }

    /// <summary>The knots in each dimension: to make about the points asked for in a sheet, or by default to suit the number of dimensions.</summary>
    public static int KnotsOf(Model model) =>
        (model.Effort.Points, Math.Max(1, model.States.Count(state => state.IsContinuous))) switch
        {
            ({ } points, var dimensions) => Math.Max(4, (int)Math.Round(Math.Pow(points, 1.0 / dimensions))),
            (_, 1) => 100,
            (_, 2) => 20,
            _ => 12,
        };

    /// <summary>-1 if there is none.</summary>
    public int SheetOf(ReadOnlySpan<double> state) => sheets.Find(Flattened(state));

    public Span<double> Emax(double[] solution, int sheet) => solution.AsSpan(sheet * Stride, Spline.Terms);

    public Span<double> Shares(double[] solution, int sheet, int choice, int control) =>
        solution.AsSpan(sheet * Stride + Spline.Terms * (1 + choice * model.ControlNames.Count + control), Spline.Terms);

    public ref double Contested(double[] solution, int sheet) => ref solution[(sheet + 1) * Stride - 1];

    /// <summary>A state's place among the knots, as formulas of its values and its period.</summary>
    public Expr[] Place(Func<StateVariable, Expr> value, Expr period) =>
        Array.ConvertAll(Continuous, state => state.Extent!.At(period).ShareAt(value(state)) * (Spline.Knots - 1));

    private double[] Flattened(ReadOnlySpan<double> state)
    {
        var flat = state.ToArray();
        foreach (var variable in Continuous)
            flat[variable.Index] = 0;
        return flat;
    }
}
