using MathNet.Numerics.Distributions;

namespace Bayes.Tests.Properties;

/// <summary>The faults that <see cref="PropertyTests"/> found, each in its smallest model.</summary>
public class FindingTests
{
    [Test]
    public void ChoicesThatShareAShock_AreNotSharedOutBySmoothing()
    {
        var model = Model
            .Parse(
                """
                discount = 0
                periods = [1, 1]
                taste_scale = 0
                shocks.sd = { mood = 3 }
                choices = { home.utility = "0.32 + mood", idle.utility = "mood + 0.3", work.utility = 1 }
                """
            )
            .WithNodes(512);
        var home = Normal.CDF(0, 3, -0.68);
        Assert.That(Solution.Solve(model)[0].Probabilities, Is.EqualTo(new[] { home, 0, 1 - home }).Within(0.003));
    }

    /// <summary>Home and idle lead to the same state only from 0, so their values there are computed by different loops.</summary>
    [Test]
    public void TieThroughTheFuture_IsNotBrokenByRounding([Values(2, 40)] int top)
    {
        foreach (var utility in Enumerable.Range(1, 9))
        {
            var model = Model.Parse(
                $$"""
                discount = 0.9
                taste_scale = 0
                shocks.sd = { luck = 1 }
                choices = { home.utility = 0.{{utility}}, idle.utility = 0.{{utility}}, work.utility = "luck - 0.14 * stock" }
                states.stock = { range = [0, {{top}}], initial = 0, next = "max(0, min(stock + work - home, {{top}}))" }
                """
            );
            var probabilities = Solution.Solve(model)[0].Probabilities;
            Assert.That(probabilities[0], Is.Positive.And.EqualTo(probabilities[1]).Within(1e-12), $"utility 0.{utility}");
        }
    }

    [Test]
    public void InterpolationOnCrowdedPoints_HasAGradientInAnInfiniteHorizon() =>
        AssertGradient(
            """
            discount = 0.99
            parameters.growth = { prior = "normal(0, 2)", start = -0.31 }
            parameters.drift = { prior = "normal(0, 2)", start = -0.5 }
            choices.home = { utility = "0.3 + 0.1 * capital", available = "stock != 1" }
            choices.work.utility = "0.39 + growth * stock"
            events.windfall.distribution = "lognormal(drift, 0.2)"
            states.capital = { between = [0, 8], initial = 1, next = "0.6 * capital + windfall * (1 + work)" }
            states.stock = { range = [0, 2], initial = 1, next = "max(0, min(stock + work - home, 2))" }
            """,
            seed: 189
        );

    [Test]
    [Category("Long")]
    public void InterpolationOfAKink_StopsAtItsRoundingErrorInAnInfiniteHorizon() =>
        AssertGradient(
            """
            discount = 0.99
            taste_scale = 0.4
            parameters.pay = { prior = "normal(0, 1)", start = 0.027 }
            parameters.drift = { prior = "normal(0, 2)", start = -0.5 }
            choices.home.utility = "0.015 - 0.0165 * capital - 0.02 * max(capital - 2.03, 0) - 0.02 * max(stock - 1, 0)"
            choices.work.utility = "pay"
            events.windfall.distribution = "lognormal(drift, 0.2)"
            events.wear = { values = [0, 1], logits = [0, "work - 0.03"] }
            states.capital = { between = [0, 8], initial = 1, next = "0.6 * capital + windfall * (1 + work)" }
            states.stock = { range = [0, 2], initial.logits = [0, 0, 0], next = "max(0, min(stock + work - wear, 2))" }
            """,
            seed: 248
        );

    /// <summary>In the first parameter, against central differences.</summary>
    private static void AssertGradient(string text, int seed)
    {
        var model = Model.Parse(text);
        var panel = SimulatedPanel
            .Draw(
                model,
                new()
                {
                    People = 60,
                    Periods = 4,
                    Seed = seed,
                }
            )
            .ToPanel();
        var prepared = PreparedProblem.Build(model, panel);
        double At(double shift) => prepared.LogLikelihood([model.ParameterValues[0] + shift, .. model.ParameterValues.Skip(1)]);
        var found = prepared.LogLikelihoodAndGradient(model.ParameterValues).Gradient[0];
        Assert.That(found, Is.EqualTo((At(1e-3) - At(-1e-3)) / 2e-3).Within(0.1).Percent);
    }
}
