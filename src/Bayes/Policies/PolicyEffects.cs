using System.Globalization;
using Bayes.Forward;
using Bayes.Input;
using Bayes.Output;
using Bayes.Policies;
using Measures = System.Collections.Generic.IReadOnlyDictionary<string, Bayes.Contrast<Bayes.MeasurePath>>;

namespace Bayes;

/// <summary>What a policy does, at each of some parameter points, from solutions with and without it.</summary>
public sealed class PolicyEffects
{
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
        var hasLongRun = !model.IsFinite && simulation.IsExact && !scenario.FollowsData;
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

    /// <summary>The period that each path starts in.</summary>
    public int FirstPeriod => scenario.Model.FirstPeriod;

    /// <summary>The number of periods in each path.</summary>
    public int Periods => scenario.Periods;

    /// <summary>The number of parameter points.</summary>
    public int Draws => simulation.Totals.Length;

    /// <summary>Every choice's share and every measure, by name, for each member of the starting population.</summary>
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
            return Measures.Skip(hasOthers && !namesAlternatives ? measureLayout.Choices : 0);
        }
    }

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

    /// <summary>Group 0 is everyone.</summary>
    private OrderedDictionary<string, Contrast<MeasurePath>> MeasuresOf(int group)
    {
        var measures = new OrderedDictionary<string, Contrast<MeasurePath>>();
        foreach (var (measure, name) in measureLayout.Measures.Index())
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
            longRun: scenario.Model.IsFinite ? null : InPeriod(Periods),
            simulation.SimulationError(group, measure, arm)
        );
    }
}
