using Bayes.Formulas;

namespace Bayes.Shocks;

/// <summary>One entry of <c>[outcomes]</c>.</summary>
/// <param name="Value">Its true value.</param>
/// <param name="When">Not zero where it is recorded.</param>
/// <param name="ErrorSd">The sd of its measurement error; null if it is observed exactly.</param>
/// <param name="InLogs">Whether that error is added to its log.</param>
/// <param name="Per">Another outcome, if the error is in the product of the two, which is then divided by that one as observed.</param>
internal sealed record Outcome(Expr Value, Expr When, Expr? ErrorSd, bool InLogs, int? Per = null)
{
    /// <summary>
    /// Whether its error has no closed form given the shocks' distribution, so that its density is averaged over draws of them.
    /// </summary>
    public bool IsSimulated(Gaussian distribution) =>
        ErrorSd is { } sd && (sd.HasShocks || Linear.Of(InLogs ? Expr.Log(Value) : Value, distribution.Count) is null);

    /// <summary>As observed, at a standard normal score of its error.</summary>
    public Expr Measured(Expr score) => InLogs ? Value * Expr.Exp((ErrorSd ?? 0) * score) : Value + (ErrorSd ?? 0) * score;

    public Outcome Given(int choice) => new(Value.Given(choice), When.Given(choice), ErrorSd?.Given(choice), InLogs, Per);
}
