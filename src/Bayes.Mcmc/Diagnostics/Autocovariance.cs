using System.Numerics;
using System.Numerics.Tensors;
using MathNet.Numerics.IntegralTransforms;

namespace Bayes.Mcmc.Diagnostics;

/// <summary>A series' autocovariances, divided by its length, worked out only as far as they are asked for.</summary>
internal sealed class Autocovariance
{
    /// <summary>Chains that mix need a few lags, which inner products give far sooner than a Fourier transform.</summary>
    private const int DirectLags = 2000;
    private readonly double[] centred;
    private double[]? all;

    public Autocovariance(double[] series)
    {
        Mean = Statistics.Mean(series);
        centred = new double[series.Length];
        TensorPrimitives.Subtract(series, Mean, centred);
    }

    public double Mean { get; }

    public double this[int lag] =>
        lag < DirectLags
            ? TensorPrimitives.Dot<double>(centred.AsSpan(lag), centred.AsSpan(0, centred.Length - lag)) / centred.Length
            : (all ??= Transform())[lag];

    private double[] Transform()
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
