using Bayes.Inference;
using Bayes.Inference.Ccp;

namespace Bayes.Tests.Solving;

[Parallelizable(ParallelScope.All)]
public class RandomModelTests
{
    public static IEnumerable<RandomModel> Models => RandomModel.Generator.Cases(60);

    [TestCaseSource(nameof(Models))]
    public void Solution_MatchesBruteForce(RandomModel random)
    {
        var model = Model.Parse(random.Text);
        var plain = new BruteForce(random, model.ParameterValues);
        var states = Solution.Solve(model);

        Assert.That(states, Is.Not.Empty);
        foreach (var state in states)
        {
            var (emax, probabilities) = plain[state.Period ?? 0, random.Read(state.Values)];
            Assert.That(state.Emax, Is.EqualTo(emax).Within(1e-9 * (1 + Math.Abs(emax))));
            Assert.That(state.Probabilities, Is.EqualTo(probabilities[..state.Probabilities.Count]).Within(1e-8));
        }
    }

    [TestCaseSource(nameof(Models))]
    public void LikelihoodAndGradient_MatchBruteForceAndItsDifferences(RandomModel random)
    {
        var (model, csv) = Simulate(random);
        var found = LogLikelihood.Evaluate(model, model.Panel(csv), gradient: true);
        Assert.That(found.Value, Is.EqualTo(new BruteForce(random, model.ParameterValues).LogLikelihood(csv)).Within(1e-6));

        // Each Dirichlet share moves alone, as the gradient promises. Near a discount of 1 that curves the likelihood sharply.
        foreach (var (i, name) in model.ParameterNames.Index())
        {
            double At(double shift) =>
                new BruteForce(random, [.. model.ParameterValues.Select((value, k) => k == i ? value + shift : value)]).LogLikelihood(csv);
            var step = i >= 5 && random.Patience > 0.99 ? 1e-6 : 1e-5;
            var expected = (At(step) - At(-step)) / (2 * step);
            Assert.That(found.Gradient![name], Is.EqualTo(expected).Within(1e-4 * (1 + Math.Abs(expected))), name);
        }
    }

    [TestCaseSource(nameof(Models))]
    public void HotzMiller_HasExactGradientAndIteratesToTheLikelihood(RandomModel random)
    {
        var (model, csv) = Simulate(random);
        var panel = model.Panel(csv);
        var iterated = LogLikelihood.Evaluate(model, panel, options: new() { Method = EmaxMethod.Ccp, CcpIterations = 15 });
        Assert.That(iterated.Value, Is.EqualTo(LogLikelihood.Evaluate(model, panel).Value).Within(1e-6));

        var estimation = new EstimationProblem(model, panel);
        var pseudo = new Objective(new(estimation, FirstStage.Estimate(estimation, model.Values, null, default)), Penalty.PriorAndJacobian);
        var start = estimation.Start();
        var gradient = new double[model.Priors.Dimension];
        pseudo.Evaluate(start, gradient);
        for (var i = 0; i < start.Length; i++)
        {
            double At(double shift) =>
                pseudo.Evaluate([.. start.Select((value, k) => k == i ? value + shift : value)], new double[start.Length]);
            var expected = (At(1e-4) - At(-1e-4)) / 2e-4;
            Assert.That(gradient[i], Is.EqualTo(expected).Within(1e-3 * (1 + Math.Abs(expected))));
        }
    }

    internal static (Model Model, string Csv) Simulate(RandomModel random, int people = 40)
    {
        var model = Model.Parse(random.Text);
        using var text = new StringWriter();
        SimulatedPanel
            .Draw(
                model,
                new()
                {
                    People = people,
                    Periods = random.IsFinite ? null : 8,
                    Seed = 1,
                }
            )
            .Write(text);
        return (model, text.ToString());
    }
}
