using Bayes.Formulas;
using Bayes.Mcmc;
using Bayes.Models;
using Bayes.Numerics;

namespace Bayes.States;

/// <summary>
/// Where people start: at <c>initial</c> where a state has one, else as the people in the data start, else in a chain's
/// stationary distribution. A state with none of these starts evenly over its values, and is listed in <see cref="UniformStates"/>.
/// </summary>
internal sealed class Population
{
    private readonly Model model;
    private readonly double[] counts;
    private readonly Expr probability;
    private double[]? fixedShares;

    public Population(Model model, Panel? panel)
    {
        this.model = model;
        var open = model.States.Where(state => !state.HasInitial && !state.IsHidden).ToList();
        UniformStates = panel is null ? [.. open.Where(state => !state.IsExogenous)] : [];
        if (UniformStates.FirstOrDefault(state => state.Grid is null) is { } trait)
            throw trait.Declaration.KeyError(
                trait.IsContinuous
                    ? $"state '{trait.Name}' starts as the people in the data do, and there are none. Give it an 'initial'."
                    : $"state '{trait.Name}' takes its values from the data, and there are none. Give it 'values' and an 'initial' distribution."
            );

        // Moving a late entrant back to the first period would give her a history that she cannot have had.
        var entersWhenSeen = open.Any(state => !state.IsExogenous && !state.IsPermanent);
        var starts = new RowIndex(model.States.Count + 1);
        var tally = new List<double>();
        foreach (var row in panel?.Observations.FirstRows.Select(panel.States.Row) ?? [new double[model.States.Count + 1]])
        {
            foreach (var state in model.States.Where(state => state.HasInitial))
                row[state.Index] = state.InitialValue ?? 0;
            if (model.IsFinite && !(entersWhenSeen && panel is not null))
                row[model.PeriodColumn] = model.FirstPeriod;
            if (starts.Add(row) == tally.Count)
                tally.Add(0);
            tally[starts.Find(row)]++;
        }

        var drawn = model
            .States.Where(state => state.InitialDistribution is not null || (!state.HasInitial && (panel is null || state.IsHidden)))
            .ToArray();
        var combinations = drawn.Aggregate(1.0, (product, state) => product * state.Grid!.Count);
        StateLayout.RequireRoom(model, starts.Count * combinations);
        var all = Cross(starts, drawn, (int)combinations);
        var probabilities = Array.ConvertAll(drawn, state => model.StartOf(state)?.ProbabilityOf(state) ?? 1);
        probability = probabilities.Aggregate(Expr.One, Expr.AbsorbingProduct);
        IsInformative = drawn.Zip(probabilities).Any(start => !start.First.IsHidden && start.Second.IsEstimated);
        var possible = all.Evaluate(probability.WithParametersUnknown(), []);
        var kept = Enumerable.Range(0, all.Rows).Where(row => possible[row] != 0).ToArray();
        States = all.Select(kept);
        counts = Array.ConvertAll(kept, row => tally[row / (int)combinations]);
        Check(model.WithZeroScores(model.Values), all);
    }

    /// <summary>Every state in which someone may start.</summary>
    public Table States { get; }

    public IReadOnlyList<StateVariable> UniformStates { get; }

    public bool IsEstimated => probability.IsEstimated;

    /// <summary>Whether people's first observed states say something about the parameters.</summary>
    public bool IsInformative { get; }

    /// <summary>The share of people who start in each of <see cref="States"/>.</summary>
    public double[] Shares(double[] parameters) => IsEstimated ? Compute(parameters) : [.. fixedShares ??= Compute(parameters)];

    /// <summary>Picks a row of <see cref="States"/> for each of some people.</summary>
    public void Draw(double[] parameters, Span<int> starts, RandomStream random)
    {
        var cumulative = Shares(parameters);
        for (var i = 1; i < cumulative.Length; i++)
            cumulative[i] += cumulative[i - 1];
        foreach (ref var start in starts)
            start = Array.BinarySearch(cumulative, random.NextDouble() * cumulative[^1]) is var found && found < 0 ? ~found : found;
    }

    /// <summary>The first states of people who start in given rows, with continuous states drawn from their distributions.</summary>
    public Table People(int[] starts, double[] parameters, RandomStream random)
    {
        var people = States.Select(starts);
        foreach (var state in model.States.Where(state => state.InitialNormal is not null))
        {
            // Its own column holds the score for a moment.
            random.Normals(people.Columns[state.Index]);
            people.Evaluate(state.InitialNormal!.At(Expr.Column(state.Index)), parameters).CopyTo(people.Columns[state.Index], 0);
        }

        return people;
    }

    private double[] Compute(double[] parameters)
    {
        Check(parameters, States);
        var shares = States.Evaluate(probability, parameters);
        Simd.Multiply(shares, counts, shares);
        var total = Simd.Sum(shares);
        return Array.ConvertAll(shares, share => share / total);
    }

    private Table Cross(RowIndex starts, StateVariable[] drawn, int combinations)
    {
        var rows = starts.Count * combinations;
        var columns = Enumerable.Range(0, model.States.Count + 1).Select(_ => new double[rows]).ToArray();
        for (var row = 0; row < rows; row++)
        {
            var (start, rest) = Math.DivRem(row, combinations);
            for (var column = 0; column < columns.Length; column++)
                columns[column][row] = starts[start][column];
            foreach (var state in drawn)
            {
                (rest, var level) = Math.DivRem(rest, state.Grid!.Count);
                columns[state.Index][row] = state.Grid[level];
            }
        }

        return new(rows, columns);
    }

    private void Check(double[] parameters, Table states)
    {
        foreach (var requirement in model.States.SelectMany(state => state.InitialDistribution?.Requirements ?? []))
        {
            if (requirement.Violation(states, parameters, model) is { } violation)
                throw violation;
        }
    }
}
