using Bayes.Mcmc.Optimization;
using Bayes.Mcmc.Priors;

namespace Bayes.Inference.Emulation;

/// <summary>
/// log π(x) + K(y(x)): the exact prior, and the log likelihood kriged in transformed coordinates. Shared between threads.
/// </summary>
/// <remarks>A tail of x may be a finite stretch of y, so only a proper prior makes this proper.</remarks>
internal sealed class TransformedEmulator(ParameterSpace priors, ExponentialTransform transform, Kriging likelihood) : IDifferentiable
{
    public double Evaluate(ReadOnlySpan<double> position, Span<double> gradient)
    {
        Span<double> image = stackalloc double[position.Length];
        Span<double> slopes = stackalloc double[position.Length];
        Span<double> imageGradient = stackalloc double[position.Length];
        transform.Apply(position, image, slopes);
        var densityLn = priors.LogPriorWithGradient(position, gradient) + likelihood.Evaluate(image, imageGradient);
        for (var i = 0; i < position.Length; i++)
            gradient[i] += slopes[i] * imageGradient[i];
        return double.IsFinite(densityLn) ? densityLn : double.NegativeInfinity;
    }
}
