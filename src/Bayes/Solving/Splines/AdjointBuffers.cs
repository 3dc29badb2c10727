namespace Bayes.Solving.Splines;

/// <summary>Where a reverse pass through the splines puts its derivatives.</summary>
/// <param name="Gradient">In the parameters.</param>
/// <param name="Solution">In the solution's coefficients.</param>
/// <param name="Inputs">In a block's <see cref="SplineVariables.Inputs"/>, by input and person.</param>
internal sealed record AdjointBuffers(double[] Gradient, double[] Solution, double[][] Inputs);
