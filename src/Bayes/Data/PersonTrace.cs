namespace Bayes.Data;

/// <summary>An edge from a choice's node to one of next period's states.</summary>
internal readonly record struct Arrival(int State, int From, int Term, long Outcomes, MoveMatch Match);

/// <summary>How far <see cref="HistoryTracer"/> has followed one person. In a gap, her row is the last one before it.</summary>
/// <remarks>
/// Before her first row, it is that one. In a set of outcomes, bit k is set if outcome k has a value in her row, and the choice records it.
/// </remarks>
internal sealed class PersonTrace(int row, int period, bool isUncertain)
{
    public int Row { get; set; } = row;

    public int Period { get; set; } = period;

    /// <summary>The depth of this period's states in the graph.</summary>
    public int Depth { get; set; } = 1;

    /// <summary>Whether she has more than one possible history, and so needs a graph.</summary>
    public bool IsUncertain => isUncertain;

    /// <summary>The states that she can be in this period.</summary>
    public List<(int Node, int State)> Frontier { get; } = [];

    /// <summary>A node for each choice that she can make in each of those states.</summary>
    public List<(int Node, long Outcomes)> Decisions { get; } = [];

    /// <summary>The edges from those nodes to next period's states.</summary>
    public List<Arrival> Arrivals { get; set; } = [];

    /// <summary>Whether one of those nodes cannot lead to her next row.</summary>
    public bool MoveRulesOut { get; set; }

    /// <summary>Why her first possible state could not lead to her next row, in case none can.</summary>
    public InputException? Incompatibility { get; set; }
}
