using Bayes.Formulas;
using Bayes.Input;

namespace Bayes.Models;

/// <summary>Binds laws of motion: events, Markov chains and each state's next value. It adds what they require to a list.</summary>
internal sealed class TransitionBinder(ModelDeclaration declared, Scope scope, List<Requirement> requirements)
{
    private const int MaxBranches = 20_000;

    /// <summary>Every choice's possible moves, in the order that they were added.</summary>
    public List<Branch> Branches { get; } = [];

    /// <summary>An event's distribution; null if it lists its values.</summary>
    public static NormalOrLognormal? DistributionOf(EventDeclaration entry, Scope scope) =>
        entry.Distribution is { } law ? NormalOrLognormal.Read(law, use => scope.Resolve(use, RulesBinder.OfChoice | Uses.Control)) : null;

    public Expr BindNext(StateVariable state, Func<Formula, Uses, Expr> withShocks)
    {
        if (state.Declaration.Next is not { } node)
            return Expr.Column(state.Index);
        var formula = node.Value;
        var next = withShocks(
            formula,
            Uses.Column | Uses.Choice | Uses.Event | (state.IsContinuous ? Uses.Parameter | Uses.Shock | Uses.Control : 0)
        );
        var drawn = next.Leaves(Op.Event).Select(declared.Events.ElementAt).FirstOrDefault(entry => entry.Distribution is not null);
        if (drawn is not null && !state.IsContinuous)
            throw node.Error($"uses event '{drawn.Name}', which has a distribution, so the state must be continuous: give it 'between'.");
        return state.IsRebuilt && (drawn is not null || (next.Uses & (Uses.Parameter | Uses.Shock | Uses.Control)) != 0)
            ? throw node.Error(
                "depends on chance, a control or an estimated parameter, so the state cannot be rebuilt. Give it a column, or make it hidden."
            )
            : next;
    }

    public Event BindEvent(EventDeclaration entry)
    {
        if (DistributionOf(entry, scope) is { } continuous)
        {
            return new(
                entry,
                [],
                new([], [new(continuous.Sd, 0, 1e150, entry.Location, $"the sd of event '{entry.Name}' is", "It cannot be negative.")])
            );
        }
        return new(entry, entry.Values, DiscreteDistribution.Bind(entry.Probabilities!, entry.Values.Length, scope, RulesBinder.OfChoice));
    }

    public MarkovChain BindChain(StateVariable state)
    {
        if (state.Declaration.Autoregression is { } ar1)
        {
            var process = Tauchen.Bind(state.Declaration, scope);
            requirements.AddRange(process.Requirements);
            return (
                process.IsEstimated
                    ? process.Point(Expr.Column(state.Index)).Equals(state.Value) && process.Count == state.Grid!.Count
                    : !state.Value.IsEstimated && process.Points.SequenceEqual(state.Grid!.Values)
            )
                ? new(state, [.. process.Matrix()])
                : throw ar1.Error("would get another grid under this policy. Write the state as a 'matrix' of formulas instead.");
        }

        var matrix = state.Declaration.Matrix!;
        var size = state.Grid!.Count;
        if (matrix.Value.Length != size)
            throw matrix.Error($"has {matrix.Value.Length} rows, but the state has {size} values.");
        var rows = matrix.Value.Select(row => DiscreteDistribution.Bind(row, size, scope, Uses.Parameter)).ToList();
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
                throw drawn.Declaration.KeyError(
                    $"with event '{drawn.Declaration.Name}', one choice has more than {MaxBranches} possible moves. State independent processes as 'matrix' states."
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
                                    Events: matters ? $"{path.Events}, {drawn.Declaration.Name} = {Wording.Show(value)}" : path.Events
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
            Branches.Add(new(choice, guarded, target, Expr.AbsorbingProduct(available, probability).WithParametersUnknown(), outcome));
        }

        return [.. Enumerable.Range(first, paths.Count)];
    }

    public sealed record Event(EventDeclaration Declaration, double[] Values, DiscreteDistribution Distribution);
}
