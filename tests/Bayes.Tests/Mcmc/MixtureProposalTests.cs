using Bayes.Mcmc;
using Bayes.Mcmc.Diagnostics;
using Bayes.Mcmc.Optimization;
using Bayes.Mcmc.Samplers;

namespace Bayes.Tests.Mcmc;

public class MixtureProposalTests
{
    /// <summary>Importance sampling alone finds a quarter of this ridge's spread, and reports an efficiency of 0.9.</summary>
    [Test]
    public void ThinRidge_IsFollowedToItsEnds()
    {
        var ridge = new Parabola(width: 0.03);
        var mode = Maximizer.Maximize(ridge, new([0.5, 0.5])).Laplace;
        double[] Gradient(double[] point)
        {
            var gradient = new double[2];
            ridge.Evaluate(point, gradient);
            return gradient;
        }

        double[] Densities(double[][] points) => Array.ConvertAll(points, point => ridge.Evaluate(point, new double[2]));
        var fit = new AdaptiveImportanceSampler(new([new(1, mode)]), Densities, points => Array.ConvertAll(points, Gradient), new(1));
        fit.Begin(300);
        fit.Adapt(600, 60_000, Enumerable.Range(0, 4).SelectMany(k => Profile.Trace(ridge, mode, k / 2, k % 2 * 2 - 1)));

        var random = new RandomStream(2);
        double[][] draws = [.. Enumerable.Range(0, 40_000).Select(_ => fit.Proposal.Draw(random))];
        double[] weights = [.. Densities(draws).Select((densityLn, i) => Math.Exp(densityLn - fit.Proposal.DensityLn(draws[i])))];
        double[] fourthPowers = [.. draws.Select((draw, i) => weights[i] * Math.Pow(draw[0], 4))];
        var mass = 2 * Math.PI * 0.03;
        Assert.That(weights.Average(), Is.EqualTo(mass).Within(4 * Statistics.Sd(weights) / 200));
        Assert.That(fourthPowers.Average(), Is.EqualTo(3 * mass).Within(4 * Statistics.Sd(fourthPowers) / 200));
        Assert.That(fit.WasCutShort, Is.False);
    }

    /// <summary>The integral of exp(-x²/2), against a standard normal proposal that is shifted by one.</summary>
    [Test]
    public void BridgeSampling_HasTheErrorThatItStates()
    {
        static double RatioLn(double x) => -x * x / 2 - MathNet.Numerics.Distributions.Normal.PDFLn(1, 1, x);
        var random = new RandomStream(1);
        double[] Ratios(double mean) => [.. Enumerable.Range(0, 300).Select(_ => RatioLn(mean + random.Normal()))];
        var estimates = Enumerable.Range(0, 400).Select(_ => BridgeSampling.Estimate([Ratios(0), Ratios(0)], Ratios(1)));
        double[] scores = [.. estimates.Select(estimate => (estimate.IntegralLn - Math.Log(2 * Math.PI) / 2) / estimate.Error)];
        Assert.That(scores.Average(), Is.Zero.Within(4 / Math.Sqrt(400)));
        Assert.That(Statistics.Sd(scores), Is.EqualTo(1).Within(4 / Math.Sqrt(2 * 400)));
    }

    /// <summary>x is standard normal, and y is normal about x².</summary>
    private sealed class Parabola(double width) : IDifferentiable
    {
        public double Evaluate(ReadOnlySpan<double> position, Span<double> gradient)
        {
            var (x, residual) = (position[0], (position[1] - position[0] * position[0]) / width);
            if (!gradient.IsEmpty)
                (gradient[0], gradient[1]) = (2 * x * residual / width - x, -residual / width);
            return -(x * x + residual * residual) / 2;
        }
    }
}
