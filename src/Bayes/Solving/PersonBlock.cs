using Bayes.Numerics;

namespace Bayes.Solving;

/// <summary>A block of simulated people, all in one period. Each has a lane, counted from 0.</summary>
/// <param name="States">By column and lane.</param>
/// <param name="Scores">By shock and lane: the standard normals behind their shocks.</param>
/// <param name="Values">By choice and lane, for a decision rule to fill.</param>
/// <param name="Shares">By choice, control and lane, likewise: each control's share of its range.</param>
internal sealed record PersonBlock(double[][] States, double[][] Scores, double[][] Values, double[][][] Shares)
{
    /// <summary>The lanes that hold someone.</summary>
    public int[] Occupied { get; set; } = [];

    /// <summary>By lane: her slot, if the states are listed. A move updates it, which spares looking her state up again.</summary>
    public int[] Slots { get; } = new int[Block.Size];

    public double[] At(int lane) => Array.ConvertAll(States, column => column[lane]);
}
