using Bayes.Models;
using Bayes.Solving;
using Bayes.States;

namespace Bayes.Simulation;

/// <summary>A population, a span of periods and perhaps a policy, laid over one state space. Shared between threads.</summary>
internal sealed class Scenario
{
    public const int DefaultPeriods = 50;
    private const int MostPeriods = 100_000;

    /// <param name="model">The model.</param>
    /// <param name="panel">Data that say how people start, or null.</param>
    /// <param name="policy">The policy, or null for the baseline alone.</param>
    /// <param name="periods">How many periods to follow; null for the whole of a finite horizon.</param>
    public Scenario(Model model, Panel? panel, Policy? policy, int? periods)
    {
        var horizon = model.LastPeriod - model.FirstPeriod + 1;
        if (periods < 1 || periods > (horizon ?? MostPeriods))
            throw new InputException($"--periods must be from 1 to {horizon ?? MostPeriods}.");
        (Model, Periods, Population) = (model, periods ?? horizon ?? DefaultPeriods, new(model, panel?.For(model)));

        // A policy that changes nothing is dropped, so that its effect is exactly zero and not rounding error.
        var changed = policy?.RulesIn(model);
        Notes = [.. Caveats(policy?.Changes ?? new Dictionary<string, Formulas.Formula>())];
        if (changed is null || changed.Key.Equals(model.Rules.Key))
            (policy, changed) = (null, null);
        (From, Until) = policy is null ? (int.MaxValue, null) : (policy.From ?? model.FirstPeriod, policy.Until);
        Announced = policy?.Announced ?? From;
        if (!model.IsFinite && policy is not null && (Until ?? From) > MostPeriods)
            throw new InputException(policy.Location, $"a policy can start or end no later than period {MostPeriods}.");

        Space = new(model, [Population.States], changed, InForce);
        (Baseline, Changed) = (new(Space, model.Rules), changed is null ? null : new(Space, changed));
        StartSlots = Space.Find(Population.States);
        if (!model.IsFinite && policy is not null)
            StateLayout.RequireRoom(model, Space.Size * (1 + ((Until ?? From) - (double)Announced) / 16));
    }

    public Model Model { get; }

    public int Periods { get; }

    public Population Population { get; }

    public StateSpace Space { get; }

    public DecisionProblem Baseline { get; }

    /// <summary>The problem while the policy is in force.</summary>
    public DecisionProblem? Changed { get; }

    public int From { get; }

    public int? Until { get; }

    public int Announced { get; }

    /// <summary>The slot of each of the population's states.</summary>
    public int[] StartSlots { get; }

    public IReadOnlyList<string> Notes { get; }

    public bool InForce(int period) => period >= From && !(period > Until);

    /// <summary>The slots of a period; after a finite horizon's last, those of the terminal value.</summary>
    public Layer LayerOf(int period) =>
        !Model.IsFinite ? Space.Layers[0]
        : period > Model.LastPeriod ? Space.End
        : Space.Layers[period - Model.FirstPeriod];

    /// <summary>The period in which the people in one of the population's states enter.</summary>
    public int EntryPeriod(int start) => Model.IsFinite ? (int)Population.States.Columns[Model.PeriodColumn][start] : Model.FirstPeriod;

    private IEnumerable<string> Caveats(IReadOnlyDictionary<string, Formulas.Formula> changes)
    {
        foreach (var state in Population.Guessed)
            yield return $"State '{state.Name}' has no 'initial' and there are no data, so people start evenly over its values.";
        if (Enumerable.Range(0, Population.States.Rows).Any(start => EntryPeriod(start) > Model.FirstPeriod))
            yield return "People enter in the period in which the data first show them, and count as 0 in shares and measures until then.";
        foreach (var state in Model.States.Where(state => StateReader.StartsOtherwise(state, Model.Scope.Under(changes))))
            yield return $"The policy changes a name that the 'initial' of state '{state.Name}' uses, but people start as they do without the policy.";
        foreach (var name in Model.Scope.ReadingOldValues(changes))
            yield return $"The new value of '{name}' reads something else that the policy changes, and sees its old value. A [define] entry would see the new one.";
    }
}
