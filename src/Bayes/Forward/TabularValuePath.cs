using Bayes.Solving;

namespace Bayes.Forward;

/// <summary>How much of a period's decision to work out.</summary>
internal enum Detail
{
    Emax,
    Probabilities,

    /// <summary>The choice values, for <see cref="ChoiceSampler"/>.</summary>
    Values,
}

/// <summary>How people choose in each period of a scenario, from exact solutions.</summary>
internal sealed class TabularValuePath(ListedScenario scenario, double[] typical) : ValueFunctionPath(scenario, scenario.Space.Size)
{
    private readonly Regime baseline = new(scenario.Baseline, scenario.Model.WithZeroScores(typical));
    private readonly Regime? reformed = scenario.Changed is { } problem ? new(problem, scenario.Model.WithZeroScores(typical)) : null;
    private (Regime Regime, double[] Future, Detail Detail)? decided;

    /// <summary>The rules of a period, holding that period's decision until the next call.</summary>
    public Regime Decide(int period, bool policy, Detail detail)
    {
        var regime = RegimeIn(period, policy);
        var future = Future(period, policy);
        if (scenario.Model.IsFinite || decided != (regime, future, detail))
        {
            var next = scenario.LayerOf(period + 1);
            regime.Bellman.Chains.Expect(next.Of(future), next.Of(regime.Expected));
            if (detail == Detail.Values)
                regime.Value(scenario.LayerOf(period));
            else
                regime.Bellman.Evaluate(scenario.LayerOf(period), regime.Expected, detail == Detail.Probabilities);
            decided = (regime, future, detail);
        }

        return regime;
    }

    protected override void Load(double[] parameters)
    {
        decided = null;
        baseline.Load(parameters);
        reformed?.Load(parameters);
    }

    protected override void SolveForEver(bool changed, double[] parameters, double[] emax) =>
        (changed ? reformed! : baseline).Solve(parameters, emax);

    protected override void StepBack(int period, double[] parameters)
    {
        var layer = scenario.LayerOf(period);
        var end = scenario.Space.End;
        if (period == scenario.Model.LastPeriod)
            end.Of(RegimeIn(period + 1, policy: true).Bellman.Emax).CopyTo(end.Of(Emax(period + 1, policy: true)));
        layer.Of(Decide(period, policy: true, Detail.Emax).Bellman.Emax).CopyTo(layer.Of(Emax(period, policy: true)));
    }

    private Regime RegimeIn(int period, bool policy) => policy && scenario.InForce(period) ? reformed! : baseline;
}
