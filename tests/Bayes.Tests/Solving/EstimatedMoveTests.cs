namespace Bayes.Tests.Solving;

/// <summary>A continuous state that reaches only a few values, which move with a parameter.</summary>
public class EstimatedMoveTests
{
    private const string Text = """
        discount = 0.9
        periods = [1, 3]
        taste_scale = 0.5
        parameters.gain = { prior = "normal(1, 2)", start = 1 }
        states.A = { between = [0, 12], initial = 2, next = "A + gain * w" }
        choices = { w.utility = "-(A - 3)^2 / 3", r.utility = -0.5 }
        data.moves = "omit"
        """;

    [Test]
    public void AnyStateAndValue_MatchTheWholeTree(
        [Values(12, 12_000)] int upper,
        [Values(1, 3)] double gain,
        [Values(2, 0.7)] double start
    )
    {
        var model = Model.Parse(Text.Replace("12]", $"{upper}]")).With(("gain", gain));

        var solved = Solution.Solve(model, where: FormattableString.Invariant($"A == {start} and period == 1")).Single();

        Assert.That(solved.Emax, Is.EqualTo(Recursion(start, 1, gain).Emax).Within(0.001));
        Assert.That(solved.Probabilities[0], Is.EqualTo(Recursion(start, 1, gain).Working).Within(1e-4));
    }

    /// <summary>The points stay where the file's start puts them, so that the likelihood is smooth.</summary>
    [Test]
    public void LikelihoodAwayFromTheStart_MatchesTheWholeTree([Values(12, 12_000)] int upper, [Values(0.4, 1.3, 2.5)] double gain)
    {
        var model = Model.Parse(Text.Replace("12]", $"{upper}]")).With(("gain", gain));

        var found = LogLikelihood.Evaluate(model, model.Panel("person,period,A,choice\n1,1,2,w\n"));

        Assert.That(Math.Exp(found.Value), Is.EqualTo(Recursion(2, 1, gain).Working).Within(0.001));
        Assert.That(found.Notes, Has.None.Contain("all the states").And.Some.Contain("its error has a root mean square"));
    }

    [Test]
    public void ModelThatBreaksDownNearby_IsStillSolved()
    {
        var model = Model.Parse(Text.Replace("-(A - 3)^2 / 3", "log(A - 1.9)"));

        Assert.That(Solution.Solve(model).Notes, Has.Some.Contain("all the states that people reach at these values"));
    }

    private static (double Emax, double Working) Recursion(double assets, int period, double gain)
    {
        double Later(double next) => period == 3 ? 0 : 0.9 * Recursion(next, period + 1, gain).Emax;
        var work = Math.Exp((-Math.Pow(assets - 3, 2) / 3 + Later(assets + gain)) / 0.5);
        var rest = Math.Exp((-0.5 + Later(assets)) / 0.5);
        return (0.5 * Math.Log(work + rest), work / (work + rest));
    }
}
