using Bayes.Inference;
using Bayes.Likelihoods;
using Bayes.Models;
using MathNet.Numerics.Distributions;

namespace Bayes.Tests.Likelihoods;

/// <summary>Simulated paths that are fitted to each person, against the Kalman filter and against many paths from the population.</summary>
[Parallelizable(ParallelScope.All)]
public class OwnPathTests
{
    private const int Periods = 12;

    /// <summary>Long histories that are measured well, which few paths from the population come near.</summary>
    private static readonly Model Linear = Model
        .Parse(PathTests.Linear.Replace("[1, 5]", $"[1, {Periods}]").Replace("start = 0.6", "start = 0.2"))
        .WithPoints(8);

    private static readonly Panel LinearPanel = SimulatedPanel.Draw(Linear, new() { People = 40, Seed = 1 }).ToPanel();
    private static readonly Model Rich = Model.Parse(PathTests.Rich);
    private static readonly Panel RichPanel = SimulatedPanel.Draw(Rich, new() { People = 20, Seed = 1 }).ToPanel();

    [Test]
    public void LinearNormalModel_IsExactAtTheAnchor_AndNearlySoAroundIt()
    {
        var own = Fitted(Linear, LinearPanel, paths: 32).NewLikelihood();
        Assert.That(own.Evaluate([0.7, 0.2]), Is.EqualTo(KalmanFilter(0.7, 0.2)).Within(1e-3));

        // Two posterior sd away in each parameter.
        Assert.That(own.Evaluate([0.63, 0.23]), Is.EqualTo(KalmanFilter(0.63, 0.23)).Within(0.05));
        var shared = new EstimationProblem(Linear, LinearPanel).NewLikelihood();
        Assert.That(shared.Evaluate([0.7, 0.2]), Is.LessThan(KalmanFilter(0.7, 0.2) - 1));
    }

    [Test]
    public void WithTypesChoicesEventsAndBindingBounds_ItIsTheSameLikelihood()
    {
        // Independent draws would give the shared paths a standard error of 0.06.
        var shared = new EstimationProblem(Rich.WithPaths(4096), RichPanel).NewLikelihood();
        var own = Fitted(Rich, RichPanel, paths: 512).NewLikelihood();
        Assert.That(own.Evaluate(Rich.Values), Is.EqualTo(shared.Evaluate(Rich.Values)).Within(0.25));
    }

    [Test]
    public void Gradient_MatchesDifferences_AwayFromTheAnchor()
    {
        var own = Fitted(Rich, RichPanel, paths: 16);
        Differences.AssertGradient(own.Model.With(("spread", 0.33), ("cost", 0.7), ("gross", 1.02)), RichPanel);
    }

    [Test]
    public void Predictions_DoNotSeeTheRowsThatFollow()
    {
        Predictions Predicted(EstimationProblem estimation)
        {
            var predictions = new Predictions(RichPanel.Rows, 2);
            estimation.NewLikelihood().Predict(Rich.Values, predictions);
            return predictions;
        }

        var own = Fitted(Rich, RichPanel, paths: 16);
        var expected = Predicted(new(Rich.WithPaths(256), RichPanel));
        Assert.That(Predicted(own).Probabilities, Is.EqualTo(expected.Probabilities));
        Assert.That(Predicted(own).DensitiesLn, Is.EqualTo(expected.DensitiesLn));
    }

    [Test]
    public void RunWithNoOptions_FitsThePaths_HasTheTruePosterior_AndResumes()
    {
        using var scratch = new Scratch();
        var options = new SampleOptions { Seed = 1, Chains = 2, Warmup = 100, Draws = 600, Folder = scratch["whole"] };
        var run = Posterior.Sample(Linear, LinearPanel, options);
        Assert.That(run.Choices, Has.One.Contain("fitted to her data"));
        Assert.That(run.Summary.Warnings, Has.None.Contain("paths"));

        var grid = (
            from persistence in Enumerable.Range(0, 60).Select(step => 0.45 + 0.008 * step)
            from noise in Enumerable.Range(0, 60).Select(step => 0.08 + 0.004 * step)
            let densityLn = KalmanFilter(persistence, noise) + Beta.PDFLn(4, 2, persistence) + LogNormal.PDFLn(0, 1, noise)
            select (Point: new[] { persistence, noise }, Mass: Math.Exp(densityLn - KalmanFilter(0.7, 0.2)))
        ).ToList();
        foreach (var (k, found) in run.Summary.Parameters.Index())
        {
            var mean = grid.Sum(cell => cell.Mass * cell.Point[k]) / grid.Sum(cell => cell.Mass);
            Assert.That(found.Mean, Is.EqualTo(mean).Within(4 * found.McseMean), found.Name);
        }

        Posterior.Sample(Linear, LinearPanel, options with { Draws = 300, Folder = scratch["parts"], Threads = 1 });
        var resumed = Posterior.Sample(Linear, LinearPanel, options with { Folder = scratch["parts"], Resume = true });
        Assert.That(resumed.Draws["noise"], Is.EqualTo(run.Draws["noise"]));
        Assert.That(File.ReadAllText(Report.Write(Run.Open(scratch["whole"]))), Does.Contain("drawn near her posterior"));
    }

    [Test]
    public void PathsThatAreGiven_StayShared()
    {
        var run = Posterior.Sample(Linear.WithPaths(16), LinearPanel, new() { Seed = 1, Chains = 1, Warmup = 20, Draws = 20 });
        Assert.That(run.Record.PathAnchor, Is.Null);
    }

    private static EstimationProblem Fitted(Model model, Panel panel, int paths)
    {
        var anchor = new PathAnchor(model.Values, [.. model.Values.Select(value => 0.002 * value)]);
        return new(model.With(model.RequestedOptions with { Paths = paths, PathAnchor = anchor }), panel);
    }

    private static double KalmanFilter(double persistence, double noise)
    {
        var total = 0.0;
        foreach (var efforts in LinearPanel.Observations.Outcomes[0].Chunk(Periods))
        {
            var mean = 0.2;
            var variance = 0.25;
            foreach (var effort in efforts)
            {
                total += Normal.PDFLn(mean, Math.Sqrt(variance + noise * noise), effort);
                var gain = variance / (variance + noise * noise);
                mean = persistence * (mean + gain * (effort - mean)) + 0.1;
                variance = persistence * persistence * (1 - gain) * variance + 0.09;
            }
        }

        return total;
    }
}
