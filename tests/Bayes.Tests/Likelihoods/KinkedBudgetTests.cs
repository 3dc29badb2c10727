using Bayes.Mcmc;
using MathNet.Numerics.Distributions;
using static System.FormattableString;

namespace Bayes.Tests.Likelihoods;

[Parallelizable(ParallelScope.All)]
public class KinkedBudgetTests
{
    private const string Saver = """
        discount = 0.9
        periods = [1, 3]
        taste_scale = "taste"
        terminal = "log(1 + assets)"
        shocks.sd.luck = 0.4
        solver = { points = 40, paths = 96 }
        [parameters]
        allowance = { prior = "lognormal(0, 1)", start = 1.1 }
        taper = { prior = "lognormal(0, 1)", start = 0.8 }
        cost = { prior = "lognormal(0, 1)", start = 0.35 }
        taste = { prior = "lognormal(0, 1)", start = 0.4 }
        [states.assets]
        between = [0, 20]
        axis = "log(1 + assets)"
        initial = { distribution = "lognormal(-0.5, 0.4)" }
        next = "cash - consumption"
        [controls]
        hours.between = [0, "4 * work"]
        consumption.between = [0, "cash"]
        [define]
        earnings = "exp(luck) * hours"
        cash = "assets + earnings - 0.4 * max(0, earnings - allowance - 0.1 * assets) + max(0.1, 0.6 - taper * earnings)"
        [choices]
        home.utility = "log(consumption)"
        work.utility = "log(consumption) - cost * hours^2 / 2"
        [outcomes]
        hours = { value = "hours", when = "work", error = "normal(0.15)" }
        consumption = { value = "consumption", error = "lognormal(0.1)" }
        """;

    [Test]
    public void ReferenceBudget_HasItsLikelihood()
    {
        var model = Model.Load(Files.Shared("reference", "kinked-budget", "model.toml"));
        Assert.That(LogLikelihood.Evaluate(model, Panel.Load(model)).Value, Is.EqualTo(-5106.06558).Within(0.005));
    }

    [Test]
    public void RandomBudgets_MatchBruteForce([Range(0, 11)] int seed) => CheckBudget(seed);

    [Test]
    [Category("Long")]
    public void ManyRandomBudgets_MatchBruteForce([Range(12, 200)] int seed) => CheckBudget(seed);

    /// <summary>Two controls, a discrete choice and a future, with kinks that move with the parameters, the state and the shock.</summary>
    [Test]
    public void Gradient_ThroughKinksAndJumps_MatchesDifferences()
    {
        var model = Model.Parse(Saver);
        Differences.AssertGradient(model, SimulatedPanel.Draw(model, new() { People = 15, Seed = 1 }).ToPanel(), step: 1e-3, allowed: 5e-3);
    }

    [Test]
    public void HiddenState_WithKinks_IsFlagged()
    {
        var model = Model.Parse(Saver.Replace("[states.assets]", "[states.assets]\nhidden = true"));
        var panel = SimulatedPanel.Draw(model, new() { People = 5, Seed = 1 }).ToPanel();
        Assert.That(LogLikelihood.Evaluate(model, panel).Warnings, Has.One.Contain("jumps between segments"));
    }

    /// <summary>She works 1 + e hours, for a gain of (1 + e)² / 2, if that is positive and covers the fixed cost.</summary>
    [TestCase(0)]
    [TestCase(0.32)]
    public void ZeroHours_AreExactlyZero(double fixedCost)
    {
        var cost = fixedCost == 0 ? "" : Invariant($" - if(hours > 0, {fixedCost}, 0)");
        var model = Model.Parse(
            $"""
            discount = 0
            periods = [1, 1]
            taste_scale = 0
            shocks.sd.e = 1
            controls.hours.between = [0, 10]
            choices.live.utility = "(pay + e) * hours - hours^2 / 2{cost}"
            measures.works = "hours > 0"
            parameters.pay = 1
            policies.same.set.pay = 1.0
            """
        );
        const int People = 20_000;
        var share = PolicyEffects.At(model, model.Policies["same"], new() { People = People })["works"].Baseline.Mean;
        Assert.That(share, Is.EqualTo(Normal.CDF(0, 1, 1 - Math.Sqrt(2 * fixedCost))).Within(4 * 0.5 / Math.Sqrt(People)));
    }

    /// <summary>The switching function is a parabola, with both its roots inside the range. The narrow peak is the higher.</summary>
    [Test]
    public void CurvedKink_IsFound()
    {
        var model = Model.Parse(
            """
            discount = 0
            periods = [1, 1]
            controls.x.between = [0, 10]
            choices.live.utility = "max(1 - 0.01 * (x - 5)^2, 2 - 20 * (x - 7.5)^2)"
            """
        );
        Assert.That(Solution.Solve(model).Single().Controls[0], Is.EqualTo(7.5).Within(1e-6));
    }

    [Test]
    public void KinkInSeveralControls_IsFlagged()
    {
        var model = Model.Parse(
            """
            discount = 0
            periods = [1, 1]
            controls = { his.between = [0, 3], hers.between = [0, 3] }
            choices.live.utility = "min(his + 2 * hers, 2) - his^2 / 2 - hers^2 / 2"
            """
        );
        Assert.That(Solution.Solve(model).Warnings, Has.One.Contain("several controls at once"));
    }

    private static void CheckBudget(int seed)
    {
        var random = new RandomStream(18, seed);
        double Between(double low, double high) => low + (high - low) * random.NextDouble();
        var budget = new Budget(
            Elasticity: Between(0.2, 1.2),
            Allowance: Between(200, 500),
            Taper: Between(0.3, 1.1),
            Notch: seed % 3 == 1 ? Between(5, 40) : 0,
            FixedCost: seed % 4 == 2 ? Between(10, 60) : 0,
            Sd: Between(0.2, 0.7),
            Error: Math.Exp(Between(-1.5, 1.5)),
            ShocksWage: seed % 2 == 1
        );
        var rows = Enumerable
            .Range(0, 8)
            .Select(_ => Between(5, 25))
            .Select(wage => (Wage: wage, Hours: budget.Hours(wage, Normal.InvCDF(0, 1, Between(0, 1))).Hours))
            .Select(row => row with { Hours = row.Hours + Normal.InvCDF(0, budget.Error, Between(0, 1)) })
            .ToList();
        var model = budget.Model();
        var panel = model.Panel("person,wage,seen\n" + string.Concat(rows.Select((row, i) => Invariant($"{i},{row.Wage},{row.Hours}\n"))));
        var found = LogLikelihood.Evaluate(model, panel, gradient: true);
        double Loglik(Budget at) => rows.Sum(row => at.DensityLn(row.Wage, row.Hours));
        void AssertDerivative(string name, double value, Func<double, Budget> with)
        {
            var expected = (Loglik(with(value * 1.0001)) - Loglik(with(value * 0.9999))) / 0.0002;
            Assert.That(found.Gradient[name] * value, Is.EqualTo(expected).Within(0.02 + 0.005 * Math.Abs(expected)), $"{name}: {budget}");
        }

        using var scope = Assert.EnterMultipleScope();
        Assert.That(found.Value, Is.EqualTo(Loglik(budget)).Within(5e-4), $"{budget}");
        AssertDerivative("elasticity", budget.Elasticity, value => budget with { Elasticity = value });
        AssertDerivative("allowance", budget.Allowance, value => budget with { Allowance = value });
        AssertDerivative("taper", budget.Taper, value => budget with { Taper = value });
        AssertDerivative("spread", budget.Sd, value => budget with { Sd = value });
    }

    /// <summary>A benefit that is withdrawn, a tax above an allowance, a notch there, and a fixed cost of work.</summary>
    private sealed record Budget(
        double Elasticity,
        double Allowance,
        double Taper,
        double Notch,
        double FixedCost,
        double Sd,
        double Error,
        bool ShocksWage
    )
    {
        public Model Model()
        {
            var notch = Notch == 0 ? "" : Invariant($" - if(earnings > allowance, {Notch}, 0)");
            var fixedCost = FixedCost == 0 ? "" : Invariant($" - {FixedCost} * (hours > 0)");
            return Bayes.Model.Parse(
                Invariant(
                    $$"""
                    discount = 0
                    periods = [1, 1]
                    taste_scale = 0
                    shocks.sd.e = "spread"
                    controls.hours.between = [0, 80]
                    outcomes.seen = { value = "hours", error = "normal({{Error}})" }
                    choices.live.utility = "net{{notch}}{{fixedCost}} - 12 * ease * (hours / ease)^power / power"
                    [states.wage]
                    [parameters]
                    elasticity = { prior = "lognormal(0, 1)", start = {{Elasticity}} }
                    allowance = { prior = "lognormal(6, 1)", start = {{Allowance}} }
                    taper = { prior = "lognormal(0, 1)", start = {{Taper}} }
                    spread = { prior = "lognormal(0, 1)", start = {{Sd}} }
                    [define]
                    power = "1 + 1 / elasticity"
                    ease = "25 * exp({{(ShocksWage ? "0" : "e")}})"
                    earnings = "wage * exp({{(ShocksWage ? "e" : "0")}}) * hours"
                    net = "earnings - 0.4 * max(0, earnings - allowance) + max(0, 100 - taper * earnings)"
                    """
                )
            );
        }

        /// <summary>The best of the corners, the kinks, and the tangency at each marginal rate; and which of those it is.</summary>
        public (double Hours, int Kind) Hours(double wage, double score)
        {
            var ease = 25 * Math.Exp(ShocksWage ? 0 : Sd * score);
            var pay = wage * Math.Exp(ShocksWage ? Sd * score : 0);
            var power = 1 + 1 / Elasticity;
            double Tangency(double kept) => kept > 0 ? ease * Math.Pow(pay * kept / 12, Elasticity) : 0;
            double Utility(double hours)
            {
                var earnings = pay * hours;
                var net = earnings - 0.4 * Math.Max(0, earnings - Allowance) + Math.Max(0, 100 - Taper * earnings);
                var losses = (earnings > Allowance + 1e-9 ? Notch : 0) + (hours > 0 ? FixedCost : 0);
                return net - losses - 12 * ease * Math.Pow(hours / ease, power) / power;
            }

            double[] candidates = [0, 80, Allowance / pay, Tangency(1), Tangency(0.6), Tangency(1 - Taper), Tangency(0.6 - Taper)];
            return candidates.Select((hours, kind) => (hours, kind)).Where(one => one.hours <= 80).MaxBy(one => Utility(one.hours));
        }

        /// <summary>By two-point Gauss-Legendre on a fine grid, whose cells are halved wherever their ends differ in kind.</summary>
        public double DensityLn(double wage, double seen)
        {
            double Integrand(double z) => Normal.PDF(0, 1, z) * Normal.PDF(Hours(wage, z).Hours, Error, seen);
            double Cell(double from, double to)
            {
                var middle = (from + to) / 2;
                if (to - from > 1e-11 && Hours(wage, from).Kind != Hours(wage, to).Kind)
                    return Cell(from, middle) + Cell(middle, to);
                var offset = (to - from) / Math.Sqrt(12);
                return (to - from) * (Integrand(middle - offset) + Integrand(middle + offset)) / 2;
            }

            const double Width = 0.0025;
            var cells = Enumerable.Range(-120, 240).Where(cell => !IsFar(cell * 0.05, (cell + 1) * 0.05));
            return Math.Log(cells.SelectMany(cell => Enumerable.Range(20 * cell, 20)).Sum(i => Cell(i * Width, (i + 1) * Width)));

            bool IsFar(double from, double to)
            {
                var (left, right) = (Hours(wage, from), Hours(wage, to));
                var nearest = Math.Clamp(seen, Math.Min(left.Hours, right.Hours), Math.Max(left.Hours, right.Hours));
                return left.Kind == right.Kind && Math.Abs(nearest - seen) > 9 * Error;
            }
        }
    }
}
