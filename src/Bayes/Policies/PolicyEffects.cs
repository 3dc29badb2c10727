using System.Globalization;
using Bayes.Forward;
using Bayes.Input;
using Bayes.Models;
using Bayes.Output;
using Bayes.Policies;
using Measures = System.Collections.Generic.IReadOnlyDictionary<string, Bayes.Contrast<Bayes.MeasurePath>>;

namespace Bayes;

/// <summary>What a policy does, at each of some parameter points, from solutions with and without it.</summary>
public sealed class PolicyEffects
{
    private const int MaxElementsShown = 6;

    private readonly Scenario scenario;
    private readonly MeasureLayout measureLayout;
    private readonly PolicySimulation simulation;

    internal PolicyEffects(PolicySimulation simulation)
    {
        this.simulation = simulation;
        Policy = simulation.Policy;
        scenario = simulation.Scenario;
        measureLayout = simulation.MeasureLayout;
        var model = scenario.Model;
        Measures = MeasuresOf(0);
        ByGroup = new OrderedDictionary<double, Measures>(
            measureLayout.GroupValues.Select((value, index) => KeyValuePair.Create(value, (Measures)MeasuresOf(index + 1)))
        );
        LifetimeValue = ContrastOf(totals => totals.LifetimeValue);
        var cohorts = simulation.Equilibrium?.Cohorts;
        var members = cohorts?.Cohorts.SelectMany(cohort => cohorts.Types.Select(type => (Cohort: cohort, Type: type.Name))) ?? [];
        CohortValues = [.. members.Select((one, i) => new CohortValue(one.Cohort, one.Type, ContrastOf(totals => totals.CohortValues[i])))];
        AtOldPrices = new OrderedDictionary<string, Contrast<Distribution>>(
            measureLayout
                .Measures.Where(_ => Equilibrium is not null)
                .Select((name, measure) => KeyValuePair.Create(name, Partial(measure)))
        );
        var hasLongRun = !model.IsFinite && simulation.IsExact && !scenario.FollowsData && Equilibrium is null;
        LongRunStates = new OrderedDictionary<string, Contrast<Distribution>>(
            model
                .States.Where(state => hasLongRun && !state.Value.IsEstimated)
                .Select(state => KeyValuePair.Create(state.Name, ContrastOf(totals => totals.LongRunMean(state.Index))))
        );
        var undefined = Measures
            .Where(measure => !double.IsFinite(measure.Value.Effect.Mean))
            .Select(measure => $"Measure '{measure.Key}' is undefined at a state that people reach.");
        var noisy = Headline
            .Where(measure => Draws > 1 && measure.Value.Effect.SimulationError > measure.Value.Effect.Sd / 2)
            .Select(measure => measure.Key)
            .ToList();
        var remarks = simulation.Remarks();
        var notes = remarks.Notes;
        notes.AddRange(undefined);
        Warnings = remarks.Warnings;
        if (noisy is not [])
            notes.Add($"Simulation noise noticeably widens the intervals of the effects on {Wording.List(noisy)}. Raise `People`.");
        Notes = [.. notes];
    }

    /// <summary>The policy.</summary>
    public Policy Policy { get; }

    /// <summary>How far the policy is followed; null in a model without prices or totals.</summary>
    /// <remarks>
    /// In a transition, the periods are years. In a steady state they are ages, and their average is over everyone alive.
    /// </remarks>
    public EquilibriumKind? Equilibrium => simulation.Equilibrium?.Kind;

    /// <summary>The period that each path starts in.</summary>
    public int FirstPeriod => Equilibrium == EquilibriumKind.Transition ? 1 : scenario.Model.FirstPeriod;

    /// <summary>The number of periods in each path.</summary>
    public int Periods => measureLayout.Periods;

    /// <summary>The number of parameter points.</summary>
    public int Draws => simulation.Totals.Length;

    /// <summary>
    /// Every choice's share and every measure, by name, for each member of the starting population; and any prices and totals.
    /// </summary>
    public Measures Measures { get; }

    /// <summary>
    /// The same for each value of <see cref="PolicyOptions.By"/>: per member for a trait, and among those then in it for a state that
    /// moves.
    /// </summary>
    public IReadOnlyDictionary<double, Measures> ByGroup { get; }

    /// <summary>Expected discounted utility from the first period, counting the policy from when people learn of it.</summary>
    public Contrast<Distribution> LifetimeValue { get; }

    /// <summary>In an infinite horizon, each state's long-run mean among those who have not stopped.</summary>
    public IReadOnlyDictionary<string, Contrast<Distribution>> LongRunStates { get; }

    /// <summary>With prices or totals, each measure in the steady state that the policy would bring if no price changed.</summary>
    public IReadOnlyDictionary<string, Contrast<Distribution>> AtOldPrices { get; }

    /// <summary>With prices or totals, who gains: lifetime values by cohort and type.</summary>
    public IReadOnlyList<CohortValue> CohortValues { get; }

    /// <summary>What had to be assumed.</summary>
    public IReadOnlyList<string> Notes { get; }

    /// <summary>Reasons not to trust the effects.</summary>
    public IReadOnlyList<string> Warnings { get; }

    /// <summary>
    /// The measures worth a row in a table: not the many combinations of a product, nor a lone choice that only carries controls.
    /// </summary>
    /// <remarks>An option that is text, or has covariates of its own, names alternatives. It is then their shares that matter.</remarks>
    internal IEnumerable<KeyValuePair<string, Contrast<MeasurePath>>> Headline
    {
        get
        {
            var model = scenario.Model;
            var namesAlternatives =
                model.Choices.Options.Any(option => option.IsText)
                || model.Declaration.Covariates.Any(covariate => covariate.Option is not null);
            var hasOthers = model is { Choices.Options: not [] } or { ChoiceNames: [_], ControlNames: not [] };
            return Measures.Skip(hasOthers && !namesAlternatives ? measureLayout.Choices : 0).ExceptBy(Omitted, measure => measure.Key);
        }
    }

    /// <summary>Of a long vector of prices or totals, all but the elements whose effects are lowest and highest.</summary>
    internal IEnumerable<string> Omitted =>
        from aggregate in scenario.Model.Markets is { } markets ? [.. markets.Prices, .. markets.Totals] : Array.Empty<Aggregate>()
        where aggregate.Count > MaxElementsShown
        from name in aggregate.Names.OrderBy(name => Measures[name].Effect.Mean).Skip(1).SkipLast(1)
        select name;

    /// <summary>Whether a measure is a price.</summary>
    internal bool IsPrice(string measure) => scenario.Model.Markets?.PriceNames.Contains(measure) ?? false;

    internal bool IsFinite => scenario.Model.IsFinite;

    internal string? By => measureLayout.By?.Name;

    /// <summary>One choice's share, or one measure.</summary>
    public Contrast<MeasurePath> this[string measure] =>
        Measures.TryGetValue(measure, out var found)
            ? found
            : throw new KeyNotFoundException($"There is no measure '{measure}'. {Wording.Suggest(measure, Measures.Keys)}");

    /// <summary>At a model's <see cref="Model.ParameterValues"/>.</summary>
    /// <param name="model">The model.</param>
    /// <param name="policy">The policy.</param>
    /// <param name="options">Null for the defaults.</param>
    /// <param name="panel">Data whose first rows start the states that have no <c>initial</c>, or null.</param>
    /// <exception cref="InputException">The policy does not fit the model, or the model breaks down under it.</exception>
    public static PolicyEffects At(Model model, Policy policy, PolicyOptions? options = null, Panel? panel = null) =>
        At(model, policy, options, panel, CancellationToken.None);

    /// <inheritdoc cref="At(Model, Policy, PolicyOptions, Panel)"/>
    /// <exception cref="OperationCanceledException">It was cancelled.</exception>
    public static PolicyEffects At(Model model, Policy policy, PolicyOptions? options, Panel? panel, CancellationToken cancellation) =>
        new(new PolicySimulation(model, panel, policy, options ?? new(), [model.Values], cancellation).Run(_ => true, null));

    /// <summary>Writes a CSV with a row for each draw, period and measure, and for each group if there are groups.</summary>
    public void Write(TextWriter writer)
    {
        writer.Write(Csv.Line(["draw", "period", "measure", "baseline", "policy", "effect", .. By is null ? [] : new[] { $"by_{By}" }]));
        Span<char> line = stackalloc char[128];
        var series = ByGroup
            .Select(group => (End: $",{Csv.Number(group.Key)}\n", Measures: group.Value))
            .Prepend((End: By is null ? "\n" : ",all\n", Measures))
            .SelectMany(group => group.Measures.Select(measure => (group.End, Csv.Field(measure.Key), measure.Value)))
            .ToArray();
        for (var draw = 0; draw < Draws; draw++)
        {
            for (var period = 0; period < Periods; period++)
            {
                foreach (var (end, name, paths) in series)
                {
                    line.TryWrite(CultureInfo.InvariantCulture, $"{draw + 1},{FirstPeriod + period},", out var length);
                    writer.Write(line[..length]);
                    writer.Write(name);
                    var baseline = paths.Baseline.ByPeriod[period].Values[draw];
                    var policy = paths.Policy.ByPeriod[period].Values[draw];
                    line.TryWrite(
                        CultureInfo.InvariantCulture,
                        $",{baseline},{policy},{ScenarioTotals.Difference(baseline, policy)}",
                        out length
                    );
                    writer.Write(line[..length]);
                    writer.Write(end);
                }
            }
        }
    }

    private double[] ByDraw(Arm arm, Func<MeasureTotals, double> read) =>
        Array.ConvertAll(simulation.Totals, totals => totals.Read(arm, read));

    private Contrast<Distribution> ContrastOf(Func<MeasureTotals, double> read) =>
        new(new(ByDraw(Arm.Baseline, read)), new(ByDraw(Arm.Policy, read)), new(ByDraw(Arm.Effect, read)));

    private Contrast<Distribution> Partial(int measure)
    {
        var arms = Array.ConvertAll(simulation.Totals, totals => totals with { Policy = totals.Partial! });
        Distribution In(Arm arm) => new(Array.ConvertAll(arms, totals => totals.Read(arm, one => one.Mean(0, measure, Periods))));
        return new(In(Arm.Baseline), In(Arm.Policy), In(Arm.Effect));
    }

    /// <summary>Group 0 is everyone.</summary>
    private OrderedDictionary<string, Contrast<MeasurePath>> MeasuresOf(int group)
    {
        var measures = new OrderedDictionary<string, Contrast<MeasurePath>>();
        foreach (var (measure, name) in measureLayout.Measures.Take(group == 0 ? int.MaxValue : measureLayout.PersonMeasures).Index())
        {
            MeasurePath Path(Arm arm) => PathOf(arm, group, measure);
            measures.Add(name, new(Path(Arm.Baseline), Path(Arm.Policy), Path(Arm.Effect)));
        }

        return measures;
    }

    private MeasurePath PathOf(Arm arm, int group, int measure)
    {
        double[] InPeriod(int period) => ByDraw(arm, totals => totals.Mean(group, measure, period));
        return new(
            average: ByDraw(arm, totals => totals.Average(group, measure)),
            byPeriod: [.. Enumerable.Range(0, Periods).Select(InPeriod)],
            cumulated: ByDraw(arm, totals => totals.Sum(group, measure)),
            longRun: scenario.Model is { IsFinite: true, Markets: null } ? null : InPeriod(Periods),
            simulation.SimulationError(group, measure, arm)
        );
    }
}
