using Bayes.Formulas;

namespace Bayes.Solving.Tabular;

/// <summary>The part of a gradient that passes through the matrices of the exogenous chains.</summary>
internal sealed class ChainAdjoint(TabularBellman bellman)
{
    private readonly ReverseProgram matrixEntries = new(Table.Scalar, [.. bellman.EstimatedEntries.Select(entry => entry.Formula)]);

    /// <summary>By chain: the derivatives in its matrix's entries, row by row; empty if no entry is estimated.</summary>
    private readonly double[][] matrixGradients =
    [
        .. bellman.Problem.Rules.Chains.Select(chain => new double[chain.Matrix.Any(entry => entry.IsEstimated) ? chain.Matrix.Length : 0]),
    ];

    /// <summary>Adds w'(∂Q/∂θ) x over all slots, for weights w and values x.</summary>
    public void Add(ReadOnlySpan<double> parameters, double[] values, double[] weights, double[] scratch, Span<double> gradient)
    {
        if (bellman.EstimatedEntries is [])
            return;
        for (var chain = 0; chain < matrixGradients.Length; chain++)
        {
            Array.Clear(matrixGradients[chain]);
            if (matrixGradients[chain].Length > 0)
                bellman.Chains.Differentiate(chain, values, weights, scratch.AsSpan(0, values.Length), matrixGradients[chain]);
        }

        matrixEntries.Load(parameters);
        for (var i = 0; i < bellman.EstimatedEntries.Count; i++)
        {
            var (chain, from, to, _) = bellman.EstimatedEntries[i];
            matrixEntries.Seed(i, 1)[0] = matrixGradients[chain][from * bellman.Problem.Rules.Chains[chain].Size + to];
        }

        matrixEntries.Run(new(0, 1), gradient);
    }
}
