using Bayes.Data;

namespace Bayes.Tests.Data;

/// <summary>Runs are scored against each other only where their likelihoods count the same observations.</summary>
[Parallelizable(ParallelScope.All)]
public class CoverageTests
{
    private const string Wages = """
        discount = 0.9
        periods = [1, 4]
        parameters.a = { prior = "normal(0, 5)", start = 0.5 }
        states.x = { range = [0, 4], initial = 0, next = "x + work" }
        states.boom = { range = [0, 1], initial = 0, matrix = [[0.5, 0.5], [0.5, 0.5]] }
        choices = { home.utility = 1, work.utility = "a + 0.2 * x" }
        outcomes.w = { value = "exp(2 + a)", when = "work", error = "lognormal(0.3)" }
        data.moves = "omit"

        """;

    private const string Rows = """
        person,period,x,boom,choice,w,pay,cents
        1,1,0,0,work,8,8,800
        1,2,1,1,work,12,12,1200
        1,3,2,0,home,,,
        2,1,0,0,home,,,
        2,2,0,1,work,9,9,900

        """;

    private const string Blank = "3,1,0,0,,7,7,700\n3,2,1,1,home,,,\n";
    private const string Gap = "3,1,0,0,home,,,\n3,3,1,1,home,,,\n";
    private const string Type = "states.keen = { range = [0, 1], hidden = true, initial.probabilities = [0.5, 0.5] }\n";
    private const string Effort = "controls.effort.between = [0, 1]\n";
    private const string BoomByEvent = "next = \"coin\" }\nevents.coin = { values = [0, 1], probabilities = [0.5, 0.5] }";
    private const string BoomByMatrix = "matrix = [[0.5, 0.5], [0.5, 0.5]] }";

    [TestCase("when = \"work\"", "when = \"work and x > 0\"", "", "as outcomes in 2 of 5 rows, first for person 1 in period 1")]
    [TestCase("when = \"work\"", "when = \"work\", column = \"cents\"", "", "as outcomes in 3 of 5")]
    [TestCase("outcomes.w", "# ", "", "as outcomes")]
    [TestCase("data.", "outcomes.pay = { value = 9, error = \"normal(1)\" }\ndata.", "", "as outcomes")]
    [TestCase("data.", "data.where = \"period < 3\"\ndata.", "", "different data")]
    [TestCase("\"omit\"", "\"include\"", "", "includes the states' moves")]
    [TestCase("when = \"work\", ", "", Blank, "an outcome is recorded")]
    [TestCase("outcomes.w = { value = \"exp(2 + a)\", when = \"work", Type + "outcomes.w = { value = 9, when = \"keen", "", "is recorded")]
    [TestCase(BoomByMatrix, BoomByEvent, Blank, "taken as given in 1 of 7 rows")]
    [TestCase("data.", Type + "data.", Gap, "taken as given")]
    [TestCase("\"x + work\" }", "\"x + work * keen\" }\n" + Type, "", "taken as given")]
    [TestCase("when = \"work\", error = \"lognormal(0.3)\" }", "when = \"x > 0\", error = \"normal(1)\" }\n" + Effort, "", "as outcomes")]
    public void DifferentObservations_AreExplained(string old, string written, string moreRows, string reason) =>
        Assert.That(Difference(Wages, Wages.Replace(old, written), Rows + moreRows), Does.Contain(reason));

    [TestCase("when = \"work\", ", "", "")]
    [TestCase("outcomes.w", "outcomes.pay", Blank)]
    [TestCase("lognormal(0.3)", "normal(2)", Gap)]
    [TestCase("data.", Type + "data.", Blank)]
    [TestCase("data.", Effort + "data.", Gap)]
    [TestCase("data.", "outcomes.pay = { value = 9, when = \"x > 3\", error = \"normal(1)\" }\ndata.", "")]
    [TestCase(BoomByMatrix, BoomByEvent, Gap)]
    [TestCase("states.boom", "# ", Blank)]
    public void SameObservations_AreScored(string old, string written, string moreRows) =>
        Assert.That(Difference(Wages, Wages.Replace(old, written), Rows + moreRows), Is.Null);

    [TestCase("states.boom", "# ", "different states")]
    [TestCase(
        "range = [0, 4], initial = 0, next = \"x + work\" }",
        "between = [0, 4], next = \"x + e\" }\nevents.e.distribution = \"normal(0, 1)\"",
        "has a density"
    )]
    public void DifferentMoves_AreExplained(string old, string written, string reason)
    {
        var included = Wages.Replace("omit", "include");
        Assert.That(Difference(included, included.Replace(old, written), Rows), Does.Contain(reason));
    }

    [Test]
    public void RunThatIgnoresSomeWages_IsNotScored()
    {
        var options = new SampleOptions
        {
            Seed = 1,
            Chains = 1,
            Draws = 100,
            Warmup = 100,
        };
        string[] texts = [Wages, Wages.Replace("when = \"work\"", "when = \"work and x > 0\"")];
        var models = texts.Select(text => Model.Parse(text));
        var comparison = RunComparison.Of([.. models.Select(model => Posterior.Sample(model, model.Panel(Rows), options))]);
        Assert.That(comparison.Runs[1].ElpdDifference, Is.NaN);
        Assert.That(comparison.Warnings, Has.Some.Contain("the same 'when'"));
    }

    private static string Difference(string first, string other, string rows) =>
        Coverage.Difference(Model.Parse(first).Panel(rows), Model.Parse(other).Panel(rows));
}
