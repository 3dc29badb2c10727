namespace Bayes.Tests.Forward;

/// <summary>Solving, propagating, simulating and the likelihood must all describe the same people.</summary>
public class DecisionRuleTests
{
    private const string Career = """
        discount = 0.9
        periods = [1, 6]
        terminal = "pension * tenure"
        parameters = { cost = { prior = "normal(1, 2)", start = 1 }, grant = 0, pension = 0.3 }
        states.tenure = { range = [0, 6], initial = 0, next = "tenure + work" }
        states.boom = { values = [0, 1], initial = 0, matrix = [[0.7, 0.3], [0.4, 0.6]] }
        choices = { home.utility = 0, work.utility = "0.2 * tenure + 0.5 * boom - cost + grant" }
        policies.brief = { set = { grant = 1, pension = 1 }, from = 4, until = 6, announced = 3 }
        policies.lasting = { set = { grant = 1, pension = 1 }, from = 4, announced = 3 }
        """;

    private const int People = 40_000;

    [TestCase(EmaxSolver.Exact)]
    [TestCase(EmaxSolver.Interpolate)]
    public void FirstPeriod_IsTheSameInEveryCommand(EmaxSolver solver)
    {
        var model = Model.Parse(Career).WithSolver(solver);
        var solved = Solution.Solve(model, where: "period == 1").Single();
        var working = solved.Probabilities[1];

        var loglik = LogLikelihood.Evaluate(model, model.Panel("person,period,tenure,boom,choice\n1,1,0,0,work\n")).Value;
        var effects = PolicyEffects.At(model, model.Policies["lasting"], new() { People = People });

        Assert.That(Math.Exp(loglik), Is.EqualTo(working).Within(1e-9));
        Assert.That(effects["work"].Baseline.ByPeriod[0].Mean, Is.EqualTo(working).Within(4 * Math.Sqrt(working * (1 - working) / People)));
        Assert.That(effects.LifetimeValue.Baseline.Mean, Is.EqualTo(solved.Emax).Within(1e-9));
    }

    /// <summary>Two periods end before the announcement, which the lifetime value must count all the same.</summary>
    [Test]
    public void SimulatedLifetimeValue_MatchesPropagation(
        [Values(EmaxSolver.Exact, EmaxSolver.Interpolate)] EmaxSolver solver,
        [Values("brief", "lasting")] string name,
        [Values(2, 6)] int periods
    )
    {
        var model = Model.Parse(Career);
        var policy = model.Policies[name];
        var exact = PolicyEffects.At(model, policy, new() { Periods = periods }).LifetimeValue.Effect.Mean;

        var simulated = PolicyEffects.At(model.WithSolver(solver), policy, new() { Periods = periods, People = People });

        // Each person's gain lies between 0 and 3 + 0.7 * 6, so its sd is at most half of that.
        Assert.That(simulated.LifetimeValue.Effect.Mean, Is.EqualTo(exact).Within(4 * 3.6 / Math.Sqrt(People)));
        Assert.That(exact, Is.GreaterThan(1));
    }

    [Test]
    public void RandomCoefficients_KeepCommonRandomNumbersUntilTheAnnouncement()
    {
        var model = Model.Parse(
            Career.Replace("grant = 0,", "grant = 0, taste = { varies = \"normal(0, 1)\" },").Replace("- cost", "- cost + taste")
        );

        var effects = PolicyEffects.At(model, model.Policies["lasting"], new() { Periods = 2, People = 500 });

        Assert.That(effects["work"].Effect.ByPeriod.Select(period => period.Mean), Is.All.Zero);
        Assert.That(effects.LifetimeValue.Effect.Mean, Is.Positive);
    }
}
