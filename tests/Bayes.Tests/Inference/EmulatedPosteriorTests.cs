using Bayes.Inference;
using Bayes.Inference.Emulation;
using Bayes.Inference.Tuning;
using Bayes.Tests.Runs;
using Bayes.Tests.Solving;
using MathNet.Numerics.Distributions;

namespace Bayes.Tests.Inference;

/// <summary>Chains on an emulator of the posterior, which small models get only here, against sums over grids and exact chains.</summary>
[Parallelizable(ParallelScope.All)]
public class EmulatedPosteriorTests
{
    private static readonly SampleOptions Emulated = new() { MinEmulatedCost = 0, Seed = 1 };

    /// <summary>Nearly everyone goes, so the data bound the utility from below alone.</summary>
    private static readonly BinaryLogit Skewed = new("a = \"normal(0, 5)\"", "a", Going: 29, People: 30);

    /// <summary>The likelihood is highest at a = 0.04, and undefined below zero.</summary>
    private static readonly BinaryLogit Truncated = new("a = { prior = \"normal(0, 1)\", start = 0.1 }", "sqrt(a)^2", 510, 1000);

    public static IEnumerable<RandomModel> Models => RandomModel.Generator.Cases(6);

    [Test]
    public void SkewedPosterior_HasItsTrueMeanAndTail()
    {
        var run = Skewed.Sample(Emulated);
        Assert.That(run.Record.Choices.Emulator.Test, Is.EqualTo(MoveTest.None));
        AssertMatches(run, Grid(-2, 25, a => Skewed.LikelihoodLn(a) + Normal.PDFLn(0, 5, a)), tailFrom: 6.5);
    }

    [Test]
    public void WhereTheModelBreaksDown_EveryMoveIsTested()
    {
        var run = Truncated.Sample(Emulated);
        Assert.That(run.Record.Choices.Emulator.Test, Is.EqualTo(MoveTest.Exact));
        Assert.That(run.Draws["a"], Has.All.AtLeast(0));
        AssertMatches(run, Grid(0, 1, a => Truncated.LikelihoodLn(a) + Normal.PDFLn(0, 1, a)), tailFrom: 0.15);
    }

    [Test]
    public void TwoModes_HaveTheirTrueWeights()
    {
        var mirrored = new BinaryLogit("a = \"normal(0.5, 1)\"", "a^2");
        var run = mirrored.Sample(Emulated);
        Assert.That(run.Choices, Has.One.Contain("kernel fit"));
        AssertMatches(run, Grid(-1.3, 1.3, a => mirrored.LikelihoodLn(a * a) + Normal.PDFLn(0.5, 1, a)), tailFrom: 0);
    }

    [Test]
    public void ModesOfUnlikeWidths_AreLeftToTheMixture()
    {
        var run = UntunedTests.TwoModes.Sample(Emulated);
        Assert.That(run.Record.Choices.Emulator, Is.Null);
        AssertMatches(run, UntunedTests.TwoModesOnAGrid(), tailFrom: 0);
    }

    [Test]
    public void ThinRidge_HasItsTrueMeanAndTail() =>
        AssertMatches(UntunedTests.Ridge.Sample(Emulated), UntunedTests.RidgeOnAGrid(), tailFrom: 3.5);

    [TestCaseSource(nameof(Models))]
    [Category("Long")]
    public void RandomModel_HasThePosteriorOfFullSolution(RandomModel random)
    {
        var (model, csv) = RandomModelTests.Simulate(random, people: 200);
        var exact = Posterior.Sample(model, model.Panel(csv), new() { Method = EmaxMethod.Full, Seed = 1, Chains = 2, UntilEss = 500 });
        var found = Posterior.Sample(model, model.Panel(csv), Emulated with { Chains = 2 });
        Assert.That(found.Audit.Passed);
        foreach (var (one, expected) in found.Summary.Parameters.Zip(exact.Summary.Parameters))
            Assert.That(one.Mean, Is.EqualTo(expected.Mean).Within(4.5 * double.Hypot(one.McseMean, expected.McseMean)), one.Name);
    }

    [Test]
    public void Draws_AreTheSameOnAnyThreads_AndAfterResuming([Values] bool isTested)
    {
        using var scratch = new Scratch();
        var logit = isTested ? Truncated : Skewed;
        var options = Emulated with { Draws = 400, Warmup = 100, Resume = true };
        logit.Sample(options with { Folder = scratch["whole"], Threads = 3 });
        var model = Model.Parse(logit.Text);
        for (var reports = 1; !Completes(model, model.Panel(logit.Csv), options with { Folder = scratch["parts"], Threads = 1 }, reports);)
            reports++;
        ResumeTests.AssertSameRun(scratch["parts"], scratch["whole"]);
        Assert.That(Run.Open(scratch["parts"]).CacheSettings, Has.All.StartWith("kriging"));
    }

    [Test]
    public void AfterAFailedAudit_MovesAreTestedExactly_AndThenNothingIsLeftToTry()
    {
        var model = Model.Parse(Skewed.Text);
        var plan = SamplingPlan.Make(new EstimationProblem(model, model.Panel(Skewed.Csv)), Emulated, new() { MaxDegreeOfParallelism = 1 });
        var next = plan.AfterFailedAudit();
        Assert.That((plan.Choices.Emulator.Test, next.Choices.Emulator.Test), Is.EqualTo((MoveTest.None, MoveTest.Exact)));
        Assert.That(next.AfterFailedAudit(), Is.Null);
    }

    [Test]
    public void AfterDivergences_StepsAreShortened_Once_UnlessTheAcceptanceWasRaised()
    {
        var model = Model.Parse(Skewed.Text);
        var plan = SamplingPlan.Make(new EstimationProblem(model, model.Panel(Skewed.Csv)), Emulated, new() { MaxDegreeOfParallelism = 1 });
        double StepSize(SamplingPlan one)
        {
            var setup = new SamplerSetup(one, 0.04, new());
            var sampler = setup.NewChainSampler().Sampler;
            var random = new Bayes.Mcmc.RandomStream(1);
            setup.StartOverdispersed(sampler, random);
            for (var iteration = 0; iteration <= one.Options.Warmup; iteration++)
                sampler.Transition(random);
            return sampler.StepSize;
        }

        var next = plan.WithShorterSteps();
        Assert.That(StepSize(next), Is.LessThan(0.7 * StepSize(plan)));
        Assert.That(next.WithShorterSteps(), Is.Null);
        Assert.That((plan with { Options = plan.Options with { TargetAcceptance = 0.95 } }).WithShorterSteps(), Is.Null);
    }

    [Test]
    public void ConfinedDraws_StayNear_WhereTheFitRisesWithoutBound()
    {
        var normal = Bayes.Mcmc.NormalApproximation.From([0], [1]);
        var draws = new TemperedDraws(new Rising(), normal, round: 1, new(), isConfined: true);
        Assert.That(draws.Design(0, 40).Select(point => point[0]), Has.All.InRange(-6, 6));
        Assert.That(draws.SuitsNuts, Is.False);
    }

    [Test]
    public void SamplerOrMethodGiven_IsObeyed()
    {
        SampleOptions[] given = [Emulated with { Sampler = Sampler.Mh }, Emulated with { Method = EmaxMethod.Full }];
        Assert.That(given.Select(options => Skewed.Sample(options).Record.Choices.Emulator), Has.All.Null);
    }

    private static bool Completes(Model model, Panel panel, SampleOptions options, int reports)
    {
        using var stop = new CancellationTokenSource();
        var progress = new Cli.SynchronousProgress<SampleProgress>(_ => (--reports == 0 ? stop : null)?.Cancel());
        try
        {
            Posterior.Sample(model, panel, options, progress, stop.Token);
            return true;
        }
        catch (OperationCanceledException)
        {
            return false;
        }
    }

    private static IEnumerable<(double A, double Mass)> Grid(double low, double high, Func<double, double> densityLn) =>
        from step in Enumerable.Range(0, 20_000)
        let a = low + (step + 0.5) * (high - low) / 20_000
        select (a, Math.Exp(densityLn(a) - densityLn(low + (high - low) / 8)));

    private static void AssertMatches(Run run, IEnumerable<(double A, double Mass)> grid, double tailFrom)
    {
        var cells = grid.ToList();
        double Mean(Func<double, double> of) => cells.Sum(cell => cell.Mass * of(cell.A)) / cells.Sum(cell => cell.Mass);
        var found = run.Summary["a"];
        var tail = Mean(a => a > tailFrom ? 1 : 0);
        Assert.That(found.Mean, Is.EqualTo(Mean(a => a)).Within(4 * found.McseMean));
        Assert.That(
            run.Draws["a"].Average(a => a > tailFrom ? 1.0 : 0),
            Is.EqualTo(tail).Within(4 * Math.Sqrt(tail * (1 - tail) / Math.Min(found.EssBulk, found.EssTail)))
        );
        Assert.That(run.Summary.Warnings, Has.None.Contain("diverged").And.None.Contain("R-hat"));
    }

    private sealed class Rising : Bayes.Mcmc.Optimization.IDifferentiable
    {
        public double Evaluate(ReadOnlySpan<double> position, Span<double> gradient)
        {
            gradient[0] = 3;
            return 3 * position[0];
        }
    }
}
