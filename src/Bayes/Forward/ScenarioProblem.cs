using Bayes.Forward.Equilibrium;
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

    /// <summary>The baseline with its markets; null if the model has no prices or totals.</summary>
    public Economy? Economy { get; private init; }

    /// <summary>The same under any policy, whose prices are searched for from the baseline's.</summary>
    public Economy? ChangedEconomy { get; private init; }

    /// <summary>Null if the shocks need no numerical integral, or the model is too large to solve again with more nodes.</summary>
    public IntegrationError? Integration { get; init; }

    /// <summary>The nodes of such a model, if their error is left to an <see cref="IntegrationSample"/> and not to a likelihood.</summary>
    public int? UnmeasuredNodes { get; init; }

    /// <summary>Whether the policy has kinks that the search for controls cannot find, where the baseline has none.</summary>
    public bool PolicyAddsUnsearchedKinks { get; init; }

    public string[] IntegrationWarnings => Integration is { Matters: true } ? [Integration.Statement] : [];

    /// <summary>This problem with the model's markets, if it has any, first cleared at some values.</summary>
    public ScenarioProblem WithMarkets(double[] anchor)
    {
        if (Model.Markets is null)
            return this;
        var start = Model.WithDefaultArguments(anchor);
        var economy = new Economy(Baseline, Scenario.Population, [], () => start);
        double[] OldPrices() => new SteadyState(economy).Clear(start).Arguments;
        return this with
        {
            Economy = economy,
            ChangedEconomy = Changed is null ? null : new(Changed, Scenario.Population, Scenario.Held, OldPrices),
        };
    }

    /// <summary>A solver of the baseline, which clears any markets.</summary>
    public ISolver NewSolver() => Economy is null ? Baseline.NewSolver() : new EquilibriumSolver(Economy);

    /// <summary>Says why that failed at a point.</summary>
    public InputException Explain(double[] parameters)
    {
        try
        {
            var start = parameters.Length < Model.ArgumentCount ? Model.WithDefaultArguments(parameters) : parameters;
            return Baseline.Explain(Economy is null ? start : new SteadyState(Economy).Clear(start).Arguments);
        }
        catch (InputException notCleared)
        {
            return notCleared;
        }
    }

    /// <summary>The error of each approximation at some values.</summary>
    /// <param name="typical">The values.</param>
    /// <param name="path">One that may have been solved at them already, which saves a solve; or null.</param>
    /// <param name="cancellation">Stops the work.</param>
    public Remarks Remarks(double[] typical, ValueFunctionPath? path, CancellationToken cancellation)
    {
        var point = Model.WithDefaultArguments(typical);
        ValueFunctionPath Solved()
        {
            path ??= new(this);
            path.Solve(point);
            return path;
        }

        var remarks = new Remarks(
            Baseline.IsApproximate || Economy is not null ? new ApproximationCheck(Solved(), point, cancellation).Statements() : []
        );
        if (PolicyAddsUnsearchedKinks)
            remarks.Warnings.Add(
                "Do not trust the controls under the policy: it brings in a floor of a control, or a kink that depends on several "
                    + "controls at once, and the search can stop short there. Make each kink depend on one control, or smooth it."
            );
        var integration = UnmeasuredNodes is { } nodes ? IntegrationSample.Measure(Solved(), nodes) : Integration;
        if (integration is not null)
            remarks.Add(integration.Statement, integration.Matters);
        return remarks;
    }
}
