using Bayes.Tests.Models;
using MathNet.Numerics.Distributions;

namespace Bayes.Tests.Analysis;

[Parallelizable(ParallelScope.All)]
public class AnalysisTests
{
    private static readonly Model Truth = Model.Parse(BadInputTests.Valid);

    private static Panel Simulated =>
        SimulatedPanel
            .Draw(
                Truth,
                new()
                {
                    People = 150,
                    Periods = 12,
                    Seed = 1,
                }
            )
            .ToPanel();

    /// <summary>The expected values are from R's loo 2.5.1, with r_eff = 1, on the same matrix.</summary>
    [Test]
    public void LeaveOneOut_EqualsRsLooPackage()
    {
        var scores = Enumerable.Range(1, 1000).Select(s => Normal.InvCDF(0, 1, s * 0.6180339887498949 % 1)).ToArray();
        var loo = new LeaveOneOut([
            .. new[] { 0.1, 0.5, 1, 2.5 }.Select(slope => Array.ConvertAll(scores, z => -0.5 * Math.Pow(slope * z + 1, 2))),
        ]);
        Assert.That(loo.Pointwise, Is.EqualTo(new[] { -0.510191143958, -0.809892005635, -3.015548625862, -30.385590805723 }).Within(1e-8));
        Assert.That(loo.ParetoK, Is.EqualTo(new[] { 0.0106769462983, 0.3963170040802, 1.1637793423986, 5.0689913942069 }).Within(1e-7));
        Assert.That(new[] { loo.StandardError, loo.EffectiveParameters }, Is.EqualTo(new[] { 29.0264949729, 32.0541358293 }).Within(1e-7));
    }

    [Test]
    public void Compare_PrefersTheTrueModelAndRefusesOtherLikelihoods()
    {
        var panel = Simulated;
        Run Sample(string text, Panel data = null) => Posterior.Sample(Model.Parse(text), data ?? panel, new() { Seed = 1, Draws = 500 });
        var fewer = SimulatedPanel
            .Draw(
                Truth,
                new()
                {
                    People = 20,
                    Periods = 12,
                    Seed = 1,
                }
            )
            .ToPanel();
        var comparison = RunComparison.Of([
            Sample(BadInputTests.Valid),
            Sample(BadInputTests.Valid.Replace("-0.5 *", "0 *")),
            Sample(BadInputTests.Valid + "moves = \"include\""),
            Sample(BadInputTests.Valid, fewer),
        ]);

        var first = comparison.Runs[0];
        var wrong = comparison.Runs[1];
        Assert.That(first.Loo.EffectiveParameters, Is.InRange(0.6, 1.4));
        Assert.That(wrong.ElpdDifference, Is.LessThan(-4 * wrong.ElpdDifferenceError));
        Assert.That(
            wrong.ShiftsInSd["cost"],
            Is.EqualTo((wrong.Run.Summary["cost"].Mean - first.Run.Summary["cost"].Mean) / first.Run.Summary["cost"].Sd)
        );
        Assert.That(comparison.Runs.Skip(2).Select(run => run.Loo), Is.All.Null);
        Assert.That(comparison.Warnings, Has.Some.Contain("includes the states' moves").And.Some.Contain("different data"));
    }

    [Test]
    public void Fit_CoversTheTrueModelAndExposesAWrongOne([Values] bool right)
    {
        var model = right ? Truth : Model.Parse(BadInputTests.Valid.Replace("-0.5 *", "0 *"));
        var shares = Fit.Of(Posterior.Sample(model, Simulated, new() { Seed = 1, Draws = 300 }))
            .Shares.Where(share => share is { By: "age", Choice: "renew" })
            .ToList();
        Assert.That(shares.Sum(share => share.Rows), Is.EqualTo(1800));

        // The band is 3.3 sd wide, so this asks whether any of the four ages is more than 3.3 sd out.
        Assert.That(shares.All(share => Math.Abs(share.Observed - share.Predicted) < share.High - share.Low), Is.EqualTo(right));
    }

    [TestCase("person > 100", 600)]
    [TestCase("period > 9", 450)]
    public void Holdout_EstimatesWithoutThoseRowsAndScoresThem(string holdout, int rows)
    {
        using var scratch = new Scratch();
        var run = Posterior.Sample(
            Truth,
            Simulated,
            new()
            {
                Seed = 1,
                Draws = 300,
                Holdout = holdout,
                Folder = scratch["run"],
            }
        );
        var kept = Model.Parse(BadInputTests.Valid + $"where = \"not {holdout}\"");
        Assert.That(run.Draws["cost"], Is.EqualTo(Posterior.Sample(kept, Simulated, new() { Seed = 1, Draws = 300 }).Draws["cost"]));

        // With one well-determined parameter, the score is close to the held-out rows' likelihood at the posterior mean.
        var fixedProbabilities = Model.Parse(BadInputTests.Valid + $"where = \"{holdout}\"").With(("cost", run.Summary["cost"].Mean));
        Assert.That(run.Forecast.Rows, Is.EqualTo(rows));
        Assert.That(run.Forecast.LogScore, Is.EqualTo(LogLikelihood.Evaluate(fixedProbabilities, Simulated).Value).Within(0.3));
        Assert.That(Run.Open(scratch["run"]).Forecast.LogScore, Is.EqualTo(run.Forecast.LogScore));
    }

    [Test]
    public void Calibration_PassesTheCacheAndCatchesAWrongLikelihood([Values] bool wrong)
    {
        var model = Model.Parse(BadInputTests.Valid.Replace("normal(0, 5)", "normal(1, 1)"));
        var sampling = new SampleOptions
        {
            Seed = 1,
            Chains = 1,
            Draws = 600,
            Warmup = 300,
            EmaxSource = wrong ? () => new Myopic() : null,
        };
        var calibration = Calibration.Run(
            model,
            new()
            {
                Replications = 100,
                People = 30,
                Periods = 8,
                Sampling = sampling,
            }
        );
        Assert.That(calibration.Passed, Is.EqualTo(!wrong));
        if (!wrong)
            Assert.That(calibration.Quantities[0].Coverage, Is.EqualTo(0.9).Within(3 * 0.03));
    }

    /// <summary>A likelihood that forgets the future.</summary>
    private sealed class Myopic : IEmaxSource
    {
        public bool Provide(Valuation candidate, Valuation current)
        {
            candidate.Emax.Clear();
            return true;
        }
    }
}
