namespace Bayes.Tests.Models;

public class DerivedTests
{
    private const string Text = """
        discount = 0
        periods = [1, 1]
        parameters = { taste = "normal(0, 3)", gap = "normal(0, 3)", bonus = 0 }
        states.group = {}
        choices = { home.utility = 0, work.utility = "bonus + if(group, total, taste)" }
        policies.reform.set.bonus = 1

        [derived]
        share = "logistic(total)"
        total = "taste + gap"
        sure = "taste < 100"

        """;

    /// <summary>Half of the 40 in group 0 work, and a quarter of the 40 in group 1.</summary>
    private static readonly string Data =
        "group,choice\n"
        + string.Concat(Enumerable.Range(0, 80).Select(i => $"{i / 40},{(i % (i < 40 ? 2 : 4) == 0 ? "work" : "home")}\n"));

    [Test]
    public void Estimate_OfAShare_HasTheBinomialError()
    {
        var model = Model.Parse(Text);
        var share = PointEstimate.Find(model, model.Panel(Data), new() { MaximumLikelihood = true }).Parameters["share"];
        var error = Math.Sqrt(0.25 * 0.75 / 40);
        Assert.That(share.Estimate, Is.EqualTo(0.25).Within(1e-6));
        Assert.That(share.StandardError, Is.EqualTo(error).Within(1e-6));
        Assert.That(share.RobustStandardError, Is.EqualTo(error).Within(1e-5));
    }

    [Test]
    public void Run_WritesThemAndResumes()
    {
        using var scratch = new Scratch();
        var model = Model.Parse(Text + "root = \"sqrt(taste)\"");
        var options = new SampleOptions
        {
            Seed = 1,
            Chains = 2,
            Draws = 300,
            Warmup = 200,
            Folder = scratch["run"],
        };
        Posterior.Sample(model, model.Panel(Data), options);
        Posterior.Sample(model, model.Panel(Data), options with { Draws = 600, Resume = true });
        var run = Run.Open(scratch["run"]);
        var whole = Posterior.Sample(model, model.Panel(Data), options with { Draws = 600, Folder = null });

        Assert.That(run.Summary.Parameters.Select(row => row.Name), Is.EqualTo(["taste", "gap", "share", "total", "sure", "root"]));
        Assert.That(run.Draws["total"], Is.EqualTo(run.Draws["taste"].Zip(run.Draws["gap"], (taste, gap) => taste + gap)));
        Assert.That(run.Draws["share"], Is.EqualTo(whole.Draws["share"]));
        Assert.That(run.Summary["sure"].Mean, Is.EqualTo(1));
        Assert.That(run.Summary.Warnings, Has.One.Contains("The formula of root is undefined").And.None.Contains("sure"));
        Assert.That(run.Audit!.Passed);
        Assert.That(Fit.Of(run).Shares, Is.Not.Empty);
    }

    [TestCase("bad = \"group\"", "'group' brings in a state")]
    [TestCase("taste = \"gap\"", "names both a parameter and a derived quantity")]
    [TestCase("a = \"b\"\nb = \"a\"", "a cycle (a -> b -> a)")]
    [TestCase("lp__ = \"gap\"", "two underscores")]
    public void BadEntry_IsRefused(string entry, string message) =>
        Assert.That(Files.Refusal(() => Model.Parse(Text + entry)), Does.Contain(message));
}
