namespace Bayes.Solving;

/// <summary>Solves one problem, for one thread.</summary>
internal interface ISolver
{
    IProblem Problem { get; }

    /// <summary>The length of a solution.</summary>
    int Size => Problem.Size;

    /// <summary>The length of a parameter point.</summary>
    int ArgumentCount => Problem.Model.ArgumentCount;

    /// <summary>Moves to a parameter point. False if the model breaks down there.</summary>
    bool Load(ReadOnlySpan<double> parameters);

    /// <summary>One Bellman sweep in place, V ← T(θ, V), at the point loaded.</summary>
    void Sweep(double[] values);

    /// <summary>Replaces a guess by the fixed point V = T(θ, V). False if the model breaks down at these parameters.</summary>
    bool Solve(ReadOnlySpan<double> parameters, double[] emax, double tolerance);

    /// <summary>Adds the part of a gradient that passes through the solution just found. False if it cannot be computed.</summary>
    /// <remarks>
    /// V = T(θ, V), so dL/dθ = ∂L/∂θ + λ'∂T/∂θ, where (I - ∂T/∂V)'λ = ∂L/∂V. This adds λ'∂T/∂θ.
    /// <paramref name="solutionGradient"/> is ∂L/∂V, laid out as the solution is.
    /// </remarks>
    bool AddGradient(
        ReadOnlySpan<double> parameters,
        double[] solution,
        double[] solutionGradient,
        double tolerance,
        Span<double> gradient
    );
}
