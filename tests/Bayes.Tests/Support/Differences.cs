using Bayes.Inference;

namespace Bayes.Tests.Support;

internal static class Differences
{
    /// <summary>Holds a log likelihood's gradient against its own central differences.</summary>
    public static void AssertGradient(Model model, Panel panel, double step = 1e-6, double allowed = 2e-4)
    {
        var gradient = LogLikelihood.Evaluate(model, panel, gradient: true).Gradient;
        foreach (var (name, value) in model.ParameterNames.Zip(model.ParameterValues))
        {
            double At(double shift) =>
                model.With((name, value + shift)) is var moved
                    ? new EstimationProblem(moved, panel).NewLikelihood().Require(moved.Values)
                    : 0;
            var expected = (At(step) - At(-step)) / (2 * step);
            Assert.That(gradient[name], Is.EqualTo(expected).Within(allowed * (1 + Math.Abs(expected))), name);
        }
    }

    /// <summary>Holds the sum of people's scores, in each unconstrained coordinate, within four of its standard errors of zero.</summary>
    public static void AssertZeroScore(Model model, Panel panel)
    {
        var estimation = new EstimationProblem(model, panel);
        var likelihood = estimation.NewLikelihood();
        var start = estimation.Start();
        var before = new double[panel.People];
        var after = new double[panel.People];
        likelihood.ByPerson(model.Values, before);
        for (var index = 0; index < start.Length; index++)
        {
            likelihood.ByPerson(
                model.Priors.Constrain([.. start.Select((value, k) => k == index ? value + 1e-6 * (1 + Math.Abs(value)) : value)]),
                after
            );
            var scores = after.Zip(before, (moved, still) => moved - still).ToList();
            Assert.That(
                scores.Sum(),
                Is.Zero.Within(4 * Math.Sqrt(scores.Sum(score => score * score))),
                model.ParameterNames[model.Priors.FreeIndices[index]]
            );
        }
    }
}
