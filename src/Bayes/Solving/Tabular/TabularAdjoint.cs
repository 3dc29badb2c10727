using Bayes.Formulas;
using Bayes.Numerics;
using Bayes.States;

namespace Bayes.Solving.Tabular;

/// <summary>
/// The part of a gradient that flows through Emax, whatever the number of parameters: one linear solve in an infinite
/// horizon, one forward pass in a finite one.
/// </summary>
internal sealed class TabularAdjoint
{
    private readonly BellmanSolver solver;
    private readonly TabularBellman bellman;
    private readonly StateSpace space;
    private readonly double[] weights;
    private readonly double[] emaxWeights;
    private readonly double[] solvedEmax;
    private readonly ReverseProgram terminal;
    private readonly ReverseProgram matrixEntries;
    private readonly double[][] matrixGradients;

    public TabularAdjoint(BellmanSolver solver, TabularBellman bellman)
    {
        this.solver = solver;
        this.bellman = bellman;
        space = bellman.Problem.Space;
        weights = new double[space.Size];
        emaxWeights = new double[space.Size];
        solvedEmax = new double[bellman.EstimatedEntries.Count > 0 ? space.Size : 0];
        terminal = new(space.EndStates, [bellman.Problem.Rules.Terminal]);
        matrixEntries = new(Table.Scalar, [.. bellman.EstimatedEntries.Select(entry => entry.Formula)]);
        matrixGradients =
        [
            .. bellman.Problem.Rules.Chains.Select(chain =>
                new double[chain.Matrix.Any(entry => entry.IsEstimated) ? chain.Matrix.Length : 0]
            ),
        ];
    }

    /// <summary>Adds the gradient of the inner product of <paramref name="solutionGradient"/> and the solution. False if it cannot be computed.</summary>
    public bool Add(ReadOnlySpan<double> parameters, double[] solution, double[] solutionGradient, double tolerance, Span<double> gradient)
    {
        if (!bellman.Load(parameters))
            return false;
        var finite = space.Model.IsFinite;
        if (!finite || !bellman.EmaxFunction.AdjointNeedsNoProbabilities || solvedEmax.Length > 0)
            bellman.Sweep(solution, weights, withProbabilities: true);
        bellman.Emax.AsSpan(0, solvedEmax.Length).CopyTo(solvedEmax);
        if (finite)
            solutionGradient.CopyTo(weights, 0);
        else if (!solver.SolveAdjoint(solutionGradient, weights, tolerance))
            return false;

        bellman.Choices.LoadReverse(parameters);
        foreach (var layer in space.Layers)
        {
            bellman.Advance(layer, weights, emaxWeights);
            bellman.Reverse(layer, solution, emaxWeights, gradient, finite ? weights : null);
        }

        if (bellman.Problem.Rules.Terminal.IsEstimated)
            AddTerminal(parameters, gradient);
        if (solvedEmax.Length > 0)
            AddChains(parameters, gradient);
        return true;
    }

    private void AddTerminal(ReadOnlySpan<double> parameters, Span<double> gradient)
    {
        bellman.Advance(space.End, weights, emaxWeights);
        terminal.Load(parameters);
        foreach (var block in new Blocks(0, space.End.Count))
        {
            block.Of(space.End.Of(emaxWeights)).CopyTo(terminal.Seed(0, block.Count));
            terminal.Run(block, gradient);
        }
    }

    private void AddChains(ReadOnlySpan<double> parameters, Span<double> gradient)
    {
        for (var chain = 0; chain < matrixGradients.Length; chain++)
        {
            Array.Clear(matrixGradients[chain]);
            if (matrixGradients[chain].Length > 0)
                bellman.Chains.Differentiate(chain, solvedEmax, weights, emaxWeights, matrixGradients[chain]);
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
