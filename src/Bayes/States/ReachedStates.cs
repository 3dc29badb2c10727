using Bayes.Numerics;

namespace Bayes.States;

/// <summary>The rows of one period, and which of their slots can be reached.</summary>
internal sealed class ReachedStates(StateLayout layout)
{
    private bool[] reached = [];

    public RowIndex Rows { get; } = new(layout.Endogenous.Length);

    /// <summary>Slots whose successors are still to be found.</summary>
    public List<int> Frontier { get; set; } = [];

    public bool IsReached(int slot) => slot < reached.Length && reached[slot];

    public void Visit(int slot)
    {
        if (slot >= reached.Length)
            Array.Resize(ref reached, Math.Max(2 * reached.Length, slot + 1));
        if (!reached[slot])
            Frontier.Add(slot);
        reached[slot] = true;
    }
}
