using Bayes.Models;
using Bayes.Numerics;
using static System.FormattableString;

namespace Bayes.Data;

/// <summary>Everyone's covariates in the data, held-out rows included, and what people expect of them.</summary>
internal sealed class CovariatePaths
{
    /// <summary>By default the fresh covariates have so many points over the states of a solution, within the bounds below.</summary>
    private const double DefaultSlots = 200_000;
    private const int MinDefaultPoints = 64;

    /// <summary>Where Emax is approximated each point is a move of its own, so there are fewer.</summary>
    private const int PointsAsMoves = 16;
    private const int MaxGap = 100_000;

    private readonly Model model;
    private readonly Observations data;
    private readonly int[] columns;

    /// <summary>By person, with the number of rows last.</summary>
    private readonly int[] firstRows;

    /// <summary>By person: her position on her foreseen path in the model's first period, if that is before her first row.</summary>
    private readonly double[] startPositions;
    private readonly double[] cumulativeWeights;

    /// <param name="model">A model with covariates.</param>
    /// <param name="data">All the rows that are kept. Their blanks, positions and draws are filled in.</param>
    public CovariatePaths(Model model, Observations data)
    {
        this.model = model;
        this.data = data;
        columns = [.. model.States.Where(state => state.Role is not null).Select(state => state.Index)];
        firstRows = [.. data.FirstRows, data.Periods.Length];
        startPositions = new double[data.PersonIds.Length];
        var isStatic = model.Rules.Discount.Is(0);
        var blanks = model.States.Select(FillBlanks).ToArray();
        var position = Find(CovariatePart.Position);
        var (points, weights, distinct) = FreshDistribution(isStatic);
        Process = new()
        {
            IsStatic = isStatic,
            Blanks = blanks,
            PositionColumn = position,
            NextOnPath = position < 0 || isStatic ? new double[]?[blanks.Length] : NumberPaths(position),
            FreshPoints = points,
            FreshWeights = weights,
            DistinctFreshRows = distinct,
        };
        cumulativeWeights = [.. weights];
        for (var point = 1; point < weights.Length; point++)
            cumulativeWeights[point] += cumulativeWeights[point - 1];
        bool Changes(int column) =>
            Enumerable.Range(0, data.Periods.Length).Any(row => !data.IsFirst(row) && Column(column)[row] != Column(column)[row - 1]);
        HasSurprises = isStatic || weights is not [] || Observed(CovariateKind.Lasting).Any(Changes);
    }

    public CovariateProcess Process { get; }

    /// <summary>Whether a person's own rows can differ from where the model's rules would take her.</summary>
    public bool HasSurprises { get; }

    public IEnumerable<string> Notes
    {
        get
        {
            if (Process.IsReduced)
                yield return Invariant($"People expect the fresh covariates to come from {Process.FreshWeights.Length:N0} of the data's ")
                    + Invariant(
                        $"{Process.DistinctFreshRows:N0} distinct rows, weighted to have the same moments. `Points` sets how many."
                    );
        }
    }

    /// <summary>Gives some of the same rows, read without the rest, what was worked out from them all.</summary>
    public void Complete(Observations part)
    {
        var rowOfLine = data.Lines.Index().ToDictionary(row => row.Item, row => row.Index);
        foreach (var column in columns)
        {
            for (var row = 0; row < part.Lines.Length; row++)
                part.States.Columns[column][row] = Column(column)[rowOfLine[part.Lines[row]]];
        }
    }

    public int PersonOf(string id) =>
        Array.BinarySearch(
            data.PersonIds,
            id,
            Comparer<string>.Create((a, b) => a.Length != b.Length ? a.Length - b.Length : string.CompareOrdinal(a, b))
        );

    /// <summary>Moves the state of her first row back to the model's first period. Until that row she has its values.</summary>
    public void MoveToFirstPeriod(int person, Span<double> state)
    {
        if (Process.HasPaths)
            state[Process.PositionColumn] = startPositions[person];
    }

    /// <summary>Her row in a period of a simulation, or -1. In an infinite horizon, a simulation starts with her first row.</summary>
    public int RowIn(int person, int period)
    {
        var first = firstRows[person];
        var wanted = model.IsFinite ? period : data.Periods[first] + period - model.FirstPeriod;
        return Math.Max(-1, Array.BinarySearch(data.Periods, first, firstRows[person + 1] - first, wanted));
    }

    /// <summary>Whether she has a row after a period of a simulation.</summary>
    public bool HasRowAfter(int person, int period) =>
        data.Periods[firstRows[person + 1] - 1] > (model.IsFinite ? period : data.Periods[firstRows[person]] + period - model.FirstPeriod);

    /// <summary>Writes a row's covariates into a state.</summary>
    public void Copy(int row, Span<double> state)
    {
        foreach (var column in columns)
            state[column] = Column(column)[row];
    }

    /// <summary>The point of the fresh covariates' distribution at which the cumulative weight passes a uniform draw.</summary>
    public int Draw(double uniform)
    {
        var found = Array.BinarySearch(cumulativeWeights, uniform * cumulativeWeights[^1]);
        return found < 0 ? ~found : found;
    }

    private double[] Column(int column) => data.States.Columns[column];

    private int Find(CovariatePart part) => model.States.FirstOrDefault(state => state.Role?.Part == part)?.Index ?? -1;

    private int[] Observed(CovariateKind kind) =>
        [.. model.States.Where(state => state.Role is { IsObserved: true } role && role.Kind == kind).Select(state => state.Index)];

    /// <summary>The number for a blank is near the column's own, since Emax may be interpolated across it.</summary>
    private double? FillBlanks(StateVariable state)
    {
        var values = Column(state.Index);
        if (state.Role is null || !values.Any(double.IsNaN))
            return null;
        var least = values.Where(double.IsFinite).DefaultIfEmpty().Min();
        var blank = least - Math.Max(1, Math.Abs(least));
        for (var row = 0; row < values.Length; row++)
            values[row] = double.IsNaN(values[row]) ? blank : values[row];
        return blank;
    }

    /// <summary>Numbers every distinct rest of a path, and writes each row's number. A gap keeps the values before it.</summary>
    /// <remarks>A position is its values and the next position, so going back from each path's end finds those that are shared.</remarks>
    private double[]?[] NumberPaths(int positionColumn)
    {
        const int Itself = -1;
        var foreseen = Observed(CovariateKind.Foreseen);
        var positions = new RowIndex(foreseen.Length + 1);
        var key = new double[foreseen.Length + 1];
        for (var person = 0; person < startPositions.Length; person++)
        {
            var next = Itself;
            for (var row = firstRows[person + 1] - 1; row >= firstRows[person]; row--)
            {
                for (var k = 0; k < foreseen.Length; k++)
                    key[k] = Column(foreseen[k])[row];
                bool StaysForEver() =>
                    next != Itself && positions[next][^1] == Itself && positions[next][..^1].SequenceEqual(key.AsSpan(..^1));
                void StepBack(long periods)
                {
                    if (periods > MaxGap)
                        throw data.Error(row, "has a gap of over 100,000 periods", ". Periods must be whole numbers one apart.");
                    for (; periods > 0 && !StaysForEver(); periods--)
                    {
                        key[^1] = next;
                        next = positions.Add(key);
                    }
                }

                StepBack(data.IsLast(row) ? 1 : (long)data.Periods[row + 1] - data.Periods[row]);
                Column(positionColumn)[row] = next;
                StepBack(model.IsFinite && data.IsFirst(row) ? data.Periods[row] - model.FirstPeriod : 0);
            }

            startPositions[person] = next;
        }

        var nextPositions = Enumerable
            .Range(0, positions.Count)
            .Select(position => positions[position][^1] == Itself ? position : (int)positions[position][^1])
            .ToArray();
        var byColumn = new double[]?[model.States.Count];
        byColumn[positionColumn] = Array.ConvertAll(nextPositions, position => (double)position);
        foreach (var (k, column) in foreseen.Index())
            byColumn[column] = Array.ConvertAll(nextPositions, position => positions[position][k]);
        return byColumn;
    }

    /// <summary>The points and their weights, from the distinct rows of fresh covariates. It also writes each row's draw.</summary>
    private (double[]?[] Points, double[] Weights, int Distinct) FreshDistribution(bool isStatic)
    {
        var points = new double[]?[model.States.Count];
        var fresh = Observed(CovariateKind.Fresh);
        if (fresh is [])
            return (points, [], 0);
        var distinct = new RowIndex(fresh.Length);
        var totals = new List<double>();
        var draws = Column(Find(CovariatePart.Draw));
        for (var row = 0; row < draws.Length; row++)
        {
            var weight = data.WeightOf(row);
            var point = weight > 0 ? distinct.Add(Array.ConvertAll(fresh, column => Column(column)[row])) : 0;
            if (weight > 0 && point == totals.Count)
                totals.Add(0);
            if (weight > 0)
                totals[point] += weight;
            draws[row] = isStatic ? 0 : point;
        }

        var total = totals.Sum();
        double[] weights = [.. totals.Select(weight => weight / total)];
        double[][] values = [.. fresh.Select((_, k) => Enumerable.Range(0, distinct.Count).Select(point => distinct[point][k]).ToArray())];
        if (!isStatic && PointCount() is var count && count < distinct.Count)
        {
            (var kept, weights, var cells) = ScenarioReduction.Reduce(values, weights, count);
            values = Array.ConvertAll(values, column => Array.ConvertAll(kept, point => column[point]));
            for (var row = 0; row < draws.Length; row++)
                draws[row] = cells[(int)draws[row]];
        }

        foreach (var (k, column) in fresh.Index())
            points[column] = values[k];
        return (points, weights, distinct.Count);
    }

    private int PointCount()
    {
        var asked = model.SolverOptions.Points;
        if (
            model.Rules.NeedsSplines
            || model.HasContinuousStates
            || model.SolverOptions.Solver is EmaxSolver.Interpolate or EmaxSolver.RandomGrid
        )
            return asked is null ? PointsAsMoves : 2 * PointsAsMoves;

        // Each set of traits and of other covariates is a problem of its own.
        int[] given =
        [
            .. model
                .States.Where(state =>
                    state is { IsTrait: true, Grid: null } || state.Role?.Kind is CovariateKind.Lasting or CovariateKind.Foreseen
                )
                .Select(state => state.Index),
        ];
        var problems = new RowIndex(given.Length + 1);
        for (var row = 0; row < data.Periods.Length; row++)
            problems.Add([.. given.Select(column => Column(column)[row]), 0]);
        var slots = model.States.Aggregate((double)problems.Count * model.LayerCount, (product, state) =>
            product * (state.Role is null ? state.Grid?.Count ?? 1 : 1)
        );
        return asked ?? (int)Math.Max(MinDefaultPoints, DefaultSlots / slots);
    }
}
