using Bayes.Formulas;
using Bayes.Solving;

namespace Bayes.Inference.RandomCoefficients;

/// <summary>What is solved to find one person's Emax at her own coefficients. Shared between threads.</summary>
/// <remarks>
/// With covariates, most of the model's states are other people's. So people are put in small groups, each with a problem over the
/// states that its members can reach. Its level of Emax may differ from the whole problem's, but only where that changes no choice.
/// </remarks>
internal sealed class PersonProblems
{
    private const int MinGroupSize = 12;

    /// <summary>Each thread keeps a solver for each group.</summary>
    private const int MaxGroups = 250;

    /// <summary>A group's problem must be this many times as cheap as the whole.</summary>
    private const int MinSaving = 4;

    private readonly int groupSize = int.MaxValue;

    public PersonProblems(EstimationProblem estimation)
    {
        Slots = estimation.PersonSlots;
        SlotOfEntry = new int[Slots.Size];
        var people = estimation.Panel.People;
        var size = Math.Max(MinGroupSize, (people + MaxGroups - 1) / MaxGroups);
        var whole = estimation.Problem;
        if (
            whole.Model.HasCovariates
            && !Slots.IsDense
            && Restricted(estimation, 0, size) is { } first
            && MinSaving * first.SweepCost <= whole.SweepCost
        )
        {
            groupSize = size;
            Problems = [first, .. Enumerable.Range(1, (people - 1) / size).Select(group => Restricted(estimation, group * size, size)!)];
            return;
        }

        Problems = [whole];
        foreach (var (entry, position) in Slots.Reads.SelectMany(reads => reads))
            SlotOfEntry[entry] = Slots.Needed[position];
    }

    public PersonSlots Slots { get; }

    /// <summary>By group.</summary>
    public IProblem[] Problems { get; }

    /// <summary>Whether there is one group, whose problem is the model's.</summary>
    public bool IsWhole => groupSize == int.MaxValue;

    /// <summary>By entry of everyone's Emax: its slot in a solution of her group's problem.</summary>
    public int[] SlotOfEntry { get; }

    public int GroupOf(int person) => person / groupSize;

    /// <summary>The problem of some people in a row, or null if the solver has none. It fills in their slots.</summary>
    private IDiscreteChoiceProblem? Restricted(EstimationProblem estimation, int first, int count)
    {
        static int FirstRow(int[] persons, int person)
        {
            var row = Array.BinarySearch(persons, person);
            while (row > 0 && persons[row - 1] == person)
                row--;
            return row < 0 ? ~row : row;
        }

        var model = estimation.Model;
        var terms = (
            from table in estimation.PersonTerms
            where table.EmaxIndices is not []
            let start = FirstRow(table.Persons, first)
            from row in Enumerable.Range(start, FirstRow(table.Persons, first + count) - start)
            select (Table: table, Row: row)
        ).ToList();
        var states = Table.Of(terms.ConvertAll(term => term.Table.States.Row(term.Row)), model.PeriodColumn + 1);
        var whole = (IDiscreteChoiceProblem)estimation.Problem;

        // People with no choice to explain read nothing, and any small problem serves them.
        if (whole.Within(terms is [] ? estimation.Panel.Histories.States.Select([0]) : states) is not { } problem)
            return null;
        var successors = problem.SuccessorsOf(states);
        foreach (var (index, branch) in problem.Rules.Branches.Index())
        {
            // A branch that cannot happen points at any slot, which may be one that she reads for another reason.
            var possible = states.Evaluate(branch.Possible, model.WithDefaultArguments(model.Anchor));
            foreach (var (row, term) in terms.Index().Where(term => possible[term.Index] != 0))
                SlotOfEntry[term.Table.EmaxIndices[index][term.Row]] = successors.Table.Successors[index][successors.Rows[row]];
        }

        return problem;
    }
}
