using Bayes.Mcmc;

namespace Bayes.Tests.Shocks;

/// <summary>A small random model with two nests and a lone choice, and its solution by brute force.</summary>
internal sealed class NestedModel
{
    public static readonly string[] Choices = ["a", "b", "c", "d", "e"];

    private const int Top = 3;
    private const int Periods = 3;
    private const double Discount = 0.7;

    private readonly double[] constants;
    private readonly double tasteScale;
    private readonly double likeness;
    private readonly bool isFinite;

    /// <summary>Where a and b, a whole nest, are not available; and where c is not.</summary>
    private readonly int closed;
    private readonly int partlyClosed;

    public NestedModel(int seed, string extra = "")
    {
        var random = new RandomStream(seed);
        constants = Array.ConvertAll(Choices, _ => Math.Round(random.Normal(), 2));
        tasteScale = random.NextDouble() < 0.5 ? 1 : 0.6;
        likeness = Math.Round(0.2 + 0.75 * random.NextDouble(), 2);
        isFinite = random.NextDouble() < 0.5;
        closed = random.Next(Top + 2);
        partlyClosed = random.Next(Top + 2);
        Extra = extra;
    }

    /// <summary>What else is in the utility of a: nothing, "type", "coefficient" or "shock".</summary>
    public string Extra { get; }

    public string Text =>
        FormattableString.Invariant(
            $$"""
            discount = {{Discount}}
            {{(isFinite ? $"periods = [1, {Periods}]" : "")}}
            taste_scale = "scale"
            [parameters]
            scale = { prior = "lognormal(0, 1)", start = {{tasteScale}} }
            likeness = { prior = "uniform(0, 1)", start = {{likeness}} }
            slope = { prior = "normal(0, 1)", start = 0.3 }
            {{ExtraText}}
            [states.stock]
            range = [0, {{Top}}]
            initial = 0
            next = "if(e, 0, min(stock + a + c + d, {{Top}}))"
            [choices]
            a = { utility = "{{constants[0]}} + slope * stock + {{(Extra == "" ? "0" : "extra")}}", available = "stock != {{closed}}" }
            b = { utility = {{constants[1]}}, available = "stock != {{closed}}" }
            c = { utility = "{{constants[2]}} - slope * stock", available = "stock != {{partlyClosed}}" }
            d = { utility = {{constants[3]}} }
            e = { utility = {{constants[4]}} }
            [nests]
            first = { choices = ["a", "b"], scale = "likeness" }
            second = { choices = ["d", "c"], scale = "likeness^(stock / 2)" }
            """
        );

    private string ExtraText =>
        Extra switch
        {
            "type" => "[states.extra]\nrange = [0, 1]\nhidden = true\ninitial = { probabilities = [0.4, 0.6] }",
            "coefficient" => "extra = { varies = \"normal(0, 0.4)\" }",
            "shock" => "[shocks]\nsd = { extra = 0.4 }",
            _ => "",
        };

    /// <summary>The trapezoid rule for N(0, 0.4²).</summary>
    private static (double Value, double Weight)[] Normal { get; } =
    [.. Enumerable.Range(-30, 61).Select(k => (0.4 * k / 5, Math.Exp(-k * k / 50.0) / (5 * Math.Sqrt(2 * Math.PI))))];

    /// <summary>Emax and the choice probabilities by period and stock, for a person with some lasting addition to a.</summary>
    public Func<int, int, (double Emax, double[] Probabilities)> Solve(IReadOnlyList<double> parameters, double lasting = 0)
    {
        var layers = new List<(double Emax, double[] Probabilities)[]>();
        var next = new double[Top + 1];
        for (var step = 0; step < (isFinite ? Periods : 80); step++)
        {
            layers.Insert(0, [.. Enumerable.Range(0, Top + 1).Select(stock => Average(parameters, stock, next, lasting))]);
            next = Array.ConvertAll(layers[0], state => state.Emax);
        }

        return (period, stock) => layers[isFinite ? period - 1 : 0][stock];
    }

    public double LogLikelihood(IReadOnlyList<double> parameters, string csv)
    {
        (double Value, double Weight)[] kinds = Extra switch
        {
            "type" => [(0, 0.4), (1, 0.6)],
            "coefficient" => Normal,
            _ => [(0, 1)],
        };
        var solutions = Array.ConvertAll(kinds, kind => Solve(parameters, kind.Value));
        var lines = csv.Trim().Split('\n').Select(line => line.Trim().Split(',')).ToList();
        string Cell(string[] row, string column) => row[Array.IndexOf(lines[0], column)];
        double Probability(int kind, string[] row) =>
            solutions[kind](int.Parse(Cell(row, "period")), int.Parse(Cell(row, "stock"))).Probabilities[
                Array.IndexOf(Choices, Cell(row, "choice"))
            ];
        double OfPerson(IEnumerable<string[]> rows) =>
            kinds.Select((kind, k) => rows.Aggregate(kind.Weight, (product, row) => product * Probability(k, row))).Sum();
        return lines.Skip(1).GroupBy(row => Cell(row, "person")).Sum(rows => Math.Log(OfPerson(rows)));
    }

    private (double Emax, double[] Probabilities) Average(IReadOnlyList<double> parameters, int stock, double[] next, double lasting)
    {
        if (Extra != "shock")
            return Choose(parameters, stock, next, lasting);
        var nodes = Normal.Select(node => (node.Weight, At: Choose(parameters, stock, next, node.Value))).ToList();
        return (
            nodes.Sum(node => node.Weight * node.At.Emax),
            [.. Choices.Select((_, choice) => nodes.Sum(node => node.Weight * node.At.Probabilities[choice]))]
        );
    }

    /// <summary>By McFadden's generating function G(y) = Σₙ (Σ_{j in n} yⱼ^(1/λₙ))^λₙ, with Emax = τ log G and Pⱼ = yⱼ Gⱼ / G.</summary>
    private (double Emax, double[] Probabilities) Choose(IReadOnlyList<double> parameters, int stock, double[] next, double extra)
    {
        var up = Discount * next[Math.Min(stock + 1, Top)];
        double[] values =
        [
            stock == closed ? double.NegativeInfinity : constants[0] + parameters[2] * stock + extra + up,
            stock == closed ? double.NegativeInfinity : constants[1] + Discount * next[stock],
            stock == partlyClosed ? double.NegativeInfinity : constants[2] - parameters[2] * stock + up,
            constants[3] + up,
            constants[4] + Discount * next[0],
        ];
        double[] scales = [parameters[1], Math.Pow(parameters[1], stock / 2.0), 1];
        var powers = values.Select((value, choice) => Math.Exp((value - values[4]) / parameters[0] / scales[choice / 2])).ToArray();
        double[] sums = [powers[0] + powers[1], powers[2] + powers[3], powers[4]];
        var terms = sums.Zip(scales, Math.Pow).ToArray();
        var total = terms.Sum();
        return (
            values[4] + parameters[0] * Math.Log(total),
            [.. powers.Select((power, choice) => power == 0 ? 0 : power / sums[choice / 2] * terms[choice / 2] / total)]
        );
    }
}
