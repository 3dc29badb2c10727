namespace Bayes.Inference;

/// <summary>What one finer approximation adds to the log likelihood, to first order about the mode. A run's JSON holds it.</summary>
/// <remarks>
/// The error of nodes, points or paths is smooth in the parameters, and nearly linear across a posterior. So chains get the accuracy of
/// the finer approximation at the cost of the coarser, from ℓ(θ) + c + s'(θ - θ̂). The corrections for different counts are added.
/// </remarks>
/// <param name="Option">That of the <see cref="Approximation"/>.</param>
/// <param name="Count">The finer count.</param>
/// <param name="Lookahead">The further states a period that are solved beside those points; 0 for none.</param>
/// <param name="Centre">θ̂.</param>
/// <param name="Level">c: the finer log likelihood there, less the coarser.</param>
/// <param name="Slope">s: the same difference of their gradients.</param>
internal sealed record LinearCorrection(string Option, int Count, int Lookahead, double[] Centre, double Level, double[] Slope)
{
    public static double Sum(LinearCorrection[] corrections, ReadOnlySpan<double> parameters)
    {
        var total = 0.0;
        foreach (var correction in corrections)
        {
            total += correction.Level;
            for (var i = 0; i < correction.Slope.Length; i++)
                total += correction.Slope[i] * (parameters[i] - correction.Centre[i]);
        }

        return total;
    }
}
