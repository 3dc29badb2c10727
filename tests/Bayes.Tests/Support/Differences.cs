namespace Bayes.Tests.Support;

internal static class Differences
{
    /// <summary>Holds a log likelihood's gradient against its own central differences.</summary>
    public static void AssertGradient(Model model, Panel panel, double step = 1e-6, double allowed = 2e-4)
    {
        var gradient = LogLikelihood.Evaluate(model, panel, gradient: true).Gradient;
        foreach (var (name, value) in model.ParameterNames.Zip(model.ParameterValues))
        {
            double At(double shift) => LogLikelihood.Evaluate(model.With((name, value + shift)), panel).Value;
            var expected = (At(step) - At(-step)) / (2 * step);
            Assert.That(gradient[name], Is.EqualTo(expected).Within(allowed * (1 + Math.Abs(expected))), name);
        }
    }
}
