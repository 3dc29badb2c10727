namespace Bayes.Tests.Equilibrium;

/// <summary>One choice, whose worth rises with the share who make it (Brock and Durlauf 2001).</summary>
[Parallelizable(ParallelScope.All)]
public class MarketTests
{
    private const string Crowd = """
        discount = 0
        periods = [1, 1]
        [parameters]
        taste = { prior = "normal(0, 2)", start = 0.2 }
        pull = 1
        [states.town]
        values = [3, 7]
        initial = { probabilities = [0.25, 0.75] }
        [choices.stay]
        utility = 0
        [choices.join]
        utility = "taste + pull * (fashion - 0.5)"
        [totals]
        joined = "join"
        [prices.fashion]
        equals = "joined"
        start = 0.9
        [policies.push]
        set = { taste = "taste + 0.1" }
        """;

    private static double Share(double taste, double pull, double from)
    {
        for (var step = 0; step < 2000; step++)
            from = 1 / (1 + Math.Exp(-taste - pull * (from - 0.5)));
        return from;
    }

    [Test]
    public void StrongPull_HasSeveralEquilibria_OfWhichTheStartPicksOne([Values(0.1, 0.9)] double start)
    {
        var model = Model.Parse(Crowd.Replace("start = 0.9", $"start = {start}")).With(("pull", 8));
        var solved = Solution.Solve(model);
        Assert.That(solved.Markets.Prices["fashion"], Is.EqualTo(Share(0.2, 8, start)).Within(1e-9));
        Assert.That(solved.Warnings, Has.One.Contains("equilibria"));
        var pushed = PolicyEffects.At(model, model.Policies["push"]);
        Assert.That(pushed["fashion"].Policy.Mean, Is.EqualTo(Share(0.3, 8, start)).Within(1e-9));
    }

    [Test]
    public void PriceByState_ClearsEachOfItsMarkets()
    {
        var text = Crowd
            .Replace("joined = \"join\"", "joined = { of = \"join\", by = \"town\" }\nsize = { of = 1, by = \"town\" }")
            .Replace("equals = \"joined\"", "by = \"town\"\nequals = \"joined / size[town]\"")
            .Replace("taste + pull", "taste * town + pull");
        var model = Model.Parse(text);
        var solved = Solution.Solve(model);
        Assert.That(solved.Markets.Prices.Keys, Is.EqualTo(new[] { "fashion[3]", "fashion[7]" }));
        Assert.That(solved.Markets.Prices.Values, Is.EqualTo(new[] { Share(0.6, 1, 0), Share(1.4, 1, 0) }).Within(1e-9));
        Assert.That(solved.Warnings, Is.Empty);

        var effects = PolicyEffects.At(model, model.Policies["push"].Holding(["fashion[3]"]), new() { By = "town" });
        Assert.That(effects["fashion[3]"].Effect.Mean, Is.Zero);
        Assert.That(effects.ByGroup[7]["join"].Policy.Mean, Is.EqualTo(Share(2.1, 1, 0)).Within(1e-9));
        var value = Math.Log(1 + Math.Exp(2.1 + Share(2.1, 1, 0) - 0.5));
        Assert.That(effects.CohortValues.Single(one => one.Type == "town = 7").Value.Policy.Mean, Is.EqualTo(value).Within(1e-9));
        Differences.AssertGradient(model, SimulatedPanel.Draw(model, new() { People = 100, Seed = 1 }).ToPanel());
    }

    [Test]
    public void TotalsAlone_AreMeasures()
    {
        var model = Model.Parse(Crowd.Replace("(fashion - 0.5)", "0").Replace("[prices.fashion]\nequals = \"joined\"\nstart = 0.9", ""));
        var effects = PolicyEffects.At(model, model.Policies["push"], new() { Equilibrium = EquilibriumKind.Transition });
        Assert.That(effects["joined"].Policy.Mean, Is.EqualTo(Share(0.3, 0, 0)).Within(1e-12));
        Differences.AssertGradient(model, SimulatedPanel.Draw(model, new() { People = 100, Seed = 1 }).ToPanel());
    }

    [Test]
    public void MarketThatClearsOnlyAtSomeValues_RejectsTheRest()
    {
        var model = Model.Parse(Crowd.Replace("equals = \"joined\"", "clears = \"fashion^2 - taste\""));
        var panel = SimulatedPanel.Draw(model, new() { People = 30, Seed = 1 }).ToPanel();
        var run = Posterior.Sample(
            model,
            panel,
            new()
            {
                Seed = 1,
                Chains = 1,
                Draws = 150,
                Warmup = 100,
                Method = EmaxMethod.Full,
            }
        );
        Assert.That(run.Breakdowns, Is.Positive);
        Assert.That(run.Summary.Notes, Has.One.Contains("does not clear"));
        Assert.That(Enumerable.Range(0, run.Draws.Total).Select(draw => run.Draws.Point(draw)[0]), Is.All.Positive);
    }

    [TestCase("equals = \"joined\"", "clears = \"joined - 2\"", ":16:11: the market for price fashion does not clear")]
    [TestCase("equals = \"joined\"", "equals = \"1 + fashion^2\"", "the market for price fashion does not clear")]
    [TestCase("equals = \"joined\"", "clears = \"taste - 0.2\"", "do not determine price fashion")]
    [TestCase("equals = \"joined\"", "equals = \"log(-joined)\"", "price fashion is not finite")]
    [TestCase("equals = \"joined\"", "equals = \"town\"", "brings in a state")]
    [TestCase("equals = \"joined\"", "equals = 1\nclears = 0", "either 'equals'")]
    [TestCase("equals = \"joined\"", "equals = 1\nby = \"twon\"", "'town'")]
    [TestCase("equals = \"joined\"", "equals = \"join\"\nby = \"town\"", "no other option or state")]
    [TestCase("start = 0.9", "start = [1, 2]", "must be one number")]
    [TestCase("start = 0.9", "", "needs the key 'start'")]
    [TestCase("(fashion - 0.5)", "joined", "Only a price's formula can use totals")]
    [TestCase("(fashion - 0.5)", "year", "only a policy can use")]
    [TestCase("[policies.push]", "[policies.push]\nhold = [\"fasion\"]", "'fashion'")]
    [TestCase("[policies.push]", "[policies.push]\nfrom = 1", "takes no 'from'")]
    [TestCase("[policies.push]", "[derived]\ntwice = \"2 * fashion\"\n[policies.push]", "uses a price")]
    [TestCase("[policies.push]", "[covariates]\nlasting = [\"income\"]\n[policies.push]", "has no covariates")]
    [TestCase("[policies.push]", "[states.x]\nbetween = [0, 1]\ninitial = 0\nnext = 1\n[policies.push]", "whole distribution")]
    [TestCase("pull = 1", "pull = { varies = \"normal(1, 0.1)\" }", "hidden type")]
    public void Fault_IsNamed(string old, string replacement, string expected) =>
        Assert.That(Files.Refusal(() => Solution.Solve(Model.Parse(Crowd.Replace(old, replacement)))), Does.Contain(expected));

    [Test]
    public void MethodsAndOptionsThatDoNotApply_AreRefused()
    {
        var model = Model.Parse(Crowd);
        var panel = SimulatedPanel.Draw(model, new() { People = 30, Seed = 1 }).ToPanel();
        string Refusal(Model of, PolicyOptions options) => Files.Refusal(() => PolicyEffects.At(of, of.Policies.Values.First(), options));
        Assert.That(
            Files.Refusal(() => Posterior.Sample(model, panel, new() { Method = EmaxMethod.Ccp })),
            Does.Contain("ccp holds fixed")
        );
        Assert.That(Refusal(model, new() { People = 100 }), Does.Contain("whole distribution"));
        Assert.That(Refusal(model, new() { Years = 5 }), Does.Contain("`Equilibrium = Transition`"));
        Assert.That(
            Refusal(Model.Load(Files.Example("bus")), new() { Equilibrium = EquilibriumKind.Partial }),
            Does.Contain("has neither")
        );
    }

    [Test]
    public void PolicyThatEndsLate_IsSolvedForLonger_AndOneThatNeverSettlesIsWarnedOf()
    {
        var model = Model.Parse(Crowd);
        PolicyEffects Under(string taste) =>
            PolicyEffects.At(
                model,
                Policy.Create("p", new Dictionary<string, string> { ["taste"] = taste }),
                new() { Equilibrium = EquilibriumKind.Transition, Years = 3 }
            );
        Assert.That(Under("if(year < 15, 1, taste)").Notes, Has.One.Contains("over 20 years"));
        Assert.That(Under("taste + 1 / year").Warnings, Has.One.Contains("has not settled"));
    }

    [Test]
    public void Run_ResumesToTheSameDraws_AndReportsATransition()
    {
        using var scratch = new Scratch();
        var file = scratch.Write("model.toml", Crowd.Replace("[1, 1]", "[1, 3]") + "\n[data]\nfile = \"data.csv\"");
        var (whole, parts) = (Path.Combine(scratch.Folder, "whole"), Path.Combine(scratch.Folder, "parts"));
        Tool.Succeed("simulate", file, "--people", 100, "--seed", 1, "--out", Path.Combine(scratch.Folder, "data.csv"));
        object[] options = ["--seed", 1, "--chains", 2, "--warmup", 200];
        var expected = Tool.Json(["sample", file, .. options, "--draws", 400, "--out", whole]);
        Tool.Succeed(["sample", file, .. options, "--draws", 200, "--out", parts, "--no-report"]);
        var resumed = Tool.Json("sample", file, "--resume", "--draws", 400, "--out", parts, "--no-report");
        Assert.That((double)resumed["parameters"]["taste"]["mean"], Is.EqualTo((double)expected["parameters"]["taste"]["mean"]));

        var found = Tool.Json("policy", whole, "--equilibrium", "transition", "--years", 4, "--draws", 20);
        Assert.That(found["policies"]["push"]["fashion"]["effect"]["by_period_q5"].AsArray().Select(year => (double)year), Is.All.Positive);
        Assert.That(found["cohort_values"]["push"].AsArray(), Has.Count.EqualTo(6 * 3));
        var report = File.ReadAllText(Path.Combine(whole, "report.html"));
        Assert.That(report, Does.Contain("Policy: push-transition").And.Contain("(partial)").And.Contain("by cohort and type"));
    }
}
