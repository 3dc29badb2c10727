using System.Text;
using Bayes.Mcmc;
using static System.FormattableString;

namespace Bayes.Tests.Inference;

/// <summary>A small renewal model with random coefficients, its simulated histories, and their likelihood by brute force.</summary>
/// <remarks>
/// Keeping a machine of age a gives -wear a. Renewing gives -cost, and a hidden type adds a shift to that. The cost varies over people,
/// and with two dimensions the wear does too. Nothing here uses the library's solver, filter or quadrature.
/// </remarks>
internal sealed class CoefficientCase
{
    private const int Ages = 3;
    private const double TypeShare = 0.4;
    private const int Missing = -1;

    private readonly double discount;
    private readonly bool hasTypes;
    private readonly bool hasGaps;
    private readonly bool isLognormal;

    /// <summary>cost_mean, cost_sd, wear_mean, wear_sd and shift.</summary>
    private readonly double[] values;

    /// <summary>By person and period. The age is missing wherever the choice is.</summary>
    private readonly (int Age, int Choice)[][] histories;

    public CoefficientCase(int seed)
    {
        var random = new RandomStream(seed, 0);
        double Between(double low, double high) => low + (high - low) * random.NextDouble();
        Dimensions = seed % 2 + 1;
        discount = seed / 2 % 2 == 0 ? 0 : Between(0.3, 0.8);
        hasTypes = seed / 4 % 3 == 1;
        hasGaps = seed / 4 % 3 == 2;
        isLognormal = random.NextDouble() < 0.3;
        values = [Between(0, 1), isLognormal ? Between(0.3, 0.6) : Between(0.5, 2.5), Between(0.3, 1), Between(0.2, 1), Between(0.3, 1)];
        histories = [.. Enumerable.Range(0, 6).Select(_ => Simulate((int)Between(5, 120), random))];
        Model = Model.Parse(Toml());
        Panel = Model.Panel(Csv());
    }

    public int Dimensions { get; }

    public Model Model { get; }

    public Panel Panel { get; }

    public bool IsDynamic => discount > 0;

    /// <summary>By person, her log likelihood and the posterior means of her type and her cost, by the midpoint rule.</summary>
    public (double LogLikelihood, double Type, double Cost)[] BruteForce()
    {
        var step = Dimensions == 1 ? 0.02 : 0.09;
        var axis = Enumerable.Range(0, (int)(11 / step)).Select(i => -5.5 + step * (i + 0.5)).ToArray();
        double Weight(double score) => step * Math.Exp(-score * score / 2) / Math.Sqrt(2 * Math.PI);
        var nodes =
            from first in axis
            from second in Dimensions == 1 ? [0.0] : axis
            from type in Enumerable.Range(0, hasTypes ? 2 : 1)
            let share = hasTypes ? (type == 1 ? TypeShare : 1 - TypeShare) : 1
            select (First: first, Second: second, Type: type, Weight: share * Weight(first) * (Dimensions == 1 ? 1 : Weight(second)));
        var sums = new (double Mass, double Type, double Cost)[histories.Length];
        foreach (var node in nodes)
        {
            var renewal = RenewalProbabilities(node.First, node.Second, node.Type);
            for (var person = 0; person < sums.Length; person++)
            {
                var mass = node.Weight * Likelihood(histories[person], renewal);
                sums[person].Mass += mass;
                sums[person].Type += mass * node.Type;
                sums[person].Cost += mass * Cost(node.First);
            }
        }

        return Array.ConvertAll(sums, sum => (Math.Log(sum.Mass), sum.Type / sum.Mass, sum.Cost / sum.Mass));
    }

    private static int Older(int age) => Math.Min(age + 1, Ages - 1);

    private static double Likelihood((int Age, int Choice)[] history, double[] renewal)
    {
        Span<double> now = [1, 0, 0];
        Span<double> next = stackalloc double[Ages];
        foreach (var (seen, choice) in history)
        {
            next.Clear();
            for (var age = Math.Max(seen, 0); age <= (seen == Missing ? Ages - 1 : seen); age++)
            {
                next[0] += choice == 0 ? 0 : now[age] * renewal[age];
                next[Older(age)] += choice == 1 ? 0 : now[age] * (1 - renewal[age]);
            }

            next.CopyTo(now);
        }

        return now[0] + now[1] + now[2];
    }

    private double Cost(double score) => isLognormal ? Math.Exp(values[0] + values[1] * score) : values[0] + values[1] * score;

    /// <summary>By age, from value iteration.</summary>
    private double[] RenewalProbabilities(double costScore, double wearScore, int type)
    {
        var cost = Cost(costScore) + values[4] * type;
        var wear = values[2] + values[3] * wearScore;
        var emax = new double[Ages];
        var renewal = new double[Ages];
        for (var change = 1.0; change > 1e-9;)
        {
            change = 0;
            var renew = -cost + discount * emax[0];
            for (var age = 0; age < Ages; age++)
            {
                var keep = -wear * age + discount * emax[Older(age)];
                renewal[age] = 1 / (1 + Math.Exp(keep - renew));
                var value = Math.Max(keep, renew) + Math.Log(1 + Math.Exp(-Math.Abs(keep - renew)));
                change = Math.Max(change, discount * Math.Abs(value - emax[age]));
                emax[age] = value;
            }
        }

        return renewal;
    }

    private (int Age, int Choice)[] Simulate(int periods, RandomStream random)
    {
        var type = hasTypes && random.NextDouble() < TypeShare ? 1 : 0;
        var renewal = RenewalProbabilities(random.Normal(), Dimensions == 1 ? 0 : random.Normal(), type);
        var history = new (int, int)[periods];
        for (int period = 0, age = 0; period < periods; period++)
        {
            var choice = random.NextDouble() < renewal[age] ? 1 : 0;
            var isSkipped = hasGaps && period > 0 && period < periods - 1 && random.NextDouble() < 0.1;
            history[period] = isSkipped ? (Missing, Missing) : (age, choice);
            age = choice == 1 ? 0 : Older(age);
        }

        return history;
    }

    private string Toml()
    {
        var text = new StringBuilder(
            Invariant(
                $$"""
                discount = {{discount}}
                data.moves = "include"
                states.age = { range = [0, 2], initial = 0, next = "if(renew, 0, min(age + 1, 2))" }
                choices = { keep.utility = "-wear * age", renew.utility = "-cost{{(hasTypes ? " - shift * type" : "")}}" }
                parameters.cost_mean = { prior = "normal(0, 2)", start = {{values[0]}} }
                parameters.cost_sd = { prior = "lognormal(0, 1)", start = {{values[1]}} }
                parameters.cost = { varies = "{{(isLognormal ? "log" : "")}}normal(cost_mean, cost_sd)" }
                parameters.{{(Dimensions == 1 ? "wear" : "wear_mean")}} = { prior = "normal(0, 2)", start = {{values[2]}} }

                """
            )
        );
        if (Dimensions == 2)
        {
            text.AppendLine(Invariant($$"""parameters.wear_sd = { prior = "lognormal(0, 1)", start = {{values[3]}} }"""));
            text.AppendLine("""parameters.wear = { varies = "normal(wear_mean, wear_sd)" }""");
        }

        if (hasTypes)
        {
            text.AppendLine(Invariant($$"""parameters.shift = { prior = "normal(0, 2)", start = {{values[4]}} }"""));
            text.AppendLine("states.type = { range = [0, 1], hidden = true, initial.probabilities = [0.6, 0.4] }");
        }

        return text.ToString();
    }

    private string Csv()
    {
        var rows =
            from person in histories.Index()
            from row in person.Item.Index()
            where row.Item.Choice != Missing
            select Invariant($"{person.Index + 1},{row.Index + 1},{row.Item.Age},{(row.Item.Choice == 1 ? "renew" : "keep")}");
        return string.Join('\n', rows.Prepend("person,period,age,choice"));
    }
}
