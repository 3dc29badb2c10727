using Bayes.Input;
using static System.FormattableString;

namespace Bayes.Forward;

/// <summary>How far integrating over the normal shocks leaves the choice probabilities from their limit.</summary>
/// <param name="Nodes">The nodes used.</param>
/// <param name="Change">
/// The most that any probability moves between that rule and one four times as fine or as coarse; null if that was too costly to find.
/// </param>
internal sealed record IntegrationError(int Nodes, double? Change)
{
    private const double Limit = 0.001;

    public bool Matters => Change is not (null or <= Limit);

    public string Statement =>
        Change is { } change
            ? Invariant($"With {Nodes:N0} integration nodes, choice probabilities are good to about {Wording.TwoDigits(change)}")
                + (Matters ? Invariant($", above the limit of {Limit}. {Advice}") : ".")
            : Invariant($"The model is large, so the error of its {Nodes:N0} integration nodes was not measured. {Advice} Then compare.");

    private string Advice =>
        Nodes < SolverOptions.MaxNodes
            ? Invariant($"Run again with `Nodes = {Math.Min(4 * Nodes, SolverOptions.MaxNodes)}`.")
            : "Give the choices a small taste_scale, which makes the integrand smooth.";
}
