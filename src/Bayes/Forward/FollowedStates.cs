using Bayes.Formulas;
using Bayes.Models;
using Bayes.Numerics;

namespace Bayes.Forward;

/// <summary>Finds the states that people can be in while they have the covariates of the data's people.</summary>
/// <remarks>Once her rows end, a person moves as she expects to, so a search from the last of these finds the rest.</remarks>
internal static class FollowedStates
{
    /// <summary>A table for each period, in turn. A continuous state is 0 in them.</summary>
    public static IEnumerable<Table> Of(Scenario scenario, CancellationToken cancellation)
    {
        var model = scenario.Model;
        var covariates = scenario.Covariates!;
        var width = model.PeriodColumn + 1;
        TransitionEvaluator Evaluator(Rules rules)
        {
            var undrawn = rules with { Chains = [.. rules.Chains.Where(chain => !chain.IsIndependent)] };
            return new(model, BranchExpansion.Discrete(model, undrawn));
        }

        var baseline = Evaluator(model.Rules);
        var changed = scenario.PolicyRules is null ? null : Evaluator(scenario.PolicyRules);
        var population = scenario.Population;
        var entrants = Enumerable.Range(0, population.States.Rows).ToLookup(scenario.EntryPeriod);
        var lastEntry = entrants.Max(starts => starts.Key);

        // A tuple is a state and then the person.
        var tuple = new double[width + 1];
        var present = new RowIndex(tuple.Length);
        void Arrive(RowIndex states, int period)
        {
            if (covariates.RowIn((int)tuple[^1], period) is >= 0 and var row)
                covariates.Copy(row, tuple);
            else if (covariates.Process.HasDraws)
            {
                for (var point = 0; point < covariates.Process.FreshWeights.Length; point++)
                {
                    covariates.Process.SetFresh(point, tuple);
                    states.Add(tuple);
                }

                return;
            }

            states.Add(tuple);
        }

        var last = model.LastPeriod ?? Math.Max(scenario.Periods, scenario.PolicyRules is null ? 0 : scenario.Announced);
        for (var period = model.FirstPeriod; period <= last && (present.Count > 0 || period <= lastEntry); period++)
        {
            cancellation.ThrowIfCancellationRequested();
            foreach (var start in entrants[period])
            {
                population.States.Row(start).CopyTo(tuple, 0);
                tuple[^1] = population.Persons![start];
                Arrive(present, period);
            }

            var table = Table.Blank(present.Count, width);
            for (var row = 0; row < present.Count; row++)
            {
                for (var column = 0; column < width; column++)
                    table.Columns[column][row] = present[row][column];
            }

            yield return table;
            var next = new RowIndex(tuple.Length);
            var continuing = Enumerable
                .Range(0, period < last ? present.Count : 0)
                .Where(row => covariates.HasRowAfter((int)present[row][^1], period));
            foreach (var block in continuing.Chunk(Block.Size))
            {
                foreach (var transitions in changed is not null && scenario.InForce(period) ? [baseline, changed] : new[] { baseline })
                {
                    transitions.Load(table.Columns, block);
                    for (var branch = 0; branch < transitions.Rules.Branches.Count; branch++)
                    {
                        for (var lane = 0; lane < block.Length; lane++)
                        {
                            if (!transitions.IsPossible(branch, lane))
                                continue;
                            transitions.NextState(branch, lane, tuple.AsSpan(0, width));
                            tuple[^1] = present[block[lane]][^1];
                            Arrive(next, period + 1);
                        }
                    }
                }
            }

            present = next;
        }
    }
}
