using Bayes.Data;
using Bayes.Formulas;
using Bayes.Models;
using Bayes.States;

namespace Bayes.Forward;

/// <summary>A population, a span of periods and perhaps a policy. Shared between threads.</summary>
internal sealed class Scenario
{
    public const int DefaultPeriods = 50;
    private const int MaxPeriods = 100_000;

    /// <param name="model">The model.</param>
    /// <param name="panel">Data that say how people start, or null.</param>
    /// <param name="policy">The policy, or null for the baseline alone.</param>
    /// <param name="periods">How many periods to follow; null for the whole of a finite horizon.</param>
    /// <param name="followsData">Whether people have the covariates of the data's people, and not only those that they expect.</param>
    public Scenario(Model model, Panel? panel, Policy? policy, int? periods, bool followsData = true)
    {
        panel = panel?.For(model);
        model = panel?.Model ?? model;
        Covariates = panel?.Covariates;
        FollowsData = followsData && Covariates is { HasSurprises: true };
        var horizon = model.LastPeriod - model.FirstPeriod + 1;
        if (periods < 1 || periods > (horizon ?? MaxPeriods))
            throw new InputException($"`Periods` must be from 1 to {horizon ?? MaxPeriods}.");
        Model = model;
        Periods = periods ?? horizon ?? DefaultPeriods;
        Population = new(model, panel, byPerson: FollowsData);

        // A policy that changes nothing is dropped, so that its effect is exactly zero and not rounding error.
        var changed = policy?.RulesIn(model);
        Notes = [.. Caveats(policy?.Changes ?? new Dictionary<string, Formula>())];
        if (changed is null || changed.Key.Equals(model.Rules.Key))
        {
            policy = null;
            changed = null;
        }

        if (Covariates is { Process.IsStatic: true } && changed is not null && !changed.Discount.Is(0))
            throw new InputException(
                policy!.Location,
                "the policy raises a discount of 0, at which what people expect of covariates is not worked out. "
                    + "Make the discount tiny in place of 0."
            );
        From = policy is null ? int.MaxValue : policy.From ?? model.FirstPeriod;
        Until = policy?.Until;
        Announced = policy?.Announced ?? From;
        if (!model.IsFinite && policy is not null && (Until ?? From) > MaxPeriods)
            throw new InputException(policy.Location, $"a policy can start or end no later than period {MaxPeriods}.");

        PolicyRules = changed;
        Held = policy?.Held ?? [];
    }

    public Model Model { get; }

    public int Periods { get; }

    public Population Population { get; }

    /// <summary>Null if the model has none.</summary>
    public CovariatePaths? Covariates { get; }

    /// <summary>Whether people meet covariates that they did not expect, so that they must be simulated one by one.</summary>
    public bool FollowsData { get; }

    /// <summary>Null if nothing changes.</summary>
    public Rules? PolicyRules { get; }

    /// <summary>The prices that keep their old values under the policy.</summary>
    public IReadOnlyList<string> Held { get; }

    /// <summary>The policy's rules, with no move possible under them in the periods of a finite horizon when they do not hold.</summary>
    public Rules? PolicyWhileInForce
    {
        get
        {
            if (PolicyRules is not { } rules || !Model.IsFinite)
                return PolicyRules;
            var period = Expr.Column(Model.PeriodColumn);
            var holds = Expr.And(Expr.Less(From - 1, period), Expr.Less(period, Until + 1.0 ?? double.MaxValue));
            return rules with
            {
                Terminal = Terminal,
                Branches = [.. rules.Branches.Select(branch => branch with { Possible = Expr.AbsorbingProduct(holds, branch.Possible) })],
            };
        }
    }

    /// <summary>The terminal value that people meet under the policy: the old one, if the policy has ended by then.</summary>
    public Expr Terminal => (PolicyRules is { } rules && InForce(Model.LastPeriod + 1 ?? From) ? rules : Model.Rules).Terminal;

    /// <summary>The policy's first period; later than any period if there is no policy.</summary>
    public int From { get; }

    /// <summary>Its last period; null if it never ends.</summary>
    public int? Until { get; }

    /// <summary>The period in which people learn of it.</summary>
    public int Announced { get; }

    /// <summary>What had to be assumed.</summary>
    public IReadOnlyList<string> Notes { get; }

    public bool InForce(int period) => period >= From && !(period > Until);

    /// <summary>The period in which the people in one of the population's states enter.</summary>
    public int EntryPeriod(int start) => Model.IsFinite ? (int)Population.States.Columns[Model.PeriodColumn][start] : Model.FirstPeriod;

    private IEnumerable<string> Caveats(IReadOnlyDictionary<string, Formula> changes)
    {
        foreach (var state in Population.UniformStates)
            yield return $"State '{state.Name}' has no 'initial' and there are no data, so people start evenly over its values.";
        if (Enumerable.Range(0, Population.States.Rows).Any(start => EntryPeriod(start) > Model.FirstPeriod))
            yield return "People enter in the period in which the data first show them, "
                + "and count as 0 in shares and measures until then.";
        if (FollowsData)
            yield return "People have the covariates of the data's people, row by row, and where those have no row, "
                + "the ones that they expect.";
        foreach (var state in Model.States.Where(state => StateBinder.InitialDiffers(state, Model.Scope.Under(changes))))
            yield return $"The policy changes a name that the 'initial' of state '{state.Name}' uses, "
                + "but people start as they do without the policy.";
        foreach (var name in Model.Scope.ReadingOldValues(changes))
            yield return $"The new value of '{name}' reads something else that the policy changes, and sees its old value. "
                + "A [define] entry would see the new one.";
    }
}
