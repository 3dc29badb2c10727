using Bayes.Tests.Runs;
using static System.FormattableString;

namespace Bayes.Tests.Inference;

[Parallelizable(ParallelScope.All)]
public class RandomCoefficientTests
{
    private const string Common = """
        discount = 0.9
        data.file = "data.csv"
        states.age = { range = [0, 5], initial = 0, next = "if(renew, 0, min(age + 1, 5))" }
        choices = { keep.utility = "-wear * age", renew.utility = "-cost" }
        policies.dearer.set = { cost_mean = "cost_mean + 0.5" }
        parameters.wear = { prior = "normal(0, 1)", start = 0.4 }
        parameters.cost_mean = { prior = "normal(0, 2)", start = 0.8 }
        parameters.cost_sd = { prior = "lognormal(-1, 1)", start = 0.5 }

        """;

    private static readonly Model Varying = Model.Parse(Common + "parameters.cost = { varies = \"lognormal(cost_mean, cost_sd)\" }");

    /// <summary>The same model with 61 hidden types on an even grid.</summary>
    private static readonly Model Typed = Model.Parse(
        Common
            + $$"""
            define.cost = "exp(cost_mean + cost_sd * (type - 30) / 6)"
            states.type = { range = [0, 60], hidden = true, initial.logits = [{{string.Join(
                ", ",
                Enumerable.Range(-30, 61).Select(type => Invariant($"{-type * type / 72.0}"))
            )}}] }
            """
    );

    private static readonly Panel Simulated = SimulatedPanel
        .Draw(
            Varying,
            new()
            {
                People = 120,
                Periods = 15,
                Seed = 1,
            }
        )
        .ToPanel();

    [Test]
    public void LikelihoodGradientAndPolicies_MatchAFineQuadratureOfTypes()
    {
        var found = LogLikelihood.Evaluate(Varying, Simulated, gradient: true);
        var expected = LogLikelihood.Evaluate(Typed, Simulated, gradient: true);
        Assert.That(found.Value, Is.EqualTo(expected.Value).Within(1e-3));
        Assert.That(found.Gradient.Values, Is.EqualTo(expected.Gradient.Values).Within(1e-2));

        static double Effect(Model model, int? people = null) =>
            PolicyEffects.At(model, model.Policies["dearer"], new() { Periods = 10, People = people })["renew"].Effect.Mean;
        Assert.That(Effect(Varying), Is.EqualTo(Effect(Typed)).Within(1e-4));
        Assert.That(Effect(Varying, people: 4000), Is.EqualTo(Effect(Typed)).Within(0.006));

        var scaled = Policy.Create("scaled", new Dictionary<string, string> { ["cost"] = "cost * exp(0.5)" });
        Assert.That(
            PolicyEffects.At(Varying, scaled, new() { Periods = 10 })["renew"].Effect.Mean,
            Is.EqualTo(Effect(Varying)).Within(1e-9)
        );
    }

    [Test]
    public void Posterior_MatchesAFineQuadratureOfTypesSolvedInFull()
    {
        var exact = Posterior.Sample(
            Typed,
            Simulated,
            new()
            {
                Seed = 2,
                Method = EmaxMethod.Full,
                Chains = 2,
                Draws = 3000,
                Warmup = 300,
            }
        );
        foreach (var method in new[] { EmaxMethod.Ijc, EmaxMethod.Full })
        {
            var run = Posterior.Sample(
                Varying,
                Simulated,
                new()
                {
                    Seed = 1,
                    Method = method,
                    Draws = method == EmaxMethod.Ijc ? 4000 : 1000,
                }
            );
            Assert.That(run.Summary.Warnings, Is.Empty);
            foreach (var (found, expected) in run.Summary.Parameters.Zip(exact.Summary.Parameters))
            {
                Assert.That(found.Mean, Is.EqualTo(expected.Mean).Within(0.15 * expected.Sd), found.Name);
                Assert.That(found.Sd, Is.EqualTo(expected.Sd).Within(0.15 * expected.Sd), found.Name);
            }

            Assert.That(run.CacheSettings, method == EmaxMethod.Ijc ? Is.Not.Empty.And.None.EqualTo("exact solves") : Is.Empty);
            Assert.That(
                Fit.Of(run).Shares.Select(share => share.Predicted),
                Is.EqualTo(Fit.Of(exact).Shares.Select(share => share.Predicted)).Within(0.01)
            );
        }
    }

    [Test]
    public void Runs_ResumeCompareAndReport()
    {
        using var scratch = new Scratch();
        var options = new SampleOptions
        {
            Seed = 1,
            Chains = 2,
            Warmup = 100,
            Draws = 150,
        };
        ResumeTests.AssertResumes(scratch, Varying, Simulated, options, firstDraws: 60);

        Tool.Succeed("report", scratch["whole"], "--periods", 5);
        Assert.That(RunComparison.Of([Run.Open(scratch["whole"]), Run.Open(scratch["parts"])]).Runs[1].ElpdDifference, Is.Zero);
        Assert.That(File.ReadLines(Path.Combine(scratch["whole"], "people.csv")).First(), Is.EqualTo("person,cost"));
    }
}
