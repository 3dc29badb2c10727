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
        var span = effects.Equilibrium switch
        {
            EquilibriumKind.Partial => "The steady state at the old prices",
            EquilibriumKind.LongRun => "The new steady state",
            EquilibriumKind.Transition => Invariant($"Years 1 to {lastPeriod} of the transition"),
            _ => Invariant($"Periods {effects.FirstPeriod} to {lastPeriod}"),
        };
        var omitted = effects.Omitted.Any() ? " Of each long vector, the elements with the lowest and the highest effect are shown." : "";
        return $"{effects.Policy.Describe(effects.FirstPeriod)} {span}, {draws}.{omitted}";
    }

    /// <summary>What a path runs along.</summary>
    public static string Axis(PolicyEffects effects) => effects.Equilibrium == EquilibriumKind.Transition ? "year" : "period";

    /// <summary>The further tables of a model with prices or totals, each with its caption.</summary>
    public static IEnumerable<(string Caption, TextTable Table)> OfEconomy(PolicyEffects effects)
    {
        if (effects.Equilibrium is EquilibriumKind.LongRun or EquilibriumKind.Transition && effects.Measures.Keys.Any(effects.IsPrice))
            yield return ("Long-run effects, at the old prices (partial) and at the new (general)", PartialAndGeneral(effects));
        if (effects.CohortValues.Count > 1)
            yield return ("Who gains: expected lifetime value", Gains(effects));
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
            var isTransition = effects.Equilibrium == EquilibriumKind.Transition;
            var isCumulated = effects is { Periods: > 1, Equilibrium: null };
            Add(name, "year 1", baseline.ByPeriod[0], policy.ByPeriod[0], isTransition ? effect.ByPeriod[0] : null);
            Add(name, "average", baseline, policy, effect);
            Add(name, "cumulated", baseline.Cumulated, policy.Cumulated, isCumulated ? effect.Cumulated : null);
            Add(name, "long run", baseline.LongRun, policy.LongRun, isTransition || effects.Equilibrium is null ? effect.LongRun : null);
        }

        foreach (var (name, state) in effects.LongRunStates.Where(state => !(Math.Abs(state.Value.Effect.Mean) < NegligibleEffect)))
            Add($"mean {name}", "long run", state.Baseline, state.Policy, state.Effect);
        Add("lifetime value", "expected", effects.LifetimeValue.Baseline, effects.LifetimeValue.Policy, effects.LifetimeValue.Effect);
        return Trimmed(
            new(["measure", $"over {Axis(effects)}s", .. Columns, .. simulated ? (string[])["simulation se"] : []], rows),
            effects
        );
    }

    public static TextTable ByGroup(PolicyEffects effects)
    {
        var rows =
            from measure in effects.Headline
            from subgroup in effects.ByGroup
            where subgroup.Value.ContainsKey(measure.Key)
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

        return Trimmed(new(["measure", Axis(effects), .. Columns], rows), effects);
    }

    public static TextTable Curve(ResponseCurve curve)
    {
        var rows =
            from name in curve.Effects[0].Measures.Keys
            from step in curve.Values.Zip(curve.Effects)
            select Row(name, step.First, step.Second[name]);
        return Trimmed(new(["measure", curve.Parameter, .. Columns], [.. rows]), curve.Effects[0]);
    }

    private static TextTable PartialAndGeneral(PolicyEffects effects)
    {
        var shown = effects.Draws > 1 ? 3 : 1;
        Cell[] Row(string name, Contrast<MeasurePath> general)
        {
            var (partial, effect) = (effects.AtOldPrices[name].Effect, general.Effect.LongRun!);
            Cell Rounded(double value) => Cell.RoundedBy(value, effect.Sd > 0 ? effect.Sd : partial.Sd, digits: 2);
            IEnumerable<Cell> Summary(Distribution one) => new[] { one.Mean, one.Q5, one.Q95 }.Take(shown).Select(Rounded);
            return [name, Rounded(general.Baseline.LongRun!.Mean), .. Summary(partial), .. Summary(effect)];
        }

        IEnumerable<string> Header(string effect) => new[] { effect, "q5", "q95" }.Take(shown);
        return new(
            ["measure", "baseline", .. Header("partial"), .. Header("general")],
            [.. effects.Headline.Select(measure => Row(measure.Key, measure.Value))]
        );
    }

    /// <summary>Of many cohorts, the oldest, that of year 1, the youngest and a few between.</summary>
    private static TextTable Gains(PolicyEffects effects)
    {
        const int CohortsShown = 8;
        var (oldest, youngest) = (effects.CohortValues[0].Cohort ?? 1, effects.CohortValues[^1].Cohort ?? 1);
        var stride = 1 + (youngest - oldest) / CohortsShown;
        var whole = effects is { Equilibrium: EquilibriumKind.Transition, IsFinite: false } ? "alive in year 1" : "entrants";
        var rows =
            from one in effects.CohortValues
            where one.Cohort is null || one.Cohort == oldest || one.Cohort == youngest || (one.Cohort - 1) % stride == 0
            let cohort = one.Cohort is { } year ? Invariant($"enters in year {year}") : whole
            select (Cell[])[cohort, one.Type, .. Cells(one.Value.Baseline, one.Value.Policy, one.Value.Effect)];
        return Trimmed(new(["cohort", "type", .. Columns], [.. rows]), effects);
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
