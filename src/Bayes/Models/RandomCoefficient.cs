using Bayes.Formulas;

namespace Bayes.Models;

/// <summary>A parameter that varies over people, or one element of a vector that does.</summary>
/// <remarks>
/// With η a person's independent standard normal scores, coefficient j is bⱼ = μⱼ + σⱼ Σₖ Lⱼₖ ηₖ, or its exponential. L is the Cholesky
/// factor of the correlation matrix, so the sum runs over the elements of its own vector up to itself.
/// </remarks>
/// <param name="Declaration">Where it is declared.</param>
/// <param name="Name">With its index, if it is an element.</param>
/// <param name="Population">μⱼ and σⱼ.</param>
/// <param name="Loadings">Lⱼₖ, from the first score that it reads to its own.</param>
/// <param name="Score">Σₖ Lⱼₖ ηₖ.</param>
internal sealed record RandomCoefficient(Declaration Declaration, string Name, NormalOrLognormal Population, Expr[] Loadings, Expr Score)
{
    public Expr Mean => Population.Mean;

    public Expr Sd => Population.Sd;

    /// <summary>bⱼ: the coefficient, or the log of a lognormal one.</summary>
    public Expr Normal => Mean + Sd * Score;

    public Expr Value => Population.At(Score);
}
