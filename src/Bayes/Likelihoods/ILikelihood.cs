using Bayes.Formulas;

namespace Bayes.Likelihoods;

/// <summary>The log likelihood of a panel given a solution, wherever that came from. One instance serves one thread.</summary>
internal interface ILikelihood
{
    /// <summary>Evaluates utilities and all else that depends on the parameters alone. False if the model breaks down.</summary>
    /// <remarks>It comes after the solve, so that utilities may read whatever a solve determines.</remarks>
    bool Load(ReadOnlySpan<double> parameters);

    /// <summary>Minus infinity if it cannot be computed.</summary>
    double Value(double[] solution);

    /// <summary>Each person's part of the last <see cref="Value"/>.</summary>
    void ByPerson(Span<double> totals);

    /// <summary>Each row's log density at the last <see cref="Value"/>, given the person's rows before it, and not weighted.</summary>
    void ByRow(Span<double> densitiesLn);

    /// <summary>The last <see cref="Value"/>'s derivatives in the parameters θ and in the solution V.</summary>
    /// <remarks>
    /// For L = Σ_i w_i L_i over people, <paramref name="gradient"/> gains ∂L/∂θ with V fixed, and <paramref name="solutionGradient"/>
    /// is overwritten by ∂L/∂V. <paramref name="personWeights"/> is w, or null for weights of 1.
    /// The panel's <see cref="Panel.TermWeights"/> are already in L_i.
    /// </remarks>
    void Differentiate(
        ReadOnlySpan<double> parameters,
        double[] solution,
        Span<double> gradient,
        double[] solutionGradient,
        double[]? personWeights = null
    );

    /// <summary>Writes, by choice and row, the probabilities given the person's rows before, as of the last <see cref="Value"/>.</summary>
    void Predict(ReadOnlySpan<double> parameters, double[][] probabilities);

    /// <summary>
    /// For each person, the mean of some formulas of her first state given all her rows, as of the last <see cref="Value"/>.
    /// </summary>
    double[][] PosteriorMeans(double[] parameters, IEnumerable<Expr> formulas);

    /// <summary>The simulation error of the last <see cref="Value"/>, in words; null if nothing is simulated.</summary>
    string? SimulationError() => null;
}
