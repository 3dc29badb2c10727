using Bayes.Inference;
using Bayes.Mcmc;
using Bayes.Mcmc.Diagnostics;
using MathNet.Numerics;
using MathNet.Numerics.Distributions;

namespace Bayes.Tests.Models;

public class HierarchicalPriorTests
{
    private const string Start = "discount = 0\nperiods = [1, 1]\nchoices = { home.utility = 0, work.utility = 1 }\n[parameters]\n";
    private const string Parents = "\nb = \"lognormal(a, 0.2)\"\na = \"uniform(0.2, 0.8)\"";

    private static readonly string[] Families =
    [
        "normal(a, b)",
        "lognormal(-a, b / 2)",
        "student_t(2 + b, a, a * b)",
        "cauchy(a, b)",
        "uniform(a - b, a + b)",
        "beta(3 * a + 1, b + 1)",
        "gamma(b + 1, 5 * a)",
        "inv_gamma(2 + b, a)",
        "exponential(a + b)",
    ];

    private static readonly string[] Bounds = ["", ", lower = 0.3", ", upper = 0.7", ", lower = 0.3, upper = 0.7"];

    private static IEnumerable<string> Entries =>
        Families
            .SelectMany(family => Bounds.Select(bounds => $"x = {{ prior = \"{family}\", size = 2{bounds} }}"))
            .Append("x = { prior = \"normal(a, b)\", size = 3, ordered = true }")
            .Append("x = { prior = \"normal(-40 * b, a)\", lower = 0 }")
            .Append("x = { prior = \"normal(y, a)\", size = 2 }\ny = { prior = \"lognormal(a, b)\", size = 2 }")
            .Append("x = { prior = \"dirichlet(b)\", size = 3 }")
            .Append("x = \"dirichlet(a, b, 2)\"");

    [Test]
    public void Gradient_MatchesDifferencesInEveryFamily()
    {
        var random = new RandomStream(1);
        foreach (var entry in Entries)
        {
            var plain = Model.Parse(Start + entry + Parents);
            double[] centring = [.. Enumerable.Range(0, 2 * plain.Values.Length).Select(_ => random.NextDouble())];
            var priors = plain.With(plain.RequestedOptions with { Centring = centring }).Priors;
            var position = Array.ConvertAll(priors.Unconstrain(plain.Values), value => value + 0.2 * random.Normal());
            var values = priors.Constrain(position);
            var gradient = new double[priors.Size];
            var found = new double[priors.Dimension];
            priors.DensityLn(values, gradient);
            priors.UnconstrainedGradient(position, values, gradient, jacobian: true, found);
            Assert.That(priors.Unconstrain(values), Is.EqualTo(position).Within(1e-9), entry);
            for (var k = 0; k < position.Length; k++)
            {
                double At(double shift) =>
                    priors.LogPrior([.. position.Select((value, j) => j == k ? value + shift : value)], new double[priors.Size]);
                Assert.That(found[k], Is.EqualTo((At(1e-5) - At(-1e-5)) / 2e-5).Within(1e-6), entry);
            }
        }
    }

    /// <summary>Integrating a value out, with its Jacobian, must leave its parents' prior as it was.</summary>
    [Test]
    public void Density_IntegratesToOneWhateverItsArguments()
    {
        foreach (var entry in Families.SelectMany(family => Bounds.Select(bounds => $"x = {{ prior = \"{family}\"{bounds} }}")))
        {
            var plain = Model.Parse(Start + entry + Parents);
            var priors = plain.With(plain.RequestedOptions with { Centring = [0.7, 0.2, 0, 0, 0, 0] }).Priors;
            var parentsLn = Model.Parse(Start + Parents).Priors.LogPrior([0.3, -0.5], new double[2]);
            double Density(double t) => Math.Exp(priors.LogPrior([Math.Sinh(t), 0.3, -0.5], new double[3]) - parentsLn) * Math.Cosh(t);
            var total = Enumerable.Range(-400, 801).Select(i => Density(i / 25.0)).Where(double.IsFinite).Sum() / 25;
            Assert.That(total, Is.EqualTo(1).Within(1e-5), entry);
        }
    }

    [Test]
    public void DrawsAndMarginal_AreThoseOfTheSum()
    {
        var priors = Model.Parse(Start + "x = \"normal(2 * a, 4)\"\na = \"normal(1, 1.5)\"").Priors;
        var random = new RandomStream(1);
        double[] draws = [.. Enumerable.Range(0, 2000).Select(_ => priors.Draw(random)![0])];
        Assert.That(draws.Average(), Is.EqualTo(2).Within(4 * 5 / Math.Sqrt(2000)));
        Assert.That(Statistics.Sd(draws), Is.EqualTo(5).Within(4 * 5 / Math.Sqrt(4000)));
        Assert.That(priors.MarginalDensity(0, [2])![0], Is.EqualTo(Normal.PDF(2, 5, 2)).Within(2.5).Percent);
    }

    [Test]
    public void FixedVectors_GiveEachElementItsOwnPrior()
    {
        var model = Model.Parse(Start + "x = { prior = \"normal(means, 2)\", size = 2 }\nmeans = [1, 5]");
        Assert.That(model.ParameterValues, Is.EqualTo([1, 5]).Within(1e-9));
        Assert.That(model.Priors.Marginal(1)!.Cdf!(5), Is.EqualTo(0.5).Within(1e-12));
    }

    /// <summary>Rubin's eight schools, whose posterior given the spread is normal, with small and with large errors.</summary>
    [TestCase(12.0)]
    [TestCase(0.2)]
    public void Posterior_OfTheSpread_MatchesQuadrature(double error)
    {
        double[] scores = [28, 8, -3, 7, -1, 1, 18, 12];
        var model = Model.Parse(
            $$"""
            discount = 0
            periods = [1, 1]
            states.school = {}
            choices = { home.utility = 0, work.utility = 0 }
            outcomes.score = { value = "effect[school]", error = "normal({{error}})" }
            parameters.effect = { prior = "normal(0, spread)", size = 8 }
            parameters.spread = { prior = "normal(0, 10)", lower = 0 }
            """
        );
        var panel = model.Panel("school,choice,score\n" + string.Concat(scores.Select((score, i) => $"{i + 1},home,{score}\n")));
        double Density(double spread) =>
            scores.Aggregate(Normal.PDF(0, 10, spread), (product, score) => product * Normal.PDF(0, double.Hypot(spread, error), score));
        var expected = Integrate.GaussLegendre(spread => spread * Density(spread), 0, 80) / Integrate.GaussLegendre(Density, 0, 80);

        using var scratch = new Scratch();
        var options = new SampleOptions
        {
            Seed = 1,
            Method = EmaxMethod.Full,
            Chains = 2,
            Draws = 1500,
            Folder = scratch["run"],
        };
        Posterior.Sample(model, panel, options);
        var resumed = Posterior.Sample(model, panel, options with { Draws = 3000, Resume = true });
        var whole = Posterior.Sample(model, panel, options with { Draws = 3000, Folder = null });
        var found = whole.Summary["spread"];
        Assert.That(found.Mean, Is.EqualTo(expected).Within(4 * found.McseMean));
        Assert.That(found.EssBulk, Is.GreaterThan(400));
        Assert.That(resumed.Draws["spread"], Is.EqualTo(whole.Draws["spread"]));
        Assert.That(PointEstimate.Find(model, panel).Warnings, Has.Some.Contains("estimated spread"));
    }

    [TestCase("x = \"normal(y, 1)\"\ny = \"normal(x, 1)\"", "a cycle (x -> y -> x)")]
    [TestCase("x = \"normal(x, 1)\"", "a cycle (x -> x)")]
    [TestCase("x = \"normal(0, y)\"\ny = \"normal(1, 1)\"", "is the sd in the prior of 'x'")]
    [TestCase("x = \"normal(0, y - 2)\"\ny = \"normal(1, 1)\"", "impossible arguments at the starting values")]
    [TestCase("x = \"normal(y, 1)\"\ny = [1, 2]", "has 2 elements, but 'x' has 1")]
    [TestCase("x = \"normal(y, 1)\"\ny.varies = \"normal(0, 1)\"", "varies over people")]
    [TestCase("x = { prior = \"uniform(0, y)\", start = 3 }\ny = \"uniform(1, 2)\"", "zero density")]
    public void BadPrior_IsRefused(string entries, string message) =>
        Assert.That(Files.Refusal(() => Model.Parse(Start + entries)), Does.Contain(message));
}
