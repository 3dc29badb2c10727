namespace Bayes.Tests.Inference;

[Parallelizable(ParallelScope.All)]
public class PathUtilityTests
{
    private const string Careers = """
        discount = 0.9
        periods = [1, 9]
        terminal = "bequest * sqrt(first)"
        [parameters]
        pay = { prior = "normal(0, 2)", start = -0.3 }
        growth = { prior = "normal(0, 1)", start = 0.1 }
        bequest = { prior = "normal(0, 1)", start = 0.5 }
        [states]
        first = { range = [0, 9], initial = 0, next = "first + farm * rain" }
        second = { range = [0, 9], initial = 0, next = "second + trade" }
        boom = { values = [0, 1], matrix = [[0.8, 0.2], [0.4, 0.6]] }
        [events]
        rain = { values = [0, 1], probabilities = [0.3, 0.7] }
        [choices]
        farm.utility = "pay + growth * first"
        trade = { utility = "pay + 0.5 * boom + growth * second", available = "second < 5" }
        rest.utility = 0
        leave = { utility = -1, stop = true }
        """;

    private static LogLikelihood By(EmaxMethod method, Model model, Panel panel) =>
        LogLikelihood.Evaluate(model, panel, gradient: true, new() { Method = method });

    [Test]
    public void PathUtility_TendsToHotzMiller_AsThePathsGrow()
    {
        var model = Model.Parse(Careers);
        var panel = SimulatedPanel.Draw(model, new() { People = 300, Seed = 1 }).ToPanel();
        var limit = By(EmaxMethod.Ccp, model, panel);
        var (few, many) = (By(EmaxMethod.Path, model.WithPaths(3), panel), By(EmaxMethod.Path, model.WithPaths(1000), panel));
        Assert.That(many.Value, Is.EqualTo(limit.Value).Within(0.05));
        Assert.That(many.Gradient.Values, Is.EqualTo(limit.Gradient.Values).Within(0.5));
        Assert.That(Math.Abs(few.Value - limit.Value), Is.GreaterThan(10 * Math.Abs(many.Value - limit.Value)));
        Assert.That(few.Warnings, Has.One.Contains("simulated paths"));
    }

    /// <summary>Its paths never outnumber its states, so all that is left is the cut at 1,000 periods.</summary>
    [Test]
    public void OnTheBus_ItIsHotzMiller()
    {
        var model = Model.Load(Files.Example("bus"));
        var panel = Panel.Load(model);
        Assert.That(By(EmaxMethod.Path, model, panel).Value, Is.EqualTo(By(EmaxMethod.Ccp, model, panel).Value).Within(0.01));
    }

    [Test]
    public void ModelWhoseEmaxIsInterpolated_IsSampledAndAudited()
    {
        var model = Model.Parse(Careers);
        var panel = SimulatedPanel.Draw(model, new() { People = 300, Seed = 1 }).ToPanel();
        var options = new SampleOptions { Method = EmaxMethod.Path, Seed = 1, Chains = 2, Draws = 400, Warmup = 300 };
        var run = Posterior.Sample(model.WithSolver(EmaxSolver.Interpolate).WithPaths(200), panel, options);
        Assert.That(run.Audit.LoglikErrorSd, Is.InRange(1e-3, 3));
        foreach (var (found, truth) in run.Summary.Parameters.Zip(model.ParameterValues))
            Assert.That(found.Mean, Is.EqualTo(truth).Within(4 * found.Sd), found.Name);
        var policy = Policy.Create("more", new Dictionary<string, string> { ["pay"] = "pay + 0.5" });
        Assert.That(run.Simulate(policy, new PolicyOptions { Draws = 2, People = 500 })["rest"].Effect.Mean, Is.Negative);
    }

    [TestCase("participation-types", "hidden")]
    [TestCase("keane-wolpin-1994", "path cannot invert")]
    [TestCase("skills", "prices and totals")]
    [TestCase("bus-continuous", "discrete states")]
    public void WhatItDoesNotCover_IsRefused(string example, string expected)
    {
        var model = Model.Load(Files.Example(example));
        Assert.That(Files.Refusal(() => By(EmaxMethod.Path, model, Panel.Load(model))), Does.Contain(expected));
    }
}
