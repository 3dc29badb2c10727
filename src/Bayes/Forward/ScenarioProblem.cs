using Bayes.Solving;

namespace Bayes.Forward;

/// <summary>A scenario made ready for solving. Shared between threads.</summary>
/// <param name="Scenario">The population, the periods and any policy.</param>
/// <param name="Baseline">The problem without the policy.</param>
/// <param name="Changed">The problem while any policy is in force. Its solutions are laid out as the baseline's are.</param>
internal sealed record ScenarioProblem(Scenario Scenario, IProblem Baseline, IProblem? Changed)
{
    public Model Model => Scenario.Model;

    /// <summary>Null if the shocks need no numerical integral, or its error is left to the likelihood's own measure.</summary>
    public IntegrationError? Integration { get; init; }

    /// <summary>Whether the policy has kinks that the search for controls cannot find, where the baseline has none.</summary>
    public bool PolicyAddsUnsearchedKinks { get; init; }

    public string[] IntegrationWarnings => Integration is { Matters: true } ? [Integration.Statement] : [];

    /// <summary>The error of each approximation at some values.</summary>
    public Remarks Remarks(double[] typical, CancellationToken cancellation)
    {
        var remarks = new Remarks(ApproximationCheck.Statements(this, typical, cancellation));
        if (PolicyAddsUnsearchedKinks)
            remarks.Warnings.Add(
                "Do not trust the controls under the policy: it brings in a floor of a control, or a kink that depends on several "
                    + "controls at once, and the search can stop short there. Make each kink depend on one control, or smooth it."
            );
        if (Integration is not null)
            remarks.Add(Integration.Statement, Integration.Matters);
        return remarks;
    }
}
