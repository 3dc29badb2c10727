using Bayes.Inference;
using Bayes.Inference.Emulation;
using Bayes.Numerics;
using Bayes.Solving.Interpolation;

namespace Bayes.Tests.Solving;

[Parallelizable(ParallelScope.All)]
public class InterpolationTests
{
    private const string Careers = """
        discount = "patience"
        periods = [1, 14]
        terminal = "0.1 * gain * a"
        [parameters]
        patience = { prior = "beta(8, 2)", start = 0.9 }
        gain = { prior = "normal(0, 1)", start = 0.15 }
        cost = { prior = "normal(0, 1)", start = 0.6 }
        share = { prior = "beta(2, 2)", start = 0.4 }
        [states]
        a = { range = [0, 14], initial = 0, next = "a + first" }
        b = { range = [0, 14], initial = 0, next = "b + second" }
        c = { range = [0, 14], initial = 0, next = "c + third" }
        keen = { range = [0, 1], hidden = true, initial = { probabilities = ["1 - share", "share"] } }
        [choices]
        rest.utility = 1
        first.utility = "gain * a + 0.05 * c - cost + 0.5 * keen"
        second.utility = "sqrt(1 + b) * 0.5 - cost"
        third.utility = "0.1 * a - 0.02 * c^2"
        [policies.cheaper]
        set = { cost = "cost - 0.3" }
        from = 4
        until = 9
        announced = 2
        """;

    public static IEnumerable<RandomModel> Models => RandomModel.Generator.Cases(25);

    /// <summary>These have chains, stops, terminal values and both horizons, and few enough states for all to be points.</summary>
    [TestCaseSource(nameof(Models))]
    public void WithEveryStateAPoint_TheLikelihoodAndGradientAreExact(RandomModel random)
    {
        var (model, csv) = RandomModelTests.Simulate(random);
        var exact = LogLikelihood.Evaluate(model, model.Panel(csv), gradient: true);
        var found = LogLikelihood.Evaluate(model.WithSolver(EmaxSolver.Interpolate), model.Panel(csv), gradient: true);
        Assert.That(found.Value, Is.EqualTo(exact.Value).Within(1e-6));
        foreach (var (name, slope) in exact.Gradient)
            Assert.That(found.Gradient[name], Is.EqualTo(slope).Within(1e-5 * (1 + Math.Abs(slope))), name);
    }

    [Test]
    public void Likelihood_NearsTheExactOneAsPointsGrow_AndSaysItsError()
    {
        var (model, panel) = Simulate();
        var exact = LogLikelihood.Evaluate(model, panel).Value;
        LogLikelihood With(int points) => LogLikelihood.Evaluate(model.WithSolver(EmaxSolver.Interpolate).WithPoints(points), panel);
        var coarse = With(40);
        var fine = With(400);
        Assert.That(Math.Abs(fine.Value - exact), Is.LessThan(0.02).And.LessThan(Math.Abs(coarse.Value - exact) / 5));
        Assert.That(fine.Notes, Has.One.Contain("states a period").And.Contain("held-out"));
    }

    [Test]
    public void Gradient_MatchesDifferences_SinceTheValuesGivenDoNotMoveThePoints()
    {
        var (model, panel) = Simulate();
        Differences.AssertGradient(model.WithSolver(EmaxSolver.Interpolate).WithPoints(80), panel);
    }

    [Test]
    public void FurtherStates_BringTheLikelihoodAndItsGradientToTheExactOnes()
    {
        var (model, panel) = Simulate();
        var exact = LogLikelihood.Evaluate(model, panel, gradient: true);
        var coarse = model.WithSolver(EmaxSolver.Interpolate).WithPoints(40);
        Model Ahead(int count) => coarse.With(coarse.RequestedOptions with { Lookahead = count });
        double Error(Model approximate) =>
            LogLikelihood.Evaluate(approximate, panel, gradient: true).Gradient.Max(one => Math.Abs(one.Value - exact.Gradient[one.Key]));
        Assert.That(Error(Ahead(300)), Is.LessThan(Error(coarse) / 5));
        Assert.That(Error(Ahead(5000)), Is.LessThan(Error(coarse) / 300));
        var design = ((InterpolatedProblem)new EstimationProblem(Ahead(100), panel).Problem).Design;
        Assert.That(design.Strata.Any(stratum => stratum.Correction is not null));
        Differences.AssertGradient(Ahead(100), panel);
    }

    [Test]
    public void ReducedProblem_HasTheLikelihoodOfAllTheStates()
    {
        var model = Model.Load(Files.Example("keane-wolpin-1994"));
        var whole = new EstimationProblem(model, Panel.Load(model));
        var start = whole.Start();
        var covariance = OuterProduct.Inverse(whole.NewLikelihood(), start, withPrior: true, default);
        var normal = Bayes.Mcmc.NormalApproximation.From(start, covariance.ToRowMajorArray());
        var reduced = ReducedProblem.Of(whole, normal, Parallelism.Options(null, default));
        Assert.That(reduced.Problem.Size, Is.LessThan(whole.Problem.Size / 5));
        var moved = model.With(("tuition", 500), ("home_sd", 1800)).Values;
        Assert.That(reduced.NewLikelihood().Evaluate(moved), Is.EqualTo(whole.NewLikelihood().Evaluate(moved)).Within(0.1));
    }

    /// <summary>Interpolation from the default points alone would send 1.8% of men another way.</summary>
    [Test]
    [Category("Long")]
    public void Simulation_WithTooManyStatesToList_IsThatOfTheExactSolution()
    {
        var model = Model.Load(Files.Example("keane-wolpin-1997"));
        ushort[][] Choices(Model solved) => SimulatedPanel.Draw(solved, new() { People = 2000, Periods = 10, Seed = 1 }).Histories.Choices;
        var (found, exact) = (Choices(model), Choices(model.WithSolver(EmaxSolver.Exact)));
        var misplaced = Enumerable.Range(0, 2000).Count(man => found.Zip(exact).Any(year => year.First[man] != year.Second[man]));
        Assert.That(misplaced, Is.LessThanOrEqualTo(2));
    }

    [Test]
    public void AnnouncedPolicy_MatchesTheExactEffect()
    {
        var model = Model.Parse(Careers);
        var exact = PolicyEffects.At(model, model.Policies["cheaper"]);
        var found = PolicyEffects.At(
            model.WithSolver(EmaxSolver.Interpolate).WithPoints(300),
            model.Policies["cheaper"],
            new() { By = "keen" }
        );
        foreach (var (name, paths) in found.Measures)
        {
            Assert.That(paths.Effect.Mean, Is.EqualTo(exact[name].Effect.Mean).Within(4 * paths.Effect.SimulationError), name);
            Assert.That(paths.Effect.ByPeriod[0].Mean, Is.Zero, name);
        }

        Assert.That(found.LifetimeValue.Effect.Mean, Is.EqualTo(exact.LifetimeValue.Effect.Mean).Within(1).Percent);
        Assert.That(found.ByGroup[1]["first"].Baseline.Mean, Is.GreaterThan(found.ByGroup[0]["first"].Baseline.Mean));
    }

    [Test]
    public void Posterior_MatchesTheExactOne_AndResumesOnTheSamePoints()
    {
        using var scratch = new Scratch();
        var (model, panel) = Simulate();
        var fitted = model.WithSolver(EmaxSolver.Interpolate).WithPoints(200);
        var options = new SampleOptions
        {
            Seed = 1,
            Chains = 2,
            Warmup = 300,
            Draws = 1000,
        };
        var exact = Posterior.Sample(model, panel, options);
        var whole = Posterior.Sample(fitted, panel, options);
        foreach (var (found, expected) in whole.Summary.Parameters.Zip(exact.Summary.Parameters))
            Assert.That(found.Mean, Is.EqualTo(expected.Mean).Within(4 * double.Hypot(found.McseMean, expected.McseMean)), found.Name);
        Assert.That(whole.AuditSolver().LoglikErrorSd, Is.Positive.And.LessThan(0.1));
        Assert.That(whole.Summary.Notes, Has.One.StartWith("Doubling the 200 points"));

        Posterior.Sample(fitted, panel, options with { Draws = 50, Folder = scratch["run"] });
        var resumed = Posterior.Sample(model, panel, options with { Folder = scratch["run"], Resume = true });
        Assert.That(resumed.Draws["gain"], Is.EqualTo(whole.Draws["gain"]));
        Assert.That(
            Files.Refusal(() => Posterior.Sample(model.WithPoints(90), panel, options with { Folder = scratch["run"], Resume = true })),
            Does.Contain("`Points` differs")
        );
    }

    [Test]
    public void TooManyStates_SwitchInterpolationOn_AndItSaysSo()
    {
        var model = Model.Parse(Careers.Replace("14", "120").Replace("\"patience\"", "0.5")).WithPoints(60);
        var states = Solution.Solve(model, where: "period == 120 and a == 100 and b == 1 and c == 2 and keen == 0");
        Assert.That(states.Notes, Has.One.StartWith("There are too many states to list"));

        // In the last period nothing is interpolated.
        double[] values = [1 + 0.75, 14.5 + 0.7575, Math.Sqrt(2) / 2 - 0.6 + 0.75, 9.92 + 0.75];
        Assert.That(states.Single().Emax, Is.EqualTo(Math.Log(values.Sum(Math.Exp))).Within(1e-10));
    }

    [Test]
    public void MethodsThatNeedEveryState_AreRefused()
    {
        var (model, panel) = Simulate();
        Assert.That(
            Files.Refusal(() =>
                LogLikelihood.Evaluate(model.WithSolver(EmaxSolver.Interpolate), panel, options: new() { Method = EmaxMethod.Ccp })
            ),
            Does.Contain("needs every state to be listed")
        );
        Assert.That(Files.Refusal(() => Solution.Solve(model.WithSolver(EmaxSolver.RandomGrid))), Does.Contain("for continuous states"));
        Assert.That(
            Files.Refusal(() => Model.Parse(Careers + "\n[solver]\nmethod = \"interpolated\"")),
            Does.Contain("Did you mean 'interpolate'?")
        );
    }

    private static (Model Model, Panel Panel) Simulate() =>
        Model.Parse(Careers) is var model
            ? (
                model,
                SimulatedPanel
                    .Draw(
                        model,
                        new()
                        {
                            People = 400,
                            Periods = 8,
                            Seed = 1,
                        }
                    )
                    .ToPanel()
            )
            : default;
}
