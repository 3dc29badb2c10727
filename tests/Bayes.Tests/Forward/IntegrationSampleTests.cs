using Bayes.Forward;
using Bayes.Mcmc;
using Bayes.Problems;
using static System.FormattableString;

namespace Bayes.Tests.Forward;

/// <summary>The error of the nodes at a sample of states, against the error at every state from a solve with many more.</summary>
[Parallelizable(ParallelScope.All)]
public class IntegrationSampleTests
{
    /// <summary>Every model counts as large.</summary>
    private static readonly Workload NoSecondSolve = new(1e-4, MaxSolveCost: 0, MaxCheckCost: 0);

    [Test]
    public void RandomModels_HaveAboutTheErrorOfAllStates([Range(0, 23)] int seed) => AssertNearTrueError(seed);

    [Test, Category("Long")]
    public void ManyRandomModels_HaveAboutTheErrorOfAllStates([Range(24, 299)] int seed) => AssertNearTrueError(seed);

    [Test]
    public void NodesThatFailOnlyUnderThePolicy_AreAWarning()
    {
        var model = Model.Parse(
            """
            discount = 0.9
            periods = [1, 3]
            taste_scale = 1
            shocks.sd = { e = 1, f = 1 }
            parameters.spread = 0.001
            states.x = { range = [0, 3], initial = 0, next = "x + a" }
            choices = { rest.utility = 0, a.utility = "0.2 * x + spread * e", b.utility = "spread * f" }
            policies.wide.set.spread = 20
            """
        );
        Assert.That(RemarksOn(model.WithNodes(16), null).Warnings, Is.Empty);
        Assert.That(RemarksOn(model.WithNodes(16), model.Policies["wide"]).Warnings, Has.One.Contain("`Nodes = 64`"));
    }

    [Test]
    public void KeaneAndWolpin_IsMeasured()
    {
        var solved = Solution.Solve(Model.Load(Files.Example("keane-wolpin-1994")), where: "period == 1");
        Assert.That(solved.Notes, Has.One.Contain("at a sample of"));
        Assert.That(solved.Warnings, Is.Empty);
    }

    private static Remarks RemarksOn(Model model, Policy? policy) => Build(model, policy).Remarks(model.Values, path: null, default);

    private static ScenarioProblem Build(Model model, Policy? policy) =>
        ProblemBuilder.Build(new(model, null, policy, null), null, model.Values, NoSecondSolve, default);

    private static void AssertNearTrueError(int seed)
    {
        var random = new RandomStream(21, seed);
        double Between(double low, double high) => low + (high - low) * random.NextDouble();
        var isInterpolated = seed % 3 == 1;
        var text = Invariant(
            $$"""
            discount = {{Between(0.5, 0.95)}}
            {{(seed % 3 == 0 ? "" : "periods = [1, 12]")}}
            taste_scale = 0
            solver.method = "{{(isInterpolated ? "interpolate" : "exact")}}"
            shocks.sd = { e = {{Between(0.2, 1)}}, f = {{Between(0.2, 2)}}, g = {{Between(0.2, 2)}} }
            states.x = { range = [0, 11], initial = 0, next = "min(x + a, 11)" }
            states.y = { range = [0, 11], initial = 0, next = "min(y + b, 11)" }
            states.z = { range = [0, 1], initial = 0, matrix = [[0.7, 0.3], [0.4, 0.6]] }
            choices.a.utility = "exp({{Between(-0.1, 0.1)}} * x + e) + 0.3 * z"
            choices.b.utility = "1 + {{Between(-0.1, 0.1)}} * y + f"
            choices.c.utility = "{{Between(0.5, 1.5)}} + g"
            """
        );
        var nodes = 5 + random.Next(6);
        var model = Model.Parse(text).WithNodes(nodes);
        var problem = Build(model, null);
        var path = new ValueFunctionPath(problem);
        path.Solve(model.Values);
        var sampled = IntegrationSample.Measure(path, nodes).Change;

        var fine = new ValueFunctionPath(Build(Model.Parse(text).WithNodes(96), null));
        fine.Solve(model.Values);
        IEnumerable<double> Probabilities(ValueFunctionPath solved) =>
            solved.RuleIn(1, false).Decide(problem.Baseline.SolvedStates, solved.ValuesIn(1, false)).Probabilities.SelectMany(row => row);
        var error = Probabilities(path).Zip(Probabilities(fine)).Max(pair => Math.Abs(pair.First - pair.Second));
        TestContext.Out.WriteLine(Invariant($"Sampled {sampled:G3} for {error:G3}: {sampled / error:F2}"));

        // The sample holds the continuation values fixed, and in an infinite horizon their errors add up over many periods.
        Assert.That(sampled / error, Is.InRange(model.IsFinite ? 0.5 : 0.25, 2));
    }
}
