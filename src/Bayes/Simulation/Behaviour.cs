namespace Bayes.Simulation;

/// <summary>How much of a period's decision to work out.</summary>
internal enum Detail
{
    Emax,
    Probabilities,

    /// <summary>The choice values, for <see cref="Chooser"/>.</summary>
    Values,
}

/// <summary>
/// How people choose in each period of a scenario at one parameter point, with and without its policy, from exact
/// solutions. One instance serves one thread.
/// </summary>
internal sealed class Behaviour
{
    private readonly Scenario scenario;
    private readonly Regime baseline;
    private readonly Regime? changed;
    private readonly double[] baselineEmax;
    private readonly double[] policyEmax;

    /// <summary>In an infinite horizon, Emax in each period from the announcement until the rules stop changing.</summary>
    private readonly double[][] transition;
    private (Regime Regime, double[] Future, Detail Detail)? decided;
    private double[] solved = [];

    public Behaviour(Scenario scenario, double[] typical)
    {
        typical = scenario.Model.WithAveragePerson(typical);
        (this.scenario, baseline, baselineEmax) = (scenario, new(scenario.Baseline, typical), new double[scenario.Space.Size]);
        changed = scenario.Changed is { } problem ? new(problem, typical) : null;
        policyEmax = new double[changed is null ? 0 : scenario.Space.Size];
        var unsettled = changed is null || scenario.Model.IsFinite ? 0 : (scenario.Until + 1 ?? scenario.From) - scenario.Announced;
        transition = [.. Enumerable.Range(0, unsettled).Select(_ => new double[scenario.Space.Size])];
    }

    public void Solve(double[] parameters)
    {
        if (parameters.SequenceEqual(solved) && solved is not [])
            return;
        (decided, solved) = (null, parameters);
        baseline.Load(parameters);
        baseline.Solve(parameters, baselineEmax);
        if (changed is null)
            return;

        changed.Load(parameters);
        var last = scenario.Model.LastPeriod ?? scenario.Announced + transition.Length - 1;
        if (scenario.Model.IsFinite)
            scenario.Space.End.Of(RegimeIn(last + 1, policy: true).Bellman.Emax).CopyTo(scenario.Space.End.Of(policyEmax));
        else if (scenario.Until is null)
            changed.Solve(parameters, policyEmax);
        else
            baselineEmax.CopyTo(policyEmax, 0);

        for (var period = last; period >= scenario.Announced; period--)
        {
            var layer = scenario.LayerOf(period);
            layer.Of(Decide(period, policy: true, Detail.Emax).Bellman.Emax).CopyTo(layer.Of(Emax(period, policy: true)));
        }
    }

    /// <summary>Emax in a period's slots, as people then see it.</summary>
    public double[] Emax(int period, bool policy) =>
        !policy || period < scenario.Announced ? baselineEmax
        : period - scenario.Announced < transition.Length ? transition[period - scenario.Announced]
        : policyEmax;

    /// <summary>The rules of a period, holding that period's decision until the next call.</summary>
    public Regime Decide(int period, bool policy, Detail detail)
    {
        // Until it is announced, people plan as if the policy will never come.
        var (regime, future) = (RegimeIn(period, policy), Emax(period + 1, policy && period >= scenario.Announced));
        if (scenario.Model.IsFinite || decided != (regime, future, detail))
        {
            var next = scenario.LayerOf(period + 1);
            regime.Bellman.Chains.Expect(next.Of(future), next.Of(regime.Expected));
            if (detail == Detail.Values)
                regime.Chooser.Prepare(scenario.LayerOf(period));
            else
                regime.Bellman.Decide(scenario.LayerOf(period), regime.Expected, detail == Detail.Probabilities);
            decided = (regime, future, detail);
        }

        return regime;
    }

    private Regime RegimeIn(int period, bool policy) => policy && scenario.InForce(period) ? changed! : baseline;
}
