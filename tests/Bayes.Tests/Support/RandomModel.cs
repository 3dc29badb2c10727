using CsCheck;
using MathNet.Numerics.Distributions;
using static System.FormattableString;

namespace Bayes.Tests.Support;

/// <summary>A state of a <see cref="RandomModel"/>: a stock, a matrix chain, the level of an ar1 chain, and a trait.</summary>
internal readonly record struct Variables(int Stock, int Weather, int Demand, int Skill);

/// <summary>
/// A small model with a random mix of features, stated twice: as a model file, and as plain C# that shares no code with
/// the product.
/// </summary>
public sealed record RandomModel(
    int Periods,
    int Top,
    double Patience,
    bool Stops,
    int Events,
    int Weathers,
    int Demands,
    bool Traits,
    int Discounting,
    int Scaling,
    bool Ends,
    bool Coupled
)
{
    public static readonly string[] Choices = ["rest", "invest", "quit"];

    public static Gen<RandomModel> Generator { get; } =
        from shape in Gen.Select(Gen.OneOf(0, 0, 0, 1, 3, 5), Gen.Int[1, 7], Gen.OneOf(0, 0.6, 0.95, 0.999), Gen.Bool)
        from probability in Gen.Select(Gen.Int[0, 3], Gen.Int[0, 2], Gen.OneOf(1, 1, 2, 5, 6, 9), Gen.Bool)
        from extras in Gen.Select(Gen.Int[0, 3], Gen.Int[0, 2], Gen.Bool, Gen.Bool)
        select new RandomModel(
            shape.Item1,
            shape.Item2,
            shape.Item3,
            shape.Item4,
            probability.Item1,
            probability.Item2,
            probability.Item3,
            probability.Item4,
            extras.Item1,
            extras.Item2,
            extras.Item3,
            extras.Item4
        );

    internal bool IsFinite => Periods > 0;

    internal string Text =>
        Invariant(
            $$"""
            discount = "{{Patience}} * {{new[]
            {
                "1",
                "logistic(patience)",
                "(1 - 0.1 * weather * logistic(patience))",
                "(1 - 0.02 * stock * logistic(patience))",
            }[Discounting]}}"
            taste_scale = "{{new[] { "1", "scale", "scale * (1 + 0.1 * stock)" }[Scaling]}}"
            {{(IsFinite ? $"periods = [3, {2 + Periods}]" : "")}}
            {{(IsFinite && Ends ? "terminal = \"gain * stock + 0.1 * demand * period + weather\"" : "")}}

            [parameters]
            gain = { prior = "normal(0, 2)", start = 0.4 }
            cost = { prior = "lognormal(0, 1)", start = 0.9 }
            patience = { prior = "normal(2, 1)", start = 1.5 }
            scale = { prior = "gamma(4, 4)", start = 1.3 }
            luck = { prior = "beta(2, 2)", start = 0.35 }
            odds = { prior = "dirichlet(2, 2, 2)", start = [0.2, 0.5, 0.3] }
            grant = 0

            [states.stock]
            range = [0, {{Top}}]
            initial = 0
            next = "max(0, min(stock + invest * (1 + {{(
                Coupled ? "(weather == 2)" : "0"
            )}}) - (wear == 2) * (stock > 0) - (wear == 3) * rest, {{Top}}))"

            [states.weather]
            values = {{(Weathers == 0 ? "[0]" : "[0, 1, 2]")}}
            initial = 0
            {{new[]
            {
                "",
                "matrix = [[0, 0.7, 0.3], [0, 0.6, 0.4], [0, 0.1, 0.9]]",
                "matrix = [[\"luck\", \"1 - luck\", 0], [\"odds[1]\", \"odds[2]\", \"odds[3]\"], [0.5, 0, 0.5]]",
            }[Weathers]}}

            [states.demand]
            ar1 = { persistence = 0.7, sd = 0.5, points = {{Demands}}, width = 2, mean = 1 }

            [states.skill]
            values = [1, 2]
            initial = {{(Traits ? "{ probabilities = [0.4, 0.6] }" : "1")}}

            [events.wear]
            values = [1, 2, 3]
            {{new[]
            {
                "probabilities = [0.5, 0.3, 0.2]",
                "probabilities = [\"odds[1]\", \"odds[2]\", \"odds[3]\"]",
                "logits = [0, \"luck * stock - 1\", \"invest - luck\"]",
                "probabilities = [\"1 - luck * invest\", \"luck * invest\", 0]",
            }[Events]}}

            [define]
            output = "gain * sqrt(stock) * demand * skill + 0.2 * weather{{(IsFinite ? " - 0.05 * period" : "")}}"

            [choices.rest]
            utility = "output"

            [choices.invest]
            available = "stock < {{Top}} or weather == 1"
            utility = "output - cost^(1 + 0.1 * stock) + grant"

            {{(Stops ? "[choices.quit]\nstop = true\navailable = \"stock > 0\"\nutility = \"cost * log(stock) + 1\"" : "")}}

            [measures]
            spending = "grant * invest + stock"
            """
        );

    internal IEnumerable<Variables> Situations =>
        from stock in Enumerable.Range(0, Top + 1)
        from weather in Enumerable.Range(0, Weathers == 0 ? 1 : 3)
        from demand in Enumerable.Range(0, Demands)
        from skill in Enumerable.Range(1, 2)
        select new Variables(stock, weather, demand, skill);

    internal bool MovesAreEstimated => Events > 0 || Weathers == 2;

    internal double DemandAt(int level) => Demands == 1 ? 1 : 1 + 2 * 0.5 / Math.Sqrt(1 - 0.49) * (2.0 * level / (Demands - 1) - 1);

    internal Variables Read(IReadOnlyList<double> values) =>
        new(
            (int)values[0],
            (int)values[1],
            Enumerable.Range(0, Demands).MinBy(level => Math.Abs(DemandAt(level) - values[2])),
            (int)values[3]
        );

    internal double Discount(Point at, Variables now) =>
        Patience
        * Discounting switch
        {
            0 => 1,
            1 => at.Weight,
            2 => 1 - 0.1 * now.Weather * at.Weight,
            _ => 1 - 0.02 * now.Stock * at.Weight,
        };

    internal double Scale(Point at, Variables now) => Scaling == 0 ? 1 : at.Scale * (Scaling == 1 ? 1 : 1 + 0.1 * now.Stock);

    internal double Terminal(Point at, Variables now) =>
        Ends ? at.Gain * now.Stock + 0.1 * DemandAt(now.Demand) * (3 + Periods) + now.Weather : 0;

    internal double Utility(Point at, Variables now, int period, int choice)
    {
        var output = at.Gain * Math.Sqrt(now.Stock) * DemandAt(now.Demand) * now.Skill + 0.2 * now.Weather - (IsFinite ? 0.05 * period : 0);
        return choice switch
        {
            0 => output,
            1 when now.Stock < Top || now.Weather == 1 => output - Math.Pow(at.Cost, 1 + 0.1 * now.Stock) + at.Grant,
            2 when Stops && now.Stock > 0 => at.Cost * Math.Log(now.Stock) + 1,
            _ => double.NegativeInfinity,
        };
    }

    internal IEnumerable<(Variables Next, double Probability)> Moves(Point at, Variables now, int choice)
    {
        double[] odds = [1, Math.Exp(at.Luck * now.Stock - 1), Math.Exp(choice - at.Luck)];
        double[] wear = Events switch
        {
            0 => [0.5, 0.3, 0.2],
            1 => at.Odds,
            2 => [.. odds.Select(odd => odd / odds.Sum())],
            _ => [1 - at.Luck * choice, at.Luck * choice, 0],
        };
        double[][] weather = Weathers switch
        {
            0 =>
            [
                [1],
            ],
            1 =>
            [
                [0, 0.7, 0.3],
                [0, 0.6, 0.4],
                [0, 0.1, 0.9],
            ],
            _ =>
            [
                [at.Luck, 1 - at.Luck, 0],
                at.Odds,
                [0.5, 0, 0.5],
            ],
        };
        return from k in Enumerable.Range(0, choice == 2 ? 0 : 3)
               let stock = now.Stock
                   + choice * (Coupled && now.Weather == 2 ? 2 : 1)
                   - (k == 1 && now.Stock > 0 ? 1 : 0)
                   - (k == 2 && choice == 0 ? 1 : 0)
               from sky in Enumerable.Range(0, weather.Length)
               from level in Enumerable.Range(0, Demands)
               select (
                   new Variables(Math.Clamp(stock, 0, Top), sky, level, now.Skill),
                   wear[k] * weather[now.Weather][sky] * DemandProbability(now.Demand, level)
               );
    }

    internal double DemandProbability(int from, int to)
    {
        double Below(int level) =>
            level < 0 ? 0
            : level == Demands - 1 ? 1
            : Normal.CDF(1 + 0.7 * (DemandAt(from) - 1), 0.5, (DemandAt(level) + DemandAt(level + 1)) / 2);
        return Below(to) - Below(to - 1);
    }

    /// <summary>Parameter values, from a vector in the model's order.</summary>
    internal sealed record Point(double Gain, double Cost, double Weight, double Scale, double Luck, double[] Odds, double Grant = 0)
    {
        public static Point From(IReadOnlyList<double> values) =>
            new(values[0], values[1], 1 / (1 + Math.Exp(-values[2])), values[3], values[4], [.. values.Skip(5)]);
    }
}
