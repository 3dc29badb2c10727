using Bayes.Inference;
using Bayes.Likelihoods;
using MathNet.Numerics.Distributions;

namespace Bayes.Tests.Likelihoods;

/// <summary>A logit whose choices are valued once at each state, for all the rows there.</summary>
[Parallelizable(ParallelScope.All)]
public class ManyChoiceTests
{
    private const string Places = """
        discount = "patience"
        periods = [1, 2]
        taste_scale = "scale"
        [parameters]
        patience = { prior = "beta(2, 2)", start = 0.8 }
        scale = { prior = "lognormal(0, 1)", start = 0.7 }
        cost = { prior = "normal(0, 1)", start = 0.3 }
        pay = { prior = "normal(0, 1)", start = 0.1 }
        noise = { prior = "lognormal(0, 1)", start = 0.4 }
        [states]
        home = { range = [1, 9], initial = 3, next = "place" }
        [choices.move]
        options = { place = [1, 2, 3, 4, 5, 6, 7, 8, 9] }
        available = "place != home + 1"
        utility = "pay * place - cost * abs(place - home)"
        [outcomes]
        wage = { value = "pay * place", when = "place > 1", error = "normal(noise)" }
        """;

    [Test]
    public void Likelihood_IsThatOfADirectRecursion()
    {
        var (model, panel) = Simulate(Places);
        double Value(int period, int home, int place) =>
            place == home + 1
                ? double.NegativeInfinity
                : 0.1 * place - 0.3 * Math.Abs(place - home) + (period == 1 ? 0.8 * Emax(2, place) : 0);
        double Emax(int period, int home) => 0.7 * Math.Log(Enumerable.Range(1, 9).Sum(to => Math.Exp(Value(period, home, to) / 0.7)));

        var data = panel.Observations;
        var expected = 0.0;
        for (var row = 0; row < panel.Rows; row++)
        {
            var period = 1 + row % 2;
            var home = period == 1 ? 3 : data.Choices[row - 1] + 1;
            var place = data.Choices[row] + 1;
            expected += (Value(period, home, place) - Emax(period, home)) / 0.7;
            expected += place > 1 ? Normal.PDFLn(0.1 * place, 0.4, data.Outcomes[0][row]) : 0;
        }

        Assert.That(LogLikelihood.Evaluate(model, panel).Value, Is.EqualTo(expected).Within(1e-9));
    }

    [Test]
    public void Gradient_MatchesDifferences_WithHiddenTypes()
    {
        var (model, panel) = Simulate(
            Places
                .Replace("[choices.move]", "keen = { range = [0, 1], hidden = true, initial.logits = [0, \"pay\"] }\n[choices.move]")
                .Replace("pay * place", "(pay + 0.1 * keen) * place")
        );
        Differences.AssertGradient(model, panel);
    }

    private static (Model Model, Panel Panel) Simulate(string text)
    {
        var model = Model.Parse(text);
        var panel = SimulatedPanel.Draw(model, new() { People = 100, Seed = 1 }).ToPanel();
        Assert.That(LogitTerms.For(new EstimationProblem(model, panel).ListedData), Is.Not.Null);
        return (model, panel);
    }
}
