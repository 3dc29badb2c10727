using Bayes.Solving;
using Bayes.States;

namespace Bayes.Forward;

/// <summary>A scenario made ready for solving. Shared between threads.</summary>
/// <param name="Scenario">The population, the periods and any policy.</param>
/// <param name="Baseline">The problem without the policy.</param>
/// <param name="Changed">The problem while any policy is in force. Its solutions are laid out as the baseline's are.</param>
internal sealed record ScenarioProblem(Scenario Scenario, IProblem Baseline, IProblem? Changed)
{
    public Model Model => Scenario.Model;

    /// <summary>The list of all the states that people can be in; null if they can be at others too.</summary>
    public StateSpace? Listed => Scenario.FollowsData ? null : Baseline.Space;

    /// <summary>Null if the shocks need no numerical integral, or the model is too large to solve again with more nodes.</summary>
    public IntegrationError? Integration { get; init; }

    /// <summary>The nodes of such a model, if their error is left to an <see cref="IntegrationSample"/> and not to a likelihood.</summary>
    public int? UnmeasuredNodes { get; init; }

    /// <summary>Whether the policy has kinks that the search for controls cannot find, where the baseline has none.</summary>
    public bool PolicyAddsUnsearchedKinks { get; init; }

    public string[] IntegrationWarnings => Integration is { Matters: true } ? [Integration.Statement] : [];

    /// <summary>The error of each approximation at some values.</summary>
    /// <param name="typical">The values.</param>
    /// <param name="path">One that may have been solved at them already, which saves a solve; or null.</param>
    /// <param name="cancellation">Stops the work.</param>
    public Remarks Remarks(double[] typical, ValueFunctionPath? path, CancellationToken cancellation)
    {
        var point = Model.WithZeroScores(typical);
        ValueFunctionPath Solved()
        {
            path ??= new(this);
            path.Solve(point);
            return path;
        }

        var remarks = new Remarks(Baseline.IsApproximate ? new ApproximationCheck(Solved(), point, cancellation).Statements() : []);
        if (PolicyAddsUnsearchedKinks)
            remarks.Warnings.Add(
                "Do not trust the controls under the policy: it brings in a floor of a control, or a kink that depends on several "
                    + "controls at once, and the search can stop short there. Make each kink depend on one control, or smooth it."
            );
        var integration = UnmeasuredNodes is { } nodes ? IntegrationSample.Measure(Solved(), point, nodes) : Integration;
        if (integration is not null)
            remarks.Add(integration.Statement, integration.Matters);
        return remarks;
    }
}
