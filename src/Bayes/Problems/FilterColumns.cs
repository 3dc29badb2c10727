using System.Globalization;
using Bayes.Data;
using Bayes.Formulas;
using Bayes.Output;

namespace Bayes.Problems;

/// <summary>
/// Columns that only <c>[data] where</c> reads, each with a constant that lets rows through, so that the model can read a simulated
/// file as it is. The constants tried are those in the formula and their neighbours.
/// </summary>
internal sealed class FilterColumns : IFormulaExtension
{
    /// <summary>The search is exponential in the columns, and is not made for more.</summary>
    private const int MaxColumns = 4;

    /// <summary>Text in quotes stands in the search as a number from here up, which no formula has a use for.</summary>
    private const double FirstTextCode = 1e15;
    private const int TextCodeStep = 4;

    private readonly List<string> texts = [];

    public static OrderedDictionary<string, string> For(Formula? where, string[] header) =>
        where is null ? [] : new FilterColumns().Search(where, header);

    Expr IFormulaExtension.Text(NameUse literal)
    {
        if (!texts.Contains(literal.Name))
            texts.Add(literal.Name);
        return FirstTextCode + TextCodeStep * texts.IndexOf(literal.Name);
    }

    /// <summary>A constant is its own lag, first value and mean.</summary>
    Expr? IFormulaExtension.Call(NameUse function, List<Expr> arguments) =>
        function.Name is "lag" or "first" or "mean" && arguments is [var only] ? only : null;

    private OrderedDictionary<string, string> Search(Formula where, string[] header)
    {
        // The columns that are written anyway count as unknown, which fails no test.
        List<string> names = [];
        Expr Resolve(NameUse use)
        {
            if (header.Contains(use.Name, StringComparer.OrdinalIgnoreCase))
                return Expr.Parameter(0);
            if (!names.Contains(use.Name))
                names.Add(use.Name);
            return Expr.Column(names.IndexOf(use.Name));
        }

        var test = FormulaParser.Parse(where, Resolve, this).WithParametersUnknown();
        var candidates = Expr.Nodes([test])
            .Where(node => node.IsConstant && double.IsFinite(node.Value))
            .SelectMany(node => new[] { node.Value, node.Value + 1, node.Value - 1 })
            .Append(1)
            .Distinct()
            .ToArray();

        // A depth-first search, in which the columns not yet chosen are unknown too.
        IEnumerable<double[]> Passing(double[] chosen)
        {
            if (test.At([], [.. chosen, .. names.Skip(chosen.Length).Select(_ => double.NaN)]) == 0)
                return [];
            return chosen.Length == names.Count ? [chosen] : candidates.SelectMany(candidate => Passing([.. chosen, candidate]));
        }

        var constants = (names.Count <= MaxColumns ? Passing([]).FirstOrDefault() : null) ?? [.. names.Select(_ => 1.0)];
        return new(names.Zip(constants, (name, value) => KeyValuePair.Create(name, Spell(value))));
    }

    /// <summary>The neighbours of a date are the days on either side of it, and those of other text are any other text.</summary>
    private string Spell(double value)
    {
        var index = Math.Round((value - FirstTextCode) / TextCodeStep);
        if (index < 0 || index >= texts.Count)
            return Csv.Number(value);
        var text = texts[(int)index];
        var step = value - FirstTextCode - TextCodeStep * index;
        if (step == 0)
            return text;
        if (DateSpan.Parse(text, dayFirst: null) is not { } date)
            return $"not {text}";
        var day = Math.Clamp(step > 0 ? date.Last.DayNumber + 1 : date.First.DayNumber - 1, 0, DateOnly.MaxValue.DayNumber);
        return DateOnly.FromDayNumber(day).ToString("O", CultureInfo.InvariantCulture);
    }
}
