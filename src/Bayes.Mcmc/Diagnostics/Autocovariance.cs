using System.Numerics;
using System.Numerics.Tensors;
using MathNet.Numerics.IntegralTransforms;

namespace Bayes.Mcmc.Diagnostics;

/// <summary>A series' autocovariances, divided by its length, computed only as far as they are asked for.</summary>
/// <remarks>γ(t) = Σᵢ (xᵢ - x̄)(xᵢ₊ₜ - x̄) / n, over the n - t pairs that are t apart.</remarks>
internal sealed class Autocovariance
{
    /// <summary>Chains that mix need a few lags, which inner products give far sooner than a Fourier transform.</summary>
    private const int DirectLags = 2000;
    private readonly double[] centred;
    private double[]? allLags;

    public Autocovariance(double[] series)
    {
        Mean = Statistics.Mean(series);
        centred = new double[series.Length];
        TensorPrimitives.Subtract(series, Mean, centred);
    }

    public double Mean { get; }

    public double this[int lag]
    {
        get
        {
            if (lag < DirectLags)
                return TensorPrimitives.Dot<double>(centred.AsSpan(lag), centred.AsSpan(0, centred.Length - lag)) / centred.Length;
            allLags ??= ByFourierTransform();
            return allLags[lag];
        }
    }

    /// <remarks>γ = F⁻¹(|F(x - x̄)|²) / n, with the series padded by zeros to at least 2n so that no lag wraps round.</remarks>
    private double[] ByFourierTransform()
    {
        var spectrum = new Complex[2 * BitOperations.RoundUpToPowerOf2((uint)centred.Length)];
        for (var i = 0; i < centred.Length; i++)
            spectrum[i] = centred[i];
        Fourier.Forward(spectrum, FourierOptions.Matlab);
        foreach (ref var term in spectrum.AsSpan())
            term *= Complex.Conjugate(term);
        Fourier.Inverse(spectrum, FourierOptions.Matlab);
        return [.. spectrum.Take(centred.Length).Select(term => term.Real / centred.Length)];
    }
}
