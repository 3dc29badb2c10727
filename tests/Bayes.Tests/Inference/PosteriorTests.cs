using Bayes.Inference;
using Bayes.Inference.Tuning;
using Bayes.Mcmc;
using Bayes.Numerics;
using Bayes.Tests.Models;
using Bayes.Tests.Solving;

namespace Bayes.Tests.Inference;

[Parallelizable(ParallelScope.All)]
public class PosteriorTests
{
    /// <summary>
    /// Random models whose future counts and whose cache survives tuning: by local regression in an infinite and a finite horizon,
    /// and by a linear, a quadratic and a cubic emulator. The long ones have posteriors far from normal, which are slow to fit.
    /// </summary>
    public static IEnumerable<TestCaseData> Models =>
        [
            new(new RandomModel(Periods: 0, Top: 3, Patience: 0.6, true, 3, 2, 6, false, 2, 1, true, false)),
            Long(new(Periods: 3, Top: 3, Patience: 0.95, false, 1, 1, 1, false, 0, 1, true, false)),
            new(new RandomModel(Periods: 5, Top: 7, Patience: 0.6, true, 2, 2, 9, true, 0, 1, false, true)),
            Long(new(Periods: 5, Top: 2, Patience: 0.6, false, 2, 1, 1, false, 0, 1, false, true)),
            Long(new(Periods: 3, Top: 3, Patience: 0.95, true, 2, 1, 1, false, 0, 1, true, true)),
        ];

    private static TestCaseData Long(RandomModel random) => new TestCaseData(random).SetCategory("Long");

    /// <summary>One parameter, so the exact posterior is a sum over a grid. With five rows it is wide and far from normal.</summary>
    [Test]
    public void SkewedPosterior_MatchesQuadrature([Values(EmaxMethod.Ijc, EmaxMethod.Full)] EmaxMethod method, [Values] bool finite)
    {
        var model = Model.Parse((finite ? "periods = [1, 6]\n" : "") + BadInputTests.Valid);
        var panel = model.Panel(BadInputTests.Rows);
        var exact = new ExactLikelihood(new(model, panel));
        var grid = Enumerable
            .Range(-500, 1001)
            .Select(i => i * 0.05)
            .Select(cost => (cost, Weight: Math.Exp(exact.Evaluate([cost]) - cost * cost / 50)))
            .ToList();
        var mean = grid.Sum(point => point.cost * point.Weight) / grid.Sum(point => point.Weight);
        var sd = Math.Sqrt(grid.Sum(point => Math.Pow(point.cost - mean, 2) * point.Weight) / grid.Sum(point => point.Weight));

        var run = Posterior.Sample(
            model,
            panel,
            new()
            {
                Method = method,
                Seed = 1,
                Draws = 5000,
            }
        );
        var found = run.Summary["cost"];
        Assert.That(found.Mean, Is.EqualTo(mean).Within(4 * found.McseMean + 0.02 * sd));
        Assert.That(found.Sd, Is.EqualTo(sd).Within((0.02 + 4 / Math.Sqrt(found.EssTail)) * sd));
        Assert.That(run.Summary.Warnings, Is.Empty);
        Assert.That(run.CacheSettings, method == EmaxMethod.Ijc ? Has.Some.Not.EqualTo("exact solves") : Is.Empty);
    }

    [TestCaseSource(nameof(Models))]
    public void Cache_AgreesWithFullSolution(RandomModel random)
    {
        var (model, csv) = RandomModelTests.Simulate(random, people: 1000);
        var cached = Posterior.Sample(model, model.Panel(csv), new() { Seed = 1, Draws = 3000, Method = EmaxMethod.Ijc });
        var exact = Posterior.Sample(
            model,
            model.Panel(csv),
            new()
            {
                Seed = 2,
                Draws = 3000,
                Method = EmaxMethod.Full,
            }
        );

        // Exact solves, and a likelihood that Emax does not enter, leave an error below 1e-9.
        Assert.That(cached.CacheSettings, Has.Count.EqualTo(4).And.None.EqualTo("exact solves"));
        Assert.That(cached.Audit!.LoglikErrorSd, Is.InRange(1e-4, 0.1));
        foreach (var (left, right) in cached.Summary.Parameters.Zip(exact.Summary.Parameters))
            Assert.That(
                left.Mean,
                Is.EqualTo(right.Mean).Within(4 * double.Hypot(left.McseMean, right.McseMean) + 0.02 * right.Sd),
                left.Name
            );
    }

    [Test]
    public void Audit_CatchesThePublishedKernelOnTheBusModel()
    {
        var model = Model.Load(Files.Example("bus"));
        var run = Posterior.Sample(
            model,
            Panel.Load(model),
            new()
            {
                Seed = 1,
                Kernel = CacheKernel.Constant,
                Draws = 500,
            }
        );
        Assert.That(run.Audit!.LoglikErrorSd, Is.GreaterThan(0.1));
        Assert.That(run.Summary.Warnings, Has.Some.Contain("The cache is not accurate enough"));
    }

    [Test]
    public void PublishedKernel_IsRightWhereTheFutureMattersLittle()
    {
        var model = Model.Parse(BadInputTests.Valid.Replace("0.9\n", "0.3\n"));
        var panel = SimulatedPanel
            .Draw(
                model,
                new()
                {
                    People = 100,
                    Periods = 10,
                    Seed = 1,
                }
            )
            .ToPanel();
        var published = Posterior.Sample(model, panel, new() { Seed = 1, Kernel = CacheKernel.Constant }).Summary["cost"];
        var exact = Posterior.Sample(model, panel, new() { Seed = 2, Method = EmaxMethod.Full }).Summary["cost"];
        Assert.That(published.Mean, Is.EqualTo(exact.Mean).Within(4 * double.Hypot(published.McseMean, exact.McseMean)));
    }

    [Test]
    public void OwnSource_IsUsedAndAudited([Values] bool solves)
    {
        var model = Model.Load(Files.Example("bus"));
        var run = Posterior.Sample(
            model,
            Panel.Load(model),
            new()
            {
                Seed = 1,
                Draws = 300,
                Warmup = 200,
                EmaxSource = () => new OwnSource(solves),
            }
        );
        Assert.That(run.Audit!.Passed, Is.EqualTo(solves));
    }

    [Test]
    public void HotzMillerShortcut_EqualsSolvingAtEveryDraw()
    {
        // Squaring a root changes no value, but hides that the utility is linear.
        var panel = Panel.Load(Model.Load(Files.Example("bus")));
        var text = File.ReadAllText(Files.Example("bus"));
        double[] Draws(string source) =>
            [
                .. Posterior
                    .Sample(
                        Model.Parse(source),
                        panel,
                        new()
                        {
                            Seed = 1,
                            Method = EmaxMethod.Ccp,
                            Chains = 1,
                            Warmup = 0,
                            Draws = 100,
                        }
                    )
                    .Draws["wear_cost"],
            ];
        Assert.That(Draws(text.Replace("-replacement_cost +", "-sqrt(replacement_cost)^2 +")), Is.EqualTo(Draws(text)).Within(1e-3));
    }

    /// <summary>Above 2 the utility is undefined at an age that the data never show, so the posterior must end there.</summary>
    [Test]
    public void Breakdown_IsRejectedAndCounted(
        [Values(EmaxMethod.Ijc, EmaxMethod.Full, EmaxMethod.Ccp)] EmaxMethod method,
        [Values] bool finite
    )
    {
        var model = Model.Parse(
            (finite ? "periods = [1, 6]\n" : "")
                + BadInputTests.Valid.Replace("-0.5 * age", "-0.5 * age + if(age == 3, 1e-6 * sqrt(2 - cost), 0)")
        );
        var run = Posterior.Sample(
            model,
            model.Panel(BadInputTests.Rows.Replace("2,1,3,renew\n2,2,0,keep\n", "2,1,0,renew\n")),
            new()
            {
                Seed = 1,
                Method = method,
                Draws = 500,
            }
        );
        Assert.That(run.Draws["cost"].Max(), Is.InRange(1.8, 2));
        Assert.That(run.Breakdowns, Is.GreaterThan(100));
        Assert.That(run.Summary.Notes, Has.Some.Contain("broke down"));
    }

    [TestCase("bus", EmaxMethod.Ijc, Sampler.Mh)]
    [TestCase("bus", EmaxMethod.Full, Sampler.Nuts)]
    [TestCase("entry", EmaxMethod.Ijc, Sampler.Mh)]
    [TestCase("entry", EmaxMethod.Full, Sampler.Mh)]
    [TestCase("entry", EmaxMethod.Ccp, Sampler.Mh)]
    public void Draw_AllocatesNothing(string example, EmaxMethod method, Sampler kind)
    {
        var model = Model.Load(Files.Example(example));
        var options = new SampleOptions
        {
            Method = method,
            Sampler = kind,
            Warmup = 600,
        };
        var parallel = Parallelism.Options(1, default);
        var setup = new SamplerSetup(SamplingPlan.Make(new(model, Panel.Load(model)), options, parallel), 0.04, parallel);
        var sampler = setup.NewChainSampler().Sampler;
        var random = new RandomStream(1);
        setup.StartOverdispersed(sampler, random);
        long Allocated(int steps)
        {
            var before = GC.GetAllocatedBytesForCurrentThread();
            for (var step = 0; step < steps; step++)
                sampler.Transition(random);
            return GC.GetAllocatedBytesForCurrentThread() - before;
        }

        // The first stretch warms up and fills the cache's window. The least of the rest leaves out the runtime's own compiling.
        Allocated(1000);
        Assert.That(Enumerable.Range(0, 3).Min(_ => Allocated(200)), Is.Zero);
    }

    private sealed class OwnSource(bool solves) : IEmaxSource
    {
        public bool Provide(Valuation candidate, Valuation current)
        {
            candidate.Emax.Clear();
            return solves ? candidate.Solve() : candidate.Sweep();
        }
    }
}
