using Bayes.Formulas;
using Bayes.Input;

namespace Bayes.Models;

/// <summary>Binds laws of motion: events, Markov chains and each state's next value. It adds what they require to a list.</summary>
internal sealed class TransitionBinder(ModelDeclaration declared, Scope scope, List<Requirement> requirements)
{
    public const int MaxBranches = 20_000;

    /// <summary>Every choice's possible moves, in the order that they were added.</summary>
    public List<Branch> Branches { get; } = [];

    /// <summary>An event's distribution; null if it lists its values.</summary>
    public static NormalOrLognormal? DistributionOf(EventDeclaration entry, Scope scope) =>
        entry.Distribution is { } formula
            ? NormalOrLognormal.Read(formula, use => scope.Resolve(use, RulesBinder.OfChoice | Uses.Control))
            : null;

    public Expr BindNext(StateVariable state, Func<Formula, Uses, Expr> withShocks)
    {
        if (state.Declaration.Next is not { } node)
            return Expr.Column(state.Index);
        var continuousOnly = Uses.Parameter | Uses.Shock | Uses.Control;
        var next = withShocks(node.Value, Uses.Column | Uses.Choice | Uses.Event | (state.IsContinuous ? continuousOnly : 0));
        var drawn = next.Leaves(Op.Event).Select(declared.Events.ElementAt).FirstOrDefault(entry => entry.Distribution is not null);
        if (drawn is not null && !state.IsContinuous)
            throw node.Error($"uses event '{drawn.Name}', which has a distribution, so the state must be continuous: give it 'between'.");
        if (state.IsRebuilt && (drawn is not null || (next.Uses & continuousOnly) != 0))
            throw node.Error(
                "depends on a random draw, a control or an estimated parameter, so the state cannot be rebuilt. "
                    + "Give it a column, or make it hidden."
            );
        return next;
    }

    public Event BindEvent(EventDeclaration entry)
    {
        if (DistributionOf(entry, scope) is { } continuous)
        {
            var sd = new Requirement(
                continuous.Sd,
                0,
                1e150,
                entry.Location,
                $"the sd of event '{entry.Name}' is",
                "It cannot be negative."
            );
            return new(entry, [], new([], [sd]));
        }

        var distribution = entry.Probabilities!.IsByFormula
            ? DiscreteDistribution.BindFormula(entry, declared.Events.IndexOf(entry), scope, RulesBinder.OfChoice)
            : DiscreteDistribution.Bind(entry.Probabilities, entry.Values.Length, scope, RulesBinder.OfChoice);
        return new(entry, entry.Values, distribution);
    }

    public MarkovChain BindChain(StateVariable state)
    {
        if (state.Declaration.Autoregression is { } ar1)
        {
            var process = Tauchen.Bind(state.Declaration, scope);
            requirements.AddRange(process.Requirements);
            var keepsGrid = process.IsEstimated
                ? process.Point(Expr.Column(state.Index)).Equals(state.Value) && process.Count == state.Grid!.Count
                : !state.Value.IsEstimated && process.Points.SequenceEqual(state.Grid!.Values);
            if (!keepsGrid)
                throw ar1.Error("would get another grid under this policy. Write the state as a 'matrix' of formulas instead.");
            return new(state, [.. process.Matrix()]);
        }

        var matrix = state.Declaration.Matrix!;
        var size = state.Grid!.Count;
        if (matrix.Value.Length != size)
            throw matrix.Error($"has {matrix.Value.Length} rows, but the state has {size} values.");
        var rows = matrix.Value.Select(row => DiscreteDistribution.Bind(row, size, scope, Uses.Parameter)).ToList();
        requirements.AddRange(rows.SelectMany(row => row.Requirements));
        return new(state, [.. rows.SelectMany(row => row.Probabilities)]);
    }

    /// <summary>Adds a choice's branches, one for each distinct successor, and returns their indices.</summary>
    /// <remarks>
    /// With the law of motion s' = g(s, e) and independent discrete events e = (e₁, …, e_K), the branch to s' has the probability
    /// Σ_{e: g(s, e) = s'} Πₖ pₖ(eₖ | s). Two successors are the same if their formulas are. Continuous events stay in the formulas.
    /// </remarks>
    public int[] AddBranches(int choice, Expr available, List<Expr> next, List<Event> events)
    {
        var required = events.SelectMany(drawn => drawn.Distribution.Requirements);
        requirements.AddRange(required.Select(rule => rule.Given(choice, available) with { MovesOf = choice }));

        List<PartialBranch> partials = [new([.. next.Select(formula => formula.Given(choice))], 1, "")];
        foreach (var (index, drawn) in events.Index())
            partials = SplitByEvent(partials, drawn, index, choice);

        // The probabilities of many branches share their total, which is rewritten once.
        var rewritten = new Dictionary<Expr, Expr>();
        var first = Branches.Count;
        foreach (var (successor, probability, description) in partials)
        {
            // Where the choice is not available its probabilities may be undefined, and must not spoil the others' values.
            var guarded = probability.Uses.HasFlag(Uses.Column) ? Expr.If(available, probability, 0) : probability;
            var possible = Expr.AbsorbingProduct(available, probability).WithParametersUnknown(rewritten);
            Branches.Add(new(choice, guarded, successor, possible, description));
        }

        return [.. Enumerable.Range(first, partials.Count)];
    }

    /// <summary>Substitutes each value of one event, and at once merges the results that have the same successor.</summary>
    private static List<PartialBranch> SplitByEvent(List<PartialBranch> partials, Event drawn, int index, int choice)
    {
        var name = drawn.Declaration.Name;
        var rewritten = new Dictionary<Expr, Expr>();
        var probabilities = Array.ConvertAll(drawn.Distribution.Probabilities, probability => probability.Given(choice, rewritten));
        var movesState = partials.Any(branch => branch.Next.Any(formula => formula.Leaves(Op.Event).Contains(index)));
        if (probabilities is [] || (!movesState && !probabilities.Any(probability => probability.IsEstimated)))
            return partials;
        if ((long)partials.Count * probabilities.Length > MaxBranches)
            throw drawn.Declaration.KeyError(
                $"with event '{name}', one choice has more than {MaxBranches} possible moves. "
                    + "State independent processes as 'matrix' states."
            );

        PartialBranch Substitute(PartialBranch branch, double value, Expr probability) =>
            new(
                Array.ConvertAll(branch.Next, formula => formula.Replace(Op.Event, other => other == index ? value : Expr.Event(other))),
                branch.Probability * probability,
                movesState ? $"{branch.Events}, {name} = {Wording.Show(value)}" : branch.Events
            );
        return
        [
            .. partials
                .SelectMany(branch => drawn.Values.Select((value, k) => Substitute(branch, value, probabilities[k])))
                .Where(branch => !branch.Probability.Is(0))
                .GroupBy(branch => Expr.Key(branch.Next))
                .Select(same => same.First() with { Probability = Expr.Sum(same.Select(branch => branch.Probability)) }),
        ];
    }

    /// <summary>A bound entry of <c>[events]</c>. A continuous one has no values and no probabilities.</summary>
    public sealed record Event(EventDeclaration Declaration, double[] Values, DiscreteDistribution Distribution);

    /// <summary>A branch in which only the events so far have been given values.</summary>
    private sealed record PartialBranch(Expr[] Next, Expr Probability, string Events);
}
