using static System.FormattableString;

namespace Bayes.Tests.Data;

/// <summary>An observed continuous move is matched to a branch on the data's scale, whatever the state's interval is.</summary>
[Parallelizable(ParallelScope.All)]
public class ContinuousMoveTests
{
    private const string Header = "person,period,wage,choice\n";

    [Test]
    public void SmallRaise_IsToldFromNone([Values(10, 1000, 1e7)] double top)
    {
        var model = Raises(top, "wage * (1 + 0.02 * rise)");
        var panel = model.Panel(Moves((2, 2.04), (3, 3), (4, 4), (5, 5), (6, 6.12), (7, 7), (8, 8), (9, 9)));
        Assert.That(Score(model, panel), Is.EqualTo(2 / 0.3 - 6 / 0.7).Within(1e-9));
        Assert.That(panel.Warnings, Is.Empty);
    }

    [Test]
    public void MoveThatNoBranchMakes_IsRefused([Values(10, 1e7)] double top) =>
        Assert.That(
            Files.Refusal(() => Raises(top, "wage * (1 + 0.02 * rise)").Panel(Moves((2, 2.06), (9, 9)))),
            Does.Contain("allows only 2 or 2.04")
        );

    [Test]
    public void RoundingThatHidesARaise_IsWarnedOf()
    {
        var model = Raises(10, "wage * (1 + 0.02 * rise)");
        Assert.That(model.Panel(Moves((0.11, 0.11), (3.33, 3.4))).Warnings, Has.One.StartWith("In 1 rows, first on line 3"));
    }

    [Test]
    public void RandomMoveNearASureOne_KeepsItsDensity([Values(10, 1e5)] double top)
    {
        var model = Raises(top, "wage + rise * step", "events.step.distribution = \"normal(0, 1)\"");
        Assert.That(Score(model, model.Panel(Moves((2, 2.0003), (3, 3), (4, 4)))), Is.EqualTo(1 / 0.3 - 2 / 0.7).Within(1e-9));
    }

    [Test]
    public void HiddenType_IsRevealedByAnExactMoveAmongRoundValues()
    {
        const string Type = "states.keen = { range = [0, 1], hidden = true, initial.probabilities = [\"1 - p\", \"p\"] }";
        var model = Raises(1e5, "wage * (1 + 0.01 * keen)", Type);
        var panel = model.Panel(Moves((100, 101), (100, 100), (900, 900)));
        Assert.That(Score(model, panel), Is.EqualTo(1 / 0.3 - 2 / 0.7).Within(1e-9));
        Assert.That(panel.Warnings, Is.Empty);
    }

    /// <summary>The third person stays once by chance, and then moves.</summary>
    [Test]
    public void StayersPointMass_OutweighsAMoversDensity()
    {
        var model = Model.Parse(
            """
            discount = 0
            periods = [1, 3]
            parameters.p = { prior = "beta(2, 2)", start = 0.3 }
            states.mover = { range = [0, 1], hidden = true, initial.probabilities = ["1 - p", "p"] }
            states.wage = { between = [0, 10], next = "wage + moves * step" }
            events = { moves = { values = [0, 1], probabilities = ["1 - mover", "mover"] }, step.distribution = "normal(0, 1)" }
            choices.stay.utility = 0
            """
        );
        var panel = model.Panel(Moves((2, 2), (3, 4), (5, 5)) + "2,3,6,stay\n");
        var found = LogLikelihood.Evaluate(model, panel, gradient: true);
        Assert.That(found.Value, Is.EqualTo(Math.Log(0.7 * 0.3 * 0.3) - 1.5 * Math.Log(2 * Math.PI) - 1).Within(1e-9));
        Assert.That(found.Gradient["p"], Is.EqualTo(2 / 0.3 - 1 / 0.7).Within(1e-9));
    }

    [Test]
    public void RandomPanels_CountTheirRaises([Range(1, 36)] int seed) => CountRaises(seed);

    [Test, Category("Long")]
    public void ManyRandomPanels_CountTheirRaises()
    {
        for (var seed = 100; seed < 1100; seed++)
            CountRaises(seed);
    }

    /// <summary>Any units, interval and way of writing numbers, with gaps. The score in p is that of a binomial.</summary>
    private static void CountRaises(int seed)
    {
        var random = new Random(seed);
        var unit = Math.Pow(10, random.Next(-3, 7));
        var growth = new[] { 1, 1.05, 0.9 }[random.Next(3)];
        var (raise, write) = new (double, Func<double, double>)[]
        {
            (1e-5, wage => wage),
            (1e-4, wage => (float)wage),
            (1e-3, wage => double.Parse(Invariant($"{wage:G6}"), System.Globalization.CultureInfo.InvariantCulture)),
            (0.03, wage => Math.Round(wage / unit, 2) * unit),
            (0.03, wage => (float)(Math.Round(wage / unit, 2) * unit)),
        }[random.Next(5)];
        var model = Raises(30 * unit * Math.Pow(10, random.Next(5)), Invariant($"{growth} * wage * (1 + {raise} * rise)"));
        var csv = Header;
        var expected = 0.0;
        for (var person = 0; person < 10; person++)
        {
            var wage = unit * (3 + 15 * random.NextDouble());
            for (var period = 1; period <= 4; period++)
            {
                if (period is 1 or 4 || random.Next(4) > 0)
                    csv += Invariant($"{person},{period},{write(wage):R},stay\n");
                var rises = random.Next(2);
                wage *= growth * (1 + raise * rises);
                expected += period == 4 ? 0 : rises / 0.3 - (1 - rises) / 0.7;
            }
        }

        var panel = model.Panel(csv);
        Assert.That(Score(model, panel), Is.EqualTo(expected).Within(1e-7), $"seed {seed}");
        Assert.That(panel.Warnings, Is.Empty, $"seed {seed}");
    }

    private static Model Raises(double top, string next, string more = "") =>
        Model.Parse(
            Invariant(
                $$"""
                discount = 0
                periods = [1, 4]
                solver.points = 10
                parameters.p = { prior = "beta(2, 2)", start = 0.3 }
                states.wage = { between = [0, {{top}}], next = "{{next}}" }
                events.rise = { values = [0, 1], probabilities = ["1 - p", "p"] }
                choices = { stay.utility = 0, quit = { utility = 0, stop = true } }
                {{more}}
                """
            )
        );

    private static string Moves(params (double From, double To)[] moves) =>
        Header + string.Concat(moves.Select((move, person) => Invariant($"{person},1,{move.From},stay\n{person},2,{move.To},stay\n")));

    private static double Score(Model model, Panel panel) => LogLikelihood.Evaluate(model, panel, gradient: true).Gradient["p"];
}
