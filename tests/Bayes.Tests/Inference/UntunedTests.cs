using System.Text.Json.Nodes;
using Bayes.Tests.Runs;
using MathNet.Numerics.Distributions;

namespace Bayes.Tests.Inference;

/// <summary>Posteriors far from normal, sampled with no options, against sums over fine grids.</summary>
[Parallelizable(ParallelScope.All)]
public class UntunedTests
{
    /// <summary>The mode below zero is the higher, but a thirtieth as wide. The search starts in it.</summary>
    internal static readonly BinaryLogit TwoModes = new("a = { prior = \"normal(0, 1.5)\", start = -0.1 }", "max(-30 * a, a) - 1.5");

    internal static readonly BinaryLogit Ridge = new("a = { prior = \"normal(0, 2)\", lower = 0 }\nb = \"normal(0, 2)\"", "a * b");

    internal static IEnumerable<(double A, double Mass)> TwoModesOnAGrid() =>
        from step in Enumerable.Range(-10_000, 60_000)
        let a = step * 1e-4
        select (a, 1e-4 * Math.Exp(TwoModes.LikelihoodLn(Math.Max(-30 * a, a) - 1.5) + Normal.PDFLn(0, 1.5, a)));

    /// <summary>In ln a and u = a b, for which da db = d(ln a) du.</summary>
    internal static IEnumerable<(double A, double Mass)> RidgeOnAGrid() =>
        from i in Enumerable.Range(-250, 400)
        from j in Enumerable.Range(30, 110)
        let a = Math.Exp(i * 0.02)
        let u = j * 0.01
        select (a, 0.02 * 0.01 * 2 * Math.Exp(Ridge.LikelihoodLn(u) + Normal.PDFLn(0, 2, a) + Normal.PDFLn(0, 2, u / a)));

    [TestCase(EmaxMethod.Ijc, Sampler.Mh)]
    [TestCase(EmaxMethod.Full, Sampler.Mh)]
    [TestCase(EmaxMethod.Ccp, Sampler.Mh)]
    [TestCase(EmaxMethod.Full, Sampler.Nuts)]
    public void LowWideMode_HasItsTrueWeight(EmaxMethod method, Sampler sampler)
    {
        var run = TwoModes.Sample(new() { Method = method, Sampler = sampler });
        var weight = Mean(TwoModesOnAGrid(), a => a > 0 ? 1 : 0);
        Assert.That((run.Options.Method, run.Options.Sampler), Is.EqualTo((method, sampler)));
        Assert.That(run.Modes.Select(mode => Math.Sign(mode.Means["a"])), Is.EqualTo([1, -1]));
        Assert.That(run.Modes[0].Weight, Is.EqualTo(weight).Within(4 * Math.Sqrt(weight * (1 - weight) / 1000)));
        Assert.That(run.Summary.Notes, Has.One.Contain("has 2 modes"));
    }

    [Test]
    public void OtherMode_IsAWarningForAPointEstimate()
    {
        using var scratch = new Scratch();
        Assert.That(Tool.Succeed(["optimize", .. TwoModes.Write(scratch)]).Error, Does.Contain("There is another mode, at a = 2.3"));
    }

    [Test]
    public void Modes_AreInTheTableTheJsonAndTheReport()
    {
        using var scratch = new Scratch();
        var printed = Tool.Succeed(["sample", .. TwoModes.Write(scratch), "--seed", 1, "--out", scratch["run"]]).Out;
        var modes = Tool.Json("summary", scratch["run"])["modes"].AsArray();
        var draws = Run.Open(scratch["run"]).Draws["a"];
        Assert.That((double)modes[0]["weight"], Is.EqualTo(draws.Average(a => a > 0 ? 1.0 : 0)).Within(1e-12));
        Assert.That((double)modes[1]["parameters"]["a"], Is.EqualTo(draws.Where(a => a < 0).Average()).Within(1e-12));
        Assert.That(printed, Does.Contain("mode 2").And.Contain("solved in full"));
        Assert.That(File.ReadAllText(scratch["run/report.html"]), Does.Contain("mode 2"));
    }

    [Test]
    public void CurvedRidge_HasItsTrueMoments()
    {
        var run = Ridge.Sample();
        var found = run.Summary["a"];
        var tail = Mean(RidgeOnAGrid(), a => a > 3.5 ? 1 : 0);
        Assert.That(found.Mean, Is.EqualTo(Mean(RidgeOnAGrid(), a => a)).Within(4 * found.McseMean));
        Assert.That(run.Draws["a"].Average(a => a > 3.5 ? 1.0 : 0), Is.EqualTo(tail).Within(4 * Math.Sqrt(tail / found.EssTail)));
        Assert.That(found.EssBulk, Is.AtLeast(1000));
        Assert.That(run.Options.Thin, Is.EqualTo(1));
    }

    /// <summary>Without a warm-up there is no fitted proposal, and only length can help.</summary>
    [Test]
    public void SlowChains_AreThinnedAsIfFromTheirStart_InShardsToo()
    {
        using var scratch = new Scratch();
        var ridge = Ridge with { Going = 28, People = 40 };
        object[] command = ["sample", .. ridge.Write(scratch), "--seed", 1, "--warmup", 0, "--method", "full", "--no-report", "--out"];
        var found = Tool.Json([.. command, scratch["chosen"]]);
        var thin = (int)found["run"]["thin"];
        Assert.That(thin, Is.GreaterThan(1));
        Assert.That((int)found["draws"], Is.EqualTo(2000));

        Tool.Succeed([.. command, scratch["given"], "--thin", thin, "--threads", 1]);
        ResumeTests.AssertSameRun(scratch["chosen"], scratch["given"]);
        Tool.Succeed([.. command, scratch["shards"], "--shard", "2/2"]);
        Tool.Succeed([.. command, scratch["shards"], "--shard", "1/2"]);
        ResumeTests.AssertSameRun(scratch["shards"], scratch["given"]);
    }

    [Test]
    public void InterruptedAtEveryReport_EndsAsAnUnbrokenRun([Values(0, 1000)] int warmup)
    {
        using var scratch = new Scratch();
        var model = Model.Parse(TwoModes.Text);
        var panel = model.Panel(TwoModes.Csv);
        var options = new SampleOptions { Seed = 1, Warmup = warmup, Resume = true };
        Posterior.Sample(model, panel, options with { Folder = scratch["whole"], Threads = 3 });
        for (var reports = 1; ; reports++)
        {
            using var stop = new CancellationTokenSource();
            var seen = 0;
            var progress = new Cli.SynchronousProgress<SampleProgress>(_ => (++seen == reports ? stop : null)?.Cancel());
            try
            {
                Posterior.Sample(model, panel, options with { Folder = scratch["parts"], Threads = 1 }, progress, stop.Token);
                break;
            }
            catch (OperationCanceledException) { }
        }

        ResumeTests.AssertSameRun(scratch["parts"], scratch["whole"]);
    }

    /// <summary>The state of a process that died after it recorded a new thinning, and before it rewrote its chains.</summary>
    [Test]
    public void RecordAheadOfItsChains_EndsAsAnUnbrokenRun()
    {
        using var scratch = new Scratch();
        object[] command = ["sample", .. TwoModes.Write(scratch), "--seed", 1, "--no-report", "--out"];
        Tool.Succeed([.. command, scratch["whole"], "--thin", 2]);
        Tool.Succeed([.. command, scratch["killed"]]);
        var record = JsonNode.Parse(File.ReadAllText(scratch["killed/run.json"]));
        (record["options"]["thin"], record["result"]) = (2, null);
        scratch.Write("killed/run.json", record.ToJsonString());
        Tool.Succeed([.. command, scratch["killed"], "--resume"]);
        ResumeTests.AssertSameRun(scratch["killed"], scratch["whole"]);
    }

    [Test]
    [Category("Long")]
    public void ImproperPosterior_StopsAtTheCapAndSaysSo()
    {
        var run = new BinaryLogit("a = \"flat\"", "a", Going: 20, People: 20).Sample(new() { Chains = 2 });
        Assert.That(run.Options.Thin, Is.EqualTo(128));
        Assert.That(run.Summary.Warnings, Has.One.StartWith("Sampling stopped at its cap on work, 256,000 iterations"));
    }

    [Test]
    public void GivenLength_IsObeyed_AndNutsIsNotAdvisedToItself([Values] Sampler sampler)
    {
        var run = Ridge.Sample(new() { Method = EmaxMethod.Full, Sampler = sampler, Draws = 40, Warmup = 20 });
        Assert.That((run.Draws.PerChain, run.Options.Thin), Is.EqualTo((40, 1)));
        Assert.That(run.Summary.Warnings, Has.Some.Contain("Run longer").And.None.Contain("Sampler = Nuts"));
    }

    /// <summary>With no warm-up the cache is never tuned.</summary>
    [Test]
    public void CacheThatFailsItsAudit_GivesWayUnlessItWasAskedFor()
    {
        var model = Model.Load(Files.Example("bus"));
        var options = new SampleOptions { Seed = 1, Warmup = 0, Draws = 300 };
        Run Sample(SampleOptions given) => Posterior.Sample(model, Panel.Load(model), given);
        Assert.That(Sample(options with { Method = EmaxMethod.Ijc }).Audit.Passed, Is.False);
        var chosen = Sample(options);
        Assert.That(chosen.Choices, Has.One.Contain("failed its audit"));
        Assert.That(chosen.Draws["wear_cost"], Is.EqualTo(Sample(options with { Method = EmaxMethod.Full }).Draws["wear_cost"]));
    }

    /// <summary>Under the power 1.25, a beta(41, 41) prior is beta(51, 51).</summary>
    [Test]
    public void PriorSensitivity_IsThatOfTheConjugatePosterior()
    {
        var run = new BinaryLogit("p = \"beta(41, 41)\"", "log(p / (1 - p))", Going: 70, People: 100).Sample();
        var (before, after) = (new Beta(111, 71), new Beta(121, 81));
        Assert.That(run.PriorSensitivity["p"].MeanShiftInSd, Is.EqualTo((after.Mean - before.Mean) / before.StdDev).Within(0.04));
        Assert.That(run.PriorSensitivity["p"].SdChange, Is.EqualTo(after.StdDev / before.StdDev - 1).Within(0.03));
        Assert.That(run.Summary.Notes, Has.One.StartWith("The results for p lean on the priors"));
        Assert.That(new BinaryLogit("a = \"normal(0, 5)\"", "a").Sample().Summary.Notes, Has.None.Contain("lean on"));
    }

    [TestCase("two-peaks")]
    [TestCase("bus-patience")]
    [TestCase("bus-groups")]
    [Category("Long")]
    public void ReferencePosterior_IsFoundWithNoOptions(string name)
    {
        var model = Model.Load(Files.Shared("reference", name, "model.toml"));
        var expected = JsonNode.Parse(File.ReadAllText(Files.Shared("reference", name, "expected.json")));
        var run = Posterior.Sample(model, Panel.Load(model), new() { Seed = 1 });
        foreach (var found in run.Summary.Parameters)
        {
            var truth = expected["untuned"][found.Name];
            Assert.That(found.Mean, Is.EqualTo((double)truth["mean"]).Within(4 * found.McseMean + 0.02 * found.Sd), found.Name);
        }

        Assert.That(Evidence.Of(run).LogMarginalLikelihood, Is.EqualTo((double)expected["log_marginal_likelihood"]).Within(0.06));
    }

    [TestCase("a = \"normal(0.3, 1)\"", "2 * a^2 - 1")]
    [TestCase("a = \"lognormal(0, 0.7)\"\nb = \"normal(0, 1)\"", "a * b")]
    [Category("Long")]
    public void Calibration_PassesWithTwoModesAndOnARidge(string parameters, string utility)
    {
        var options = new CalibrateOptions { People = 500, Periods = 1 };
        var model = Model.Parse(new BinaryLogit(parameters, utility).Text);
        var result = Calibration.Run(model, options with { Sampling = options.Sampling with { Seed = 1 } });
        Assert.That(result.Warnings, Is.Empty);
    }

    private static double Mean(IEnumerable<(double A, double Mass)> grid, Func<double, double> quantity) =>
        grid.Sum(point => point.Mass * quantity(point.A)) / grid.Sum(point => point.Mass);
}
