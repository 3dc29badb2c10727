namespace Bayes.Solving;

/// <summary>The factors of Newton's matrix I - ∂T/∂V.</summary>
internal interface IFactorization
{
    /// <summary>Factors it at the operator's present choice probabilities.</summary>
    void Factor();

    void Solve(double[] source, double[] result);

    void SolveTransposed(double[] source, double[] result);
}
