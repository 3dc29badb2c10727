namespace Bayes.Numerics;

/// <summary>Scores at which a <see cref="PiecewiseRule"/> asks about its integrands, and the answers, by lane.</summary>
internal sealed class ProbeBlock(int coordinates)
{
    /// <summary>Stands for a coordinate that is infinite or undefined.</summary>
    public const double Far = 1e8;

    public int Count { get; set; }

    public int[] Integrals { get; } = new int[Block.Size];

    public double[] Scores { get; } = new double[Block.Size];

    /// <summary>The integrand is smooth while this stays the same.</summary>
    public int[] Regimes { get; } = new int[Block.Size];

    /// <summary>The regime's lead over its nearest rival, which falls to 0 at a jump.</summary>
    public double[] Margins { get; } = new double[Block.Size];

    /// <summary>The log of the integrand, apart from the squares of its residuals.</summary>
    public double[] WeightsLn { get; } = new double[Block.Size];

    /// <summary>
    /// The root or optimum that the integrand searches for, which the probe writes. On entry it is interpolated from the probes on
    /// either side, or NaN unless they are in one regime.
    /// </summary>
    public double[] Optima { get; } = new double[Block.Size];

    /// <summary>By coordinate and lane, with the residuals first.</summary>
    public double[][] Coordinates { get; } = [.. Enumerable.Range(0, coordinates).Select(_ => new double[Block.Size])];
}
