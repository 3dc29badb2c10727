using Bayes.Inference;
using Bayes.Mcmc;
using Bayes.Mcmc.Diagnostics;
using Bayes.Mcmc.Optimization;
using Bayes.Mcmc.Samplers;

namespace Bayes.Tests.Inference;

/// <summary>The coarse, tilted posterior that NUTS steers by on large interpolated models.</summary>
[Parallelizable(ParallelScope.All)]
public class SurrogateTests
{
    /// <summary>The unconstrained coordinates are gain and log(cost), and the prior of each is standard normal.</summary>
    private static readonly Model Fine = Model.Parse(
        """
        discount = 0.9
        periods = [1, 8]
        solver = { method = "interpolate", points = 20 }
        [parameters]
        gain = { prior = "normal(0, 1)", start = 0.15 }
        cost = { prior = "lognormal(0, 1)", start = 0.6 }
        [states]
        tenure = { range = [0, 8], initial = 0, next = "tenure + work" }
        schooling = { range = [0, 8], initial = 0, next = "schooling + study" }
        [choices]
        home.utility = 0.5
        work.utility = "gain * tenure + 0.3 * sqrt(schooling)"
        study.utility = "0.5 - cost"
        """
    );

    private static readonly Model Coarse = Fine.WithPoints(4);

    private static readonly Panel Simulated = Simulate(people: 150);

    /// <summary>The mode is only ever found roughly, so the tilt must match the gradient there, and not merely cancel it.</summary>
    private static readonly double[] RoughMode = [0.16, Math.Log(0.62)];

    [Test]
    public void Gradient_AtTheMode_IsTheTruePosteriors()
    {
        var gradient = new double[2];
        Surrogate(Coarse, Simulated).Evaluate(RoughMode, gradient);
        var expected = PosteriorGradient(Fine, RoughMode);
        Assert.That(gradient, Is.EqualTo(expected).Within(1e-6));
        Assert.That(PosteriorGradient(Coarse, RoughMode), Is.Not.EqualTo(expected).Within(0.1), "the case should need a tilt");
    }

    [Test]
    public void Gradient_AwayFromTheMode_MatchesDifferencesOfItsOwnDensity([Values(0, 1)] int coordinate)
    {
        const double Step = 1e-5;
        double[] position = [0.1, -0.2];
        var surrogate = Surrogate(Coarse, Simulated);
        double At(double shift) => surrogate.Evaluate([.. position.Select((x, i) => i == coordinate ? x + shift : x)], new double[2]);

        var gradient = new double[2];
        surrogate.Evaluate(position, gradient);
        Assert.That(gradient[coordinate], Is.EqualTo((At(Step) - At(-Step)) / (2 * Step)).Within(1e-4));
    }

    /// <summary>This surrogate sees a third of the people, so uncorrected its sd would be some 70% too large.</summary>
    [Test]
    public void Nuts_ThroughAPoorSurrogate_GivesTheTruePosterior()
    {
        var exact = Posterior.Sample(Fine, Simulated, new() { Seed = 1, Method = EmaxMethod.Full }).Summary;

        // A model is its own perfect surrogate, with no tilt.
        var truth = Surrogate(Fine, Simulated);
        var nuts = new Nuts(Surrogate(Coarse, Simulate(people: 50)), NormalApproximation.From(RoughMode, [1e-3, 0, 0, 0.1]), warmup: 300);
        var sampler = new SurrogateTransitionSampler(nuts, position => truth.Evaluate(position, new double[2]));
        var random = new RandomStream(1);
        var draws = new List<double[]>();
        sampler.Start(RoughMode);
        for (var iteration = -300; iteration < 6000; iteration++)
        {
            sampler.Transition(random);
            if (iteration >= 0)
                draws.Add([sampler.Position[0], Math.Exp(sampler.Position[1])]);
        }

        foreach (var (i, expected) in exact.Parameters.Index())
        {
            var found = Convergence.Summarize(
                expected.Name,
                [
                    [.. draws.Select(draw => draw[i])],
                ]
            );
            Assert.That(found.EssBulk, Is.GreaterThan(200), found.Name);
            Assert.That(found.Mean, Is.EqualTo(expected.Mean).Within(4 * double.Hypot(found.McseMean, expected.McseMean)), found.Name);
            Assert.That(found.Sd, Is.EqualTo(expected.Sd).Within(15).Percent, found.Name);
        }
    }

    [Test]
    [Category("Long")]
    public void Nuts_OnALargeInterpolatedModel_SteersByASurrogateAndKeepsMostMoves()
    {
        var model = Model.Load(Files.Example("keane-wolpin-1994")).WithSolver(EmaxSolver.Interpolate).WithPoints(1000);
        var options = new SampleOptions
        {
            Seed = 1,
            Method = EmaxMethod.Full,
            Sampler = Sampler.Nuts,
            Chains = 1,
            Warmup = 30,
            Draws = 30,
        };
        var kept = Posterior.Sample(model, Panel.Load(model), options).Draws["kept__"];
        Assert.That(kept.Average(), Is.GreaterThan(0.7));
    }

    private static IDifferentiable Surrogate(Model coarse, Panel panel) =>
        SurrogatePosterior.Of(new EstimationProblem(Fine, Simulated), new EstimationProblem(coarse, panel), RoughMode).NewDensity();

    /// <summary>At u = (gain, log cost) it is (∂L/∂gain, cost ∂L/∂cost) - u, where L is the log likelihood.</summary>
    private static double[] PosteriorGradient(Model model, double[] position)
    {
        var cost = Math.Exp(position[1]);
        var gradient = LogLikelihood.Evaluate(model.With(("gain", position[0]), ("cost", cost)), Simulated, gradient: true).Gradient;
        return [gradient["gain"] - position[0], cost * gradient["cost"] - position[1]];
    }

    private static Panel Simulate(int people) => SimulatedPanel.Draw(Fine, new() { People = people, Seed = 1 }).ToPanel();
}
