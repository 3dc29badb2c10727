namespace Bayes.Tests.Forward;

/// <summary>A solution that cannot be trusted is a warning in every command, and one that cannot be used is refused.</summary>
[Parallelizable(ParallelScope.All)]
public class DistrustTests
{
    private const string Warning = "Warning: Do not trust the controls";

    private const string Couple = """
        discount = 0
        periods = [1, 1]
        data.file = "data.csv"
        controls = { his.between = [0, 3], hers.between = [0, 3] }
        parameters = { pay = { prior = "normal(0.5, 0.05)", start = 0.5 }, bonus = 0 }
        define.income = "min(his + 2 * hers, 9)"
        choices.live.utility = "(pay + bonus) * income - his^2 / 2 - hers^2 / 2"
        outcomes.his = { value = "his", error = "normal(0.1)" }
        policies.raise.set.bonus = 0.1
        """;

    [TestCase(0.05, true)]
    [TestCase(3, false)]
    public void PathsThatMissPreciseOutcomes_AreWarnedOf(double error, bool warns)
    {
        var model = Model.Parse(
            $$"""
            discount = 0.9
            periods = [1, 4]
            taste_scale = 1
            parameters.pay = "normal(0, 1)"
            shocks.sd.luck = 1
            states.kind = { range = [0, 1], hidden = true, initial = { logits = [0, 0] } }
            controls.c.between = [0, 3]
            choices.live.utility = "c - c^2 / 2"
            outcomes.wage = { value = "pay + kind + luck", error = "normal({{error}})" }
            """
        );
        var panel = SimulatedPanel.Draw(model, new() { People = 20, Seed = 1 }).ToPanel();
        Assert.That(LogLikelihood.Evaluate(model, panel).Warnings.Any(warning => warning.Contains("few of its paths")), Is.EqualTo(warns));
    }

    [Test]
    public void PathBeyondTheKnots_WhereAProbabilityExceedsOne_IsRefused()
    {
        var model = Model.Parse(
            """
            discount = 0.9
            periods = [1, 3]
            parameters.p = { prior = "normal(0, 1)", start = 0.5 }
            states.x = { between = [0, 1], hidden = true, initial = 0.5, next = "x + 3.5" }
            states.d = { range = [0, 1], initial = 0, next = "e" }
            events.e = { values = [0, 1], probabilities = ["1 - p * x", "p * x"] }
            controls.c.between = [0, 3]
            choices.live.utility = "(1 + d) * c - c^2 / 2"
            outcomes.c = { value = "c", error = "normal(1)" }
            """
        );
        var panel = model.Panel("person,period,d,c\n1,1,0,1\n1,2,1,2\n1,3,1,2\n");
        Assert.That(Files.Refusal(() => LogLikelihood.Evaluate(model, panel)), Does.Contain("probability"));
    }

    [Test]
    public void AKinkInSeveralControls_IsAWarningInEveryCommand()
    {
        using var scratch = new Scratch();
        var model = scratch.Write("model.toml", Couple);
        object[][] commands =
        [
            ["simulate", model, "--people", 10, "--seed", 1, "--out", scratch["data.csv"]],
            ["check", model],
            ["solve", model],
            ["loglik", model],
            ["optimize", model],
            ["policy", model, "--people", 100],
            ["sample", model, "--seed", 1, "--chains", 1, "--warmup", 20, "--draws", 20, "--out", scratch["run"], "--no-report"],
            ["summary", scratch["run"]],
        ];
        foreach (var command in commands)
            Assert.That(Tool.Succeed(command).Error, Does.Contain(Warning).And.Not.Contain("Note: Do not trust"), $"{command[0]}");

        Tool.Succeed("report", scratch["run"]);
        Assert.That(File.ReadAllText(Path.Combine(scratch["run"], "report.html")), Does.Contain(Warning));
    }

    [Test]
    public void AFloorOfAControl_IsAWarning()
    {
        var model = Model.Parse(Couple.Replace("min(his + 2 * hers, 9)", "floor(his) + hers"));
        Assert.That(Solution.Solve(model).Warnings, Has.One.Contain("floor of a control"));
    }

    [Test]
    public void AKinkThatOnlyThePolicyHas_IsAWarning()
    {
        var model = Model.Parse(Couple.Replace("min(his + 2 * hers, 9)", "his + 2 * hers + bonus * min(his + hers, 1)"));
        Assert.That(Solution.Solve(model).Warnings, Is.Empty);
        Assert.That(PolicyEffects.At(model, model.Policies["raise"], new() { People = 100 }).Warnings, Has.One.Contain("under the policy"));
    }

    /// <summary>Rosenbrock's valley, so narrow that Newton's method needs thousands of steps to follow its bend.</summary>
    [Test]
    public void ASearchThatRunsOutOfSteps_IsRefused()
    {
        var model = Model.Parse(
            """
            discount = 0
            periods = [1, 1]
            controls = { x.between = [-3, 2], y.between = [-1, 9] }
            choices.live.utility = "-(1 - x)^2 - 1e8 * (y - x^2)^2"
            """
        );
        Assert.That(Files.Refusal(() => Solution.Solve(model)), Does.Contain("does not converge"));
    }

    [Test]
    public void HugeEulerErrors_AreRefusedBeforeAnyDraw()
    {
        using var scratch = new Scratch();
        var model = Model.Parse(
            """
            discount = 0.9
            periods = [1, 10]
            solver.points = 20
            parameters.bias = "normal(0, 1)"
            controls.c.between = [0, "A"]
            choices.live.utility = "-c^(-3) / 3"
            states.A = { between = [0.01, 1000], initial = 5, next = "(A - c) * 1.05" }
            outcomes.c = { value = "c + bias", error = "normal(1)" }
            """
        );
        var panel = model.Panel("person,period,choice,A,c\n1,1,live,5,0.6");
        var options = new SampleOptions { Seed = 1, Folder = scratch["run"] };
        Assert.That(Files.Refusal(() => Posterior.Sample(model, panel, options)), Does.Contain("too coarse"));
        Assert.That(Directory.EnumerateFiles(scratch.Folder, "*.csv", SearchOption.AllDirectories), Has.None.Contain("chain"));
    }
}
