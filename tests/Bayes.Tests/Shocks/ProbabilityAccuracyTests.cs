using MathNet.Numerics.Distributions;

namespace Bayes.Tests.Shocks;

/// <summary>Choice probabilities where the integrand over the shocks jumps or has a kink.</summary>
[Parallelizable(ParallelScope.All)]
public class ProbabilityAccuracyTests
{
    private const string WideWage = """
        discount = 0
        periods = [1, 1]
        taste_scale = 0
        parameters.a = { prior = "normal(0, 1)", start = 0.1 }
        states.x = { range = [0, 4], initial = { probabilities = [0.2, 0.2, 0.2, 0.2, 0.2] } }
        shocks.sd = { e1 = 1, e2 = 0.2, e3 = 0.2 }
        choices = { work.utility = "exp(a + 0.5 * x - 1 + e1)", school.utility = "1 + e2", home.utility = "0.8 + e3" }
        policies.more.set.a = 0.3
        """;

    private const string Offers = """
        discount = 0.9
        periods = [1, 3]
        taste_scale = 0
        parameters.a = { prior = "normal(0, 5)", start = 0.2 }
        states.x = { range = [0, 2], initial = 0, next = "min(x + work, 2)" }
        shocks = { sd = { e1 = 0.5, e2 = 0.8 }, correlation = [[1, 0.3], [0.3, 1]] }
        define = { offer = "exp(a + 0.1 * x + e1)", net = "offer", leisure = 1 }
        choices = { home.utility = "leisure + e2", work.utility = "net" }
        outcomes.w = { value = "offer", when = "work" }
        policies.never_binds.set.net = "max(offer, 0.000001)"
        policies.floor.set.net = "max(offer, 0.6)"
        policies.minimum.set.offer = "max(offer, 1.5)"
        policies.lump_sum.set = { net = "offer + 0.37", leisure = 1.37 }
        """;

    private const string Ties = """
        discount = 0.9
        periods = [1, 1]
        taste_scale = 0
        parameters.a = { prior = "normal(0, 1)", start = 0 }
        shocks.sd.e = 1
        choices = { home.utility = 0, school.utility = 0, work.utility = "a + e" }
        """;

    [Test]
    public void WideWageAgainstNarrowTastes_MatchesAFineIntegral()
    {
        static double Working(double mean) =>
            Enumerable
                .Range(0, 40_000)
                .Select(point => Math.Exp(mean + Normal.InvCDF(0, 1, (point + 0.5) / 40_000)))
                .Average(wage => Normal.CDF(1, 0.2, wage) * Normal.CDF(0.8, 0.2, wage));
        double[] ByState(double a) => [.. Enumerable.Range(0, 5).Select(x => Working(a + 0.5 * x - 1))];
        var model = Model.Parse(WideWage);

        Assert.That(Solution.Solve(model).Select(state => state.Probabilities[0]), Is.EqualTo(ByState(0.1)).Within(1e-4));
        Assert.That(Effect(model, "more").Mean, Is.EqualTo(ByState(0.3).Average() - ByState(0.1).Average()).Within(1e-4));
    }

    /// <summary>The floor's effect is that of the reference case, from a fine integral.</summary>
    [TestCase("never_binds", 0, 0)]
    [TestCase("lump_sum", 0, 0)]
    [TestCase("floor", 0.00301, 1e-4)]
    public void PolicyAndBaseline_ShareOneRule(string policy, double effect, double allowed) =>
        Assert.That(Effect(Model.Parse(Offers), policy).Mean, Is.EqualTo(effect).Within(allowed));

    [Test]
    public void OutcomeWithoutADensity_StopsOnlyTheLikelihood()
    {
        var floored = Model.Parse(Offers.Replace("\"exp(a + 0.1 * x + e1)\"", "\"max(exp(a + 0.1 * x + e1), 1.5)\""));
        var panel = floored.Panel("person,period,x,choice,w\n1,1,0,work,1.7\n");

        var underPolicy = PolicyEffects.At(Model.Parse(Offers), floored.Policies["minimum"])["work"];

        Assert.That(underPolicy.Effect.Mean, Is.GreaterThan(0.05));
        Assert.That(underPolicy.Policy.ByPeriod[0].Mean, Is.EqualTo(Solution.Solve(floored)[0].Probabilities[1]).Within(3e-4));
        Assert.That(Files.Refusal(() => LogLikelihood.Evaluate(floored, panel)), Does.Contain("'outcomes.w' has no 'error'"));
    }

    [Test]
    public void Tie_IsSplitEvenlyByEveryCommand()
    {
        const int People = 20_000;
        var model = Model.Parse(Ties);
        var simulated = SimulatedPanel.Draw(model, new() { People = People, Seed = 1 }).ToPanel();

        Assert.That(Solution.Solve(model).Single().Probabilities, Is.EqualTo(new[] { 0.25, 0.25, 0.5 }).Within(1e-9));
        Assert.That(
            LogLikelihood.Evaluate(model, model.Panel("person,period,choice\n1,1,home\n2,1,school\n3,1,\n")).Value,
            Is.EqualTo(2 * Math.Log(0.25)).Within(1e-9)
        );
        Assert.That(ModelCheck.Run(model, simulated).ChoiceCounts[1], Is.EqualTo(People / 4.0).Within(4 * Math.Sqrt(People * 0.25 * 0.75)));
    }

    [Test]
    public void TooFewNodes_AreWarnedOfByEveryCommand()
    {
        var model = Model.Parse(WideWage).WithNodes(3);
        var panel = SimulatedPanel.Draw(Model.Parse(WideWage), new() { People = 3000, Seed = 1 }).ToPanel();

        Assert.That(Solution.Solve(model).Warnings, Has.Some.Contain("`Nodes = 12`"));
        Assert.That(PolicyEffects.At(model, model.Policies["more"]).Warnings, Has.Some.Contain("`Nodes = 12`"));
        Assert.That(LogLikelihood.Evaluate(model, panel).Warnings, Has.Some.Contain("Doubling the 3 integration nodes"));
        Assert.That(PointEstimate.Find(model, panel).Warnings, Has.Some.Contain("Doubling the 3 integration nodes"));
        Assert.That(LogLikelihood.Evaluate(Model.Parse(WideWage), panel).Warnings, Is.Empty);
    }

    [Test]
    public void RandomModel_MatchesBruteForce([NUnit.Framework.Range(0, 11)] int seed) => AssertAccurateOrWarned(seed);

    /// <summary>Two choices that tie, beside a cap or a kink that needs the smoothed logit.</summary>
    [Test]
    public void TieUnderSmoothing_GainsNothing([Values(82, 184)] int seed) => AssertAccurateOrWarned(seed);

    [Test]
    [Category("Long")]
    public void ManyRandomModels_MatchBruteForce([NUnit.Framework.Range(12, 211)] int seed) => AssertAccurateOrWarned(seed);

    private static MeasurePath Effect(Model model, string policy) => PolicyEffects.At(model, model.Policies[policy])["work"].Effect;

    /// <summary>The limits are 0.001 and 0.0003, plus the brute force's own error. Only the likelihood may warn instead.</summary>
    private static void AssertAccurateOrWarned(int seed)
    {
        var drawn = new RandomShockModel(seed);
        var model = Model.Parse(drawn.Text);
        var baseline = drawn.Probabilities(policy: false);
        var effects = drawn.Probabilities(policy: true).Zip(baseline, (after, before) => after - before);

        var solved = Solution.Solve(model, where: "period == 1").Single();
        var policy = PolicyEffects.At(model, model.Policies["reform"]);
        var likeliest = Array.IndexOf(baseline, baseline.Max());
        var loglik = LogLikelihood.Evaluate(model, model.Panel($"person,period,x,choice\n1,1,0,c{likeliest}\n"));

        Assert.Multiple(() =>
        {
            Assert.That(solved.Probabilities, Is.EqualTo(baseline).Within(0.0011), drawn.Text);
            Assert.That(
                model.ChoiceNames.Select(name => policy[name].Effect.ByPeriod[0].Mean),
                Is.EqualTo(effects).Within(0.0004),
                drawn.Text
            );
            if (loglik.Warnings is [])
                Assert.That(Math.Exp(loglik.Value), Is.EqualTo(baseline.Max()).Within(0.0011), drawn.Text);
        });
    }
}
