using Bayes.Formulas;
using Bayes.Models;

namespace Bayes.Data;

/// <summary>People who are first seen after the model's first period, when their hidden states may already have moved.</summary>
internal static class LateEntry
{
    private const string Key = "'from_first_period'";

    /// <summary>In an infinite horizon, a later period is a date, and not an age counted from 1.</summary>
    private const int MaxEntryPeriod = 1000;

    /// <summary>Whether hidden states start in the model's first period, and not in each person's first row.</summary>
    public static bool RunsFromFirstPeriod(Model model) => model.States.Any(state => state.Declaration.FromFirstPeriod is { Value: true });

    /// <summary>One for each hidden state that starts in a late first row, unless the model file shows that this is meant.</summary>
    public static IEnumerable<string> Warnings(Model model, Observations data)
    {
        var late = data.FirstRows.Count(row => data.Periods[row] > model.FirstPeriod && (model.IsFinite || IsAge(data.Periods[row])));
        if (late == 0 || RunsFromFirstPeriod(model))
            yield break;
        var remedy = model.Rules.NeedsSplines ? "let its 'initial' depend on period" : "give it from_first_period = true";
        foreach (var state in model.States.Where(state => state is { IsHidden: true, IsTrait: false, HasInitial: true }))
        {
            if (state.Declaration.FromFirstPeriod is null && !InitialReadsPeriod(model, state))
                yield return $"Hidden state '{state.Name}' starts from its 'initial' in each person's first row, but {late} of "
                    + $"{data.PersonIds.Length} people are first seen after period {model.FirstPeriod}. If it has been moving since then, "
                    + $"the estimates are biased: {remedy}. If it does start there, give it from_first_period = false.";
        }
    }

    /// <summary>Refuses a panel whose unseen first periods cannot be summed out as the model file asks.</summary>
    public static void Validate(Model model, Observations data)
    {
        if (!RunsFromFirstPeriod(model))
            return;
        foreach (var row in data.FirstRows.Where(row => !model.IsFinite && !IsAge(data.Periods[row])))
            throw data.Error(row, "is first seen", $", but {Key} counts an infinite horizon's periods from 1, up to {MaxEntryPeriod}.");
        if (data.FirstRows.Any(row => data.Periods[row] > model.FirstPeriod) && Obstacle(model) is { } obstacle)
            throw model
                .States.Select(state => state.Declaration.FromFirstPeriod)
                .First(key => key is { Value: true })!
                .Error($"sums out the periods before a person's first row, {obstacle}");
    }

    private static string? Obstacle(Model model)
    {
        if (model.Rules.NeedsSplines)
            return "which simulated paths cannot do. Leave it out, and let the state's 'initial' depend on period.";
        if (model.HasCovariates)
            return "but the data do not show her covariates in them. Leave it out, and let the hidden state's 'initial' depend on period.";
        var moving = model.States.Where(state => !state.IsTrait).ToList();
        foreach (var state in moving)
        {
            var key = state.Declaration.FromFirstPeriod;
            if (state.IsHidden && (key is null ? state.HasInitial : !key.Value))
                return $"so hidden state '{state.Name}' must start in the first period too. Give it from_first_period = true.";
            if (state.InitialNormal is not null || model.Rules.Branches.Any(move => TransitionDensity.IsUnknown(move.Next[state.Index])))
                return $"which cannot be done while continuous state '{state.Name}' is random or moves by an estimated parameter. "
                    + "Leave it out, and let the hidden state's 'initial' depend on period.";
            if (!state.HasInitial && !state.IsExogenous)
                return $"so state '{state.Name}' needs an 'initial' for period {model.FirstPeriod}.";
        }

        // Her likelihood is conditional on her first row at each value of a coefficient, whose distribution is not updated by it.
        var selects = moving.Any(state => !state.IsHidden) || model.Rules.Payoffs.Any(payoff => payoff.Branches is []);
        return model.RandomCoefficients is [var random, ..] && selects
            ? $"but being seen there, in that state, says something of random coefficient '{random.Declaration.Name}' too. "
                + "Use a hidden type in its place."
            : null;
    }

    private static bool IsAge(int period) => period is >= 1 and <= MaxEntryPeriod;

    private static bool InitialReadsPeriod(Model model, StateVariable state) =>
        Expr.Key(state.InitialDistribution?.Probabilities ?? [state.InitialNormal?.At(1) ?? 0])
            .Leaves(Op.Column)
            .Contains(model.PeriodColumn);
}
