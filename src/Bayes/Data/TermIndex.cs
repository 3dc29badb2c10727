using Bayes.Formulas;
using Bayes.Numerics;

namespace Bayes.Data;

/// <summary>Terms that share one formula.</summary>
/// <param name="Formula">A move's or a start's log probability; null for an observation, whose formula depends on the shocks.</param>
/// <param name="Choice">An observation's choice.</param>
/// <param name="Outcomes">The outcomes seen with it; for a move's density, the states arrived at.</param>
internal sealed record TermGroup(Expr? Formula, int Choice, int[] Outcomes)
{
    /// <summary>For each term: its state's number, then the values of the outcomes.</summary>
    public RowIndex Rows { get; } = new(1 + Outcomes.Length);

    public List<int> Terms { get; } = [];
}

/// <summary>
/// Numbers the distinct log probabilities that a likelihood is made of, so that each is computed once however often it occurs.
/// </summary>
internal sealed class TermIndex
{
    /// <summary>The term that is always 0.</summary>
    public const int Certain = 0;

    private readonly Dictionary<Expr, TermGroup> byProbability = [];
    private readonly Dictionary<(int Choice, long Outcomes), TermGroup> byObservation = [];

    public int Count { get; private set; } = 1;

    public List<TermGroup> Groups { get; } = [];

    /// <summary>The log of a probability at a state.</summary>
    /// <param name="probability">The probability, or a density that reads the arrival from the columns after the state's.</param>
    /// <param name="state">The state's number.</param>
    /// <param name="arrival">The state arrived at, for a density.</param>
    public int Probability(Expr probability, int state, ReadOnlySpan<double> arrival = default)
    {
        if (probability.Is(1))
            return Certain;
        if (!byProbability.TryGetValue(probability, out var group))
        {
            group = new(Expr.Log(probability), -1, [.. Enumerable.Range(0, arrival.Length)]);
            byProbability[probability] = group;
            Groups.Add(group);
        }

        // A probability that reads no state is the same term at all of them.
        return Add(group, probability.Uses.HasFlag(Uses.Column) ? [state, .. arrival] : [0, .. new double[arrival.Length]]);
    }

    /// <summary>The log of the joint probability of a choice and density of some outcomes, which are NaN where not seen.</summary>
    public int Observation(int state, int choice, ReadOnlySpan<double> outcomes)
    {
        Span<double> row = stackalloc double[1 + outcomes.Length];

        // Bit k of the pattern is set if outcome k is seen.
        var pattern = 0L;
        var length = 1;
        row[0] = state;
        for (var outcome = 0; outcome < outcomes.Length; outcome++)
        {
            if (double.IsNaN(outcomes[outcome]))
                continue;
            pattern |= 1L << outcome;
            row[length++] = outcomes[outcome];
        }

        if (!byObservation.TryGetValue((choice, pattern), out var group))
        {
            group = new(null, choice, Bits(pattern));
            byObservation[(choice, pattern)] = group;
            Groups.Add(group);
        }

        return Add(group, row[..length]);
    }

    private static int[] Bits(long pattern) => [.. Enumerable.Range(0, 63).Where(bit => (pattern >> bit & 1) == 1)];

    private int Add(TermGroup group, ReadOnlySpan<double> row)
    {
        var index = group.Rows.Add(row);
        if (index == group.Terms.Count)
            group.Terms.Add(Count++);
        return group.Terms[index];
    }
}
