using System.Globalization;
using Bayes.Tests.Models;

namespace Bayes.Tests.Data;

/// <summary>A gap counts in the same way whatever else is missing from a person's rows.</summary>
[Parallelizable(ParallelScope.All)]
public class GapTests
{
    private const string Controls = """
        discount = 0.9
        periods = [1, 4]
        parameters.stays = { prior = "beta(2, 2)", start = 0.7 }
        states.well = { range = [0, 1], matrix = [[0.5, 0.5], ["1 - stays", "stays"]] }
        controls.effort.between = [-9, 9]
        choices.live.utility = "-(effort - well)^2"
        outcomes.effort = { value = "effort", error = "normal(1)" }

        """;

    public static IEnumerable<RandomModel> Models => RandomModel.Generator.Cases(30);

    [TestCaseSource(nameof(Models))]
    public void WithMovesOmitted_TheStateAfterAGapIsGiven(RandomModel random) => HoldAgainstBruteForce(random);

    [Test, Category("Long")]
    public void WithMovesOmitted_TheStateAfterAGapIsGivenInManyModels()
    {
        foreach (var random in RandomModel.Generator.Cases(600))
            HoldAgainstBruteForce(random);
    }

    [Test]
    public void BlankHeldOutChoice_LeavesTheForecastAsItWas()
    {
        var model = Model.Parse(BadInputTests.Valid);
        const string Rows = "person,period,age,choice\n1,1,0,keep\n1,3,2,renew\n1,4,1,keep\n2,1,3,renew\n2,3,0,keep\n2,4,1,renew\n";
        var options = new SampleOptions
        {
            Seed = 1,
            Chains = 1,
            Draws = 100,
            Warmup = 100,
            Holdout = "period >= 4",
        };
        double Score(string rows) => Posterior.Sample(model, model.Panel(rows), options).Forecast.LogScore;
        Assert.That(Score(Rows + "1,5,2,\n2,5,0,\n"), Is.EqualTo(Score(Rows)).Within(1e-9));
    }

    [Test]
    public void WithControls_AGapWhoseMovesWouldCountIsRefused()
    {
        const string Rows = "person,period,well,effort\n1,1,1,1\n1,3,0,0\n";
        Assert.That(
            Files.Refusal(() => Model.Parse(Controls).Panel(Rows)),
            Does.Contain("data.csv:2").And.Contain("cannot sum out the moves of state 'well'")
        );
        var omitted = Model.Parse(Controls + "data.moves = \"omit\"");
        var found = LogLikelihood.Evaluate(omitted, omitted.Panel(Rows));
        Assert.That(found.Value, Is.EqualTo(-Math.Log(2 * Math.PI)).Within(1e-8));
        Assert.That(found.Notes, Has.One.Contain("1 gaps"));
    }

    /// <summary>A blank choice is summed out with the move that follows it, or before a gap with her not having stopped.</summary>
    private static void HoldAgainstBruteForce(RandomModel random)
    {
        var model = Model.Parse(random.Text + "\n[data]\nmoves = \"omit\"");
        using var text = new StringWriter();
        var options = new SimulateOptions
        {
            People = 12,
            Periods = random.IsFinite ? null : 6,
            Seed = 1,
        };
        SimulatedPanel.Draw(model, options).Write(text);
        var lines = text.ToString().Split('\n', StringSplitOptions.RemoveEmptyEntries);
        List<string[]> cells =
        [
            .. lines
                .Skip(1)
                .Where((_, i) => i % 4 != 1)
                .Select(line => line.Split(','))
                .Select((row, i) => i % 5 == 2 ? [.. row[..^1], ""] : row),
        ];
        var rows = cells.ConvertAll(row =>
        {
            var numbers = Array.ConvertAll(row[..^1], cell => double.Parse(cell, CultureInfo.InvariantCulture));
            return (
                Person: row[0],
                Period: (int)numbers[1],
                State: random.Read(numbers[2..]),
                Choice: Array.IndexOf(RandomModel.Choices, row[^1])
            );
        });

        var plain = new BruteForce(random, model.ParameterValues);
        var at = RandomModel.Point.From(model.ParameterValues);
        var expected = 0.0;
        foreach (var (row, next) in rows.Zip(rows.Skip(1).Append(default)))
        {
            var probabilities = plain[row.Period, row.State].Probabilities;
            double StockMove(int choice) =>
                random.Moves(at, row.State, choice).Where(move => move.Next.Stock == next.State.Stock).Sum(move => move.Probability);
            if (row.Choice >= 0)
                expected += Math.Log(probabilities[row.Choice]);
            else if (next.Person == row.Person && next.Period > row.Period + 1)
                expected += Math.Log(probabilities[0] + probabilities[1]);
            else if (next.Person == row.Person)
                expected += Math.Log(probabilities[0] * StockMove(0) + probabilities[1] * StockMove(1));
        }

        var panel = model.Panel(string.Join('\n', cells.Select(row => string.Join(',', row)).Prepend(lines[0])));
        Assert.That(LogLikelihood.Evaluate(model, panel).Value, Is.EqualTo(expected).Within(1e-7), random.ToString());
    }
}
