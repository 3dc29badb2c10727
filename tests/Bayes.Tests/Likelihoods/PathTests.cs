using MathNet.Numerics.Distributions;

namespace Bayes.Tests.Likelihoods;

[Parallelizable(ParallelScope.All)]
public class PathTests
{
    /// <summary>Her best effort is her skill, so all is linear and normal.</summary>
    internal const string Linear = """
        discount = 0.9
        periods = [1, 5]
        parameters = { persistence = { prior = "beta(4, 2)", start = 0.7 }, noise = { prior = "lognormal(0, 1)", start = 0.6 } }
        states.skill.between = [-6, 8]
        states.skill.hidden = true
        states.skill.initial = { distribution = "normal(0.2 * period, 0.5)" }
        states.skill.next = "persistence * skill + luck"
        events.luck.distribution = "normal(0.1, 0.3)"
        controls.effort.between = [-9, 9]
        choices.live.utility = "-(effort - skill)^2"
        outcomes.effort = { value = "effort", error = "normal(noise)" }
        """;

    internal const string Rich = """
        discount = "patience"
        periods = [1, 4]
        taste_scale = "taste"
        terminal = "bequest * log(1 + assets)"
        solver = { points = 30, paths = 16 }
        [parameters]
        patience = { prior = "beta(9, 1)", start = 0.9 }
        taste = { prior = "lognormal(-1, 1)", start = 0.4 }
        bequest = { prior = "lognormal(0, 1)", start = 1.5 }
        cost = { prior = "lognormal(0, 1)", start = 0.8 }
        gross = { prior = "normal(1, 0.1)", start = 1.05 }
        spread = { prior = "lognormal(-1, 1)", start = 0.3 }
        share = { prior = "beta(2, 2)", start = 0.4 }
        stays = { prior = "beta(2, 2)", start = 0.7 }
        [states]
        keen = { range = [0, 1], hidden = true, initial = { probabilities = ["1 - share", "share"] } }
        well = { range = [0, 1], initial = 1, matrix = [[0.5, 0.5], ["1 - stays", "stays"]] }
        years = { range = [0, 4], initial = 0, next = "years + work", rebuild = true }
        [states.assets]
        between = [0, 20]
        axis = "log(1 + assets)"
        hidden = true
        initial = { distribution = "lognormal(keen - 1, spread)" }
        next = "(cash - consumption) * yield"
        [events]
        yield.distribution = "lognormal(log(gross), spread / 3)"
        [controls]
        hours.between = [0, "3 * work"]
        consumption.between = [0, "cash"]
        [shocks]
        sd = { luck = "spread" }
        [define]
        offer = "exp(0.2 * years + 0.3 * well + luck)"
        cash = "assets + 0.3 + offer * hours"
        [choices]
        home.utility = "log(consumption)"
        work.utility = "log(consumption) - 0.4 - cost * hours^2.5 / (2.5 + keen)"
        [outcomes]
        hours = { value = "hours", when = "work", error = "normal(spread)" }
        wage = { value = "offer", when = "work", error = "lognormal(0.3)", per = "hours" }
        assets = { value = "assets", error = "normal(0.3 + spread * period)" }
        """;

    /// <summary>With a missing value, a gap, and a late entrant.</summary>
    [Test]
    public void Likelihood_MatchesTheKalmanFilter()
    {
        (int Person, int Period, double Effort)[] rows =
        [
            (1, 1, 0.5),
            (1, 2, double.NaN),
            (1, 3, -0.2),
            (1, 4, 0.9),
            (2, 2, 1.1),
            (2, 5, 0.3),
            (3, 1, 0),
            (3, 2, 0.1),
            (3, 3, 0.4),
            (3, 4, 0.2),
        ];
        var expected = 0.0;
        foreach (var own in rows.GroupBy(row => row.Person))
        {
            var period = own.First().Period;
            var mean = 0.2 * own.First().Period;
            var variance = 0.25;
            foreach (var row in own.Where(row => !double.IsNaN(row.Effort)))
            {
                for (; period < row.Period; period++)
                {
                    mean = 0.7 * mean + 0.1;
                    variance = 0.49 * variance + 0.09;
                }
                expected += Normal.PDFLn(mean, Math.Sqrt(variance + 0.36), row.Effort);
                mean = mean + variance / (variance + 0.36) * (row.Effort - mean);
                variance = variance * 0.36 / (variance + 0.36);
            }
        }

        var model = Model.Parse(Linear).WithPaths(20_000);
        var csv = string.Concat(rows.Select(row => FormattableString.Invariant($"{row.Person},{row.Period},{row.Effort}\n")))
            .Replace("NaN", "");
        var found = LogLikelihood.Evaluate(model, model.Panel("person,period,effort\n" + csv));

        // Independent draws would have a standard error of 0.006.
        Assert.That(found.Value, Is.EqualTo(expected).Within(0.02));
        Assert.That(found.Notes, Has.One.Contain("standard error of 0.00"));
    }

    /// <summary>Her effort is the sum of her shocks, so what is seen is normal. The last row is three and a half sd out.</summary>
    [TestCase(1, 0.01)]
    [TestCase(2, 0.03)]
    public void RowByRow_MatchesTheConvolution(int shocks, double allowed)
    {
        var model = Model.Parse(
            $$"""
            discount = 0
            periods = [1, 1]
            taste_scale = 0
            shocks.sd = { mood = {{(shocks == 1 ? "1" : "0.8")}}, luck = {{(shocks == 1 ? "0" : "0.6")}} }
            states.place = {}
            controls.effort.between = [-20, 20]
            choices.live.utility = "-(effort - mood - luck - place)^2"
            outcomes.effort = { value = "effort", error = "normal(0.6)" }
            """
        );
        double[] gaps = [0, 0.3, -0.9, 1.5, -2.2, 4.1];
        var csv = string.Concat(gaps.Select((gap, place) => FormattableString.Invariant($"{place},{place + gap}\n")));
        Assert.That(
            LogLikelihood.Evaluate(model.WithPaths(shocks == 1 ? 64 : 1024), model.Panel("place,effort\n" + csv)).Value,
            Is.EqualTo(gaps.Sum(gap => Normal.PDFLn(0, Math.Sqrt(1.36), gap))).Within(allowed)
        );
    }

    [Test]
    public void RatioOutcome_HasTheDensityOfItsProduct_InTheUnitsObserved()
    {
        var model = Model.Parse(
            """
            discount = 0
            periods = [1, 1]
            controls.hours.between = [0, 9]
            choices.live.utility = "3 * hours - hours^2 / 2"
            outcomes.hours = { value = "hours", error = "normal(2)" }
            outcomes.wage = { value = 5, error = "lognormal(0.4)", per = "hours" }
            """
        );
        Assert.That(
            LogLikelihood.Evaluate(model, model.Panel("hours,wage\n-2,-6\n4,\n")).Value,
            Is.EqualTo(Normal.PDFLn(3, 2, -2) + LogNormal.PDFLn(Math.Log(15), 0.4, 12) + Math.Log(2) + Normal.PDFLn(3, 2, 4)).Within(1e-8)
        );
    }

    [Test]
    public void Gradient_MatchesDifferences_WithTypesEventsAndBindingBounds()
    {
        var model = Model.Parse(Rich);
        Differences.AssertGradient(model, SimulatedPanel.Draw(model, new() { People = 40, Seed = 1 }).ToPanel());
    }

    /// <summary>A true likelihood's score at the truth has mean zero. The simulator shares the solver with it, and nothing else.</summary>
    [Test]
    [Category("Long")]
    public void Score_HasMeanZeroAtTheTruth_WithTypesEventsAndBindingBounds()
    {
        var model = Model.Parse(Rich).WithPaths(256);
        Differences.AssertZeroScore(model, SimulatedPanel.Draw(model, new() { People = 200, Seed = 1 }).ToPanel());
    }

    [Test]
    public void Run_IsAudited_SaysItsSimulationError_AndHasAReport()
    {
        using var scratch = new Scratch();
        var model = Model.Parse(Linear).WithPoints(8).WithPaths(8);
        var panel = SimulatedPanel.Draw(model, new() { People = 150, Seed = 1 }).ToPanel();
        var run = Posterior.Sample(
            model,
            panel,
            new()
            {
                Seed = 1,
                Chains = 2,
                Warmup = 150,
                Draws = 300,
                Folder = scratch["run"],
            }
        );
        Assert.That(run.Audit.Passed);
        Assert.That(run.Summary.Notes.Concat(run.Summary.Warnings), Has.One.StartWith("Doubling the 8 simulated paths"));
        foreach (var (found, truth) in run.Summary.Parameters.Zip(model.ParameterValues))
            Assert.That(found.Mean, Is.EqualTo(truth).Within(4 * found.Sd), found.Name);
        Assert.That(File.ReadLines(Path.Combine(scratch["run"], "people.csv")).First(), Is.EqualTo("person,skill"));
        Assert.That(File.ReadAllText(Report.Write(Run.Open(scratch["run"]))), Does.Contain("cubic splines"));
    }

    [TestCase("taste_scale = \"taste\"", "taste_scale = 0", "needs a probability")]
    [TestCase("axis = \"log(1 + assets)\"\nhidden = true", "column = \"wage\"", "is seen exactly")]
    [TestCase("when = \"work\", error = \"normal", "when = \"keen\", error = \"normal", "only simulated paths know")]
    [TestCase("well = {", "well = { hidden = true,", "do not show which value")]
    public void WhatPathsCannotCover_IsRefused(string old, string written, string message)
    {
        var model = Model.Parse(Rich.Replace(old, written));
        const string Rows = "person,period,well,choice,hours,wage,assets\n1,1,1,work,1,1,1\n1,2,1,work,1,1,1\n";
        Assert.That(Files.Refusal(() => LogLikelihood.Evaluate(model, model.Panel(Rows))), Does.Contain(message));
    }
}
