using Bayes.Data;
using Bayes.Formulas;
using Bayes.Mcmc;
using Bayes.Numerics;
using Bayes.Solving;

namespace Bayes.Forward;

/// <summary>Simulates people through a scenario, a period at a time, under any decision rule. One instance serves one thread.</summary>
/// <param name="path">What they expect. It must be solved before each run.</param>
/// <param name="cancellation">Stops a run between blocks of people.</param>
internal sealed class Simulator(ValueFunctionPath path, CancellationToken cancellation)
{
    private readonly Model model = path.Problem.Model;

    /// <summary>By lane, and then as many as a move takes.</summary>
    private double[] uniforms = [];

    /// <summary>Sees a block of people once they have chosen, and may change their choices before they move.</summary>
    public delegate void Visitor(int period, int firstPerson, ChoiceSampler sampler);

    /// <summary>
    /// Everyone takes the same count of random numbers in every period, present or not. So with one seed a person meets the same
    /// shocks with a policy as without it: common random numbers.
    /// </summary>
    /// <param name="people">Each one's first state, whose period says when she enters. They are moved in place.</param>
    /// <param name="periods">How many periods to go through, from the model's first.</param>
    /// <param name="policy">Whether they live under the policy.</param>
    /// <param name="random">Draws their shocks and moves.</param>
    /// <param name="visit">Told of each block in each period.</param>
    /// <param name="dataPersons">For each person, whose covariates she has; null if she has only those that she expects.</param>
    public void Run(Table people, int periods, bool policy, RandomStream random, Visitor visit, int[]? dataPersons = null)
    {
        var stopped = new bool[people.Rows];
        var slots = path.Problem.Listed?.Find(people) ?? new int[people.Rows];
        for (var period = model.FirstPeriod; period < model.FirstPeriod + periods; period++)
        {
            var rule = path.RuleIn(period, policy);
            var sampler = rule.Sampler;
            var persons = sampler.Persons;
            var perMove = rule.UniformsPerMove;
            if (path.Problem is { Listed: null, Scenario.Covariates: { } covariates })
                SetCovariates(covariates, people, dataPersons, period, random);
            rule.LookAhead(period, path.ValuesAfter(period, policy));
            foreach (var block in new Blocks(0, people.Rows))
            {
                cancellation.ThrowIfCancellationRequested();
                sampler.Draw(block.Count, random);
                DrawUniforms(block.Count * perMove, random);
                persons.Occupied = Present(block.Of(people.Columns[^1]), block.Of(stopped), period);
                if (persons.Occupied is [])
                    continue;
                for (var column = 0; column < persons.States.Length; column++)
                    block.Of(people.Columns[column]).CopyTo(persons.States[column]);
                block.Of(slots).CopyTo(persons.Slots);

                rule.Evaluate();
                sampler.Choose(block.Count);
                visit(period, block.Start, sampler);
                if (period == model.LastPeriod)
                    continue;
                foreach (var lane in persons.Occupied)
                {
                    var person = block.Start + lane;
                    stopped[person] = !rule.Move(lane, uniforms.AsSpan(lane * perMove, perMove), people, person);
                }

                persons.Slots.AsSpan(0, block.Count).CopyTo(block.Of(slots));
            }
        }
    }

    /// <summary>Gives each person her own row if she has one, and otherwise a draw of the fresh covariates.</summary>
    private void SetCovariates(CovariatePaths covariates, Table people, int[]? dataPersons, int period, RandomStream random)
    {
        var state = new double[people.Columns.Length];
        var hasFresh = covariates.Process.FreshWeights is not [];
        for (var person = 0; person < people.Rows; person++)
        {
            var uniform = hasFresh ? random.NextDouble() : 0;
            if (model.IsFinite && people.Columns[^1][person] != period)
                continue;
            for (var column = 0; column < state.Length; column++)
                state[column] = people.Columns[column][person];
            if (dataPersons is not null && covariates.RowIn(dataPersons[person], period) is >= 0 and var row)
                covariates.Copy(row, state);
            else if (hasFresh)
                covariates.Process.SetFresh(covariates.Draw(uniform), state);
            for (var column = 0; column < state.Length; column++)
                people.Columns[column][person] = state[column];
        }
    }

    private void DrawUniforms(int count, RandomStream random)
    {
        if (uniforms.Length < count)
            uniforms = new double[count];
        for (var i = 0; i < count; i++)
            uniforms[i] = random.NextDouble();
    }

    /// <summary>The lanes of those who have entered and not stopped. In an infinite horizon everyone enters at once.</summary>
    private int[] Present(ReadOnlySpan<double> periods, ReadOnlySpan<bool> stopped, int period)
    {
        Span<int> lanes = stackalloc int[periods.Length];
        var now = model.IsFinite ? period : 0;
        var count = 0;
        for (var lane = 0; lane < periods.Length; lane++)
        {
            if (!stopped[lane] && periods[lane] == now)
                lanes[count++] = lane;
        }

        return lanes[..count].ToArray();
    }
}
