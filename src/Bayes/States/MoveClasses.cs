using Bayes.Formulas;
using Bayes.Models;
using Bayes.Numerics;

namespace Bayes.States;

/// <summary>Finds which states share their moves, where a choice has too many branches to follow each from every state.</summary>
/// <remarks>
/// An endogenous state is <em>random</em> if its next value differs between the branches of some choice, and otherwise <em>sure</em>.
/// The next values of the sure states are a <em>group</em>, and those of the random states a <em>target</em>: together they pick a row.
/// The moves of a choice from a state are then three numbers: a group, a <em>pattern</em> that lists each branch's target, and a
/// <em>distribution</em> that lists each branch's probability. Branches are evaluated only for a pattern or a distribution that is new.
/// </remarks>
internal sealed class MoveClasses
{
    /// <summary>With fewer branches, following each on SIMD lanes is as fast.</summary>
    private const int MinBranches = 32;

    private readonly StateVariable[] random;
    private readonly StateVariable[] sure;

    /// <param name="layout">The layout of the states.</param>
    /// <param name="rules">The rules.</param>
    /// <param name="block">A table of one block of states, which the caller refills.</param>
    public MoveClasses(StateLayout layout, Rules rules, Table block)
    {
        bool IsRandom(StateVariable state) =>
            rules.Payoffs.Any(payoff => payoff.Branches.DistinctBy(branch => rules.Branches[branch].Next[state.Index]).Count() > 1);
        random = [.. layout.Endogenous.Where(IsRandom)];
        sure = [.. layout.Endogenous.Except(random)];
        Targets = new(random.Length);
        Groups = new(sure.Length);
        var continuing = Enumerable.Range(0, rules.Payoffs.Count).Where(choice => rules.Payoffs[choice].Branches is not []);
        Choices = [.. continuing.Select(choice => new OfChoice(this, rules, choice, block))];
    }

    public RowIndex Targets { get; }

    public RowIndex Groups { get; }

    /// <summary>The choices that do not stop the problem.</summary>
    public OfChoice[] Choices { get; }

    public static bool Suits(Rules rules) => rules.Payoffs.Any(payoff => payoff.Branches.Length >= MinBranches);

    /// <summary>The group and the target of a row of a table of states. Each is -1 if no move has had it.</summary>
    public (int Group, int Target) Locate(Table states, int row)
    {
        Span<double> tuple = stackalloc double[sure.Length + random.Length];
        for (var i = 0; i < tuple.Length; i++)
            tuple[i] = states.Columns[(i < sure.Length ? sure[i] : random[i - sure.Length]).Index][row];
        return (Groups.Find(tuple[..sure.Length]), Targets.Find(tuple[sure.Length..]));
    }

    /// <summary>Next values as their grids have them, or as they are if they have none, from consecutive outputs of a program.</summary>
    private static ReadOnlySpan<double> Matched(StateVariable[] states, BlockProgram program, int first, int lane, Span<double> tuple)
    {
        for (var i = 0; i < states.Length; i++)
        {
            var next = program.Output(first + i, lane);
            var matched = states[i].Match(next);
            tuple[i] = double.IsNaN(matched) ? next : matched;
        }

        return tuple[..states.Length];
    }

    /// <summary>The moves of one choice. Its branches count from 0 here.</summary>
    internal sealed class OfChoice
    {
        private readonly MoveClasses all;
        private readonly Table block;
        private readonly RowClasses distributions;
        private readonly RowClasses patterns;
        private readonly BlockProgram possible;
        private readonly BlockProgram randomNext;
        private readonly BlockProgram sureNext;
        private readonly double[] tuple;

        public OfChoice(MoveClasses all, Rules rules, int choice, Table block)
        {
            this.all = all;
            this.block = block;
            Choice = choice;
            Branches = rules.Payoffs[choice].Branches;
            var branches = Array.ConvertAll(Branches, branch => rules.Branches[branch]);
            Probabilities = Array.ConvertAll(branches, branch => branch.Probability);
            Requirements = [.. rules.Requirements.Where(requirement => requirement.MovesOf == choice && requirement.VariesByState)];

            var conditions = Array.ConvertAll(branches, branch => branch.Possible);
            var quantities = Probabilities.Concat(Requirements.Select(requirement => requirement.Quantity));
            Expr[] successors = [.. branches.SelectMany(branch => all.random.Select(state => branch.Next[state.Index]))];
            distributions = new(block, RowClasses.Keys(quantities).Concat(RowClasses.Keys(conditions)));
            patterns = new(block, RowClasses.Keys(successors));
            possible = Compile(conditions);
            randomNext = Compile(successors);
            sureNext = Compile([.. all.sure.Select(state => branches[0].Next[state.Index])]);
            tuple = new double[all.sure.Length + all.random.Length];
        }

        public int Choice { get; }

        /// <summary>Their indices in <see cref="Rules.Branches"/>.</summary>
        public int[] Branches { get; }

        /// <summary>By branch.</summary>
        public Expr[] Probabilities { get; }

        /// <summary>What the events require of each state. It is the same for all states with one distribution.</summary>
        public Requirement[] Requirements { get; }

        /// <summary>By distribution: the first state that had it.</summary>
        public List<double[]> Examples { get; } = [];

        /// <summary>By distribution and branch: whether it can happen. Null if none can, as where the choice is not available.</summary>
        public List<bool[]?> Possible { get; } = [];

        /// <summary>By pattern and branch: its target.</summary>
        public List<int[]> Patterns { get; } = [];

        /// <summary>By lane.</summary>
        public int[] DistributionOf => distributions.Of;

        /// <summary>By lane.</summary>
        public int[] PatternOf => patterns.Of;

        /// <summary>By lane; -1 where no branch can happen.</summary>
        public int[] GroupOf { get; } = new int[Block.Size];

        /// <summary>Sorts out the first so many states of the block.</summary>
        public void Classify(int count)
        {
            AddDistributions(count);
            AddPatterns(count);
            sureNext.Run(new(0, count));
            for (var lane = 0; lane < count; lane++)
                GroupOf[lane] = Possible[DistributionOf[lane]] is null ? -1 : all.Groups.Add(Matched(all.sure, sureNext, 0, lane, tuple));
        }

        private BlockProgram Compile(Expr[] formulas)
        {
            var program = new BlockProgram(block, formulas, BlockMode.Plain);
            program.Load([]);
            return program;
        }

        private void AddDistributions(int count)
        {
            distributions.Classify(count);
            if (distributions.Firsts.Count > 0)
                possible.Run(new(0, count));
            foreach (var lane in distributions.Firsts)
            {
                var canHappen = new bool[Branches.Length];
                for (var branch = 0; branch < canHappen.Length; branch++)
                    canHappen[branch] = possible.Output(branch, lane) != 0;
                Possible.Add(canHappen.Contains(true) ? canHappen : null);
                Examples.Add(block.Row(lane));
            }
        }

        private void AddPatterns(int count)
        {
            patterns.Classify(count);
            if (patterns.Firsts.Count > 0)
                randomNext.Run(new(0, count));
            foreach (var lane in patterns.Firsts)
            {
                var targets = new int[Branches.Length];
                for (var branch = 0; branch < targets.Length; branch++)
                    targets[branch] = all.Targets.Add(Matched(all.random, randomNext, branch * all.random.Length, lane, tuple));
                Patterns.Add(targets);
            }
        }
    }
}
