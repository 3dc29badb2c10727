namespace Bayes.Tests.Reference;

/// <summary>Each example's starting values are the truth from which its data were simulated.</summary>
[Parallelizable(ParallelScope.All)]
public class ExampleTests
{
    private static readonly string[] Slow =
    [
        "keane-wolpin-1994",
        "store-rewards",
        "storable-goods",
        "bus-continuous",
        "saving-and-work",
        "kinked-budget",
        "cities",
    ];

    /// <summary>A draw of these takes a good part of a second, so they are tested at their starts and by their pages' runs.</summary>
    private static readonly string[] Heavy = ["keane-wolpin-1997", "work-and-fertility", "imai-keane", "heckman-lochner-taber"];

    public static IEnumerable<TestCaseData> Sampled => Names.Where(example => !Heavy.Contains(example.Arguments[0]));

    public static IEnumerable<TestCaseData> Names =>
        Directory
            .GetDirectories(Path.Combine(Files.Root, "examples"))
            .Where(folder => File.Exists(Path.Combine(folder, "data.csv")))
            .Select(Path.GetFileName)
            .Order()
            .Select(name => Slow.Contains(name) ? new TestCaseData(name).SetCategory("Long") : new TestCaseData(name));

    /// <summary>A true likelihood's score at the truth has mean zero.</summary>
    [TestCase("work-and-fertility")]
    [TestCase("imai-keane")]
    [TestCase("heckman-lochner-taber")]
    [Category("Long")]
    public void HeavyExample_HasZeroScoreAtItsTruth(string name)
    {
        var model = Model.Load(Files.Example(name));
        Differences.AssertZeroScore(model, Panel.Load(model));
    }

    /// <summary>One man in 200 joins the military, so its scores are near normal only in a panel far larger than the example's.</summary>
    [Test]
    [Category("Long")]
    public void KeaneWolpin1997_HasZeroScoreAtItsTruth()
    {
        // So many men can detect the error of the default points.
        var model = Model.Load(Files.Example("keane-wolpin-1997")).WithPoints(4800);
        var men = SimulatedPanel.Draw(
            model,
            new()
            {
                People = 24_000,
                Periods = 10,
                Seed = 1,
            }
        );
        Differences.AssertZeroScore(model, men.ToPanel());
    }

    [TestCaseSource(nameof(Sampled))]
    public void Example_RecoversItsParametersFromElsewhereAndRunsItsPolicies(string name)
    {
        var truth = Model.Load(Files.Example(name));
        var moved = truth.With(
            truth.ParameterNames.Zip(truth.ParameterValues, (parameter, value) => (parameter, 0.9 * value)).ToDictionary()
        );
        var run = Posterior.Sample(
            moved,
            Panel.Load(truth),
            new()
            {
                Seed = 1,
                Chains = 2,
                Draws = 1000,
                Warmup = 600,
            }
        );
        Assert.That(run.Audit.Passed);
        Assert.That(run.Summary.Warnings, Has.None.Contain("barely moved"));
        foreach (var (found, value) in run.Summary.Parameters.Zip(truth.ParameterValues))
            Assert.That(found.Mean, Is.EqualTo(value).Within(4 * found.Sd), found.Name);

        Assert.That(truth.Policies, Is.Not.Empty);
        foreach (var policy in truth.Policies.Values)
            Assert.That(
                run.Simulate(policy, new PolicyOptions { Draws = 3 }).LifetimeValue.Effect.Mean,
                Is.Not.Zero.And.Not.NaN,
                policy.Name
            );
    }

    /// <summary>A job's index is the sure wage at which she would as soon keep trying it as give it up for ever.</summary>
    [Test]
    public void JobMatching_WithoutNoise_FollowsTheGittinsIndex()
    {
        static double Index(double prospect, double certainty, int years, int good)
        {
            var low = 0.0;
            var high = 1.0;
            while (high - low > 1e-12)
            {
                var sure = (low + high) / 2;
                double Trying(int n, int k) =>
                    (certainty * prospect + k) / (certainty + n) is var belief && n == 5
                        ? belief / 0.1
                        : belief
                            + 0.9
                                * (
                                    belief * Math.Max(sure / 0.1, Trying(n + 1, k + 1))
                                    + (1 - belief) * Math.Max(sure / 0.1, Trying(n + 1, k))
                                );
                (low, high) = Trying(years, good) > sure / 0.1 ? (sure, high) : (low, sure);
            }

            return low;
        }

        var states = Solution.Solve(
            Model.Parse(File.ReadAllText(Files.Example("job-matching")).Replace("taste_scale = \"noise\"", "taste_scale = 0"))
        );
        Assert.That(states, Has.Count.EqualTo(21 * 21));
        foreach (var state in states)
        {
            var lead =
                Index(0.45, 2, (int)state.Values[0], (int)state.Values[1]) - Index(0.55, 8, (int)state.Values[2], (int)state.Values[3]);
            Assert.That(state.Probabilities[0], Is.EqualTo(lead > 0 ? 1 : 0), string.Join(", ", state.Values));
        }
    }

    [Test]
    public void Couples_HaveEighteenPlansAndTheStatedTax()
    {
        var model = Model.Load(Files.Example("couples"));
        Assert.That(model.ChoiceNames, Has.Count.EqualTo(18).And.Contain("plan_20_40_1"));
        var tax = model
            .Scope.Bind(new("tax", new(""), ""), ~Bayes.Formulas.Uses.None)
            .Given(model.ChoiceNames.ToList().IndexOf("plan_40_40_0"));
        Assert.That(
            new[] { tax.At([], [1, 1, 0]), tax.At([], [6, 7, 0]), tax.At([], [20, 25, 0]) },
            Is.EqualTo(new[] { 0, 0.25 * 370, 0.25 * 450 + 0.4 * 1200 }).Within(1e-9)
        );
    }
}
