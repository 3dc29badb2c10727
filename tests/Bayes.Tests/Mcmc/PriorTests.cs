using Bayes.Mcmc.Priors;
using MathNet.Numerics.LinearAlgebra;

namespace Bayes.Tests.Mcmc;

public class PriorTests
{
    /// <summary>
    /// Flat priors on three correlations, cut to positive definite matrices, are the LKJ prior, under which each has variance 1/4.
    /// </summary>
    [Test]
    public void ThreeCorrelations_AreSampledAsOneMatrix()
    {
        var priors = Model
            .Parse(
                """
                discount = 0
                taste_scale = 1
                parameters = { bc = "uniform(-1, 1)", ab = "uniform(-1, 1)", ac = "uniform(-1, 1)" }
                shocks = { sd = { a = 1, b = 1, c = 1 }, correlation = [[1, "ab", "ac"], ["ab", 1, "bc"], ["ac", "bc", 1]] }
                choices = { this.utility = "a + b", that.utility = "c" }
                """
            )
            .Priors;
        var axis = Enumerable.Range(-20, 41).Select(step => step * 0.3).ToList();
        var values = new double[3];
        var total = 0.0;
        var square = 0.0;
        foreach (var position in from x in axis from y in axis from z in axis select new[] { x, y, z })
        {
            var weight = Math.Exp(priors.Constrain(position, values) + priors.DensityLn(values, []));
            Assert.That(priors.Supports(values));
            total = total + weight;
            square = square + weight * values[2] * values[2];
        }

        Assert.That(square / total, Is.EqualTo(0.25).Within(1e-4));
    }

    private const double Infinity = double.PositiveInfinity;

    /// <summary>Medians and log densities at 0.4, from R's q and d functions.</summary>
    [TestCase("normal", new[] { 10000.0, 3 }, 10000, -5555113.137551)]
    [TestCase("lognormal", new[] { -1.0, 0.5 }, 0.3678794412, 0.6764849)]
    [TestCase("student_t", new[] { 4.0, 1, 2 }, 1, -1.7296030)]
    [TestCase("cauchy", new[] { -2.0, 3 }, -2, -2.7380384)]
    [TestCase("uniform", new[] { -1.0, 3 }, 1, -1.3862944)]
    [TestCase("beta", new[] { 8.0, 2 }, 0.8203804, -2.6481946)]
    [TestCase("gamma", new[] { 3.0, 2 }, 1.3370302, -1.2462871)]
    [TestCase("inv_gamma", new[] { 3.0, 2 }, 0.7479263, 0.0514573)]
    [TestCase("exponential", new[] { 4.0 }, 0.1732868, -0.2137056)]
    public void Family_TakesStansArguments(string family, double[] arguments, double median, double densityLn)
    {
        var prior = Prior.Of(family, arguments);
        Assert.That(prior.Quantile(0.5), Is.EqualTo(median).Within(1e-6));
        Assert.That(prior.DensityLn(0.4), Is.EqualTo(densityLn).Within(1e-6));
        Assert.That(prior.DensityLnDerivative(0.4), Is.EqualTo((prior.DensityLn(0.4001) - prior.DensityLn(0.3999)) / 0.0002).Within(1e-4));
    }

    [Test]
    public void Bounds_MoveTheMedian() =>
        Assert.That(Prior.Of("normal", 0, 1).Truncated(0, Infinity).Quantile(0.5), Is.EqualTo(0.6744897502).Within(1e-9));

    [Test]
    public void Transforms_InvertAndHaveTheStatedJacobianAndGradient()
    {
        var normal = Prior.Of("normal", 0.5, 2);
        var space = new ParameterSpace([
            new DirichletBlock([2, 3, 1.5]),
            .. from bounds in new[] { (-Infinity, Infinity), (0, Infinity), (-Infinity, 1), (-1, 2) }
            from ordered in new[] { false, true }
            select new IndependentBlock(normal.Truncated(bounds.Item1, bounds.Item2), 3, ordered),
        ]);
        var free = Enumerable.Range(0, space.Dimension).Select(i => Math.Sin(3 * i)).ToArray();
        var values = new double[space.Size];
        var derivatives = new double[space.Size];
        var gradient = new double[space.Dimension];
        var jacobianLn = space.Constrain(free, values);
        double[] Shifted(int i, double by) => [.. free.Select((value, k) => k == i ? value + by : value)];
        var numeric = Matrix<double>.Build.Dense(free.Length, free.Length, (row, i) =>
            (space.Constrain(Shifted(i, 1e-6))[space.FreeIndices[row]] - space.Constrain(Shifted(i, -1e-6))[space.FreeIndices[row]]) / 2e-6
        );

        Assert.That(space.Supports(values) && space.Supports(space.DefaultStart()));
        Assert.That(space.Unconstrain(values), Is.EqualTo(free).Within(1e-12));
        Assert.That(jacobianLn, Is.EqualTo(Math.Log(Math.Abs(numeric.Determinant()))).Within(1e-6));

        space.DensityLn(values, derivatives);
        space.UnconstrainedGradient(free, values, derivatives, jacobian: true, gradient);
        double Total(double[] at) => space.Constrain(at, values) + space.DensityLn(values, []);
        Assert.That(gradient, Is.EqualTo(free.Select((_, i) => (Total(Shifted(i, 1e-6)) - Total(Shifted(i, -1e-6))) / 2e-6)).Within(1e-6));
    }
}
