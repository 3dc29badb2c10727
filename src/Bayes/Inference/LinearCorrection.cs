namespace Bayes.Inference;

/// <summary>What a finer approximation adds to the log likelihood, to first order about the mode. A run's JSON holds it.</summary>
/// <remarks>
/// The error of nodes, points or paths is smooth in the parameters, and nearly linear across a posterior. So chains get the accuracy of
/// the finer approximation at the cost of the coarser, from ℓ(θ) + c + s'(θ - θ̂).
/// </remarks>
/// <param name="Centre">θ̂.</param>
/// <param name="Level">c: the finer log likelihood there, less the coarser.</param>
/// <param name="Slope">s: the same difference of their gradients.</param>
/// <param name="Nodes">The finer approximation's, where it has more.</param>
/// <param name="Points">Likewise.</param>
/// <param name="Paths">Likewise.</param>
internal sealed record LinearCorrection(double[] Centre, double Level, double[] Slope, int? Nodes, int? Points, int? Paths)
{
    public double At(ReadOnlySpan<double> parameters)
    {
        var correction = Level;
        for (var i = 0; i < Slope.Length; i++)
            correction += Slope[i] * (parameters[i] - Centre[i]);
        return correction;
    }

    /// <summary>The options of the finer approximation.</summary>
    public SolverOptions Over(SolverOptions coarse) =>
        coarse with
        {
            Nodes = Nodes ?? coarse.Nodes,
            Points = Points ?? coarse.Points,
            Paths = Paths ?? coarse.Paths,
        };
}
