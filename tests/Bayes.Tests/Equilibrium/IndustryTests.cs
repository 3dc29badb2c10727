namespace Bayes.Tests.Equilibrium;

/// <summary>An industry of firms in an infinite horizon, against a solver that shares no code with the library.</summary>
[Parallelizable(ParallelScope.All)]
public class IndustryTests
{
    private const int Years = 400;

    /// <summary>
    /// Firms pay to open, and sell their productivity. With <c>exits</c>, one that closes leaves for ever and is replaced.
    /// </summary>
    internal static Model Industry(bool exits) =>
        Model.Parse(
            $$"""
            discount = 0.9
            taste_scale = 0.5
            [parameters]
            fixed_cost = { prior = "normal(1, 1)", start = 1.2 }
            entry_cost = { prior = "normal(1, 1)", start = 1.5 }
            persistence = { prior = "beta(4, 2)", start = 0.8 }
            demand = { prior = "lognormal(0, 1)", start = 1.1 }
            [states.productivity]
            values = [1, 2]
            matrix = [["persistence", "1 - persistence"], [0.3, 0.7]]
            initial = 1
            [states.active]
            values = [0, 1]
            initial = 0
            next = "open"
            [choices.close]
            utility = 0
            stop = {{(exits ? "true" : "false")}}
            [choices.open]
            utility = "price * productivity - fixed_cost - entry_cost * (1 - active)"
            [totals]
            output = "open * productivity"
            firms = { of = "open", by = "productivity" }
            [prices.price]
            clears = "demand / price^1.5 - output"
            start = 2
            [policies.boom]
            set = { demand = "demand * if(year >= 3, 1.4, 1)" }
            """
        );

    [Test]
    public void SteadyState_IsTheOtherSolvers([Values] bool exits)
    {
        var (price, _, mass) = new Firms(exits).Steady(1.1);
        var found = Solution.Solve(Industry(exits)).Markets;
        Assert.That(found.Prices["price"], Is.EqualTo(price).Within(1e-8));
        Assert.That(found.Totals["output"], Is.EqualTo(1.1 / Math.Pow(price, 1.5)).Within(1e-8));
        Assert.That(found.Totals["firms[1]"] + found.Totals["firms[2]"], Is.EqualTo(mass[1] + mass[3]).Within(1e-8));
        Assert.That(found.Residuals["price"], Is.Zero.Within(1e-9));
    }

    [Test]
    public void ForeseenBoom_FollowsTheOtherSolversPath([Values] bool exits)
    {
        var firms = new Firms(exits);
        var (_, oldValues, oldMass) = firms.Steady(1.1);
        var (last, lastValues, _) = firms.Steady(1.1 * 1.4);
        var prices = Enumerable.Repeat(last, Years).ToArray();
        var values = new double[Years + 1][];
        values[Years] = lastValues;
        var gap = 1.0;
        while (gap > 1e-10)
        {
            for (var year = Years - 1; year >= 0; year--)
                values[year] = firms.Step(prices[year], values[year + 1]).Values;
            var mass = oldMass;
            gap = 0;
            for (var year = 0; year < Years; year++)
            {
                (mass, var output) = firms.Move(mass, firms.Step(prices[year], values[year + 1]).Open);
                var change = Math.Pow(1.1 * (year >= 2 ? 1.4 : 1) / output, 1 / 1.5) - prices[year];
                prices[year] += 0.1 * change;
                gap = Math.Max(gap, Math.Abs(change));
            }
        }

        var model = Industry(exits);
        var effects = PolicyEffects.At(model, model.Policies["boom"], new() { Equilibrium = EquilibriumKind.Transition, Years = 12 });
        Assert.That(effects["price"].Policy.ByPeriod.Select(year => year.Mean), Is.EqualTo(prices[..12]).Within(1e-6));
        Assert.That(effects["price"].Policy.LongRun.Mean, Is.EqualTo(last).Within(1e-8));
        var gain = Enumerable.Range(0, 4).Sum(state => oldMass[state] * (values[0][state] - oldValues[state]));
        Assert.That(effects.LifetimeValue.Effect.Mean, Is.EqualTo(gain).Within(1e-5));
        Assert.That(effects.Warnings, Is.Empty);
    }

    [Test]
    public void Gradient_IncludesTheResponseOfThePrice([Values] bool exits)
    {
        var model = Industry(exits);
        Differences.AssertGradient(
            model,
            SimulatedPanel
                .Draw(
                    model,
                    new()
                    {
                        People = 200,
                        Periods = 10,
                        Seed = 1,
                    }
                )
                .ToPanel(),
            1e-5,
            1e-5
        );
    }

    [Test]
    public void StatesThatAreAlmostNeverLeft_AreWarnedOf()
    {
        var text = Industry(exits: false).Source.Text().Replace("[0.3, 0.7]", "[1e-7, 0.9999999]");
        var model = Model.Parse(text).With(("persistence", 1 - 1e-7));
        Assert.That(Solution.Solve(model).Warnings, Has.One.Contains("so rarely"));
    }

    [Test]
    public void Draws_AreTheSameOnAnyThreads_AndTheCacheAgreesWithFullSolution()
    {
        var model = Industry(exits: false).With(("persistence", 0.75));
        var panel = SimulatedPanel
            .Draw(
                model,
                new()
                {
                    People = 400,
                    Periods = 10,
                    Seed = 1,
                }
            )
            .ToPanel();
        var options = new SampleOptions
        {
            Seed = 1,
            Chains = 2,
            Draws = 600,
            Warmup = 400,
            Method = EmaxMethod.Ijc,
            Threads = 1,
        };
        var (one, two) = (Posterior.Sample(model, panel, options), Posterior.Sample(model, panel, options with { Threads = 2 }));
        var full = Posterior.Sample(model, panel, options with { Method = EmaxMethod.Full, Threads = 2 });
        Assert.That(two.Summary.Parameters.Select(found => found.Mean), Is.EqualTo(one.Summary.Parameters.Select(found => found.Mean)));
        Assert.That(one.Audit.Passed);
        foreach (var (cached, exact) in one.Summary.Parameters.Zip(full.Summary.Parameters))
            Assert.That(cached.Mean, Is.EqualTo(exact.Mean).Within(4 * double.Hypot(cached.McseMean, exact.McseMean)), cached.Name);
    }

    /// <summary>A state is 2 × (productivity - 1) + active.</summary>
    private sealed class Firms(bool exits)
    {
        public (double[] Values, double[] Open) Step(double price, double[] next)
        {
            var (values, open) = (new double[4], new double[4]);
            for (var state = 0; state < 4; state++)
            {
                double Future(int active) => 0.9 * (Stays(state) * next[active] + (1 - Stays(state)) * next[2 + active]);
                var closed = Math.Exp((exits ? 0 : Future(0)) / 0.5);
                var opened = Math.Exp((price * (1 + state / 2) - 1.2 - 1.5 * (1 - state % 2) + Future(1)) / 0.5);
                (values[state], open[state]) = (0.5 * Math.Log(closed + opened), opened / (closed + opened));
            }

            return (values, open);
        }

        public (double[] Mass, double Output) Move(double[] mass, double[] open)
        {
            var next = new double[4];
            for (var state = 0; state < 4; state++)
            {
                var (opening, closing) = (mass[state] * open[state], mass[state] * (1 - open[state]));
                next[1] += opening * Stays(state);
                next[3] += opening * (1 - Stays(state));
                next[0] += closing * (exits ? 1 : Stays(state));
                next[2] += closing * (exits ? 0 : 1 - Stays(state));
            }

            return (next, Enumerable.Range(0, 4).Sum(state => mass[state] * open[state] * (1 + state / 2)));
        }

        public (double Price, double[] Values, double[] Mass) Steady(double demand)
        {
            var (low, high, values, mass) = (0.1, 2.0, new double[4], new[] { 1.0, 0, 0, 0 });
            while (high - low > 1e-13)
            {
                var (price, open, output) = ((low + high) / 2, new double[4], 0.0);
                for (var sweep = 0; sweep < 400; sweep++)
                    (values, open) = Step(price, values);
                for (var year = 0; year < 2000; year++)
                    (mass, output) = Move(mass, open);
                (low, high) = demand / Math.Pow(price, 1.5) > output ? (price, high) : (low, price);
            }

            return (low, values, mass);
        }

        /// <summary>The probability of low productivity next year.</summary>
        private static double Stays(int state) => state < 2 ? 0.8 : 0.3;
    }
}
