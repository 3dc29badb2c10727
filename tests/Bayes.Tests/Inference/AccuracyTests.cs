using Bayes.Inference;
using Bayes.Inference.Tuning;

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

    /// <summary>Three nodes give the likelihood the wrong curvature, as well as moving it.</summary>
    [Test]
    public void ErrorThatIsNotLinear_IsCorrectedToSecondOrder()
    {
        var model = WithNodes(3);
        var panel = model.Panel(Mixed.Csv);
        var coarse = new EstimationProblem(model, panel);
        var fine = new EstimationProblem(model.WithNodes(64), panel);
        var (ofCoarse, ofFine, gradient) = (new double[1], new double[1], new double[1]);
        double[] centre = [1.5];
        var level = fine.NewLikelihood().Evaluate(centre, ofFine) - coarse.NewLikelihood().Evaluate(centre, ofCoarse);
        var linear = new TaylorCorrection("nodes", 64, 0, centre, level, [ofFine[0] - ofCoarse[0]]);
        var covariance = MathNet.Numerics.LinearAlgebra.Matrix<double>.Build.Dense(1, 1, 0.03 * 0.03);
        var corrected = coarse.With([new ErrorCurvature(coarse, covariance, new()).AddTo(linear, fine)]).NewLikelihood();

        double[] point = [1.55];
        var expected = fine.NewLikelihood().Evaluate(point, ofFine);
        Assert.That(Math.Abs(coarse.With([linear]).NewLikelihood().Evaluate(point) - expected), Is.GreaterThan(0.1));
        Assert.That(corrected.Evaluate(point, gradient), Is.EqualTo(expected).Within(0.01));
        Assert.That(gradient[0], Is.EqualTo(ofFine[0]).Within(0.01 / 0.03));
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
