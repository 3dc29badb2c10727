using Bayes.Formulas;
using Bayes.Numerics;
using Bayes.States;

namespace Bayes.Solving.Tabular;

/// <summary>
/// The part of a gradient that flows through Emax, whatever the number of parameters: one linear solve in an infinite
/// horizon, one forward pass in a finite one.
/// </summary>
/// <remarks>
/// In the notation of <see cref="TabularBellman"/>, and with g = ∂L/∂V, the adjoint λ solves
/// <code>
/// infinite horizon:  λ = g + M'R'Q'λ
/// finite horizon:    λₜ₊₁ = gₜ₊₁ + Mₜ'Q'λₜ,  from λ = g in the first period
/// </code>
/// The adjoint of Emax is e = R'Q'λ, and the gradient gains e'∂E/∂θ + λ'(∂Q/∂θ) R E. Past the last period, E is the terminal value. Each
/// vector has an entry for each slot. Where moves are shared, λ at the slots first gains B' times λ at the post-decision states.
/// </remarks>
internal sealed class TabularAdjoint
{
    private readonly BellmanSolver solver;
    private readonly TabularBellman bellman;
    private readonly StateSpace space;

    /// <summary>λ.</summary>
    private readonly double[] adjoint;

    /// <summary>e.</summary>
    private readonly double[] emaxAdjoint;

    /// <summary>R E at the solution; empty unless a chain's matrix depends on parameters.</summary>
    private readonly double[] solvedEmax;
    private readonly ReverseProgram terminal;
    private readonly ChainAdjoint chains;

    public TabularAdjoint(BellmanSolver solver, TabularBellman bellman)
    {
        this.solver = solver;
        this.bellman = bellman;
        space = bellman.Problem.Space;
        adjoint = new double[bellman.Problem.Size];
        emaxAdjoint = new double[space.Size];
        solvedEmax = new double[bellman.EstimatedEntries.Count > 0 ? space.Size : 0];
        terminal = new(space.EndStates, [bellman.Problem.Rules.Terminal]);
        chains = new(bellman);
    }

    /// <summary>As <see cref="ISolver.AddGradient"/>.</summary>
    public bool Add(ReadOnlySpan<double> parameters, double[] solution, double[] solutionGradient, double tolerance, Span<double> gradient)
    {
        if (!bellman.Load(parameters))
            return false;
        var finite = space.Model.IsFinite;

        if (!finite || !bellman.EmaxFunction.AdjointNeedsNoProbabilities || solvedEmax.Length > 0)
            EvaluateAt(solution);
        bellman.Emax.AsSpan(0, solvedEmax.Length).CopyTo(solvedEmax);
        if (finite)
            solutionGradient.CopyTo(adjoint, 0);
        else if (!solver.SolveAdjoint(solutionGradient, adjoint, tolerance))
            return false;

        // In a finite horizon each layer's reverse pass completes the next layer's λ.
        bellman.Choices.LoadReverse(parameters);
        if (!finite)
            bellman.Events?.Advance(0, adjoint);
        for (var index = 0; index < space.Layers.Length; index++)
        {
            bellman.ExpectTransposed(space.Layers[index], adjoint, emaxAdjoint);
            bellman.Reverse(space.Layers[index], solution, emaxAdjoint, gradient, finite ? adjoint : null);
            if (finite)
                bellman.Events?.Advance(index, adjoint);
        }

        bellman.Events?.Reverse(parameters, solution, adjoint, gradient);
        if (bellman.Problem.Rules.Terminal.IsEstimated)
            AddTerminalGradient(parameters, gradient);

        // This uses e as scratch, and so comes last.
        chains.Add(parameters, solvedEmax, adjoint, emaxAdjoint, gradient);
        return true;
    }

    /// <summary>Finds the probabilities and Emax. It uses λ as scratch.</summary>
    private void EvaluateAt(double[] solution)
    {
        if (!space.Model.IsFinite || bellman.Events is null)
        {
            bellman.Sweep(solution, adjoint, withProbabilities: true);
            return;
        }

        // The expectations over the events, which are most of a sweep, are in the solution already.
        foreach (var layer in space.Layers)
            bellman.Evaluate(layer, solution, withProbabilities: true);
    }

    /// <summary>Adds e'∂E/∂θ over the terminal value's slots.</summary>
    private void AddTerminalGradient(ReadOnlySpan<double> parameters, Span<double> gradient)
    {
        bellman.ExpectTransposed(space.End, adjoint, emaxAdjoint);
        terminal.Load(parameters);
        foreach (var block in new Blocks(0, space.End.Count))
        {
            block.Of(space.End.Of(emaxAdjoint)).CopyTo(terminal.Seed(0, block.Count));
            terminal.Run(block, gradient);
        }
    }
}
