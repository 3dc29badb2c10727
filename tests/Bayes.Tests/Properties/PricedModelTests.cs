using Bayes.Inference;

namespace Bayes.Tests.Properties;

/// <summary>Gives random models a price, which falls with the share who work and enters the reward for it.</summary>
[Parallelizable(ParallelScope.All)]
public class PricedModelTests
{
    /// <summary>These are refused beside prices, or shape only the rows of a <see cref="Trial"/>.</summary>
    private static readonly string[] LeftOut =
    [
        "coefficient",
        "correlated",
        "continuous",
        "few points",
        "foreseen",
        "lasting",
        "timing",
        "weights",
        "blanks",
        "gaps",
        "late entry",
    ];

    [Test]
    public void AFewDozenModels_HaveEveryProperty([Range(1, 24)] int seed) => Hold(seed);

    [Test]
    [Category("Long")]
    public void HundredsOfModels_HaveEveryProperty([Range(25, 400)] int seed) => Hold(seed);

    private static void Hold(int seed)
    {
        var crossed = CrossedModel.Draw(seed);
        var names = crossed.Names.Except(LeftOut).ToHashSet();

        // A few mixes ignore what their features exclude, to test the refusals.
        names.ExceptWith([.. Features.All.Where(feature => feature.Excludes.Any(names.Contains)).Select(feature => feature.Name)]);
        names.ExceptWith([.. Features.All.Where(feature => !feature.Needs.All(names.Contains)).Select(feature => feature.Name)]);
        var draft = (crossed with { Names = names }).Write(new());
        var scale = draft.Amount(1);
        draft.AddUtility("work", $"{scale} * rate");
        draft.Set("totals", "workers", "\"work\"");
        draft.Set(
            "totals",
            "paid",
            draft.Has("control") ? "\"effort\""
                : draft.Has("wage") ? $"\"work * offer / {scale}\""
                : "\"home\""
        );
        draft.Set("prices", "rate", $"{{ equals = \"{draft.Parameter("intercept", 0.4)} - workers - 0.05 * paid\", start = 0 }}");
        var model = Model.Parse(draft.Text);
        if (!model.IsFinite && Solution.Solve(model).Warnings.Any(warning => warning.Contains("so rarely")))
            Assert.Pass("The model has no stationary distribution to speak of, and says so.");
        var panel = SimulatedPanel
            .Draw(
                model,
                new()
                {
                    People = 40,
                    Periods = model.IsFinite ? null : 4,
                    Seed = seed,
                }
            )
            .ToPanel();
        var likelihood = new EstimationProblem(model, panel).NewLikelihood();
        var gradient = new double[model.Values.Length];
        likelihood.Require(model.Values, gradient);
        foreach (var (index, name) in model.ParameterNames.Index())
        {
            double At(double shift) => likelihood.Require([.. model.Values.Select((value, i) => i == index ? value + shift : value)]);

            // The long step can cross a jump, and the short one can drown in rounding.
            double[] steps = [1e-5, 1e-7];
            var expected = steps.Select(step => (At(step) - At(-step)) / (2 * step)).MinBy(slope => Math.Abs(slope - gradient[index]));
            Assert.That(
                gradient[index],
                Is.EqualTo(expected).Within(2e-3 * (1 + Math.Abs(expected))),
                $"{name} in {crossed}\n{draft.Text}"
            );
        }

        // A transition that starts and ends in one steady state never leaves it, and any other reaches its long run.
        var idle = Policy.Create("idle", new Dictionary<string, string> { ["subsidy"] = "year < 0" });
        var options = new PolicyOptions { Equilibrium = EquilibriumKind.Transition, Years = 3 };
        var still = PolicyEffects.At(model, idle, options);
        Assert.That(still["workers"].Effect.ByPeriod.Select(year => year.Mean), Is.All.Zero.Within(1e-4), $"{crossed}");
        Assert.That(still["workers"].Policy.Mean, Is.EqualTo(still["work"].Policy.Mean).Within(1e-10), $"{crossed}");
        var reformed = PolicyEffects.At(model, model.Policies["reform"], options);
        foreach (var (year, rate) in reformed["rate"].Policy.ByPeriod.Index())
        {
            var implied = 0.4 - reformed["work"].Policy.ByPeriod[year].Mean - 0.05 * reformed["paid"].Policy.ByPeriod[year].Mean;
            Assert.That(rate.Mean, Is.EqualTo(implied).Within(1e-3), $"{crossed}");
        }
    }
}
