using System.Text.Json.Nodes;
using Bayes.Output;
using Bayes.Policies;

namespace Bayes.Cli;

/// <summary>What <c>policy</c> and <c>sample</c> print of policies.</summary>
internal static class PolicyOutput
{
    public static PolicyEffects Simulate(Terminal terminal, Run run, Policy policy, PolicyOptions options, string? swept = null) =>
        ProgressDisplay.Show(terminal, show =>
            run.Simulate(
                policy,
                options,
                new SynchronousProgress<int>(done => show($"Simulating {Label(policy, swept)}", done, run.PolicyDraws(options))),
                terminal.Cancellation
            )
        );

    private static string Label(Policy policy, string? swept) => swept is null ? policy.Name : $"{swept} = {policy.Changes[swept].Text}";

    public static void Print(Terminal terminal, PolicyEffects effects, bool byPeriod = false)
    {
        terminal.Print(
            $"\nPolicy {effects.Policy.Name}: {PolicyTables.Heading(effects)}\n\n{PolicyTables.Overview(effects).Render(TableFormat.Text)}"
        );
        if (effects.By is not null)
            terminal.Print($"\nAverages by {effects.By}\n\n{PolicyTables.ByGroup(effects).Render(TableFormat.Text)}");
        if (byPeriod)
            terminal.Print($"\n{PolicyTables.ByPeriod(effects).Render(TableFormat.Text)}");
    }

    public static void AddTo(JsonObject document, IReadOnlyList<PolicyEffects> all)
    {
        JsonObject ByPolicy(Func<PolicyEffects, JsonNode> part) => Json.Map(all, effects => effects.Policy.Name, part);
        document["policies"] = ByPolicy(effects => Measures(effects.Measures));
        document["lifetime_value"] = ByPolicy(effects => Arms(effects.LifetimeValue));
        document["long_run_states"] = ByPolicy(effects => Json.Map(effects.LongRunStates, state => state.Key, state => Arms(state.Value)));
        document["by"] = ByPolicy(effects => Json.Map(effects.ByGroup, group => Csv.Number(group.Key), group => Measures(group.Value)));
    }

    public static JsonObject ToJson(ResponseCurve curve) =>
        new()
        {
            ["parameter"] = curve.Parameter,
            ["values"] = Json.Numbers(curve.Values),
            ["measures"] = new JsonArray([.. curve.Effects.Select(effects => Measures(effects.Measures))]),
        };

    private static JsonObject Measures(IReadOnlyDictionary<string, Contrast<MeasurePath>> measures) =>
        Json.Map(measures, measure => measure.Key, measure => Arms(measure.Value));

    private static JsonObject Arms<T>(Contrast<T> contrast)
        where T : Distribution =>
        new()
        {
            ["baseline"] = Spread(contrast.Baseline),
            ["policy"] = Spread(contrast.Policy),
            ["effect"] = Spread(contrast.Effect),
        };

    private static JsonObject Spread(Distribution spread)
    {
        var summary = Json.Record(
            ("mean", spread.Mean),
            ("sd", spread.Sd),
            ("q5", spread.Q5),
            ("q95", spread.Q95),
            ("p_positive", spread.ProbabilityPositive)
        );
        if (spread is not MeasurePath path)
            return summary;
        summary["by_period"] = Json.Numbers(path.ByPeriod.Select(period => period.Mean));
        summary["by_period_sd"] = Json.Numbers(path.ByPeriod.Select(period => period.Sd));
        summary["by_period_q5"] = Json.Numbers(path.ByPeriod.Select(period => period.Q5));
        summary["by_period_q95"] = Json.Numbers(path.ByPeriod.Select(period => period.Q95));
        summary["by_period_p_positive"] = Json.Numbers(path.ByPeriod.Select(period => period.ProbabilityPositive));
        summary["cumulated"] = Spread(path.Cumulated);
        summary["long_run"] = path.LongRun is null ? null : Spread(path.LongRun);
        summary["simulation_se"] = Json.Number(path.SimulationError);
        return summary;
    }
}
