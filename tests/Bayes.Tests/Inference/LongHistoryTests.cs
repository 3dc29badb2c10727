using Bayes.Inference;
using Bayes.Inference.RandomCoefficients;
using Bayes.Mcmc;
using Bayes.Models;
using Bayes.Tests.Runs;
using static System.FormattableString;

namespace Bayes.Tests.Inference;

/// <summary>Random coefficients where a person's likelihood is far narrower than the population's distribution.</summary>
[Parallelizable(ParallelScope.All)]
public class LongHistoryTests
{
    private const int Periods = 30;
    private const double NoiseSd = 0.1;

    private const string Brands = """
        discount = 0
        choices = { a.utility = 0, b.utility = "a1", c.utility = "a2", d.utility = "a3" }
        [parameters]
        m1 = "normal(0, 10)"
        s1 = "lognormal(0, 1)"
        m2 = "normal(0, 10)"
        s2 = "lognormal(0, 1)"
        m3 = "normal(0, 10)"
        s3 = "lognormal(0, 1)"
        a1 = { varies = "normal(m1, s1)" }
        a2 = { varies = "normal(m2, s2)" }
        a3 = { varies = "normal(m3, s3)" }
        """;

    /// <summary>How often each of 40 people chose each brand.</summary>
    private const string BrandCounts = """
        1,2,23,14 1,0,23,16 3,1,11,25 1,2,1,36 19,0,9,12 12,12,10,6 8,0,3,29 2,0,19,19 11,0,0,29 6,2,7,25
        0,40,0,0 0,37,1,2 5,2,0,33 22,10,0,8 16,3,0,21 7,12,16,5 2,3,25,10 2,0,35,3 0,3,0,37 13,9,0,18
        10,3,27,0 13,0,20,7 5,2,33,0 1,0,39,0 2,0,25,13 7,30,3,0 2,0,0,38 22,15,1,2 2,15,23,0 2,1,11,26
        1,21,7,11 2,0,38,0 11,6,22,1 0,2,0,38 0,1,2,37 11,27,1,1 0,39,1,0 2,0,1,37 15,6,14,5 3,2,0,35
        """;

    /// <summary>A wage with a level of each person's own, which her 30 rows pin down to a fiftieth of the population's sd.</summary>
    private const string Wages = """
        discount = 0
        choices = { rest.utility = 0, work.utility = "taste" }
        outcomes.wage = { value = "level", error = "normal(0.1)" }
        [parameters]
        mean = "normal(0, 100)"
        sd = "lognormal(0, 1)"
        level = { varies = "normal(mean, sd)" }

        """;

    [Test, Category("Long")]
    public void ThreeCoefficients_HaveTheMaximumAndStandardErrorsOfBruteForce()
    {
        // From the midpoint rule on 141³ values of the coefficients, with the information by Louis's identity.
        var model = Model.Parse(Brands);
        var found = PointEstimate.Find(model, BrandPanel(model), new() { MaximumLikelihood = true });
        Assert.That(found.LogLikelihood, Is.EqualTo(-1332.94486).Within(CoefficientAccuracy.Limit));
        double[] estimates = [-0.5774, 2.4389, 0.0047, 2.3598, 0.5644, 2.3141];
        double[] errors = [0.4473, 0.4354, 0.4239, 0.3758, 0.4032, 0.3566];
        Assert.That(found.Parameters.Values.Select(parameter => parameter.Estimate), Is.EqualTo(estimates).Within(0.005));
        Assert.That(found.Parameters.Values.Select(parameter => parameter.StandardError), Is.EqualTo(errors).Within(0.002));
        Assert.That(found.Warnings, Is.Empty);
        Assert.That(found.Notes, Has.One.Contain("placed by each person's posterior"));
    }

    [Test, Category("Long")]
    public void ThreeCoefficients_MixAtDefaultOptions()
    {
        var model = Model.Parse(Brands);
        var run = Posterior.Sample(model, BrandPanel(model), new() { Seed = 1 });
        Assert.That(run.Summary.Warnings, Is.Empty);
        Assert.That(run.Summary.Parameters.Select(parameter => parameter.EssBulk), Has.All.GreaterThan(1000));
    }

    [Test]
    public void NarrowNormalPosteriors_MatchTheClosedForm()
    {
        var model = Model.Parse(Wages + "taste = 0");
        var (panel, averages) = WagePanel(model);
        var mean = averages.Average();
        var variance = averages.Average(average => Math.Pow(average - mean, 2));
        var sd = Math.Sqrt(variance - NoiseSd * NoiseSd / Periods);

        var found = PointEstimate.Find(model, panel, new() { MaximumLikelihood = true });
        Assert.That(found.Warnings, Is.Empty);
        Assert.That(found.Parameters["mean"].Estimate, Is.EqualTo(mean).Within(1e-4));
        Assert.That(found.Parameters["sd"].Estimate, Is.EqualTo(sd).Within(1e-4));
        Assert.That(found.Parameters["mean"].StandardError, Is.EqualTo(Math.Sqrt(variance / averages.Length)).Within(0.1).Percent);
        Assert.That(found.Parameters["sd"].StandardError, Is.EqualTo(variance / sd / Math.Sqrt(2 * averages.Length)).Within(0.1).Percent);
    }

    /// <summary>Each person's posterior is a thin ridge. Her coefficients are nearly known, so a mean has the error sd/√N.</summary>
    [Test]
    public void ANarrowRidge_GivesTheStandardErrorsOfKnownCoefficients()
    {
        var model = Model.Parse(
            """
            discount = 0
            periods = [1, 12]
            choices = { rest.utility = 0, work.utility = 0 }
            outcomes.wage = { value = "level + slope * period / 12", error = "normal(0.02)" }
            [parameters]
            level_mean = "normal(0, 10)"
            level_sd = "lognormal(0, 1)"
            slope_mean = "normal(0, 10)"
            slope_sd = "lognormal(0, 1)"
            level = { varies = "normal(level_mean, level_sd)" }
            slope = { varies = "normal(slope_mean, slope_sd)" }
            """
        );
        var panel = SimulatedPanel.Draw(model, new() { People = 16, Seed = 1 }).ToPanel();
        var found = PointEstimate.Find(model, panel, new() { MaximumLikelihood = true }).Parameters;
        foreach (var name in new[] { "level", "slope" })
        {
            var sd = found[$"{name}_sd"];
            Assert.That(found[$"{name}_mean"].StandardError, Is.EqualTo(sd.Estimate / Math.Sqrt(16)).Within(0.5).Percent);
            Assert.That(sd.StandardError, Is.EqualTo(sd.Estimate / Math.Sqrt(32)).Within(0.5).Percent);
        }
    }

    /// <summary>41 shared nodes have the log likelihood within 0.011, but a standard error of 0.441 for 0.403.</summary>
    [Test]
    public void AGridThatRipples_IsNotAccurate()
    {
        var model = Model.Parse(Brands).WithNodes(41);
        var accuracy = CoefficientAccuracy.Measure(
            new(model, BrandPanel(model)),
            [-0.5617, 2.4409, -0.0196, 2.3509, 0.5738, 2.3177],
            default
        );
        Assert.That(accuracy.IsAccurate, Is.False);
        Assert.That(accuracy.RelativeSeError, Is.GreaterThan(0.09));
    }

    /// <summary>The mean is also a taste, so the centred step's likelihood ratio is not 1.</summary>
    [TestCase(Sampler.Mh, 4000)]
    [TestCase(Sampler.Nuts, 300, Category = "Long")]
    public void Posterior_MatchesTheClosedFormOnAGrid(Sampler sampler, int draws)
    {
        var model = Model.Parse(Wages.Replace("\"taste\"", "\"mean / 3\""));
        var (panel, averages) = WagePanel(model);
        double DensityLn(double mean, double sd)
        {
            var variance = sd * sd + NoiseSd * NoiseSd / Periods;
            var wages = averages.Sum(average => -(Math.Pow(average - mean, 2) / variance + Math.Log(variance)) / 2);
            var choices = panel.Rows * (mean / 6 - Math.Log((1 + Math.Exp(mean / 3)) / 2));
            return wages + choices - mean * mean / 2e4 - Math.Log(sd) - Math.Pow(Math.Log(sd), 2) / 2;
        }

        var grid = (
            from mean in Enumerable.Range(-100, 200).Select(i => i / 50.0)
            from sd in Enumerable.Range(10, 200).Select(i => i / 50.0)
            select (Values: new[] { mean, sd }, Weight: Math.Exp(DensityLn(mean, sd)))
        ).ToList();
        double Expected(Func<double[], double> of) => grid.Sum(node => node.Weight * of(node.Values)) / grid.Sum(node => node.Weight);

        var run = Posterior.Sample(
            model,
            panel,
            new()
            {
                Seed = 1,
                Sampler = sampler,
                Method = sampler == Sampler.Nuts ? EmaxMethod.Full : EmaxMethod.Ijc,
                Chains = 2,
                Warmup = draws / 20 + 40,
                Draws = draws,
            }
        );
        Assert.That(run.Model.CoefficientRule.Adaptive);
        foreach (var (index, found) in run.Summary.Parameters.Index())
        {
            var mean = Expected(values => values[index]);
            var sd = Math.Sqrt(Expected(values => Math.Pow(values[index] - mean, 2)));
            Assert.That(found.EssBulk, Is.GreaterThan(draws / 3), found.Name);
            Assert.That(found.Mean, Is.EqualTo(mean).Within(4 * sd / Math.Sqrt(found.EssBulk)), found.Name);
            Assert.That(found.Sd, Is.EqualTo(sd).Within(4 * sd / Math.Sqrt(found.EssTail)), found.Name);
        }

        Assert.That(People.Of(run).Means.Select(means => means[0]), Is.EqualTo(averages).Within(0.003));
    }

    [Test]
    public void Runs_KeepTheirRuleAndResume()
    {
        using var scratch = new Scratch();
        var model = Model.Parse(Wages + "taste = 0");
        var panel = WagePanel(model).Panel;
        var options = new SampleOptions
        {
            Seed = 1,
            Chains = 2,
            Warmup = 50,
            Draws = 60,
        };
        ResumeTests.AssertResumes(scratch, model, panel, options, firstDraws: 25);

        var run = Run.Open(scratch["parts"]);
        Assert.That(run.Model.CoefficientRule.Adaptive);
        Assert.That(LeaveOneOut.Of(run).Elpd, Is.GreaterThan(double.NegativeInfinity));
        Assert.That(Fit.Of(run).Shares.Select(share => share.Predicted), Has.All.EqualTo(0.5).Within(1e-9));
    }

    [Test]
    public void AnIntegrandWithAJump_IsSaidToBeInaccurate()
    {
        var model = Model.Parse(Brands.Replace("\"a1\"", "\"if(a1 > 0.37, 3, -3)\""));
        var accuracy = CoefficientAccuracy.Measure(new(model, BrandPanel(model)), model.Values, default);
        Assert.That(accuracy.Statement(model), Does.Contain("above the limit"));
        Assert.That(accuracy.Warnings(), Has.One.Contain("not accurate at these values"));
    }

    [Test]
    public void RandomModels_MatchBruteForce([Range(0, 23)] int seed) => AssertMatchesBruteForce(new(seed));

    [Test, Category("Long")]
    public void ManyRandomModels_MatchBruteForce([Range(24, 383)] int seed) => AssertMatchesBruteForce(new(seed));

    /// <summary>With so few nodes the integral is poor, and a gradient that ignored their movement would be far off.</summary>
    [Test]
    public void Gradient_IsThatOfTheValueComputed([Range(0, 11)] int seed)
    {
        var drawn = new CoefficientCase(seed);
        var rule = new CoefficientRule(Adaptive: true, EmaxKnots: drawn.IsDynamic ? 6 : 0);
        AssertGradient(drawn.Model.With(new SolverOptions(Nodes: 4, CoefficientRule: rule)), drawn.Panel);
    }

    [Test]
    public void Gradient_IsThatOfTheValueComputedInThreeDimensions()
    {
        var model = Model.Parse(Brands).With(("s1", 2), ("s2", 3), ("m3", 1));
        AssertGradient(model.With(new SolverOptions(Nodes: 4, CoefficientRule: new(Adaptive: true))), BrandPanel(model));
    }

    [TestCase(3, 1e-3)]
    public void Quadrature_IntegratesANarrowNormal(int dimensions, double allowed)
    {
        var totals = new double[1];
        Assert.That(new AdaptiveQuadrature(people: 1, dimensions, nodes: 11, adaptations: 30).Integrate(new NarrowNormal(1), totals));
        var variance = 1 + NarrowNormal.Variance;
        Assert.That(totals[0], Is.EqualTo(dimensions * (Math.Log(NarrowNormal.Variance / variance) - 1 / variance) / 2).Within(allowed));
    }

    [Test]
    public void Quadrature_HasTheGradientOfItsValue()
    {
        var quadrature = new AdaptiveQuadrature(people: 1, dimensions: 3, nodes: 5, adaptations: 12);
        double Integral(NarrowNormal integrand)
        {
            var totals = new double[1];
            quadrature.Integrate(integrand, totals);
            return totals[0];
        }

        var difference = (Integral(new(1 + 1e-7)) - Integral(new(1 - 1e-7))) / 2e-7;
        var atOne = new NarrowNormal(1);
        Integral(atOne);
        quadrature.Reverse(atOne);
        Assert.That(atOne.Gradient, Is.EqualTo(difference).Within(1e-4));
    }

    /// <summary>The rule that is chosen, and then adaptive nodes whether they were chosen or not.</summary>
    private static void AssertMatchesBruteForce(CoefficientCase drawn)
    {
        var expected = drawn.BruteForce();
        var total = expected.Sum(person => person.LogLikelihood);
        Assert.That(LogLikelihood.Evaluate(drawn.Model, drawn.Panel).Value, Is.EqualTo(total).Within(1.5 * CoefficientAccuracy.Limit));

        var estimation = new EstimationProblem(drawn.Model, drawn.Panel);
        foreach (var rule in new CoefficientRule[] { new(Adaptive: true, EmaxKnots: drawn.IsDynamic ? 37 : 0), new(Level: 4) })
        {
            var likelihood = MixedLikelihood.For(estimation, rule, tolerance: 1e-9);
            var means = likelihood.LatentMeans(drawn.Model.Values);
            var cost = means[0].Length - drawn.Dimensions;
            Assert.That(likelihood.Totals, Is.EqualTo(expected.Select(person => person.LogLikelihood)).Within(0.02), $"{rule}");
            Assert.That(means.Select(own => own[cost]), Is.EqualTo(expected.Select(person => person.Cost)).Within(0.02), $"{rule}");
            if (cost > 0)
                Assert.That(means.Select(own => own[1]), Is.EqualTo(expected.Select(person => person.Type)).Within(0.01), $"{rule}");
        }
    }

    private static void AssertGradient(Model model, Panel panel)
    {
        const double Step = 1e-6;
        var likelihood = new EstimationProblem(model, panel).NewLikelihood();
        var gradient = new double[model.Values.Length];
        likelihood.Require(model.Values, gradient);
        double Moved(int index, double step) =>
            likelihood.Require([.. model.Values.Select((value, i) => i == index ? value + step : value)]);
        Assert.That(gradient, Is.EqualTo(gradient.Select((_, i) => (Moved(i, Step) - Moved(i, -Step)) / (2 * Step))).Within(1e-4));
    }

    private static Panel BrandPanel(Model model)
    {
        static IEnumerable<char> Choices(string counts) =>
            counts.Split(',').Zip("abcd").SelectMany(brand => Enumerable.Repeat(brand.Second, int.Parse(brand.First, provider: null)));
        var rows =
            from person in BrandCounts.Split([' ', '\n', '\r'], StringSplitOptions.RemoveEmptyEntries).Index()
            from row in Choices(person.Item).Index()
            select Invariant($"{person.Index + 1},{row.Index + 1},{row.Item}");
        return model.Panel(string.Join('\n', rows.Prepend("person,period,choice")));
    }

    /// <summary>Twelve people who work every other period, and each one's average wage.</summary>
    private static (Panel Panel, double[] Averages) WagePanel(Model model)
    {
        var random = new RandomStream(1, 0);
        var levels = Enumerable.Range(0, 12).Select(_ => 0.5 + random.Normal()).ToList();
        var wages = levels.ConvertAll(level => Enumerable.Range(0, Periods).Select(_ => level + NoiseSd * random.Normal()).ToArray());
        var rows =
            from person in wages.Index()
            from row in person.Item.Index()
            select Invariant($"{person.Index + 1},{row.Index + 1},{(row.Index % 2 == 0 ? "work" : "rest")},{row.Item}");
        return (model.Panel(string.Join('\n', rows.Prepend("person,period,choice,wage"))), [.. wages.Select(own => own.Average())]);
    }

    /// <summary>ℓ(η) = -‖η - c‖² / 2v, for one person.</summary>
    private sealed class NarrowNormal(double centre) : IScoreLikelihood
    {
        public const double Variance = 0.01;

        /// <summary>In c.</summary>
        public double Gradient { get; private set; }

        public void Evaluate(double[] scores, double[] byPerson) =>
            byPerson[0] = -scores.Sum(score => (score - centre) * (score - centre)) / (2 * Variance);

        public void Reverse(double[] scores, double[] weights, double[] scoreAdjoints)
        {
            for (var i = 0; i < scores.Length; i++)
                scoreAdjoints[i] = -weights[0] * (scores[i] - centre) / Variance;
            Gradient -= scoreAdjoints.Sum();
        }
    }
}
