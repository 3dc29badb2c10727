using static System.FormattableString;

namespace Bayes.Policies;

/// <summary>Policy results as tables, for the terminal and the report alike.</summary>
internal static class PolicyTables
{
    private static readonly string[] Columns = ["baseline", "policy", "effect", "sd", "q5", "q95", "P(effect > 0)"];

    public static string Heading(PolicyEffects effects) =>
        Invariant(
            $"{effects.Policy.Describe(effects.FirstPeriod)} Periods {effects.FirstPeriod} to {effects.FirstPeriod + effects.Periods - 1}, {(effects.Draws == 1 ? "at fixed values" : $"{effects.Draws:N0} draws")}."
        );

    public static TextTable Overview(PolicyEffects effects)
    {
        var simulated = effects.Measures.Values.Any(measure => measure.Policy.SimulationError > 0);
        var rows = new List<Cell[]>();
        void Add(string name, string over, Distribution? baseline, Distribution? policy, Distribution? effect)
        {
            if (effect is not null && (over == "average" || double.IsFinite(effect.Mean)))
                rows.Add([
                    name,
                    over,
                    .. Cells(baseline!, policy!, effect),
                    .. simulated
                        ? new[] { effect is MeasurePath path ? Cell.RoundedBy(path.SimulationError, path.SimulationError, 2) : "" }
                        : [],
                ]);
        }

        foreach (var (name, (baseline, policy, effect)) in effects.Headline)
        {
            Add(name, "average", baseline, policy, effect);
            Add(name, "cumulated", baseline.Cumulated, policy.Cumulated, effects.Periods > 1 ? effect.Cumulated : null);
            Add(name, "long run", baseline.LongRun, policy.LongRun, effect.LongRun);
        }

        foreach (var (name, state) in effects.LongRunStates.Where(state => !(Math.Abs(state.Value.Effect.Mean) < 1e-7)))
            Add($"mean {name}", "long run", state.Baseline, state.Policy, state.Effect);
        Add("lifetime value", "expected", effects.LifetimeValue.Baseline, effects.LifetimeValue.Policy, effects.LifetimeValue.Effect);
        return Trimmed(new(["measure", "over periods", .. Columns, .. simulated ? (string[])["simulation se"] : []], rows), effects);
    }

    public static TextTable ByGroup(PolicyEffects effects) =>
        Trimmed(
            new(
                ["measure", effects.By!, .. Columns],
                [
                    .. from name in effects.Headline.Select(measure => measure.Key)
                    from part in effects.ByGroup
                    select Row(name, part.Key, part.Value[name]),
                ]
            ),
            effects
        );

    public static TextTable ByPeriod(PolicyEffects effects) =>
        Trimmed(
            new(
                ["measure", "period", .. Columns],
                [
                    .. from measure in effects.Measures
                    from period in Enumerable.Range(0, effects.Periods)
                    select (Cell[])
                        [
                            measure.Key,
                            effects.FirstPeriod + period,
                            .. Cells(
                                measure.Value.Baseline.ByPeriod[period],
                                measure.Value.Policy.ByPeriod[period],
                                measure.Value.Effect.ByPeriod[period]
                            ),
                        ],
                ]
            ),
            effects
        );

    public static TextTable Curve(ResponseCurve curve) =>
        Trimmed(
            new(
                ["measure", curve.Parameter, .. Columns],
                [
                    .. from name in curve.Effects[0].Measures.Keys
                    from step in curve.Values.Zip(curve.Effects)
                    select Row(name, step.First, step.Second[name]),
                ]
            ),
            curve.Effects[0]
        );

    private static Cell[] Row(string name, double key, Contrast<MeasurePath> paths) =>
        [name, key, .. Cells(paths.Baseline, paths.Policy, paths.Effect)];

    private static Cell[] Cells(Distribution baseline, Distribution policy, Distribution effect)
    {
        Cell Rounded(double value) => Cell.RoundedBy(value, effect.Sd, digits: 2);
        return
        [
            Rounded(baseline.Mean),
            Rounded(policy.Mean),
            Rounded(effect.Mean),
            Rounded(effect.Sd),
            Rounded(effect.Q5),
            Rounded(effect.Q95),
            new(effect.ProbabilityPositive, 3),
        ];
    }

    /// <summary>At fixed values there is no spread to show.</summary>
    private static TextTable Trimmed(TextTable table, PolicyEffects effects) =>
        effects.Draws > 1
            ? table
            : new(
                [.. table.Header.Where((_, i) => i is < 5 or > 8)],
                [.. table.Rows.Select(row => row.Where((_, i) => i is < 5 or > 8).ToArray())]
            );
}
