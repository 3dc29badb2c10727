namespace Bayes.Tests.Models;

/// <summary>Each case makes one mistake in a sound model or panel, and expects status 2 with the file, the line and the cause.</summary>
public class BadInputTests
{
    internal const string Valid = """
        discount = 0.9
        [parameters]
        cost = { prior = "normal(0, 5)", start = 1 }
        [states.age]
        range = [0, 3]
        initial = 0
        next = "min(if(renew, 0, age) + wear, 3)"
        [events.wear]
        values = [0, 1]
        probabilities = [0.4, 0.6]
        [choices.keep]
        utility = "-0.5 * age"
        [choices.renew]
        utility = "-cost"
        [data]
        file = "data.csv"

        """;

    internal const string Rows = "person,period,age,choice\n1,1,0,keep\n1,2,1,keep\n1,3,2,renew\n2,1,3,renew\n2,2,0,keep\n";

    [TestCase(
        "utility = \"-cost\"",
        "utilty = \"-cost\"",
        "model.toml:14:1: unknown key 'utilty' in [choices.renew]. Did you mean 'utility'?"
    )]
    [TestCase("discount", "discont", "model.toml:1:1: unknown key 'discont'. Did you mean 'discount'?")]
    [TestCase("0.5 * age", "0.5 * aeg", "model.toml:12:19: unknown name 'aeg' in the utility of choice 'keep'. Did you mean 'age'?")]
    [TestCase("0.4, 0.6", "0.4, 0.5", "model.toml:10:17: the probabilities of event 'wear' sum to 0.9. They must sum to 1.")]
    [TestCase("0.4, 0.6", "0.4, \"cost\"", "model.toml:10:17: the probabilities of event 'wear' sum to 1.4 when cost = 1.")]
    [TestCase("0.4, 0.6", "0.4, \"0.6 + (age == 2)\"", "sum to 2 at age = 2.")]
    [TestCase("0.4, 0.6", "-0.4, 1.4", "model.toml:10:17: a probability of event 'wear' is -0.4.")]
    [TestCase("0.4, 0.6", "1", "model.toml:10:17: the probabilities of event 'wear' have 1 entries, but there are 2 values.")]
    [TestCase("-0.5 * age", "log(2 - age)", "model.toml:12:11: the utility of choice 'keep' is NaN at age = 3.")]
    [TestCase("-0.5 * age", "sqrt(cost + 1 - age)", "is NaN at age = 3 when cost = 1.")]
    [TestCase(
        "[choices.keep]",
        "[choices.keep]\navailable = \"age != 1\"",
        "data.csv:3: person 1 chooses 'keep' in period 2, but that is not available at age = 1."
    )]
    [TestCase(
        "start = 1",
        "start = 1, lower = 2",
        "model.toml:3:42: 'parameters.cost.start' starts where its prior has zero density: it must be above 2."
    )]
    [TestCase(
        "normal(0, 5)",
        "normal(0, -5)",
        "model.toml:3:19: impossible arguments in the prior of 'cost'. For normal, its sd must be positive."
    )]
    [TestCase("normal(0, 5)", "nromal(0, 5)", "unknown distribution 'nromal' in the prior of 'cost'. Did you mean 'normal'?")]
    [TestCase(
        "\"-cost\"",
        "\"log(1 - cost)\"",
        "data.csv:4: person 1 chooses 'renew' in period 3, which has probability 0 at these parameter values."
    )]
    [TestCase("0.9", "1", "model.toml:1:12: the discount is 1. In an infinite horizon it must be at least 0 and below 1.")]
    [TestCase(
        "wear, 3)",
        "wear, 4)",
        "model.toml:7:8: state 'age' moves to 4 after choice 'keep', wear = 1, from age = 3, but its range is 0 to 3."
    )]
    [TestCase(
        "+ wear",
        "+ cost",
        "model.toml:7:33: 'cost' brings in an estimated parameter, which is not allowed in the next value of 'age'."
    )]
    [TestCase("-0.5 * age", "wear", "'wear' brings in an event")]
    [TestCase("-0.5 * age", "period", "'period' has no meaning in an infinite horizon")]
    [TestCase(
        "[data]",
        "[define]\na = \"b\"\nb = \"1 + a\"\n[data]",
        "model.toml:16:6: a cycle (a -> b -> a) starts in the definition of 'a'."
    )]
    [TestCase("[data]", "[define]\nage = 1\n[data]", "model.toml:16:1: 'age' names both a state and a definition.")]
    [TestCase(
        "[data]",
        "[policies.p]\nset = { cots = 2 }\n[data]",
        "model.toml:16:16: policy 'p' sets 'cots', which is not a parameter or a [define] entry. Did you mean 'cost'?"
    )]
    [TestCase("[data]", "[policies.p]\nfrom = 3\nannounced = 5\n[data]", "needs announced <= from <= until")]
    [TestCase("[data]", "[measures]\nkeep = 1\n[data]", "'keep' names both a choice and a measure")]
    [TestCase("[data]", "[measures]\nm = \"agee\"\n[data]", "model.toml:16:6: unknown name 'agee' in measure 'm'")]
    [TestCase("discount = 0.9", "format = 2\nnovelty = 1", "model.toml:1:1: this model file is in format 2")]
    [TestCase("\"-cost\"", "-cost", "model.toml:14:11: this is not valid TOML")]
    [TestCase("data.csv", "nothing.csv", "model.toml:16:8: there is no data file")]
    public void MistakeInModel(string right, string wrong, string message) => AssertRefused(Valid.Replace(right, wrong), Rows, message);

    [TestCase("1,3,2,", "1,3,7,", "data.csv:4: person 1 has age 7 in period 3, but the model's range is 0 to 3.")]
    [TestCase("1,3,2,", "1,3,3,", "data.csv:4: person 1 moves from age 1 to 3 in period 3, but after 'keep' the model allows only 1 or 2.")]
    [TestCase("1,3,2,", "1,2,2,", "person 1 has two rows in period 2, on lines 3 and 4.")]
    [TestCase("1,3,2,", "1,3,NA,", "data.csv:4: person 1 has no age in period 3: column 'age' is missing.")]
    [TestCase("2,renew", "2,renwe", "data.csv:4: person 1 has the unknown choice 'renwe' in period 3. Did you mean 'renew'?")]
    [TestCase("1,3,2,", "1,3,", "data.csv:4: this row has 3 cells, but the header on line 1 has 4.")]
    [TestCase(",age,", ",ages,", "data.csv:1: there is no column 'age' for state 'age'. Did you mean 'ages'?")]
    [TestCase(Rows, "", "data.csv: the file is empty.")]
    public void MistakeInData(string right, string wrong, string message) => AssertRefused(Valid, Rows.Replace(right, wrong), message);

    [Test]
    public void StateWithNoAvailableChoice() =>
        AssertRefused(
            Valid.Replace("utility", "available = \"age < 3\"\nutility"),
            Rows.Replace("2,1,3,renew\n", ""),
            "model.toml:11:2: no choice is available at age = 3."
        );

    [Test]
    public void PrintedShares_CanBePastedBack()
    {
        static string Shares(string start) =>
            Valid.Replace("[parameters]", $"[parameters]\np = {{ prior = \"dirichlet(1, 1, 1)\", start = {start} }}");
        var model = Model.Parse(Shares("[0.333, 0.333, 0.333]"));
        Assert.That(model.ParameterValues.Take(3), Is.All.EqualTo(1.0 / 3).Within(1e-15));
        Assert.That(
            model.With(("p[1]", 0.26667), ("p[2]", 0.31667), ("p[3]", 0.41667)).ParameterValues.Take(3).Sum(),
            Is.EqualTo(1).Within(1e-15)
        );
        Assert.That(Files.Refusal(() => Model.Parse(Shares("[0.3, 0.3, 0.3]"))), Does.Contain("sum to one"));
    }

    [Test]
    public void RowAfterAStop() =>
        AssertRefused(
            Valid.Replace("\"-cost\"", "\"-cost\"\nstop = true"),
            Rows,
            "data.csv:6: person 2 is seen again in period 2 after choosing 'renew'"
        );

    [Test]
    public void GapThatNoHistoryBridges() =>
        AssertRefused(
            Valid + "moves = \"include\"",
            Rows.Replace("1,2,1,keep\n1,3,2", "1,3,3"),
            "data.csv:3: person 1 is seen in period 3, but no choices and events that the model allows lead to her state"
        );

    [TestCase(
        """
            states.a.ar1 = { persistence = 0.5, sd = 1, points = 500 }
            states.b.ar1 = { persistence = 0.5, sd = 1, points = 500 }
            states.c.ar1 = { persistence = 0.5, sd = 1, points = 500 }
            """,
        "too many states: at least 125,000,000, needing"
    )]
    public void TooManyStates_AreCountedAndRefused(string states, string message) =>
        Assert.That(
            Files.Refusal(() => Solution.Solve(Model.Parse($"discount = 0.9\nchoices.x.utility = 0\nchoices.y.utility = 1\n{states}"))),
            Does.Contain(message)
        );

    [Test]
    public void SeveralMistakes_AreReportedTogether() =>
        Assert.That(
            Files.Refusal(() => Model.Parse(Valid.Replace("* age", "* aeg").Replace("-cost", "-cots"))).Split('\n'),
            Has.Length.EqualTo(2)
        );

    [TestCase("--set", "cots=1", "There is no parameter 'cots' to set. Did you mean 'cost'?")]
    [TestCase("--set", "cost=0,5", "--set cost needs a number, written with a decimal point")]
    [TestCase("--draws", "many", "--draws needs a whole number")]
    [TestCase("--chains", "0", "--chains must be from 1")]
    [TestCase("--method", "ful", "Did you mean 'full'?")]
    [TestCase("--drwas", "5", "'--drwas'")]
    public void MistakeInOption(string option, string value, string message) => AssertRefused(Valid, Rows, message, option, value);

    private static void AssertRefused(string model, string rows, string message, params string[] options)
    {
        using var scratch = new Scratch();
        scratch.Write("data.csv", rows);
        var result = Tool.Run(["sample", scratch.Write("model.toml", model), "--out", scratch["run"], .. options]);
        Assert.That(result.Error, Does.Contain(message));
        Assert.That((result.Status, result.Out, Directory.Exists(scratch["run"])), Is.EqualTo((2, "", false)));
    }
}
