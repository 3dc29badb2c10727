namespace Bayes.Tests.Covariates;

/// <summary>
/// Values by option in wide and long files, and columns made from others, against logit probabilities worked out by hand.
/// </summary>
public class ByOptionTests
{
    private const string Text = """
        discount = 0
        parameters.b = { prior = "normal(0, 2)", start = -1 }
        covariates.fresh = ["price[brand]", "income"]
        [choices.buy]
        options = { brand = ["own", "fancy", "cheap"] }
        utility = "b * price[brand] + (brand == 'fancy') * income"

        """;

    private const string Wide = Text + "available = \"not missing(price)\"\n";
    private const string Long = Text + "[data]\nchosen = \"bought\"\n";
    private const string LongRows =
        "person,period,brand,bought,price,income\n1,1,cheap,0,1,2\n1,1,Own,1,2,2\n1,1,fancy,0,4,2\n1,2,own,no,3,1\n1,2,fancy,yes,2,1\n";

    private static readonly double Expected = -2 - Math.Log(2 * Math.Exp(-2) + Math.Exp(-1)) - 1 - Math.Log(Math.Exp(-3) + Math.Exp(-1));

    [TestCase("brand,price_own,price_fancy,price_cheap")]
    [TestCase("choice,price.own,price.Fancy,price.cheap")]
    [TestCase("brand,price1,price2,price3")]
    public void WideFile(string header) => Assert.That(Loglik(Wide, WideRows(header)), Is.EqualTo(Expected).Within(1e-12));

    [Test]
    public void LongFile() => Assert.That(Loglik(Long, LongRows), Is.EqualTo(Expected).Within(1e-12));

    [TestCase("1,2,fancy,yes", "1,2,fancy,no", "data.csv:5", "has 0 rows marked")]
    [TestCase("1,2,own,no", "1,2,own,1", "data.csv:5", "has 2 rows marked")]
    [TestCase("1,1,cheap", "1,1,fancy", "data.csv:4", "line 2 are for 'buy_fancy'")]
    [TestCase("1,1,cheap", "1,1,chepa", "data.csv:3", "'chepa'")]
    [TestCase("fancy,0,4,2", "fancy,0,4,3", "data.csv:4", "'income' differs")]
    [TestCase("fancy,0,4,2", "fancy,0,,2", "data.csv:4", "'price[fancy]' is missing from column 'price'")]
    [TestCase("fancy,0,4,2", "fancy,2,4,2", "data.csv:4", "must be 1 or 0")]
    public void LongFile_WithAMistake(string right, string wrong, string place, string cause) =>
        Assert.That(Files.Refusal(() => Loglik(Long, LongRows.Replace(right, wrong))), Does.Contain(place).And.Contain(cause));

    [Test]
    public void Report_ShowsEachAlternativesShare()
    {
        using var scratch = new Scratch();
        var model = scratch.Write("model.toml", Long + "[policies.dearer]\nset = { price = \"2 * price\" }\n");
        object[] options = ["--seed", 1, "--chains", 2, "--draws", 50, "--warmup", 100, "--periods", 2, "--out", scratch["run"]];
        var done = Tool.Succeed(["sample", model, "--data", scratch.Write("data.csv", LongRows), .. options]);
        Assert.That(done.Out, Does.Contain("buy_fancy"));
        Assert.That(scratch["run/plots/policy-dearer.png"], Does.Exist);
    }

    [Test]
    public void Blank_IsRefusedWhereItsChoiceIsAvailable() =>
        Assert.That(Files.Refusal(() => Loglik(Text, WideRows())), Does.Contain("data.csv:3").And.Contain("column 'price_cheap'"));

    [Test]
    public void Policy_SetsEachValueInTermsOfItsOwn([Values("price", "price[cheap]")] string name)
    {
        var model = Model.Parse(Long);
        var formula = name == "price" ? "price * if(brand == 3, 2, 1)" : "2 * price";
        var policy = Policy.Create("dearer", new Dictionary<string, string> { [name] = formula });
        const int People = 40_000;
        var effects = PolicyEffects.At(model, policy, new() { People = People, Periods = 1 }, model.Panel(LongRows));
        Assert.That(effects["buy_cheap"].Policy.Mean, Is.EqualTo(1.0 / 3).Within(4 * 0.5 / Math.Sqrt(People)));
    }

    [Test]
    public void SimulatedFile_HasTheModelsLayout([Values] bool isLong)
    {
        var model = Model.Parse(isLong ? Long : Wide);
        var panel = model.Panel(isLong ? LongRows : WideRows());
        var simulated = SimulatedPanel
            .Draw(
                model,
                new()
                {
                    People = 1,
                    Periods = 2,
                    Seed = 1,
                },
                panel
            )
            .ToPanel();
        Assert.That(simulated.States.Columns, Is.EqualTo(panel.States.Columns));
    }

    [TestCase("lag(x)", "NaN,1,NaN,NaN,5")]
    [TestCase("first(x)", "1,1,1,5,5")]
    [TestCase("x - mean(x)", "-2,-1,3,0,NaN")]
    [TestCase("lag(choice == 'b') + double", "NaN,5,NaN,NaN,NaN")]
    public void Columns_AreMadeWithinAPersonBeforeRowsAreDropped(string formula, string expected)
    {
        var text = $$"""
            discount = 0
            choices = { a.utility = 0, b.utility = 0 }
            outcomes.made = { value = 0, error = "normal(1)" }
            columns = { double = "2 * x", made = "{{formula}}" }

            """;
        const string Rows = "person,period,x,choice\n2,2,,a\n1,1,1,b\n1,4,6,a\n1,2,2,a\n2,1,5,a\n";
        string Made(string model) => string.Join(',', Model.Parse(model).Panel(Rows).Observations.Outcomes[0]);
        Assert.That(Made(text), Is.EqualTo(expected));
        Assert.That(Made(text + "data.where = \"period == 2\""), Is.EqualTo($"{expected.Split(',')[1]},{expected.Split(',')[4]}"));
    }

    [Test]
    public void Columns_OfALongFile_LagEachAlternative()
    {
        var text = Long.Replace("\"income\"]", "\"income\", \"loyal[brand]\"]").Replace("* income", "* income + loyal");
        var rows = LongRows.Replace("no,", "0,").Replace("yes,", "1,");
        var found = Loglik(text + "where = \"period > 1\"\n[columns]\nloyal = \"lag(bought)\"", rows);
        Assert.That(found, Is.EqualTo(-1 - Math.Log(Math.Exp(-2) + Math.Exp(-1))).Within(1e-12));
    }

    [TestCase("y = \"log(x - 2)\"", "'undefined'")]
    [TestCase("y = \"word * 2\"", "'abc'")]
    [TestCase("x = \"x / 100\"", "its own name")]
    [TestCase("y = \"xx\"", "Did you mean 'x'")]
    public void Columns_DoNotPassMistakesOffAsMissing(string column, string cause)
    {
        var text = $"discount = 0\nchoices.a.utility = 0\noutcomes.y = {{ value = 0, error = \"normal(1)\" }}\ncolumns.{column}";
        Assert.That(Files.Refusal(() => Loglik(text, "person,period,x,word,choice\n1,1,1,abc,a\n")), Does.Contain(cause));
    }

    private static string WideRows(string header = "brand,price_own,price_fancy,price_cheap") =>
        $"person,period,income,{header}\n1,1,2,own,2,4,1\n1,2,1,FANCY,3,2,\n";

    private static double Loglik(string text, string rows)
    {
        var model = Model.Parse(text);
        return LogLikelihood.Evaluate(model, model.Panel(rows)).Value;
    }
}
