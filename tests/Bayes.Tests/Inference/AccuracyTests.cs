using Bayes.Inference;
using Bayes.Inference.Tuning;
using MathNet.Numerics.LinearAlgebra;

namespace Bayes.Tests.Inference;

/// <summary>A logit averaged over a wide normal shock, for which a few nodes are far too few.</summary>
[Parallelizable(ParallelScope.All)]
public class AccuracyTests
{
    private static readonly BinaryLogit Mixed = new("a = \"normal(0, 3)\"", "a + taste", Going: 2800, People: 4000);

    [Test]
    public void NodesInTheFile_AreKeptAndCorrected_AlsoAfterResuming([Values] Sampler sampler)
    {
        using var scratch = new Scratch();
        var options = new SampleOptions { Method = EmaxMethod.Full, Sampler = sampler, Draws = 300, Warmup = 200, Folder = scratch["run"] };
        Sample(WithNodes(4), options);
        var run = Sample(WithNodes(4), options with { Draws = 1000, Resume = true });
        Assert.That(run.Choices, Has.One.Contain("is corrected, to ").And.One.Contain("integration nodes in place of 4"));
        Assert.That(run.Summary["a"].Mean, Is.EqualTo(TrueMode()).Within(4 * run.Summary["a"].McseMean + 0.15 * run.Summary["a"].Sd));
        Assert.That(run.Audit.Passed);
    }

    /// <summary>The finer likelihood has a quarter more people, whose part is known. Shares that sum to 1 tie the two values.</summary>
    [Test]
    public void ErrorThatIsNotLinear_IsCorrectedToSecondOrder()
    {
        static EstimationProblem Of(int people)
        {
            var logit = new BinaryLogit("w = \"dirichlet(2, 2)\"", "log(w[1] / w[2])", Going: people * 7 / 10, People: people);
            var model = Model.Parse(logit.Text);
            return new(model, model.Panel(logit.Csv));
        }

        static double Added(double share) => 700 * Math.Log(share) + 300 * Math.Log(1 - share);
        var coarse = Of(4000);
        var linear = new TaylorCorrection("nodes", 0, 0, [0.7, 0.3], Added(0.7), [0, 0]);
        var covariance = 0.21 / 4000 * Matrix<double>.Build.DenseOfArray(new double[,] { { 1, -1 }, { -1, 1 } });
        var corrected = coarse.With([new ErrorCurvature(coarse, covariance, new()).AddTo(linear, Of(5000))]).NewLikelihood();

        // Two sd out, where the first order leaves an error of 0.5.
        double[] point = [0.7145, 0.2855];
        var gradient = new double[2];
        var own = new double[2];
        var added = corrected.Evaluate(point, gradient) - coarse.NewLikelihood().Evaluate(point, own);
        Assert.That(added, Is.EqualTo(Added(point[0])).Within(0.05));
        Assert.That(gradient[0] - own[0] - (gradient[1] - own[1]), Is.EqualTo(700 / point[0] - 300 / point[1]).Within(10).Percent);
    }

    [Test]
    public void NodesGivenAsAnOption_AreObeyedAndWarnedOf()
    {
        var run = Sample(WithNodes(4).WithNodes(4), new());
        Assert.That(run.Choices, Has.None.Contain("For accuracy"));
        Assert.That(Math.Abs(run.Summary["a"].Mean - TrueMode()), Is.GreaterThan(run.Summary["a"].Sd));
        Assert.That(run.Summary.Warnings, Has.One.Contain("Doubling the 4 integration nodes"));
    }

    private static Model WithNodes(int nodes) =>
        Model.Parse($"taste_scale = 1\n{Mixed.Text}[shocks]\nsd = {{ taste = 3 }}\nnodes = {nodes}\n");

    private static Run Sample(Model model, SampleOptions options) =>
        Posterior.Sample(model, model.Panel(Mixed.Csv), options with { Seed = 1 });

    /// <summary>The value at which 70% go, by Simpson's rule.</summary>
    private static double TrueMode()
    {
        static double Share(double a) =>
            MathNet.Numerics.Integration.SimpsonRule.IntegrateComposite(
                z => MathNet.Numerics.Distributions.Normal.PDF(0, 1, z) / (1 + Math.Exp(-a - 3 * z)),
                -9,
                9,
                2000
            );
        return MathNet.Numerics.FindRoots.OfFunction(a => Share(a) - 0.7, 0, 5);
    }
}
