namespace Bayes.Tests.Models;

public class TableTests
{
    private const string Cities = "town,climate,note\n7,0.5,x\n-2,1.5,\n30,-1,y\n";

    private const string Text = """
        discount = 0
        periods = [1, 1]
        tables.towns = { file = "towns.csv", key = "town", columns = ["climate"] }
        parameters.taste = { prior = "normal(climate[7], 2)" }
        states.town = {}
        choices = { stay.utility = "taste * climate[town]", leave.utility = 0 }

        """;

    private const string Data = "town,choice\n7,stay\n-2,leave\n30,stay\n";

    [Test]
    public void Column_IsIndexedByItsKey()
    {
        using var scratch = new Scratch();
        var model = Load(scratch, Text, Cities);
        static double LogisticLn(double x) => -Math.Log(1 + Math.Exp(-x));
        var expected = LogisticLn(0.25) + LogisticLn(-0.75) + LogisticLn(-0.5);
        Assert.That(LogLikelihood.Evaluate(model, model.Panel(Data)).Value, Is.EqualTo(expected).Within(1e-9));
    }

    [TestCase("climate[town]", "Table 'towns' has no row whose town is 8, which 'climate' needs in the utility of choice 'stay'")]
    [TestCase("(climate[town] > 0)", "Table 'towns' has no row whose town is 8")]
    [TestCase("climate[3]", "table 'towns' has no row whose town is 3")]
    [TestCase("climate", "needs an index, as in climate[town]")]
    public void MissingKey_IsNamed(string formula, string message)
    {
        using var scratch = new Scratch();
        void Evaluate()
        {
            var model = Load(scratch, Text.Replace("climate[town]", formula), Cities);
            LogLikelihood.Evaluate(model, model.Panel(Data + "8,stay\n"));
        }

        Assert.That(Files.Refusal(Evaluate), Does.Contain(message));
    }

    [TestCase("7,2,z", "towns.csv:5: town is 7 here and on line 2")]
    [TestCase("7.5,2,z", "towns.csv:5: town is 7.5, but a table's keys are whole numbers")]
    [TestCase("8,,z", "towns.csv:5:")]
    public void BadRow_IsRefusedWithItsLine(string row, string message)
    {
        using var scratch = new Scratch();
        Assert.That(Files.Refusal(() => Load(scratch, Text, Cities + row)), Does.Contain(message));
    }

    [Test]
    public void Run_KeepsItsOwnCopy()
    {
        using var scratch = new Scratch();
        var model = Load(scratch, Text, Cities);
        var options = new SampleOptions
        {
            Seed = 1,
            Chains = 1,
            Draws = 50,
            Warmup = 50,
            Folder = scratch["run"],
        };
        Posterior.Sample(model, model.Panel(Data), options);
        Posterior.Sample(model, model.Panel(Data), options with { Draws = 60, Resume = true });

        var changed = Load(scratch, Text, Cities.Replace("1.5", "2.5"));
        var refusal = Files.Refusal(() => Posterior.Sample(changed, changed.Panel(Data), options with { Draws = 70, Resume = true }));
        Assert.That(refusal, Does.Contain("table 'towns' has changed"));

        File.Delete(scratch["towns.csv"]);
        var run = Run.Open(scratch["run"]);
        Assert.That(LogLikelihood.Evaluate(run.Model, run.Panel).Value, Is.EqualTo(LogLikelihood.Evaluate(model, model.Panel(Data)).Value));
        File.AppendAllText(Path.Combine(scratch["run"], "table-1.csv"), "9,1,z\n");
        Assert.That(Files.Refusal(() => Run.Open(scratch["run"])), Does.Contain("this copy has been changed"));
    }

    private static Model Load(Scratch scratch, string text, string table)
    {
        scratch.Write("towns.csv", table);
        return Model.Load(scratch.Write("model.toml", text));
    }
}
