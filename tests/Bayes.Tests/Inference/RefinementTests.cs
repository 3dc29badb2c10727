namespace Bayes.Tests.Inference;

public class RefinementTests
{
    [Test]
    public void EmaxChange_IsThatOfSolvingWithTwiceTheNodes()
    {
        var model = Model.Load(Files.Example("retirement")).WithNodes(6);
        var before = Solution.Solve(model).Select(state => state.Emax).ToList();
        var after = Solution.Solve(model.WithNodes(12)).Select(state => state.Emax);
        var expected = before.Zip(after, (coarse, fine) => Math.Abs(fine - coarse)).Max() / before.Max(Math.Abs);

        Assert.That(ModelCheck.Run(model).EmaxChange, Is.EqualTo(expected).Within(1e-12).And.Positive);
    }
}
