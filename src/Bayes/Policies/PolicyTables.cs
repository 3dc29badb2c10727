using static System.FormattableString;

namespace Bayes.Policies;

/// <summary>Policy results as tables, for the terminal and the report alike.</summary>
internal static class PolicyTables
{
    /// <summary>A state whose long-run mean moves by less than this gets no row.</summary>
    private const double NegligibleEffect = 1e-7;

    /// <summary>Every table has two columns of labels and then <see cref="Columns"/>, so these are "sd" and "P(effect > 0)".</summary>
    private const int FirstSpreadColumn = 5;
    private const int LastSpreadColumn = 8;

    private static readonly string[] Columns = ["baseline", "policy", "effect", "sd", "q5", "q95", "P(effect > 0)"];

    public static string Heading(PolicyEffects effects)
    {
        var lastPeriod = effects.FirstPeriod + effects.Periods - 1;
        var draws = effects.Draws == 1 ? "at fixed values" : $"{effects.Draws:N0} draws";
        return Invariant($"{effects.Policy.Describe(effects.FirstPeriod)} Periods {effects.FirstPeriod} to {lastPeriod}, {draws}.");
    }

    public static TextTable Overview(PolicyEffects effects)
    {
        var simulated = effects.Measures.Values.Any(measure => measure.Policy.SimulationError > 0);
        var rows = new List<Cell[]>();
        void Add(string name, string over, Distribution? baseline, Distribution? policy, Distribution? effect)
        {
            if (effect is null || (over != "average" && !double.IsFinite(effect.Mean)))
                return;
            List<Cell> row = [name, over, .. Cells(baseline!, policy!, effect)];
            if (simulated)
                row.Add(effect is MeasurePath path ? Cell.RoundedBy(path.SimulationError, path.SimulationError, 2) : "");
            rows.Add([.. row]);
        }

        foreach (var (name, (baseline, policy, effect)) in effects.Headline)
        {
            Add(name, "average", baseline, policy, effect);
            Add(name, "cumulated", baseline.Cumulated, policy.Cumulated, effects.Periods > 1 ? effect.Cumulated : null);
            Add(name, "long run", baseline.LongRun, policy.LongRun, effect.LongRun);
        }

        foreach (var (name, state) in effects.LongRunStates.Where(state => !(Math.Abs(state.Value.Effect.Mean) < NegligibleEffect)))
            Add($"mean {name}", "long run", state.Baseline, state.Policy, state.Effect);
        Add("lifetime value", "expected", effects.LifetimeValue.Baseline, effects.LifetimeValue.Policy, effects.LifetimeValue.Effect);
        return Trimmed(new(["measure", "over periods", .. Columns, .. simulated ? (string[])["simulation se"] : []], rows), effects);
    }

    public static TextTable ByGroup(PolicyEffects effects)
    {
        var rows =
            from measure in effects.Headline
            from subgroup in effects.ByGroup
            select Row(measure.Key, subgroup.Key, subgroup.Value[measure.Key]);
        return Trimmed(new(["measure", effects.By!, .. Columns], [.. rows]), effects);
    }

    public static TextTable ByPeriod(PolicyEffects effects)
    {
        var rows = new List<Cell[]>();
        foreach (var (name, (baseline, policy, effect)) in effects.Measures)
        {
            for (var t = 0; t < effects.Periods; t++)
                rows.Add([name, effects.FirstPeriod + t, .. Cells(baseline.ByPeriod[t], policy.ByPeriod[t], effect.ByPeriod[t])]);
        }

        return Trimmed(new(["measure", "period", .. Columns], rows), effects);
    }

    public static TextTable Curve(ResponseCurve curve)
    {
        var rows =
            from name in curve.Effects[0].Measures.Keys
            from step in curve.Values.Zip(curve.Effects)
            select Row(name, step.First, step.Second[name]);
        return Trimmed(new(["measure", curve.Parameter, .. Columns], [.. rows]), curve.Effects[0]);
    }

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
    private static TextTable Trimmed(TextTable table, PolicyEffects effects)
    {
        static T[] WithoutSpread<T>(IEnumerable<T> row) =>
            [.. row.Where((_, column) => column is < FirstSpreadColumn or > LastSpreadColumn)];
        return effects.Draws > 1 ? table : new(WithoutSpread(table.Header), [.. table.Rows.Select(row => WithoutSpread(row))]);
    }
}
