using Bayes.Mcmc;
using static System.FormattableString;

namespace Bayes.Tests.Solving;

[Parallelizable(ParallelScope.All)]
public class ConcaveControlTests
{
    /// <summary>The last period's optimum is at a bound, from which the search of the period before starts.</summary>
    [Test]
    public void CakeEating_LeavesTheBound_AndHasOneOptimum([Values(99, 100, 101)] int points)
    {
        var cake = new Cake(Aversion: 1, Discount: 0.96, Gross: 1.05, Periods: 5, Low: 100, High: 50_000, "log(A)", points);
        var states = cake.Solve(25_000);
        Assert.That(states.Single().Controls[0], Is.EqualTo(cake.Consumption(25_000)).Within(0.01));
        Assert.That(states.Notes, Has.One.Contain("no second optimum"));
    }

    [TestCase("-1/A", 2)]
    [TestCase("1/A", 2)]
    [TestCase("A^-1", 2)]
    [TestCase("-1/A^2", 3)]
    [TestCase("-1/A^3", 4)]
    [TestCase("A^(1 - 5)", 5)]
    public void Axis_OnWhichEmaxIsStraight_GivesTheClosedForm(string axis, double aversion)
    {
        var cake = new Cake(aversion, Discount: 0.9, Gross: 1.05, Periods: 10, Low: 0.1, High: 10, axis, Points: 100);
        Assert.That(cake.Solve(5).Single().Controls[0], Is.EqualTo(cake.Consumption(5)).Within(1e-4));
    }

    [Test]
    public void Axis_WithAPoleInItsInterval_IsRefused()
    {
        var cake = new Cake(Aversion: 2, Discount: 0.9, Gross: 1.05, Periods: 10, Low: 0.1, High: 10, "1/(A - 3)", Points: 100);
        Assert.That(Files.Refusal(() => cake.Solve(5)), Does.Contain("is not finite from 0.1 to 10"));
    }

    [Test]
    public void HugeEulerErrors_AreRefused()
    {
        var cake = new Cake(Aversion: 4, Discount: 0.9, Gross: 1.05, Periods: 10, Low: 0.01, High: 1000, "A", Points: 20);
        Assert.That(Files.Refusal(() => cake.Solve(5)), Does.Contain("too coarse").And.Contain("axis"));
    }

    /// <summary>Newton's step on an exponential is the same everywhere, here a 1,200th of the range.</summary>
    [Test]
    public void ExponentialCost_OnAWideRange_IsMaximised()
    {
        var model = Model.Parse(
            """
            discount = 0
            periods = [1, 1]
            controls.effort.between = [0, 1200]
            choices.live.utility = "20 * effort - exp(effort)"
            """
        );
        Assert.That(Solution.Solve(model).Single().Controls[0], Is.EqualTo(Math.Log(20)).Within(1e-6));
    }

    [Test]
    public void RandomCakes_MatchTheirClosedForm_OrAreRefused() => CheckRandomCakes(0, 40);

    [Test]
    [Category("Long")]
    public void ManyRandomCakes_MatchTheirClosedForm_OrAreRefused() => CheckRandomCakes(40, 1000);

    private static void CheckRandomCakes(int first, int count)
    {
        using var scope = Assert.EnterMultipleScope();
        foreach (var seed in Enumerable.Range(first, count))
        {
            var random = new RandomStream(15, seed);
            double Between(double low, double high) => low + (high - low) * random.NextDouble();
            var aversion = random.Next(3) == 0 ? 1 + random.Next(4) : Between(0.3, 6);
            var wealth = Math.Pow(10, Between(-2, 6));
            var straight = aversion == 1 ? "log(A)" : Invariant($"A^({1 - aversion})");
            var axis = new[] { straight, "log(A)", "log(A)", "sqrt(A)", "A" }[random.Next(5)];
            var low = wealth * Math.Pow(10, Between(-3, -1.7));
            var high = wealth * Between(1.5, 5);
            var cake = new Cake(
                aversion,
                Between(0.85, 0.99),
                Between(1, 1.08),
                2 + random.Next(9),
                low,
                high,
                axis,
                60 + random.Next(140)
            );
            var suitsEmax = axis == straight || axis == "log(A)";
            try
            {
                var states = cake.Solve(wealth);
                var isFlagged = states.Notes.Any(note => note.Contains("too large"));
                var percent = suitsEmax ? 0.1 : (isFlagged ? 10 : 1);
                Assert.That(states.Single().Controls[0], Is.EqualTo(cake.Consumption(wealth)).Within(percent).Percent, $"{cake}");
                if (suitsEmax)
                    Assert.That(states.Notes, Has.One.Contain("no second optimum"), $"{cake}");
            }
            catch (InputException error)
            {
                TestContext.Out.WriteLine($"Refused: {cake}");
                Assert.That(suitsEmax, Is.False, $"{cake}: {error.Message}");
            }
        }
    }

    private sealed record Cake(
        double Aversion,
        double Discount,
        double Gross,
        int Periods,
        double Low,
        double High,
        string Axis,
        int Points
    )
    {
        /// <summary>In the first period. Its present value changes by the same factor each period, and they add up to wealth.</summary>
        public double Consumption(double wealth)
        {
            var factor = Math.Pow(Discount * Gross, 1 / Aversion) / Gross;
            return wealth / Enumerable.Range(0, Periods).Sum(period => Math.Pow(factor, period));
        }

        public SolvedStates Solve(double wealth)
        {
            var utility = Aversion == 1 ? "log(c)" : Invariant($"c^({1 - Aversion}) / ({1 - Aversion})");
            var text = Invariant(
                $"""
                discount = {Discount}
                periods = [1, {Periods}]
                solver.points = {Points}
                controls.c.between = [0, "A"]
                choices.live.utility = "{utility}"
                [states.A]
                between = [{Low}, {High}]
                axis = "{Axis}"
                initial = {wealth}
                next = "(A - c) * {Gross}"
                """
            );
            return Solution.Solve(Model.Parse(text), where: Invariant($"period == 1 and A == {wealth}"));
        }
    }
}
