using Bayes.Input;
using Bayes.Models;
using Bayes.Numerics;
using static System.FormattableString;

namespace Bayes.Likelihoods.Moments;

/// <summary>The moments' values in the data, or as published, and their covariance. Shared between threads.</summary>
/// <remarks>
/// V = Σᵢ ψᵢψᵢ', where ψᵢ is person i's influence on the values, with no small-sample factor. A published value is taken to be independent
/// of all others. A value that those before it determine is dropped, so that V has a Cholesky factor L.
/// </remarks>
internal sealed class ObservedMoments
{
    private const int MaxValues = 2000;
    private const int MinPeoplePerValue = 10;

    /// <summary>A value is determined if the others leave less than this share of its variance.</summary>
    private const double MinPivot = 1e-9;

    /// <summary>The rows of L, by kept value.</summary>
    private readonly List<double[]> factor = [];
    private readonly List<int> kept = [];

    /// <param name="model">The model.</param>
    /// <param name="panel">The data; null if every moment is published.</param>
    /// <param name="cellsInModel">Without data: the cells of a mean that the model can fill.</param>
    public ObservedMoments(Model model, Panel? panel, Func<Moment, RowIndex> cellsInModel)
    {
        var data = panel is null ? null : PersonPeriods.Of(panel.Observations);
        var influences = new List<double[]?>();
        foreach (var moment in model.Moments)
        {
            // A published regression needs nothing of the rows.
            var rows = data is null || (moment is { IsMean: false, Declaration.Published: not null }) ? null : new MomentRows(moment, data);
            var cells =
                !moment.IsMean ? new(1)
                : moment.Groups is []
                    ? MomentRows.Sorted(
                        [
                            [0],
                        ],
                        0
                    )
                : rows?.Cells ?? cellsInModel(moment);
            Cells.Add(moment.IsMean ? cells : null);
            Offsets.Add(Names.Count);
            Names.AddRange(Statistic.Names(moment, cells));
            if (Names.Count > MaxValues)
                throw moment.Declaration.Error(Invariant($"brings the moments to more than {MaxValues:N0}. Use coarser cells."));
            influences.AddRange(moment.Declaration.Published is null ? Measure(moment, rows!, panel!.People) : Publish(moment));
        }

        Offsets.Add(Names.Count);
        Factor(influences);
        var estimated = kept.Count(value => influences[value] is not null);
        if (estimated * MinPeoplePerValue > panel?.People)
            Statements.Add(
                Invariant(
                    $"Do not trust the weights: {estimated} moments are too many for {panel.People:N0} people, so their covariance is "
                ) + $"noisy, estimates are biased and intervals too narrow. Keep to one for each {MinPeoplePerValue} people."
            );
    }

    public List<string> Names { get; } = [];

    public List<double> Values { get; } = [];

    public List<double> Errors { get; } = [];

    /// <summary>By moment, and one more: where its values start.</summary>
    public List<int> Offsets { get; } = [];

    /// <summary>By moment: the cells of a mean, or null for a regression.</summary>
    public List<RowIndex?> Cells { get; } = [];

    /// <summary>The values that are not dropped.</summary>
    public IReadOnlyList<int> Kept => kept;

    public List<string> Statements { get; } = [];

    /// <summary>L⁻¹ times the kept entries of a vector of values.</summary>
    public double[] Whiten(IReadOnlyList<double> values)
    {
        var result = new double[kept.Count];
        for (var k = 0; k < result.Length; k++)
            result[k] = (values[kept[k]] - Simd.Dot(factor[k].AsSpan(0, k), result)) / factor[k][k];
        return result;
    }

    /// <summary>The transpose of <see cref="Whiten"/>.</summary>
    public double[] WhitenTransposed(double[] whitened)
    {
        var (rest, result) = ((double[])[.. whitened], new double[Names.Count]);
        for (var k = kept.Count - 1; k >= 0; k--)
        {
            result[kept[k]] = rest[k] / factor[k][k];
            Simd.AddMultiple(-result[kept[k]], factor[k], rest.AsSpan(0, k));
        }

        return result;
    }

    private double[]?[] Publish(Moment moment)
    {
        var (values, errors) = moment.Declaration.Published!.Value;
        var own = Names[Offsets[^1]..];
        if (values.Value.Length != own.Count)
            throw values.Error($"must have {own.Count} {(own.Count == 1 ? "number" : "numbers")}, for {Wording.List(own.Take(30))}.");
        Values.AddRange(values.Value);
        Errors.AddRange(errors);
        return new double[own.Count][];
    }

    private IEnumerable<double[]?> Measure(Moment moment, MomentRows rows, int people)
    {
        if (rows.Count == 0)
            throw moment.Declaration.Error("is empty: in no row of the data does 'where' hold with all of its formulas defined.");
        var statistic = rows.Statistic();
        if (statistic.Values.Any(double.IsNaN))
            throw moment.Declaration.Error(
                "is a regression without full rank in the data: a regressor or an instrument does not vary beside the others and any "
                    + "fixed effects, or the instruments do not move a regressor."
            );
        if (rows.Undefined > 0)
            Statements.Add(
                Invariant(
                    $"Moment '{moment.Declaration.Name}' leaves out {rows.Undefined:N0} rows where a formula is missing or undefined."
                )
            );
        Values.AddRange(statistic.Values);
        foreach (var (index, value) in statistic.Values.Index())
        {
            var (unit, influence) = (new double[statistic.Values.Length], new double[people]);
            unit[index] = 1;
            rows.AddInfluence(statistic.Reverse(unit), influence);

            // Where every row has the same value, only rounding is left.
            var error = Math.Sqrt(Simd.Dot(influence, influence));
            Errors.Add(error > 1e-11 * Math.Abs(value) ? error : 0);
            yield return influence;
        }
    }

    private void Factor(List<double[]?> influences)
    {
        double Covariance(int a, int b) => influences[a] is { } first && influences[b] is { } second ? Simd.Dot(first, second) : 0;
        for (var value = 0; value < Names.Count; value++)
        {
            var row = Whiten([.. Names.Select((_, other) => other < value ? Covariance(value, other) : 0)]);
            var left = Errors[value] * Errors[value] - Simd.Dot(row, row);
            if (!(left > MinPivot * Errors[value] * Errors[value]) || Errors[value] == 0)
                continue;
            kept.Add(value);
            factor.Add([.. row, Math.Sqrt(left)]);
        }

        if (Names.Where((_, value) => !kept.Contains(value)).ToList() is [_, ..] dropped)
            Statements.Add(
                $"These moments are dropped, since they do not vary over people or others determine them: {Wording.List(dropped)}."
            );
    }
}
