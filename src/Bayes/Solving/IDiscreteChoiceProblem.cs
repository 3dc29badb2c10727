using Bayes.Formulas;
using Bayes.Shocks;
using Bayes.States;

namespace Bayes.Solving;

/// <summary>A problem in which a choice's value is its utility plus discounted Emax at a fixed list of successor states.</summary>
internal interface IDiscreteChoiceProblem : IProblem
{
    /// <exception cref="InputException">The model breaks down at one of the states, whatever the parameters.</exception>
    ISuccessors SuccessorsOf(Table states);

    /// <summary>The same problem over only what some states lead to, with the same branches; null if the method has none.</summary>
    IDiscreteChoiceProblem? Within(Table states) => null;

    /// <summary>This problem with its shocks integrated otherwise.</summary>
    IDiscreteChoiceProblem WithShocks(ShockFamily shocks);
}

/// <summary>Where some states lead, and how Emax there is read from a solution. Shared between threads.</summary>
internal interface ISuccessors
{
    /// <summary>States, with each successor as an index into the continuation values.</summary>
    StateTable Table { get; }

    /// <summary>The row of <see cref="Table"/> that holds each of the states asked about.</summary>
    int[] Rows { get; }

    /// <summary>The work of reading the continuation values, in multiply-adds.</summary>
    double Cost { get; }

    /// <summary>The entries of a solution that some of the continuation values rest on, in order.</summary>
    int[] Needed(IEnumerable<int> successors);

    IContinuation NewContinuation();
}

/// <summary>Continuation values W = B(θ) V, linear in a solution V, and their adjoint. One instance serves one thread.</summary>
internal interface IContinuation
{
    void Load(ReadOnlySpan<double> parameters);

    /// <summary>W, which is valid until the next call.</summary>
    double[] Evaluate(double[] solution);

    /// <summary>Zeroes ∂L/∂V, and returns a zeroed array in which to gather ∂L/∂W.</summary>
    double[] BeginReverse(double[] solutionGradient);

    /// <summary>Writes ∂L/∂V = B'∂L/∂W, and adds (∂L/∂W)'(∂B/∂θ)V to the gradient.</summary>
    void EndReverse(ReadOnlySpan<double> parameters, double[] solution, double[] solutionGradient, Span<double> gradient);
}
