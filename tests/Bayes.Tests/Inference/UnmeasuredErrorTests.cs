using Bayes.Inference;
using Bayes.Inference.Caching;
using Bayes.Inference.RandomCoefficients;
using Bayes.Mcmc;

namespace Bayes.Tests.Inference;

/// <summary>Where an error cannot be measured, the result says so, and does not take it for zero.</summary>
[Parallelizable(ParallelScope.All)]
public class UnmeasuredErrorTests
{
    private const string ThreeCoefficients = """
        discount = 0
        choices = { a.utility = 0, b.utility = "a1", c.utility = "a2", d.utility = "a3" }
        [parameters]
        mean = "normal(0, 1)"
        a1 = { varies = "normal(mean, 0.5)" }
        a2 = { varies = "normal(0, 0.5)" }
        a3 = { varies = "normal(0, 0.5)" }
        """;

    /// <summary>It breaks down unless wear is within 0.0001 of 0.4.</summary>
    private const string Brittle = """
        discount = 0.9
        periods = [1, 4]
        states.age = { range = [0, 4], initial = 0, next = "if(renew, 0, age + 1)" }
        choices = { keep.utility = "-wear * age", renew.utility = "-cost + sqrt(1e-8 - (wear - 0.4)^2)" }
        parameters.wear = { prior = "normal(0, 1)", start = 0.4 }

        """;

    private const string FourPeople = "person,period,choice\n1,1,a\n2,1,b\n3,1,c\n4,1,d";

    [Test]
    public void Check_OfAGridThatCannotBeDoubled_SaysSo()
    {
        var model = Model.Parse(ThreeCoefficients).WithNodes(24);
        var check = ModelCheck.Run(model, model.Panel(FourPeople));
        Assert.That(check.IntegrationChange, Is.NaN);
        Assert.That(check.Notes, Has.One.EqualTo(Refinement.CannotDouble));
    }

    [Test, Category("Long")]
    public void Run_OnAGridThatCannotBeDoubled_SaysSo()
    {
        var model = Model.Parse(ThreeCoefficients).WithNodes(24);
        var options = new SampleOptions
        {
            Seed = 1,
            Sampler = Sampler.Nuts,
            Method = EmaxMethod.Full,
            Chains = 1,
            Warmup = 2,
            Draws = 4,
        };
        Assert.That(Posterior.Sample(model, model.Panel(FourPeople), options).Summary.Notes, Has.One.EqualTo(Refinement.CannotDouble));
    }

    [Test]
    public void TheLargestGrid_IsNotComparedWithItself()
    {
        var model = Model.Parse(ThreeCoefficients).With(new SolverOptions(CoefficientRule: new(Level: 4)));
        Assert.That(Refinement.OfIntegrals(new(new(model, model.Panel(FourPeople)), [model.Values], new())), Is.Null);
    }

    [Test]
    public void AFinerModelThatCannotBeSolved_LeavesTheErrorUnknown()
    {
        var model = Model.Load(Files.Example("bus-continuous")).With(new SolverOptions(Nodes: 3, Points: 12));
        var warnings = LogLikelihood.Evaluate(model, Panel.Load(model)).Warnings;
        Assert.That(warnings, Has.One.Contain("is unknown").And.None.Contain("infinity"));
        Assert.That(new Refinement(12, double.NegativeInfinity, double.NaN, "points").Statement, Is.EqualTo(warnings[^1]));

        var advised = model.WithPoints(48);
        Assert.That(warnings[^1], Does.Contain("`Points = 48`"));
        Assert.That(LogLikelihood.Evaluate(advised, Panel.Load(advised)).Warnings, Is.Empty);
    }

    [Test]
    public void ACacheThatCannotBeTested_IsNotUsed()
    {
        var estimation = Estimation(Brittle + "parameters.cost = { varies = \"normal(1, 0.5)\" }");
        Assert.That(new GibbsSetup(estimation, Normal(0.4, 1e-6), errorTarget: 0.04, new()).UsesExactSolves, Is.False);
        Assert.That(new GibbsSetup(estimation, Normal(0.4, 1), errorTarget: 0.04, new()).UsesExactSolves);
    }

    [Test]
    public void AnEmulator_WhereTheModelBreaksDown_IsRefused()
    {
        var estimation = Estimation(Brittle + "parameters.cost = 1");
        var anchors = new AnchorSolutions(estimation, Normal(0.4, 1e-6), null, default);
        var elsewhere = Normal(0.5, 1e-6);
        Assert.That(Files.Refusal(() => EmulatorBuilder.Build(estimation, elsewhere, anchors, 0.04, new())), Does.Contain("renew"));
    }

    private static NormalApproximation Normal(double mean, double sd) => NormalApproximation.From([mean], [sd * sd])!;

    private static EstimationProblem Estimation(string text)
    {
        var model = Model.Parse(text);
        return new(model, SimulatedPanel.Draw(model, new() { People = 10, Seed = 1 }).ToPanel());
    }
}
