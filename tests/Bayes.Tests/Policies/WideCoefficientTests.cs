using Bayes.Mcmc;
using static System.FormattableString;

namespace Bayes.Tests.Policies;

/// <summary>Policies where a coefficient is so spread out that a choice is nearly a step in it.</summary>
[Parallelizable(ParallelScope.All)]
public class WideCoefficientTests
{
    private const double Limit = 3e-4;

    [Test]
    public void RandomModels_MatchBruteForce([Range(0, 35)] int seed) => AssertMatchesBruteForce(seed);

    [Test, Category("Long")]
    public void ManyRandomModels_MatchBruteForce([Range(36, 599)] int seed) => AssertMatchesBruteForce(seed);

    /// <summary>The step lies between the nodes of both grids, so neither sees the effect of 0.002.</summary>
    [Test]
    public void NodesThatAreGiven_AndMissAStep_AreAWarning()
    {
        var effects = Effects(Text(mean: 45, sd: 100, shift: 0.5, discount: 0, isLognormal: false), nodes: 41);
        Assert.That(effects["buy"].Effect.Mean, Is.LessThan(1e-4));
        Assert.That(effects.Warnings, Has.One.Contain("Raise `Nodes`"));
    }

    [Test]
    public void TwoWideCoefficients_ActAsTheirSum()
    {
        var text = Text(mean: 1, sd: 3, shift: 1, discount: 0, isLognormal: false).Replace("\"taste + ", "\"other + taste + ");
        var effects = Effects(text + "\nparameters.other.varies = \"normal(0, 4)\"");
        double Share(double shift) => Expected(score => Bought(1 + 5 * score + shift, discount: 0));
        Assert.That(effects["buy"].Effect.Mean, Is.EqualTo(Share(1) - Share(0)).Within(Limit));
        Assert.That(effects.Warnings, Is.Empty);
    }

    private static void AssertMatchesBruteForce(int seed)
    {
        var random = new RandomStream(22, seed);
        double Between(double low, double high) => low + (high - low) * random.NextDouble();
        var isLognormal = seed % 3 == 0;
        var sd = isLognormal ? Between(0.5, 3) : Math.Pow(10, Between(0, 2));
        var mean = isLognormal ? Between(-1, 2) : sd * Between(-1.5, 1.5);
        var shift = Between(0.2, 3);
        var discount = seed % 2 * 0.9;
        double Taste(double score) => isLognormal ? Math.Exp(mean + sd * score) - 3 : mean + sd * score;
        double Share(double added) => Expected(score => Bought(Taste(score) + added, discount));

        var effects = Effects(Text(mean, sd, shift, discount, isLognormal));
        Assert.That(effects["buy"].Effect.Mean, Is.EqualTo(Share(shift) - Share(0)).Within(Limit));
        Assert.That(effects["buy"].Baseline.Mean, Is.EqualTo(Share(0)).Within(Limit));
        Assert.That(effects.Warnings, Is.Empty);
    }

    private static PolicyEffects Effects(string text, int? nodes = null)
    {
        var model = nodes is { } given ? Model.Parse(text).WithNodes(given) : Model.Parse(text);
        return PolicyEffects.At(model, model.Policies["subsidy"]);
    }

    private static string Text(double mean, double sd, double shift, double discount, bool isLognormal) =>
        Invariant(
            $"""
            discount = {discount}
            periods = [1, 2]
            parameters.subsidy = 0
            parameters.taste.varies = "{(isLognormal ? "lognormal" : "normal")}({mean}, {sd})"
            states.habit.range = [0, 1]
            states.habit.initial = 0
            states.habit.next = "buy"
            choices.wait.utility = 0
            choices.buy.utility = "taste + subsidy + habit - {(isLognormal ? 3 : 0)}"
            policies.subsidy.set.subsidy = {shift}
            """
        );

    /// <summary>The share of the two periods in which someone buys, by backward induction.</summary>
    private static double Bought(double utility, double discount)
    {
        static double Logit(double value) => 1 / (1 + Math.Exp(-value));
        static double Emax(double value) => Math.Max(value, 0) + Math.Log(1 + Math.Exp(-Math.Abs(value)));
        var first = Logit(utility + discount * (Emax(utility + 1) - Emax(utility)));
        return (first + first * Logit(utility + 1) + (1 - first) * Logit(utility)) / 2;
    }

    /// <summary>Over a standard normal score, by the midpoint rule.</summary>
    private static double Expected(Func<double, double> function)
    {
        const double Step = 0.001;
        var scores = Enumerable.Range(-6000, 12_000).Select(i => (i + 0.5) * Step);
        return scores.Sum(score => function(score) * Math.Exp(-score * score / 2)) * Step / Math.Sqrt(2 * Math.PI);
    }
}
