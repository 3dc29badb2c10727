using Bayes.Data;
using Bayes.Formulas;
using Bayes.Models;
using Bayes.Numerics;

namespace Bayes.Forward;

/// <summary>
/// Finds the states that people can be in while they have the covariates of the data's people, and the moves between them.
/// </summary>
/// <remarks>
/// A destination is a row of a period's states or, where the fresh covariates are still to be drawn, the complement ~k of the k-th of
/// that period's <see cref="Step.Draws"/>. People whose rows have ended are no longer told apart.
/// </remarks>
internal sealed class FollowedStates
{
    /// <summary>The destination of a move that cannot happen.</summary>
    public const int Nowhere = int.MinValue;
    private const int Nobody = -1;

    private readonly Scenario scenario;
    private readonly CovariatePaths covariates;
    private readonly TransitionEvaluator baseline;
    private readonly TransitionEvaluator? changed;
    private readonly int drawColumn;

    /// <summary>A state and then the person.</summary>
    private readonly double[] tuple;
    private double room;
    private RowIndex present;
    private RowIndex undrawn;
    private List<int[]> draws = [];

    public FollowedStates(Scenario scenario)
    {
        this.scenario = scenario;
        var model = scenario.Model;
        covariates = scenario.Covariates!;
        TransitionEvaluator Evaluator(Rules rules) =>
            new(model, BranchExpansion.Discrete(model, rules with { Chains = [.. rules.Chains.Where(chain => !chain.IsIndependent)] }));
        baseline = Evaluator(model.Rules);
        changed = scenario.PolicyRules is null ? null : Evaluator(scenario.PolicyRules);
        drawColumn = model.States.FirstOrDefault(state => state.Role?.Part == CovariatePart.Draw)?.Index ?? -1;
        tuple = new double[model.PeriodColumn + 2];
        present = new(tuple.Length);
        undrawn = new(tuple.Length);
    }

    /// <summary>A table for each period, as far as people have rows. A search from these for what people expect finds the rest.</summary>
    public static IEnumerable<Table> Of(Scenario scenario, CancellationToken cancellation) =>
        new FollowedStates(scenario).Search(pastRows: false, double.PositiveInfinity, cancellation).Select(step => step.States);

    /// <summary>The rules whose branches <see cref="Step.Baseline"/> or <see cref="Step.Changed"/> follow.</summary>
    public Rules Moves(bool isChanged) => (isChanged ? changed! : baseline).Rules;

    /// <summary>Each period in turn, while anyone is present or still to enter. One instance searches once.</summary>
    /// <param name="pastRows">Whether to go on once a person's rows end. From there she moves as she expects to.</param>
    /// <param name="maxStates">Over all the periods.</param>
    /// <param name="cancellation">Stops the search.</param>
    /// <exception cref="InputException">There are more.</exception>
    public IEnumerable<Step> Search(bool pastRows, double maxStates, CancellationToken cancellation)
    {
        room = maxStates;
        var model = scenario.Model;
        var population = scenario.Population;
        var entrants = Enumerable.Range(0, population.States.Rows).ToLookup(scenario.EntryPeriod);
        var lastEntry = entrants.Max(starts => starts.Key);
        var last = model.LastPeriod ?? Math.Max(scenario.Periods, scenario.PolicyRules is null ? 0 : scenario.Announced);
        for (var period = model.FirstPeriod; period <= last && (present.Count > 0 || period <= lastEntry); period++)
        {
            cancellation.ThrowIfCancellationRequested();
            var entries = new List<(int Start, int Destination)>();
            foreach (var start in entrants[period])
            {
                population.States.Row(start).CopyTo(tuple, 0);
                entries.Add((start, Arrive(population.Persons![start], period)));
            }

            var (states, drawn) = (present, draws);
            room -= states.Count;
            (present, undrawn, draws) = (new(tuple.Length), new(tuple.Length), []);
            var table = Table.Blank(states.Count, tuple.Length - 1);
            var persons = new int[states.Count];
            for (var row = 0; row < states.Count; row++)
            {
                for (var column = 0; column < table.Columns.Length; column++)
                    table.Columns[column][row] = states[row][column];
                var person = (int)states[row][^1];
                persons[row] = person != Nobody && covariates.HasRowAfter(person, period) ? person : Nobody;
            }

            int[] moving = [.. Enumerable.Range(0, period < last ? states.Count : 0).Where(row => pastRows || persons[row] != Nobody)];
            yield return new(
                table,
                drawn,
                entries,
                Move(baseline, table, moving, persons, period),
                changed is not null && scenario.InForce(period) ? Move(changed, table, moving, persons, period) : null
            );
        }
    }

    private int[][] Move(TransitionEvaluator transitions, Table table, int[] moving, int[] persons, int period)
    {
        int[][] destinations = [.. transitions.Rules.Branches.Select(_ => Enumerable.Repeat(Nowhere, table.Rows).ToArray())];
        foreach (var block in moving.Chunk(Block.Size))
        {
            transitions.Load(table.Columns, block);
            for (var branch = 0; branch < destinations.Length; branch++)
            {
                for (var lane = 0; lane < block.Length; lane++)
                {
                    if (!transitions.IsPossible(branch, lane))
                        continue;
                    transitions.NextState(branch, lane, tuple.AsSpan(..^1));
                    destinations[branch][block[lane]] = Arrive(persons[block[lane]], period + 1);
                }
            }
        }

        return destinations;
    }

    /// <summary>The destination of someone who reaches <see cref="tuple"/>, before she sees the period's covariates.</summary>
    private int Arrive(int person, int period)
    {
        if (present.Count > room)
            throw new InputException("There are too many states to follow everyone's covariates.") { HasTooManyStates = true };
        tuple[^1] = person;
        var process = covariates.Process;
        var row = person == Nobody ? -1 : covariates.RowIn(person, period);
        if (row >= 0)
            covariates.Copy(row, tuple);
        if (row >= 0 || process.FreshWeights is [])
            return present.Add(tuple);

        // The last draw says nothing of the next, so it must not tell states apart.
        tuple[drawColumn] = 0;
        process.SetFresh(0, tuple);
        var index = undrawn.Add(tuple);
        if (index < draws.Count)
            return ~index;
        draws.Add(new int[process.FreshWeights.Length]);
        for (var point = 0; point < process.FreshWeights.Length; point++)
        {
            process.SetFresh(point, tuple);
            draws[index][point] = present.Add(tuple);
        }

        return ~index;
    }

    /// <summary>One period.</summary>
    /// <param name="States">A continuous state is 0 in them.</param>
    /// <param name="Draws">For each state whose fresh covariates are still to be drawn, the row that each point gives.</param>
    /// <param name="Entries">The population's starts that enter, and where.</param>
    /// <param name="Baseline">By branch and row: the destination in the next period.</param>
    /// <param name="Changed">The same under the policy; null unless it is in force.</param>
    public sealed record Step(
        Table States,
        List<int[]> Draws,
        List<(int Start, int Destination)> Entries,
        int[][] Baseline,
        int[][]? Changed
    );
}
