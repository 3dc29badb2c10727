namespace Bayes.Solving;

/// <summary>The factors of Newton's matrix A = I - ∂T/∂V.</summary>
internal interface IFactorization
{
    /// <summary>Factors it at the operator's present choice probabilities.</summary>
    void Factor();

    /// <summary>result = A⁻¹ source.</summary>
    void Solve(double[] source, double[] result);

    /// <summary>result = (A')⁻¹ source.</summary>
    void SolveTransposed(double[] source, double[] result);
}
