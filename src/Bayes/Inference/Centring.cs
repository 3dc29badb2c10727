using Bayes.Mcmc.Priors;

namespace Bayes.Inference;

/// <summary>Fits the coordinates of <see cref="PartiallyCentred"/> priors to the likelihood, as b u - h u² / 2 in each value u.</summary>
internal static class Centring
{
    /// <summary>The step over which the gradient is differenced, in posterior standard deviations.</summary>
    private const double Step = 0.01;

    /// <summary>How far from the mode the parabola's peak may be, in the prior's scales.</summary>
    private const double MaxReach = 3;

    /// <summary>The sampler for random coefficients moves their means and sds alone, which must then move no other value.</summary>
    public static bool Applies(Model model) =>
        model.RandomCoefficients is [] && model.Priors.Conditionals.Any(prior => prior is PartiallyCentred);

    /// <summary>Before anything is known of the likelihood: h = 1/σ² and b = h u, at the starting values.</summary>
    /// <remarks>
    /// The Jacobian then falls with σ, as in the non-centred form, and stays bounded as σ grows, as in the centred one.
    /// So the mode runs off to neither end, however much or little the data say.
    /// </remarks>
    public static SolverOptions Initial(Model model) => Fit(model, model.Values, element => (1 / (element.Scale * element.Scale), 0));

    /// <summary>From the likelihood's gradient g and curvature h in each value at a mode: b = h u + g.</summary>
    public static SolverOptions Measured(ModeSearch search, CancellationToken cancellation)
    {
        var model = search.Estimation.Model;
        var values = model.Priors.Constrain(search.Maximum.Position);
        var covariance = model.Priors.CovarianceOfValues(search.Maximum.Laplace);
        var likelihood = search.Estimation.NewLikelihood(search.FixedProbabilities);
        var atMode = new double[values.Length];
        var beside = new double[values.Length];
        likelihood.Require(values, atMode);
        return Fit(model, values, element =>
        {
            cancellation.ThrowIfCancellationRequested();
            var (index, inLogs, scale) = element;
            var jacobian = inLogs ? values[index] : 1;
            var step = Step * double.MinNumber(Math.Sqrt(covariance[index, index]) / jacobian, scale);
            double[] moved = [.. values];
            moved[index] = inLogs ? values[index] * Math.Exp(step) : values[index] + step;
            var isFinite = double.IsFinite(likelihood.Evaluate(moved, beside));
            var gradient = atMode[index] * jacobian;
            var precision = (gradient - beside[index] * (inLogs ? moved[index] : 1)) / step;
            return isFinite && precision > 0 && double.IsFinite(precision)
                ? (precision, Math.Clamp(gradient, -MaxReach * scale * precision, MaxReach * scale * precision))
                : (0, 0);
        });
    }

    private static SolverOptions Fit(Model model, double[] values, Func<Element, (double Precision, double Gradient)> parabola)
    {
        var centring = new double[2 * values.Length];
        foreach (var prior in model.Priors.Conditionals.OfType<PartiallyCentred>())
        {
            var arguments = prior.Arguments.At(values);
            foreach (var index in Enumerable.Range(prior.Offset, prior.Block.Size))
            {
                var (precision, gradient) = parabola(new(index, prior.InLogs, prior.Scale(arguments, index - prior.Offset)));
                centring[2 * index] = precision;
                centring[2 * index + 1] = precision * (prior.InLogs ? Math.Log(values[index]) : values[index]) + gradient;
            }
        }

        return model.RequestedOptions with
        {
            Centring = centring,
        };
    }

    private readonly record struct Element(int Index, bool InLogs, double Scale);
}
