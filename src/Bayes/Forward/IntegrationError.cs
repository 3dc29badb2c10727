using Bayes.Input;
using static System.FormattableString;

namespace Bayes.Forward;

/// <summary>How far integrating over the normal shocks leaves the choice probabilities from their limit.</summary>
/// <param name="Nodes">The nodes used.</param>
/// <param name="Change">The most that any probability moves between that rule and one four times as fine or as coarse.</param>
internal sealed record IntegrationError(int Nodes, double Change)
{
    private const double Limit = 0.001;

    public bool Matters => !(Change <= Limit);

    public string Statement =>
        Invariant($"With {Nodes:N0} integration nodes, choice probabilities are good to about {Wording.TwoDigits(Change)}")
        + (Matters ? Invariant($", above the limit of {Limit}. {Advice}") : ".");

    private string Advice =>
        Nodes < SolverOptions.MaxNodes
            ? Invariant($"Run again with `Nodes = {Math.Min(4 * Nodes, SolverOptions.MaxNodes)}`.")
            : "Give the choices a small taste_scale, which makes the integrand smooth.";
}
