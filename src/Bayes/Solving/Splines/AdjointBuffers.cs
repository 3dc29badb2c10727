using Bayes.Numerics;

namespace Bayes.Solving.Splines;

/// <summary>Where a reverse pass through the splines puts its derivatives.</summary>
/// <param name="Gradient">In the parameters.</param>
/// <param name="Solution">In the solution's coefficients.</param>
/// <param name="Inputs">In a block's <see cref="SplineVariables.Inputs"/>, by input and person.</param>
internal sealed record AdjointBuffers(double[] Gradient, double[] Solution, double[][] Inputs)
{
    /// <summary>Adds the gradient and a range of the solution's adjoint to a total, and clears them.</summary>
    public void MoveTo(AdjointBuffers total, Range written)
    {
        Simd.Add(total.Gradient, Gradient, total.Gradient);
        Simd.Add(total.Solution.AsSpan(written), Solution.AsSpan(written), total.Solution.AsSpan(written));
        Array.Clear(Gradient);
        Solution.AsSpan(written).Clear();
    }
}
