using System.Text.Json.Serialization;

namespace Bayes.Inference;

/// <summary>What one finer approximation adds to the log likelihood, to low order about the mode. A run's JSON holds it.</summary>
/// <remarks>
/// The error of nodes, points or paths is smooth in the parameters, and nearly linear across a posterior. So chains get the accuracy of
/// the finer approximation at the cost of the coarser, from ℓ(θ) + c + s'δ + δ'Bδ/2, where δ = θ - θ̂. The corrections for different
/// counts are added.
/// </remarks>
/// <param name="Option">That of the <see cref="Approximation"/>.</param>
/// <param name="Count">The finer count.</param>
/// <param name="Lookahead">The further states a period that are solved beside those points; 0 for none.</param>
/// <param name="Centre">θ̂.</param>
/// <param name="Level">c: the finer log likelihood there, less the coarser.</param>
/// <param name="Slope">s: the same difference of their gradients.</param>
internal sealed record TaylorCorrection(string Option, int Count, int Lookahead, double[] Centre, double Level, double[] Slope)
{
    /// <summary>B: the same difference of their Hessians, by rows; null where it is left out.</summary>
    [JsonIgnore(Condition = JsonIgnoreCondition.WhenWritingNull)]
    public double[][]? Hessian { get; init; }

    public static double Sum(TaylorCorrection[] corrections, ReadOnlySpan<double> parameters)
    {
        var total = 0.0;
        foreach (var correction in corrections)
        {
            total += correction.Level;
            for (var i = 0; i < correction.Slope.Length; i++)
                total += (correction.Slope[i] + correction.SlopeChange(i, parameters) / 2) * (parameters[i] - correction.Centre[i]);
        }

        return total;
    }

    public void AddGradient(ReadOnlySpan<double> parameters, Span<double> gradient)
    {
        for (var i = 0; i < Slope.Length; i++)
            gradient[i] += Slope[i] + SlopeChange(i, parameters);
    }

    /// <summary>One entry of Bδ.</summary>
    private double SlopeChange(int row, ReadOnlySpan<double> parameters)
    {
        var change = 0.0;
        for (var i = 0; i < Hessian?.Length; i++)
            change += Hessian[row][i] * (parameters[i] - Centre[i]);
        return change;
    }
}
