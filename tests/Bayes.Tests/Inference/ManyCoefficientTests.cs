using Bayes.Inference;
using Bayes.Mcmc;
using MathNet.Numerics.LinearAlgebra;
using static System.FormattableString;

namespace Bayes.Tests.Inference;

/// <summary>Vectors of random coefficients, correlated or not, and more of them than a grid can hold.</summary>
[Parallelizable(ParallelScope.All)]
public class ManyCoefficientTests
{
    private const int People = 14;
    private const int Periods = 9;
    private const double NoiseSd = 0.5;

    private const string Plain = """
        discount = 0
        choices = { a.utility = 0, b.utility = "taste[1] + taste[2]" }
        [parameters]
        means = { prior = "normal(0, 1)", size = 4 }
        sds = { prior = "lognormal(0, 1)", size = 4 }

        """;

    private static IEnumerable<int> Seeds => Enumerable.Range(1, 12);

    [TestCase(2, 0.4)]
    [TestCase(5, 0.4)]
    [TestCase(20, 0)]
    public void LinearNormalModel_HasItsClosedForm(int size, double correlation)
    {
        var (model, panel, people) = Regression(size, correlation);
        var means = Vector<double>.Build.Dense(size, 0.2);
        var covariance = Matrix<double>.Build.Dense(size, size, (i, j) => 0.49 * (i == j ? 1 : correlation));
        var estimation = new EstimationProblem(model, panel).WithCoefficientRule(model.Values, default);
        var found = estimation.NewLikelihood().LatentMeans(model.Values);
        var expected = 0.0;
        foreach (var ((x, y), own) in people.Zip(found))
        {
            var variance = x * covariance * x.Transpose() + NoiseSd * NoiseSd * Matrix<double>.Build.DenseIdentity(Periods);
            var residual = y - x * means;
            var weighted = variance.Solve(residual);
            expected -= (residual * weighted + variance.Cholesky().DeterminantLn + Periods * Math.Log(2 * Math.PI)) / 2;
            Assert.That(own, Is.EqualTo((means + covariance * x.Transpose() * weighted).ToArray()).Within(0.01));
        }

        Assert.That(estimation.NewLikelihood().Require(model.Values), Is.EqualTo(expected + People * Periods * Math.Log(0.5)).Within(0.05));
    }

    [TestCaseSource(nameof(Seeds))]
    public void SumOfCoefficients_HasTheLikelihoodOfOne(int seed) => AssertMatchesTwin(new(seed));

    [Test]
    [Category("Long")]
    public void SumOfCoefficients_HasTheLikelihoodOfOne_InManyModels()
    {
        foreach (var seed in Enumerable.Range(100, 150))
            AssertMatchesTwin(new(seed));
    }

    [TestCase(1, false)]
    [TestCase(2, true)]
    [TestCase(3, false)]
    public void Gradient_IsThatOfTheValue_AwayFromTheAnchor(int seed, bool dynamic)
    {
        var drawn = new SummedCoefficients(seed, size: 4, dynamic, hidden: seed > 1);
        var model = Model.Parse(drawn.Text.Replace("holding = 0.5", "holding = \"normal(0.5, 1)\"", StringComparison.Ordinal));
        AssertGradient(model.WithNodes(16), drawn.Csv);
    }

    [Test]
    public void WeightsAndNests_CountAsWithOneCoefficient()
    {
        var drawn = new SummedCoefficients(1, size: 4, dynamic: false, hidden: false);
        const string Added = """
            data.weight = "person"
            nests.shop = { choices = ["buy", "rent"], scale = 0.4 }

            """;
        string Changed(string text) => Added + text.Replace("choices = { wait", "choices = { rent.utility = 0.5, wait");
        var model = Model.Parse(Changed(drawn.Text));
        var twin = Model.Parse(Changed(drawn.TwinText)).WithNodes(101);
        Assert.That(
            LogLikelihood.Evaluate(model, model.Panel(drawn.Csv)).Value,
            Is.EqualTo(LogLikelihood.Evaluate(twin, twin.Panel(drawn.Csv)).Value).Within(0.2)
        );
        AssertGradient(model.WithNodes(16), drawn.Csv);
    }

    [Test]
    public void Gradient_CoversCorrelationsAndLognormals()
    {
        var model = Model.Parse(
            Plain
                .Replace("taste[2]", "taste[2] * taste[4] - taste[3] * scale * period + fixed[2]", StringComparison.Ordinal)
                .Insert(0, "periods = [1, 3]\n")
                + """
                scale = { varies = "lognormal(-1, sds[1] / 2)" }
                pairs = { prior = "lkj(2)", start = 0.2 }
                taste = { varies = "normal(means, sds)", size = 4, correlation = "pairs" }
                fixed = { varies = "normal(means[1], 0)", size = 2 }
                """
        );
        AssertGradient(model.WithNodes(32), "person,period,choice\n1,1,a\n1,2,b\n1,3,b\n2,1,b\n2,2,a\n3,1,a");
    }

    /// <summary>The twin's posterior is summed over a grid of its two parameters. Two coefficients take the sampler for few.</summary>
    [TestCase(5, 5, false, false)]
    [TestCase(6, 4, false, true, Category = "Long")]
    [TestCase(6, 2, false, true)]
    [TestCase(7, 4, true, false)]
    public void Chains_HaveThePosteriorOfTheSum(int seed, int size, bool dynamic, bool hidden) =>
        AssertPosteriorOfTwin(Independent(seed, size, dynamic, hidden), draws: dynamic ? 300 : 800);

    [TestCase(5, 8, false, true)]
    [TestCase(6, 5, true, true)]
    [Category("Long")]
    public void LongChains_HaveThePosteriorOfTheSum(int seed, int size, bool dynamic, bool hidden) =>
        AssertPosteriorOfTwin(Independent(seed, size, dynamic, hidden), draws: 10_000);

    [TestCase(5, false, false)]
    [TestCase(6, false, true, Category = "Long")]
    [TestCase(7, true, false, Category = "Long")]
    [TestCase(8, true, true, Category = "Long")]
    public void Mode_IsThatOfTheSum(int seed, bool dynamic, bool hidden)
    {
        var drawn = Independent(seed, size: 4, dynamic, hidden);
        var model = drawn.Model.With(("mean", -2), ("spread", 0.3));
        var found = PointEstimate.Find(model, model.Panel(drawn.Csv));
        Assert.That(found.Warnings, Is.Empty);
        foreach (var (name, expected) in PointEstimate.Find(drawn.Twin, drawn.Twin.Panel(drawn.Csv)).Parameters)
        {
            Assert.That(found.Parameters[name].Estimate, Is.EqualTo(expected.Estimate).Within(0.1 * expected.StandardError), name);
            Assert.That(found.Parameters[name].StandardError, Is.EqualTo(expected.StandardError).Within(5).Percent, name);
        }
    }

    /// <summary>NUTS runs on the integrated likelihood, which for this model is its closed form.</summary>
    [Test]
    [Category("Long")]
    public void Chains_HaveThePosteriorOfCorrelations()
    {
        var (model, panel, _) = Regression(4, 0.4);
        var options = new SampleOptions
        {
            Chains = 2,
            Warmup = 500,
            Draws = 5000,
            Seed = 1,
        };
        var integrated = Posterior.Sample(model.WithNodes(16), panel, options with { Method = EmaxMethod.Full, Sampler = Sampler.Nuts });
        foreach (var found in Posterior.Sample(model, panel, options).Summary.Parameters)
        {
            var expected = integrated.Summary[found.Name];
            Assert.That(found.Mean, Is.EqualTo(expected.Mean).Within(4 * double.Hypot(found.McseMean, expected.McseMean)), found.Name);
            Assert.That(found.Sd, Is.EqualTo(expected.Sd).Within(4 * expected.Sd / Math.Sqrt(found.EssTail)), found.Name);
        }
    }

    [Test]
    public void Chains_KeepThePrior_WhereTheDataSayNothing()
    {
        var model = Model.Parse(
            Plain.Replace("taste[1] + taste[2]", "1e-9 * taste[1]", StringComparison.Ordinal)
                + "pairs = \"lkj(2)\"\ntaste = { varies = \"normal(means, sds)\", size = 4, correlation = \"pairs\" }"
        );
        var panel = model.Panel("person,period,choice\n1,1,a\n2,1,b\n3,1,a");
        var summary = Posterior
            .Sample(
                model,
                panel,
                new()
                {
                    Chains = 2,
                    Warmup = 200,
                    Draws = 1500,
                    Seed = 1,
                }
            )
            .Summary;
        void AssertSd(string name, double sd) => Assert.That(summary[name].Sd, Is.EqualTo(sd).Within(4 * sd / Math.Sqrt(2 * 1000)), name);
        AssertSd("means[3]", 1);
        AssertSd("pairs[4,2]", 1 / Math.Sqrt(7));
        Assert.That(summary["sds[2]"].Mean, Is.EqualTo(Math.Exp(0.5)).Within(4 * summary["sds[2]"].McseMean));
    }

    [Test]
    public void Run_Resumes_AndWritesEachPersonsMeans()
    {
        using var scratch = new Scratch();
        var drawn = new SummedCoefficients(8, size: 4, dynamic: false, hidden: false);
        var model = Model.Load(scratch.Write("model.toml", drawn.Text));
        var panel = model.Panel(drawn.Csv);
        var options = new SampleOptions
        {
            Chains = 1,
            Warmup = 40,
            Draws = 60,
            Seed = 1,
            Holdout = "period > 10",
        };
        Posterior.Sample(model, panel, options with { Draws = 20, Folder = scratch["run"] });
        var resumed = Posterior.Sample(model, panel, options with { Folder = scratch["run"], Resume = true });
        Assert.That(resumed.Draws["spread"], Is.EqualTo(Posterior.Sample(model, panel, options).Draws["spread"]));
        Assert.That(
            File.ReadLines(Path.Combine(scratch["run"], "people.csv")).First(),
            Is.EqualTo("person,part[1],part[2],part[3],part[4]")
        );
    }

    [Test]
    public void Policy_HasTheEffectOfTheSum()
    {
        var drawn = new SummedCoefficients(9, size: 5, dynamic: true, hidden: false);
        PolicyEffects EffectsIn(Model model) => PolicyEffects.At(model, model.Policies["wider"], new() { Periods = 4 });
        var found = EffectsIn(drawn.Model);
        Assert.That(found["buy"].Effect.ByPeriod[3].Mean, Is.EqualTo(EffectsIn(drawn.Twin)["buy"].Effect.ByPeriod[3].Mean).Within(1e-3));
        Assert.That(found.Notes.Concat(found.Warnings), Has.Some.Contains("quasi-random points"));
    }

    [TestCase("taste = { varies = \"normal(means, sds)\", size = 3 }", "'means' has 4 elements, but 'taste' has 3")]
    [TestCase("taste = { varies = \"normal(means, 1)\" }", "Give 'taste' size = 4")]
    [TestCase("taste = { varies = \"normal(0, 1)\", size = 21 }", "a size from 1 to 20")]
    [TestCase("taste = { varies = \"normal(0, 1)\", size = 20 }\nmore = { varies = \"normal(0, 1)\" }", "to 21, and the limit is 20")]
    [TestCase("taste = { varies = \"normal(sds, means)\", size = 4 }", "is the sd of 'taste'")]
    [TestCase("taste = { varies = \"normal(0, 1)\", size = 4, correlation = \"sds\" }", "an lkj prior of size 4")]
    [TestCase("r = { prior = \"lkj(1)\", size = 2 }\ntaste = { varies = \"normal(0, 1)\", correlation = \"r\" }", "a 'size' of 2 or more")]
    [TestCase("level = { varies = \"normal(0, 1)\" }\ntaste = { varies = \"normal(level, 1)\", size = 4 }", "varies over people too")]
    public void BadDeclaration_IsRefused(string entries, string message) =>
        Assert.That(Files.Refusal(() => Model.Parse(Plain + entries)), Does.Contain(message));

    [Test]
    public void UtilityUndefinedForPartOfThePopulation_IsRefused()
    {
        var text = Plain.Replace("taste[2]", "log(taste[2])", StringComparison.Ordinal);
        var model = Model.Parse(text + "taste = { varies = \"normal(2, sds)\", size = 4 }");
        var panel = model.Panel("person,period,choice\n1,1,a\n2,1,b");
        Assert.That(Files.Refusal(() => LogLikelihood.Evaluate(model, panel)), Does.Contain("the standard score of taste[2]"));
    }

    private static SummedCoefficients Independent(int seed, int size, bool dynamic, bool hidden) =>
        Enumerable
            .Range(0, 100)
            .Select(k => new SummedCoefficients(100 * seed + k, size, dynamic, hidden))
            .First(drawn => drawn.Model.Values.Length == 2);

    private static void AssertMatchesTwin(SummedCoefficients drawn)
    {
        var model = drawn.Model;
        var exact = new EstimationProblem(drawn.Twin, drawn.Twin.Panel(drawn.Csv)).NewLikelihood();
        var estimation = new EstimationProblem(model, model.Panel(drawn.Csv)).WithCoefficientRule(model.Values, default);
        var likelihood = estimation.NewLikelihood();
        Assert.That(estimation.CoefficientAccuracy!.IsAccurate, drawn.Text);
        Assert.That(likelihood.Require(model.Values), Is.EqualTo(exact.Require(drawn.Twin.Values)).Within(0.2), drawn.Text);
        if (!model.SamplesCoefficients)
            return;

        var types = estimation.LatentQuantities.Count - model.RandomCoefficients.Count;
        foreach (var (found, expected) in likelihood.LatentMeans(model.Values).Zip(exact.LatentMeans(drawn.Twin.Values)))
            Assert.That(found[..types].Append(found[types..].Sum()), Is.EqualTo(expected).Within(0.1), drawn.Text);
    }

    private static void AssertPosteriorOfTwin(SummedCoefficients drawn, int draws)
    {
        var exact = new EstimationProblem(drawn.Twin.WithNodes(41), drawn.Twin.Panel(drawn.Csv)).NewLikelihood();
        var grid = (
            from mean in Enumerable.Range(-10, 21).Select(step => 0.3 * step)
            from spreadLn in Enumerable.Range(-7, 15).Select(step => 0.25 * step)
            let point = new[] { mean, Math.Exp(spreadLn) }
            select (Point: point, Density: Math.Exp(exact.Evaluate(point) - mean * mean / 2 - 2 * spreadLn * spreadLn))
        ).ToList();
        var options = new SampleOptions
        {
            Chains = 1,
            Warmup = 100,
            Draws = draws,
            Seed = 1,
        };
        var summary = Posterior.Sample(drawn.Model, drawn.Model.Panel(drawn.Csv), options).Summary;
        foreach (var (index, found) in summary.Parameters.Index())
        {
            double Moment(int power) =>
                grid.Sum(node => node.Density * Math.Pow(node.Point[index], power)) / grid.Sum(node => node.Density);
            var sd = Math.Sqrt(Moment(2) - Moment(1) * Moment(1));
            Assert.That(found.EssBulk, Is.GreaterThan(draws / 10), found.Name);
            Assert.That(found.Mean, Is.EqualTo(Moment(1)).Within(4 * found.McseMean), found.Name);
            Assert.That(found.Sd, Is.EqualTo(sd).Within(4 * sd / Math.Sqrt(Math.Min(found.EssBulk, draws))), found.Name);
        }
    }

    private static void AssertGradient(Model model, string csv)
    {
        const double Step = 1e-5;
        var likelihood = new EstimationProblem(model, model.Panel(csv)).NewLikelihood();
        double[] point = [.. model.Values.Select((value, index) => value + 0.02 * (1 + index % 5))];
        var gradient = new double[point.Length];
        likelihood.Require(point, gradient);
        double Moved(int index, double step) => likelihood.Require([.. point.Select((value, i) => i == index ? value + step : value)]);
        Assert.That(gradient, Is.EqualTo(gradient.Select((_, i) => (Moved(i, Step) - Moved(i, -Step)) / (2 * Step))).Within(1e-5));
    }

    /// <summary>y = x'b + e, with b ~ N(0.2, 0.7² R), beside a choice by the toss of a coin.</summary>
    private static (Model, Panel, (Matrix<double> X, Vector<double> Y)[]) Regression(int size, double correlation)
    {
        var names = Enumerable.Range(1, size).Select(index => $"x{index}").ToArray();
        var model = Model.Parse(
            Invariant(
                $$"""
                discount = 0
                choices = { heads.utility = 0, tails.utility = 0 }
                covariates.fresh = ["{{string.Join("\", \"", names)}}"]
                outcomes.y = { value = "{{string.Join(
                    " + ",
                    names.Select((name, j) => $"b[{j + 1}] * {name}")
                )}}", error = "normal({{NoiseSd}})" }
                [parameters]
                means = { prior = "normal(0, 1)", size = {{size}}, start = 0.2 }
                sd = { prior = "lognormal(0, 1)", start = 0.7 }
                pairs = { prior = "lkj(2)", start = {{correlation}} }
                b = { varies = "normal(means, sd)", size = {{size}}, correlation = "pairs" }
                """
            )
        );
        var random = new RandomStream(size);
        var people = new (Matrix<double> X, Vector<double> Y)[People];
        List<string> lines = [$"person,period,choice,y,{string.Join(',', names)}"];
        for (var person = 0; person < People; person++)
        {
            var x = Matrix<double>.Build.Dense(Periods, size, (_, _) => Math.Round(random.Normal(), 2));
            var y =
                x * Vector<double>.Build.Dense(size, _ => 0.7 * random.Normal())
                + Vector<double>.Build.Dense(Periods, _ => NoiseSd * random.Normal());
            people[person] = (x, y);
            for (var row = 0; row < Periods; row++)
                lines.Add(
                    Invariant($"{person},{row + 1},heads,{y[row]:R},{string.Join(',', x.Row(row).Select(value => Invariant($"{value}")))}")
                );
        }

        return (model, model.Panel(string.Join('\n', lines)), people);
    }
}
