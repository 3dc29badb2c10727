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

    /// <summary>Reasons not to trust what is solved from it.</summary>
    public string[] Warnings => Integration is { Matters: true } ? [Integration.Statement] : [];

    /// <summary>What a reader should know of the integral over the shocks, when it is no reason for a warning.</summary>
    public string[] IntegrationNotes => Integration is { Matters: false } ? [Integration.Statement] : [];

    /// <summary>What had to be assumed and, where Emax is approximated, how well at some values.</summary>
    public List<string> Notes(double[] typical, CancellationToken cancellation) =>
        [.. Scenario.Notes, .. IntegrationNotes, .. ApproximationCheck.Notes(this, typical, cancellation)];
}
