using System.Runtime.CompilerServices;
using Bayes.Models;

namespace Bayes.States;

/// <summary>Spares the search for reachable states the many branches that lead where others already have.</summary>
internal sealed class NewMoves(StateLayout layout, TransitionEvaluator transitions)
{
    private readonly MoveClasses classes = new(layout, transitions.Rules, transitions.States);

    /// <summary>By group and cell: the targets that moves from the present layer have had.</summary>
    private readonly Dictionary<long, TargetSet> entered = [];
    private readonly List<(int Lane, bool[] Possible, int[] Targets, TargetSet Entered)> open = [];
    private readonly List<(int Branch, int Lane)> found = [];
    private int presentLayer;

    /// <summary>The possible moves of the evaluator's block that are the first to enter a row at a cell, by branch and then lane.</summary>
    /// <param name="layer">The layer that the block is in.</param>
    /// <param name="slots">Each lane's slot or cell.</param>
    /// <returns>Valid until the next call.</returns>
    public List<(int Branch, int Lane)> Find(int layer, ReadOnlySpan<int> slots)
    {
        if (layer != presentLayer)
            entered.Clear();
        presentLayer = layer;
        found.Clear();
        foreach (var choice in classes.Choices)
        {
            choice.Classify(slots.Length);
            FindOpenLanes(choice, slots);
            Enter(choice.Branches);
        }

        return found;
    }

    /// <summary>The lanes whose groups still lack some target.</summary>
    private void FindOpenLanes(MoveClasses.OfChoice choice, ReadOnlySpan<int> slots)
    {
        open.Clear();
        for (var lane = 0; lane < slots.Length; lane++)
        {
            if (choice.Possible[choice.DistributionOf[lane]] is not { } possible)
                continue;
            var key = (long)choice.GroupOf[lane] * layout.Width + slots[lane] % layout.Width;
            if (!entered.TryGetValue(key, out var set))
                entered[key] = set = new();
            if (set.Count == classes.Targets.Count)
                continue;
            set.Reserve(classes.Targets.Count);
            open.Add((lane, possible, choice.Patterns[choice.PatternOf[lane]], set));
        }
    }

    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    private void Enter(int[] branches)
    {
        for (var branch = 0; branch < branches.Length && open.Count > 0; branch++)
        {
            foreach (var (lane, possible, targets, set) in open)
            {
                if (possible[branch] && set.Add(targets[branch]))
                    found.Add((branches[branch], lane));
            }
        }
    }

    /// <summary>A bit for each target.</summary>
    private sealed class TargetSet
    {
        private ulong[] words = [];

        public int Count { get; private set; }

        public void Reserve(int targets)
        {
            if (targets > 64L * words.Length)
                Array.Resize(ref words, Math.Max(2 * words.Length, targets / 64 + 1));
        }

        /// <summary>False if it was there already.</summary>
        public bool Add(int target)
        {
            var bit = 1UL << (target & 63);
            if ((words[target >> 6] & bit) != 0)
                return false;
            words[target >> 6] |= bit;
            Count++;
            return true;
        }
    }
}
