using Bayes.Input;
using Bayes.Shocks;
using static System.FormattableString;

namespace Bayes.Forward;

/// <summary>How far integrating over the normal shocks leaves the choice probabilities from their limit.</summary>
/// <param name="Nodes">The nodes used.</param>
/// <param name="Change">The most that any probability moves between that rule and one four times as fine or as coarse.</param>
/// <param name="SampledStates">The states at which that was measured; null for all.</param>
internal sealed record IntegrationError(int Nodes, double Change, int? SampledStates = null)
{
    public const int Growth = 4;
    private const double Limit = 0.001;

    public bool Matters => !(Change <= Limit);

    public string Statement =>
        Invariant($"With {Nodes:N0} integration nodes, choice probabilities{Where} are good to about {Wording.TwoDigits(Change)}")
        + (Matters ? Invariant($", above the limit of {Limit}. {Advice}") : ".");

    private string Where => SampledStates is { } count ? Invariant($" at a sample of {count:N0} states") : "";

    private string Advice =>
        Nodes < SolverOptions.MaxNodes
            ? Invariant($"Run again with `Nodes = {Math.Min(Growth * Nodes, SolverOptions.MaxNodes)}`.")
            : "Give the choices a small taste_scale, which makes the integrand smooth.";

    /// <summary>The rule that another is measured against.</summary>
    public static ShockFamily Finer(ShockFamily shocks) =>
        shocks.Nodes == 0 ? shocks : shocks.WithNodes(Math.Min(Growth * shocks.Nodes, SolverOptions.MaxNodes));
}
