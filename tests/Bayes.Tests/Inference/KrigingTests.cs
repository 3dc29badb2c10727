using Bayes.Inference.Emulation;
using Bayes.Mcmc;
using Bayes.Numerics;
using MathNet.Numerics.LinearAlgebra;

namespace Bayes.Tests.Inference;

[Parallelizable(ParallelScope.All)]
public class KrigingTests
{
    [Test]
    public void BlockedCholesky_IsMathNets_OnAnyThreads([Values(193, 250, 337)] int size, [Values(1, 3)] int threads)
    {
        var random = new RandomStream(1);
        var root = Matrix<double>.Build.Dense(size, size + 20, (_, _) => random.Normal());
        var matrix = root.TransposeAndMultiply(root);
        var factor = matrix.ToRowMajorArray();
        using var budget = new ThreadBudget(Parallelism.Options(threads, default));
        Assert.That(BlockedCholesky.Factor(factor, size));
        var found = Matrix<double>.Build.DenseOfRowMajor(size, size, factor).LowerTriangle();
        Assert.That((found - matrix.Cholesky().Factor).InfinityNorm(), Is.LessThan(1e-9));

        matrix[size - 2, size - 2] = 0;
        Assert.That(BlockedCholesky.Factor(matrix.ToRowMajorArray(), size), Is.False);
    }

    /// <summary>The last has too many equations to factor. Without the kernel, the error's sd would be about 0.5.</summary>
    [TestCase(3, 40, 0.02)]
    [TestCase(12, 120, 0.03)]
    [TestCase(40, 130, 0.15)]
    public void CurvedRidge_IsPredictedAtFreshPoints_WithItsOwnGradient(int dimension, int count, double allowed)
    {
        var normal = NormalApproximation.From(new double[dimension], Matrix<double>.Build.DenseIdentity(dimension).ToRowMajorArray());
        var random = new RandomStream(1);
        Evaluation Draw()
        {
            var x = new double[dimension];
            random.Normals(x);
            var bent = x[1] - 0.25 * x[0] * x[0];
            double[] gradient = [-x[0] + 0.5 * bent * x[0], -bent, .. x[2..].Select(value => -value)];
            return new(x, -(x.Sum(value => value * value) - x[1] * x[1] + bent * bent) / 2, gradient);
        }

        var kriging = new Kriging([.. Enumerable.Range(0, count).Select(_ => Draw())], normal, new(4, 1e-6), 0.1, default);
        double Value(double[] at) => kriging.Evaluate(at, new double[dimension]);
        var errors = Enumerable.Range(0, 101).Select(_ => Draw()).Select(one => Math.Abs(one.Value - Value(one.Point)));
        Assert.That(errors.Order().ElementAt(75), Is.LessThan(allowed));

        var point = Draw().Point;
        var slopes = new double[dimension];
        kriging.Evaluate(point, slopes);
        double Moved(int i, double step) => Value([.. point.Select((value, k) => k == i ? value + step : value)]);
        Assert.That(slopes, Is.EqualTo(slopes.Select((_, i) => (Moved(i, 1e-4) - Moved(i, -1e-4)) / 2e-4).ToArray()).Within(1e-4));
        Assert.That(Value([.. point.Select(_ => 30.0)]), Is.LessThan(-100));
    }

    /// <summary>The density is normal in x₁ and in (exp(λx₀) - 1)/λ, and so has a curved ridge unless λ is 0.</summary>
    [Test]
    public void ExponentialTransform_FindsThePowerThatStraightensARidge([Values(-0.3, 0.25, 1e-9)] double power)
    {
        var normal = NormalApproximation.From([0, 0], [1, 0, 0, 1]);
        var random = new RandomStream(1);
        Evaluation Draw()
        {
            double[] x = [random.Normal(), random.Normal()];
            var (y, slope) = ((Math.Exp(power * x[0]) - 1) / power, Math.Exp(power * x[0]));
            var noise = 0.01 * random.Normal();
            return new(x, -(y * y + 9 * Math.Pow(x[1] - y, 2)) / 2, [(9 * (x[1] - y) - y) * slope + noise, -9 * (x[1] - y) + noise]);
        }

        var transform = ExponentialTransform.Fit([.. Enumerable.Range(0, 60).Select(_ => Draw())], normal, default);
        if (Math.Abs(power) < 0.01)
            Assert.That(transform, Is.Null);
        else
            Assert.That(transform.Apply([2, 2]), Is.EqualTo(new[] { (Math.Exp(2 * power) - 1) / power, 2 }).Within(0.01));
    }
}
