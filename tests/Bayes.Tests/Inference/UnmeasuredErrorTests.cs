using Bayes.Inference;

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

    private const string FourPeople = "person,period,choice\n1,1,a\n2,1,b\n3,1,c\n4,1,d";

    [Test]
    public void Check_OfAGridThatCannotBeDoubled_SaysSo()
    {
        var model = Model.Parse(ThreeCoefficients).WithNodes(24);
        var check = ModelCheck.Run(model, model.Panel(FourPeople));
        Assert.That(check.IntegrationChange, Is.NaN);
        Assert.That(check.Notes, Has.One.EqualTo(Refinement.CannotDouble));
    }

    [Test]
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
        Assert.That(Refinement.OfIntegrals(new(model, model.Panel(FourPeople)), [model.Values], new()), Is.Null);
    }
}
