using Bayes.Solving;

namespace Bayes.Forward;

/// <summary>A scenario made ready for solving. Shared between threads.</summary>
/// <param name="Scenario">The population, the periods and any policy.</param>
/// <param name="Baseline">The problem without the policy.</param>
/// <param name="Changed">The problem while any policy is in force. Its solutions are laid out as the baseline's are.</param>
internal sealed record ScenarioProblem(Scenario Scenario, IProblem Baseline, IProblem? Changed)
{
    public Model Model => Scenario.Model;

    /// <summary>What had to be assumed and, where Emax is approximated, how well at some values.</summary>
    public List<string> Notes(double[] typical, CancellationToken cancellation) =>
        [.. Scenario.Notes, .. ApproximationCheck.Notes(this, typical, cancellation)];
}
