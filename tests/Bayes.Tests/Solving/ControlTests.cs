using System.Globalization;
using Bayes.Forward;
using Bayes.Numerics;
using Bayes.Problems;
using Bayes.Solving.Splines;

namespace Bayes.Tests.Solving;

[Parallelizable(ParallelScope.All)]
public class ControlTests
{
    private const string Cake = """
        discount = 0.95
        periods = [1, 10]
        terminal = "-1 / wealth"
        solver.points = 1200
        [states.wealth]
        between = ["0.001 * 0.5^period", "100 * 2^period"]
        axis = "log(wealth)"
        initial = 10
        next = "(wealth - consumption) * gross"
        [events.gross]
        distribution = "lognormal(0.04, 0.15)"
        [controls]
        consumption.between = [0, "wealth"]
        [choices.live]
        utility = "-1 / consumption"
        """;

    private const string Worker = """
        discount = 0.9
        periods = [1, 2]
        taste_scale = 0.3
        shocks = { sd = { luck = 0.2 }, nodes = 9 }
        [states]
        assets = { between = [0, 8], initial = 0.2, next = "1.1 * (cash - consumption)" }
        [controls]
        consumption.between = [0, "cash"]
        [define]
        cash = "assets + if(work, exp(period - 1 + luck), 0.5)"
        [choices]
        home.utility = "log(consumption)"
        work.utility = "log(consumption) - 0.5"
        """;

    /// <summary>With risk aversion 2, Emax is -k^2 / wealth and she consumes wealth / k (Samuelson 1969).</summary>
    [TestCase(1, 10)]
    [TestCase(6, 0.37)]
    [TestCase(10, 55)]
    public void SavingWithRiskyReturns_MatchesItsClosedForm(int period, double wealth)
    {
        var k = 1.0;
        for (var later = 10; later >= period; later--)
            k = 1 + k * Math.Sqrt(0.95 * Math.Exp(-0.04 + 0.15 * 0.15 / 2));
        var state = Solution
            .Solve(Model.Parse(Cake), where: FormattableString.Invariant($"period == {period} and wealth == {wealth}"))
            .Single();
        Assert.That(state.Emax, Is.EqualTo(-k * k / wealth).Within(1e-4).Percent);
        Assert.That(state.Controls[0], Is.EqualTo(wealth / k).Within(1e-4).Percent);
    }

    /// <summary>With few assets she would like to borrow against next period's higher wage, so the upper bound binds.</summary>
    [TestCase(0.1)]
    [TestCase(4)]
    public void WorkAndSaving_MatchAGridSearch(double assets)
    {
        var shocks = Quadrature.Hermite(9);
        static double Best(double home, double work) => 0.3 * Math.Log(Math.Exp(home / 0.3) + Math.Exp(work / 0.3));
        double Last(double saved) =>
            shocks.Sum(uniform => uniform.Weight * Best(Math.Log(saved + 0.5), Math.Log(saved + Math.Exp(1 + 0.2 * uniform.Point)) - 0.5));
        double First(double cash) =>
            Enumerable.Range(1, 2000).Max(step => Math.Log(cash * step / 2000) + 0.9 * Last(1.1 * cash * (1 - step / 2000.0)));
        var values = shocks
            .Select(uniform => (uniform.Weight, Home: First(assets + 0.5), Work: First(assets + Math.Exp(0.2 * uniform.Point)) - 0.5))
            .ToList();

        var state = Solution.Solve(Model.Parse(Worker), where: FormattableString.Invariant($"period == 1 and assets == {assets}")).Single();
        Assert.That(state.Emax, Is.EqualTo(values.Sum(one => one.Weight * Best(one.Home, one.Work))).Within(1e-5));
        Assert.That(
            state.Probabilities[1],
            Is.EqualTo(values.Sum(one => one.Weight / (1 + Math.Exp((one.Home - one.Work) / 0.3)))).Within(1e-5)
        );
    }

    [Test]
    public void TwoLocalOptima_GiveTheBetter_AndAreReported()
    {
        var model = Model.Parse(
            """
            discount = 0
            periods = [1, 1]
            states.tilt = { between = [-1, 1], initial = { distribution = "normal(0, 0.3)" } }
            controls.effort.between = [-2, 3]
            choices.live.utility = "0.2 * tilt * effort - (effort^2 - 1)^2"
            """
        );
        using var text = new StringWriter();
        var panel = SimulatedPanel.Draw(model, new() { People = 200, Seed = 1 });
        panel.Write(text);
        Assert.That(Rows(text.ToString()).Select(row => Math.Sign(row["tilt"]) * row["effort"]), Has.All.InRange(1, 1.04));
        Assert.That(panel.Notes, Has.One.Contain("more than one local optimum at 100 of the 100 states"));
    }

    [Test]
    public void ImaiKeane_WithoutShocks_FollowsTheDirectlyOptimisedPath()
    {
        var expected = Rows(File.ReadAllText(Files.Shared("reference", "imai-keane", "path-without-shocks.csv")));
        using var text = new StringWriter();
        SimulatedPanel.Draw(Model.Load(Files.Example("imai-keane", "without-shocks.toml")), new() { People = 1 }).Write(text);
        foreach (var column in new[] { "age", "wage", "hours", "consumption" })
            Assert.That(
                Rows(text.ToString()).Select(row => row[column]),
                Is.EqualTo(expected.Select(row => row[column])).Within(0.1).Percent,
                column
            );
    }

    [Test]
    public void EulerErrors_AreSmall_AndGrowOnACoarseGrid()
    {
        static double Mean(Model model)
        {
            var problem = ProblemBuilder.Build(
                new(model, null, null, null),
                null,
                model.Values,
                Workload.AtPoints(1),
                CancellationToken.None
            );
            var check = new ApproximationCheck(problem, model.Values, CancellationToken.None);
            return ((EulerErrors)check.Decisions()).Measure(model.Values, check.Solution).Max(errors => errors.Average());
        }

        Assert.That(Mean(Model.Load(Files.Example("imai-keane"))), Is.LessThan(1e-3));
        Assert.That(Mean(Model.Parse(Cake)), Is.LessThan(1e-6));
        Assert.That(Mean(Model.Parse(Cake).WithPoints(40)), Is.GreaterThan(100 * Mean(Model.Parse(Cake))));
    }

    /// <summary>If she sees next period's windfall only when it comes, she eats a share 1 / (1 + discount) of it then.</summary>
    [Test]
    public void SurprisePolicy_ChangesNothingBeforeIt_AndIsSpreadAfter()
    {
        var model = Model.Parse(
            """
            discount = 0.8
            periods = [1, 3]
            parameters.gift = 0
            states.wealth = { between = [0.1, 30], axis = "log(wealth)", initial = 10, next = "wealth + gift - consumption" }
            controls.consumption.between = [0, "wealth + gift"]
            choices.live.utility = "log(consumption)"
            policies.gift = { set = { gift = 1 }, from = 2, until = 2 }
            """
        );
        var effects = PolicyEffects.At(model, model.Policies["gift"], new() { People = 20 });
        Assert.That(
            effects["consumption"].Effect.ByPeriod.Select(period => period.Mean),
            Is.EqualTo(new[] { 0, 1 / 1.8, 0.8 / 1.8 }).Within(1e-6)
        );
        Assert.That(effects.LifetimeValue.Effect.Mean, Is.EqualTo(0.8 * 1.8 * Math.Log(1 + 1 / (10 * 1.44 / 2.44))).Within(1e-6));
        Assert.That(effects.Headline.Select(measure => measure.Key), Is.EqualTo(["consumption"]));
    }

    [Test]
    public void RiskThatOnlyAPolicyBrings_IsIntegrated()
    {
        var model = Model.Parse(
            """
            discount = 0
            periods = [1, 1]
            taste_scale = 0
            parameters.risk = 0
            shocks = { sd = { luck = "risk" }, nodes = 20 }
            controls.effort.between = [0, 99]
            choices.live.utility = "exp(luck) - (effort - 1)^2"
            policies.risky.set = { risk = 1.5 }
            """
        );
        Assert.That(
            PolicyEffects.At(model, model.Policies["risky"], new() { People = 20 }).LifetimeValue.Effect.Mean,
            Is.EqualTo(Math.Exp(1.125) - 1).Within(1e-8)
        );
    }

    [TestCase("periods = [1, 2]", "", "has no meaning in an infinite horizon")]
    [TestCase("[0, \"cash\"]", "[0]", "must be a lower and an upper end")]
    [TestCase("[0, \"cash\"]", "[0, \"consumption\"]", "a cycle")]
    [TestCase("[0, \"cash\"]", "[\"cash\", 0.1]", "is below its lower end")]
    [TestCase("home.utility", "home.available = \"consumption > 1\"\nhome.utility", "brings in a control")]
    [TestCase("[0, 8],", "[0, 8], axis = \"log(assets)\",", "is not finite from 0 to 8")]
    [TestCase("[0, 8],", "[0, 8], axis = \"assets * assets\",", "monotone")]
    [TestCase(
        "[states]",
        "[states]\nrich = { range = [0, 1], initial = 0, next = \"assets > 2\" }",
        "cannot use a continuous or a hidden state"
    )]
    [TestCase("log(consumption)", "log(consumption - 99)", "no choice and controls have a finite value at")]
    public void BadInput_IsExplained(string old, string written, string message) =>
        Assert.That(Files.Refusal(() => Solution.Solve(Model.Parse(Worker.Replace(old, written)))), Does.Contain(message));

    private static List<Dictionary<string, double>> Rows(string csv) =>
        csv.Split('\n', StringSplitOptions.RemoveEmptyEntries) is [var header, .. var lines]
            ?
            [
                .. lines.Select(line =>
                    header
                        .Trim()
                        .Split(',')
                        .Zip(line.Split(',').Select(cell => double.Parse(cell, CultureInfo.InvariantCulture)))
                        .ToDictionary()
                ),
            ]
            : [];
}
