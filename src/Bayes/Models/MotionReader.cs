using Bayes.Formulas;
using Bayes.Input;
using Bayes.ModelFile;

namespace Bayes.Models;

/// <summary>Reads laws of motion: events, Markov chains and each state's next value. It adds what they require to a list.</summary>
internal sealed class MotionReader(TomlNode root, Scope scope, List<Requirement> requirements)
{
    private const int MaxBranches = 20_000;

    /// <summary>Every choice's possible moves, in the order that they were added.</summary>
    public List<Branch> Branches { get; } = [];

    /// <summary>An event's distribution; null if it lists its values.</summary>
    public static NormalLaw? LawOf(TomlNode entry, Scope scope) =>
        entry["distribution"] is { } law
            ? NormalLaw.Read(law.Formula($"the distribution of event '{entry.Key}'"), use =>
                scope.Resolve(use, RulesReader.OfChoice | Uses.Control)
            )
            : null;

    public Expr ReadNext(StateVariable state, Func<Formula, Uses, Expr> withShocks)
    {
        if (state.Entry["next"] is not { } node)
            return Expr.Column(state.Index);
        var formula = node.Formula($"the next value of '{state.Name}'");
        var next = withShocks(
            formula,
            Uses.Column | Uses.Choice | Uses.Event | (state.IsContinuous ? Uses.Parameter | Uses.Shock | Uses.Control : 0)
        );
        var drawn = next.Leaves(Op.Event)
            .Select(root.Section("events").ElementAt)
            .FirstOrDefault(entry => entry["distribution"] is not null);
        if (drawn is not null && !state.IsContinuous)
            throw node.Error($"uses event '{drawn.Key}', which has a distribution, so the state must be continuous: give it 'between'.");
        return state.IsRebuilt && (drawn is not null || (next.Uses & (Uses.Parameter | Uses.Shock | Uses.Control)) != 0)
            ? throw node.Error(
                "depends on chance, a control or an estimated parameter, so the state cannot be rebuilt. Give it a column, or make it hidden."
            )
            : next;
    }

    public Event ReadEvent(TomlNode entry)
    {
        if (LawOf(entry.Allow("values", "probabilities", "logits", "distribution"), scope) is { } continuous)
        {
            entry.Allow("distribution");
            return new(
                entry,
                [],
                new([], [new(continuous.Sd, 0, 1e150, entry.Location, $"the sd of event '{entry.Key}' is", "It cannot be negative.")])
            );
        }
        var values = entry.Require("values").Items.Select(item => item.Finite).ToArray();
        if (values.Length == 0)
            throw entry["values"]!.Error("is an empty list.");
        return new(entry, values, DiscreteDistribution.Read(entry, values.Length, $"event '{entry.Key}'", scope, RulesReader.OfChoice));
    }

    public MarkovChain ReadChain(StateVariable state)
    {
        if (state.Entry["ar1"] is { } ar1)
        {
            var process = Tauchen.Read(state.Entry, scope);
            requirements.AddRange(process.Requirements);
            return (
                process.IsEstimated
                    ? process.Point(Expr.Column(state.Index)).Equals(state.Value) && process.Count == state.Grid!.Count
                    : !state.Value.IsEstimated && process.Points.SequenceEqual(state.Grid!.Values)
            )
                ? new(state, [.. process.Matrix()])
                : throw ar1.Error("would get another grid under this policy. Write the state as a 'matrix' of formulas instead.");
        }

        var matrix = state.Entry["matrix"]!;
        var size = state.Grid!.Count;
        if (matrix.Items.Count != size)
            throw matrix.Error($"has {matrix.Items.Count} rows, but the state has {size} values.");
        var rows = matrix
            .Items.Select(
                (row, i) =>
                    DiscreteDistribution.FromProbabilities(row, size, $"row {i + 1} of the matrix of '{state.Name}'", scope, Uses.Parameter)
            )
            .ToList();
        requirements.AddRange(rows.SelectMany(row => row.Requirements));
        return new(state, [.. rows.SelectMany(row => row.Probabilities)]);
    }

    public int[] AddBranches(int choice, Expr available, List<Expr> next, List<Event> events)
    {
        requirements.AddRange(events.SelectMany(drawn => drawn.Distribution.Requirements).Select(rule => rule.Given(choice, available)));

        // Events are resolved one at a time, and outcomes that lead to the same place are merged at once.
        List<(Expr[] Next, Expr Probability, string Events)> paths = [([.. next.Select(formula => formula.Given(choice))], 1, "")];
        foreach (var (index, drawn) in events.Index())
        {
            var probabilities = Array.ConvertAll(drawn.Distribution.Probabilities, probability => probability.Given(choice));
            var matters = paths.Any(path => path.Next.Any(formula => formula.Leaves(Op.Event).Contains(index)));
            if (probabilities is [] || (!matters && !probabilities.Any(probability => probability.IsEstimated)))
                continue;
            if ((long)paths.Count * probabilities.Length > MaxBranches)
                throw drawn.Entry.KeyError(
                    $"with event '{drawn.Entry.Key}', one choice has more than {MaxBranches} possible moves. State independent processes as 'matrix' states."
                );

            paths =
            [
                .. paths
                    .SelectMany(path =>
                        drawn.Values.Select(
                            (value, k) =>
                                (
                                    Next: Array.ConvertAll(path.Next, formula =>
                                        formula.Replace(Op.Event, other => other == index ? value : Expr.Event(other))
                                    ),
                                    Probability: path.Probability * probabilities[k],
                                    Events: matters ? $"{path.Events}, {drawn.Entry.Key} = {Wording.Show(value)}" : path.Events
                                )
                        )
                    )
                    .Where(path => !path.Probability.Is(0))
                    .GroupBy(path => Expr.Key(path.Next))
                    .Select(same => (same.First().Next, Expr.Sum(same.Select(path => path.Probability)), same.First().Events)),
            ];
        }

        var first = Branches.Count;
        foreach (var (target, probability, outcome) in paths)
        {
            // Where the choice is not available its probabilities may be undefined, and must not spoil the others' values.
            var guarded = probability.Uses.HasFlag(Uses.Column) ? Expr.If(available, probability, 0) : probability;
            Branches.Add(new(choice, guarded, target, Expr.Weigh(available, probability).WithParametersUnknown(), outcome));
        }

        return [.. Enumerable.Range(first, paths.Count)];
    }

    public sealed record Event(TomlNode Entry, double[] Values, DiscreteDistribution Distribution);
}
