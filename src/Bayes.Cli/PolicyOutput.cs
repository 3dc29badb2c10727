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
        var overview = PolicyTables.Overview(effects).Render(TableFormat.Text);
        terminal.Print($"\nPolicy {effects.Policy.Name}: {PolicyTables.Heading(effects)}\n\n{overview}");
        foreach (var (caption, table) in PolicyTables.OfEconomy(effects))
            terminal.Print($"\n{caption}\n\n{table.Render(TableFormat.Text)}");
        if (effects.By is not null)
            terminal.Print($"\nAverages by {effects.By}\n\n{PolicyTables.ByGroup(effects).Render(TableFormat.Text)}");
        if (byPeriod)
            terminal.Print($"\n{PolicyTables.ByPeriod(effects).Render(TableFormat.Text)}");
    }

    public static void AddTo(JsonObject document, IReadOnlyList<PolicyEffects> all)
    {
        JsonObject ByPolicy(Func<PolicyEffects, JsonNode> part) => Json.Map(all, effects => effects.Policy.Name, part);
        document["policies"] = ByPolicy(effects => MeasuresToJson(effects.Measures));
        document["lifetime_value"] = ByPolicy(effects => ContrastToJson(effects.LifetimeValue));
        document["long_run_states"] = ByPolicy(effects =>
            Json.Map(effects.LongRunStates, state => state.Key, state => ContrastToJson(state.Value))
        );
        document["by"] = ByPolicy(effects =>
            Json.Map(effects.ByGroup, group => Csv.Number(group.Key), group => MeasuresToJson(group.Value))
        );
        if (all is not [{ Equilibrium: not null }, ..])
            return;
        document["at_old_prices"] = ByPolicy(effects => Json.Map(effects.AtOldPrices, one => one.Key, one => ContrastToJson(one.Value)));
        document["cohort_values"] = ByPolicy(effects => new JsonArray([.. effects.CohortValues.Select(CohortToJson)]));
    }

    public static JsonObject ToJson(ResponseCurve curve) =>
        new()
        {
            ["parameter"] = curve.Parameter,
            ["values"] = Json.Numbers(curve.Values),
            ["measures"] = new JsonArray([.. curve.Effects.Select(effects => MeasuresToJson(effects.Measures))]),
        };

    private static JsonObject CohortToJson(CohortValue one)
    {
        var record = ContrastToJson(one.Value);
        record.Insert(0, "cohort", one.Cohort);
        record.Insert(1, "type", one.Type);
        return record;
    }

    private static JsonObject MeasuresToJson(IReadOnlyDictionary<string, Contrast<MeasurePath>> measures) =>
        Json.Map(measures, measure => measure.Key, measure => ContrastToJson(measure.Value));

    private static JsonObject ContrastToJson<T>(Contrast<T> contrast)
        where T : Distribution =>
        new()
        {
            ["baseline"] = DistributionToJson(contrast.Baseline),
            ["policy"] = DistributionToJson(contrast.Policy),
            ["effect"] = DistributionToJson(contrast.Effect),
        };

    private static JsonObject DistributionToJson(Distribution distribution)
    {
        var summary = Json.Record(
            ("mean", distribution.Mean),
            ("sd", distribution.Sd),
            ("q5", distribution.Q5),
            ("q95", distribution.Q95),
            ("p_positive", distribution.ProbabilityPositive)
        );
        if (distribution is not MeasurePath path)
            return summary;
        summary["by_period"] = Json.Numbers(path.ByPeriod.Select(period => period.Mean));
        summary["by_period_sd"] = Json.Numbers(path.ByPeriod.Select(period => period.Sd));
        summary["by_period_q5"] = Json.Numbers(path.ByPeriod.Select(period => period.Q5));
        summary["by_period_q95"] = Json.Numbers(path.ByPeriod.Select(period => period.Q95));
        summary["by_period_p_positive"] = Json.Numbers(path.ByPeriod.Select(period => period.ProbabilityPositive));
        summary["cumulated"] = DistributionToJson(path.Cumulated);
        summary["long_run"] = path.LongRun is null ? null : DistributionToJson(path.LongRun);
        summary["simulation_se"] = Json.Number(path.SimulationError);
        return summary;
    }
}
