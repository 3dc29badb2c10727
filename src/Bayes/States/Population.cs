using System.Collections.Concurrent;
using Bayes.Data;
using Bayes.Formulas;
using Bayes.Mcmc;
using Bayes.Models;
using Bayes.Numerics;

namespace Bayes.States;

/// <summary>
/// Where people start: at <c>initial</c> where a state has one, else as the people in the data start, else in a chain's
/// stationary distribution. A state with none of these starts evenly over its values, and is listed in <see cref="UniformStates"/>.
/// </summary>
/// <remarks>
/// The share of people who start in s is n(s) p(s; θ) / Σ n p. n(s) counts the people in the data whose first row matches s in the
/// states that are taken from the data, and is 1 without data. p(s; θ) = Πₖ pₖ(sₖ | s; θ) is over the discrete states that are drawn.
/// </remarks>
internal sealed class Population
{
    private readonly Model model;

    /// <summary>n(s), by row of <see cref="States"/>.</summary>
    private readonly double[] counts;

    /// <summary>p(s; θ).</summary>
    private readonly Expr probability;

    /// <summary>Those that no thread is using. Compiling one costs far more than running it.</summary>
    private readonly ConcurrentBag<BlockProgram> programs = [];
    private readonly ConcurrentBag<ReverseProgram> reversePrograms = [];
    private double[]? fixedShares;

    /// <param name="model">The model, bound to any covariates.</param>
    /// <param name="panel">The data, or null.</param>
    /// <param name="byPerson">Whether each of the data's people has starts of her own, so that her covariates can be followed.</param>
    public Population(Model model, Panel? panel, bool byPerson = false)
    {
        this.model = model;
        var fromData = model.States.Where(state => !state.HasInitial && !state.IsHidden).ToList();
        UniformStates = panel is null ? [.. fromData.Where(state => !state.IsExogenous)] : [];
        RequireGrids(UniformStates);

        (var starts, StartWeights, StartOfPerson) = CountStarts(panel, fromData, byPerson);
        var drawn = model.States.Where(state => IsDrawn(state, hasData: panel is not null)).ToArray();
        var combinations = drawn.Aggregate(1.0, (product, state) => product * state.Grid!.Count);
        StateLayout.RequireCapacity(model, starts.Count * combinations);
        var candidates = CrossProduct(starts, drawn, (int)combinations);

        var factors = Array.ConvertAll(drawn, state => model.InitialDistributionOf(state)?.ProbabilityOf(state) ?? 1);
        probability = factors.Aggregate(Expr.One, Expr.AbsorbingProduct);
        IsInformative = drawn.Zip(factors).Any(pair => !pair.First.IsHidden && pair.Second.IsEstimated);

        var support = SupportOf(probability, candidates);
        States = candidates.Select(support);
        StartOfRow = Array.ConvertAll(support, row => row / (int)combinations);
        counts = Array.ConvertAll(StartOfRow, start => StartWeights[start]);
        Persons = byPerson ? Array.ConvertAll(support, row => (int)starts[row / (int)combinations][^1]) : null;
        CheckRequirements(model.WithDefaultArguments(model.Values), candidates);
    }

    /// <summary>Every state in which someone may start.</summary>
    public Table States { get; }

    /// <summary>By row of <see cref="States"/>: whose covariates those who start there have; null if nobody's are followed.</summary>
    public int[]? Persons { get; }

    /// <summary>By row of <see cref="States"/>: its start, which is all that the data say of a person before any state is drawn.</summary>
    public int[] StartOfRow { get; }

    /// <summary>By person in the data. Without data there is one.</summary>
    public int[] StartOfPerson { get; }

    /// <summary>By start: the weight of the people who have it.</summary>
    public double[] StartWeights { get; }

    public IReadOnlyList<StateVariable> UniformStates { get; }

    public bool IsEstimated => probability.IsEstimated;

    /// <summary>Whether people's first observed states say something about the parameters.</summary>
    public bool IsInformative { get; }

    /// <summary>The share of people who start in each of <see cref="States"/>.</summary>
    public double[] Shares(double[] parameters)
    {
        if (IsEstimated)
            return ComputeShares(parameters);
        fixedShares ??= ComputeShares(parameters);
        return [.. fixedShares];
    }

    /// <summary>Adds to a gradient what passes through the <see cref="Shares"/>, given their adjoints a.</summary>
    /// <remarks>The adjoint of p(s) is n(s) (a(s) - ā) / Σ n p, where ā is the mean of a over the population.</remarks>
    public void ReverseShares(double[] parameters, double[] adjoints, Span<double> gradient)
    {
        if (!IsEstimated)
            return;
        var masses = Probabilities(parameters);
        Simd.Multiply(masses, counts, masses);
        var total = Simd.Sum(masses);
        var mean = Simd.Dot(masses, adjoints) / total;
        var reverse = reversePrograms.TryTake(out var idle) ? idle : new(States, [probability]);
        reverse.Load(parameters);
        foreach (var block in new Blocks(0, States.Rows))
        {
            for (var lane = 0; lane < block.Count; lane++)
                reverse.SetSeed(0, lane, counts[block.Start + lane] * (adjoints[block.Start + lane] - mean) / total);
            reverse.Run(block, gradient);
        }

        reversePrograms.Add(reverse);
    }

    /// <summary>Picks a row of <see cref="States"/> for each of some people, by inverting the cumulative shares.</summary>
    public void Draw(double[] parameters, Span<int> starts, RandomStream random)
    {
        var cumulative = Shares(parameters);
        for (var i = 1; i < cumulative.Length; i++)
            cumulative[i] += cumulative[i - 1];
        foreach (ref var start in starts)
        {
            var found = Array.BinarySearch(cumulative, random.NextDouble() * cumulative[^1]);
            start = found < 0 ? ~found : found;
        }
    }

    /// <summary>The first states of people who start in given rows, with continuous states drawn from their distributions.</summary>
    public Table InitialStates(int[] starts, double[] parameters, RandomStream random)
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

    private static void RequireGrids(IEnumerable<StateVariable> uniformStates)
    {
        if (uniformStates.FirstOrDefault(state => state.Grid is null) is not { } gridless)
            return;
        if (gridless.Role is not null)
            throw gridless.Declaration.KeyError(
                "covariates come from the data, and there are none. Pass `DataFile`: a file of people, periods and covariates, "
                    + "which needs no choices."
            );
        var problem = gridless.IsContinuous
            ? "starts as the people in the data do, and there are none. Give it an 'initial'."
            : "takes its values from the data, and there are none. Give it 'values' and an 'initial' distribution.";
        throw gridless.Declaration.KeyError($"state '{gridless.Name}' {problem}");
    }

    /// <summary>Whether a state's first value is drawn from a distribution over its grid.</summary>
    private static bool IsDrawn(StateVariable state, bool hasData) =>
        state.InitialDistribution is not null || (!state.HasInitial && (!hasData || state.IsHidden));

    /// <summary>The rows whose probability is not zero at all values of the parameters.</summary>
    private static int[] SupportOf(Expr probability, Table states)
    {
        var possible = states.Evaluate(probability.WithParametersUnknown(), []);
        return [.. Enumerable.Range(0, states.Rows).Where(row => possible[row] != 0)];
    }

    /// <summary>Each person counts by the weight of her first row or, if all of those are 0, by her mean weight.</summary>
    private static double[] FirstWeights(Observations data) =>
        data.FirstRows.Any(row => data.WeightOf(row) > 0) ? [.. data.FirstRows.Select(data.WeightOf)] : data.PersonWeights();

    /// <summary>The data's distinct first rows, with <c>initial</c> values in place, and the number of people in each.</summary>
    /// <remarks>After the state comes the person, or 0 if people are not kept apart.</remarks>
    private (RowIndex Starts, double[] Counts, int[] OfPerson) CountStarts(Panel? panel, List<StateVariable> fromData, bool byPerson)
    {
        // Moving a late entrant back to the first period would give her a history that she cannot have had.
        var entersWhenSeen = panel is not null && fromData.Any(state => !state.IsExogenous && !state.IsTrait && state.Role is null);
        var firstRows = panel?.Observations.FirstRows.Select(panel.States.Row) ?? [new double[model.States.Count + 1]];
        var starts = new RowIndex(model.States.Count + 2);
        var startCounts = new List<double>();
        var weights = panel is null ? [1] : FirstWeights(panel.Observations);
        var ofPerson = new int[weights.Length];
        foreach (var (index, row) in firstRows.Index())
        {
            var person = panel?.Covariates?.PersonOf(panel.Observations.PersonIds[index]) ?? 0;
            foreach (var state in model.States.Where(state => state.HasInitial))
                row[state.Index] = state.InitialValue ?? 0;
            if (model.IsFinite && !entersWhenSeen)
            {
                row[model.PeriodColumn] = model.FirstPeriod;
                panel?.Covariates?.MoveToFirstPeriod(person, row);
            }

            var start = ofPerson[index] = starts.Add([.. row, byPerson ? person : 0]);
            if (start == startCounts.Count)
                startCounts.Add(0);
            startCounts[start] += weights[index];
        }

        return (starts, [.. startCounts], ofPerson);
    }

    private IEnumerable<Requirement> Requirements => model.States.SelectMany(state => state.InitialDistribution?.Requirements ?? []);

    private double[] Probabilities(double[] parameters)
    {
        if (!programs.TryTake(out var program))
            program = new(States, [probability, .. Requirements.Select(requirement => requirement.Quantity)], BlockMode.Plain);
        var (probabilities, isAllowed) = (new double[States.Rows], true);
        program.Load(parameters);
        foreach (var block in new Blocks(0, States.Rows))
        {
            program.Run(block);
            program.Output(0, block).CopyTo(block.Of(probabilities));
            foreach (var (index, requirement) in Requirements.Index())
            {
                foreach (var value in program.Output(1 + index, block))
                    isAllowed &= requirement.Allows(value);
            }
        }

        programs.Add(program);
        if (!isAllowed)
            CheckRequirements(parameters, States);
        return probabilities;
    }

    private double[] ComputeShares(double[] parameters)
    {
        var shares = Probabilities(parameters);
        Simd.Multiply(shares, counts, shares);
        var total = Simd.Sum(shares);
        return Array.ConvertAll(shares, share => share / total);
    }

    /// <summary>Each start with each combination of the drawn states' values.</summary>
    /// <remarks>The row is start × combinations + combination, and the first drawn state varies fastest.</remarks>
    private Table CrossProduct(RowIndex starts, StateVariable[] drawn, int combinations)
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

    private void CheckRequirements(double[] parameters, Table states)
    {
        foreach (var requirement in Requirements)
        {
            if (requirement.Violation(states, parameters, model) is { } violation)
                throw violation;
        }
    }
}
