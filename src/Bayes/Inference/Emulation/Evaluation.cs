namespace Bayes.Inference.Emulation;

/// <summary>A function's value and gradient at a point.</summary>
internal sealed record Evaluation(double[] Point, double Value, double[] Gradient);
