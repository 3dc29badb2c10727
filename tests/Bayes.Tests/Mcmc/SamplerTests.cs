using Bayes.Mcmc;
using Bayes.Mcmc.Diagnostics;
using Bayes.Mcmc.Optimization;
using Bayes.Mcmc.Priors;
using Bayes.Mcmc.Samplers;

namespace Bayes.Tests.Mcmc;

public class SamplerTests
{
    [Test]
    public void BoundedAndSkewedDensities_AreRecovered([Values] Sampler kind)
    {
        var space = new ParameterSpace([
            new IndependentBlock(Prior.Of("gamma", 1.5, 2)),
            new IndependentBlock(Prior.Of("beta", 0.7, 3)),
            new IndependentBlock(Prior.Of("normal", 0, 1).Truncated(0, double.PositiveInfinity)),
            new IndependentBlock(Prior.Of("uniform", 0, 1), 2, ordered: true),
            new DirichletBlock([1, 2, 5]),
        ]);
        var values = new double[space.Size];
        var derivatives = new double[space.Size];
        var density = new Density(
            (position, gradient) =>
            {
                Array.Clear(derivatives);
                var total = space.Constrain(position, values) + space.DensityLn(values, derivatives);
                space.UnconstrainedGradient(position, values, derivatives, jacobian: true, gradient);
                return space.Supports(values) ? total : double.NegativeInfinity;
            }
        );

        static (double, double) Beta(double a, double b) => (a / (a + b), a * b / ((a + b) * (a + b) * (a + b + 1)));
        AssertMoments(
            Sample(kind, density, space.Dimension, space.Constrain),
            [
                (0.75, 0.375),
                Beta(0.7, 3),
                (Math.Sqrt(2 / Math.PI), 1 - 2 / Math.PI),
                Beta(1, 2),
                Beta(2, 1),
                Beta(1, 7),
                Beta(2, 6),
                Beta(5, 3),
            ]
        );
    }

    /// <summary>x is standard normal, and y given x is normal around x squared over 2, so y has mean 1/2 and variance 3/2.</summary>
    [Test]
    public void CurvedDensity_IsRecovered([Values] Sampler kind)
    {
        var banana = new Density(
            (at, gradient) =>
            {
                var gap = at[1] - at[0] * at[0] / 2;
                gradient[0] = at[0] * (gap - 1);
                gradient[1] = -gap;
                return -(at[0] * at[0] + gap * gap) / 2;
            }
        );
        AssertMoments(Sample(kind, banana, 2, position => position.ToArray()), [(0, 1), (0.5, 1.5)]);
    }

    [Test]
    public void Nuts_CountsDivergencesAtAWall()
    {
        var walled = new Density((at, gradient) => at[0] > 1 ? double.NegativeInfinity : at[0] * (gradient[0] = -at[0]) / 2);
        var nuts = new Nuts(walled, NormalApproximation.From([0], [1])!, warmup: 0);
        var random = new RandomStream(1);
        nuts.Start([0]);
        var divergent = Enumerable
            .Range(0, 300)
            .Count(_ =>
            {
                nuts.Transition(random);
                Assert.That(nuts.Position[0], Is.LessThanOrEqualTo(1));
                return nuts.Statistics[4] == 1;
            });
        Assert.That(divergent, Is.InRange(10, 290));
    }

    [Test]
    public void Maximizer_FollowsABadlyScaledValley()
    {
        var valley = new Density(
            (at, gradient) =>
            {
                var x = at[0] / 1e4;
                var y = at[1] * 1e3;
                gradient[0] = (2 * (1 - x) + 400 * x * (y - x * x)) / 1e4;
                gradient[1] = -200 * (y - x * x) * 1e3;
                return -(1 - x) * (1 - x) - 100 * Math.Pow(y - x * x, 2);
            }
        );
        var maximum = Maximizer.Maximize(valley, new([-12000, 0.001]));
        Assert.That(maximum.Position, Is.EqualTo(new[] { 1e4, 1e-3 }).Within(0.01).Percent);
        Assert.That(maximum.Curvature.Covariance[0, 0], Is.EqualTo(0.5e8).Within(0.1).Percent);
    }

    /// <summary>The surrogate is off-centre and too wide, and the truth is the banana above.</summary>
    [Test]
    public void WrongSurrogate_IsCorrected()
    {
        var surrogate = new Density(
            (at, gradient) =>
            {
                gradient[0] = (0.3 - at[0]) / 2;
                gradient[1] = (1 - at[1]) / 5;
                return -Math.Pow(at[0] - 0.3, 2) / 4 - Math.Pow(at[1] - 1, 2) / 10;
            }
        );
        AssertMoments(
            Sample(
                Sampler.Nuts,
                surrogate,
                2,
                position => position.ToArray(),
                at => -(at[0] * at[0] + Math.Pow(at[1] - at[0] * at[0] / 2, 2)) / 2
            ),
            [(0, 1), (0.5, 1.5)]
        );
    }

    private static void AssertMoments(double[][][] draws, (double Mean, double Variance)[] expected)
    {
        foreach (var (i, (mean, variance)) in expected.Index())
        {
            foreach (
                var (spellPeriod, truth) in new (Func<double, double>, double)[]
                {
                    (x => x, mean),
                    (x => (x - mean) * (x - mean), variance),
                }
            )
            {
                var found = Convergence.Summarize("", [.. draws.Select(chain => chain.Select(draw => spellPeriod(draw[i])).ToArray())]);
                Assert.That(found.EssBulk, Is.GreaterThan(2000), $"ESS of parameter {i}");
                Assert.That(found.Mean, Is.EqualTo(truth).Within(4 * found.McseMean), $"parameter {i}");
            }
        }
    }

    private static double[][][] Sample(
        Sampler kind,
        Density density,
        int dimension,
        Func<ReadOnlySpan<double>, double[]> constrain,
        LogDensity truth = null
    )
    {
        var laplace = Maximizer.Maximize(density, new(new double[dimension])).Laplace;
        return
        [
            .. Enumerable
                .Range(1, 4)
                .Select(chain =>
                {
                    var sampler =
                        kind == Sampler.Nuts
                            ? new Nuts(density, laplace, 1000, 0.9)
                            : (ISampler)new MetropolisHastings(density, laplace, 1000);
                    var random = new RandomStream(1, chain);
                    sampler = truth is null ? sampler : new SurrogateTransitionSampler(sampler, truth);
                    sampler.Start(laplace.Centre);
                    return Enumerable
                        .Range(0, 21_000)
                        .Select(_ =>
                        {
                            sampler.Transition(random);
                            return constrain(sampler.Position);
                        })
                        .ToArray()[1000..];
                }),
        ];
    }

    private sealed class Density(Func<ReadOnlySpan<double>, Span<double>, double> function) : IDifferentiable, ITarget
    {
        private double current;
        private double proposed;

        public double Evaluate(ReadOnlySpan<double> position, Span<double> gradient) => function(position, gradient);

        public LogPosterior Start(ReadOnlySpan<double> position) => new(0, current = function(position, new double[position.Length]));

        public (LogPosterior Current, LogPosterior Candidate) Compare(ReadOnlySpan<double> candidate) =>
            (new(0, current), new(0, proposed = function(candidate, new double[candidate.Length])));

        public void Accept(bool accepted) => current = accepted ? proposed : current;

        public void Persist(Archive archive) => archive.Value(ref current);
    }
}
