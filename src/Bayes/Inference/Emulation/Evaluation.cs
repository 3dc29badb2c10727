using Bayes.Mcmc;

namespace Bayes.Inference.Emulation;

/// <summary>A function's value and gradient at a point.</summary>
internal sealed record Evaluation(double[] Point, double Value, double[] Gradient)
{
    /// <summary>The same in a normal's whitened coordinates.</summary>
    public Evaluation Whitened(NormalApproximation normal)
    {
        var point = new double[normal.Dimension];
        var gradient = new double[normal.Dimension];
        normal.Whiten(Point, point);
        normal.WhitenedGradient(Gradient, gradient);
        return new(point, Value, gradient);
    }
}
