using Bayes.Models;

namespace Bayes.Solving;

/// <summary>
/// A set of rules made ready for solving. Its solution is a flat vector of values, whose meaning only its own solvers and
/// likelihoods know: Emax at every state, or the coefficients of an approximation. Shared between threads.
/// </summary>
internal interface IProblem
{
    Model Model { get; }

    Rules Rules { get; }

    /// <summary>The length of a solution.</summary>
    int Size { get; }

    /// <summary>Differs, almost surely, between problems whose solutions are laid out differently.</summary>
    ulong Signature { get; }

    /// <summary>The work of one sweep, in multiply-adds. Choices between methods rest on counts like this, never on a clock.</summary>
    double SweepCost { get; }

    /// <summary>Whether parameters that make sense at the observed states could fail to at others.</summary>
    bool CanFailAtUnobservedStates { get; }

    /// <summary>How it is solved, in words.</summary>
    string Method { get; }

    ISolver NewSolver();

    /// <summary>Says why it could not be solved at some values.</summary>
    InputException Explain(double[] parameters);
}

/// <summary>Solves one problem, for one thread.</summary>
internal interface ISolver
{
    IProblem Problem { get; }

    /// <summary>Moves to a parameter point. False if the model breaks down there.</summary>
    bool Load(ReadOnlySpan<double> parameters);

    /// <summary>Improves some values by one Bellman sweep at the point loaded.</summary>
    void Sweep(double[] values);

    /// <summary>Replaces a guess by the solution. False if the model breaks down at these parameters.</summary>
    bool Solve(ReadOnlySpan<double> parameters, double[] emax, double tolerance);

    /// <summary>Adds the gradient of the inner product of <paramref name="solutionGradient"/> and the solution just found. False if it cannot be computed.</summary>
    bool AddGradient(
        ReadOnlySpan<double> parameters,
        double[] solution,
        double[] solutionGradient,
        double tolerance,
        Span<double> gradient
    );
}
