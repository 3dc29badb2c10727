using Bayes.Data;
using Bayes.Formulas;
using Bayes.Models;
using Bayes.Numerics;

namespace Bayes.Likelihoods.Moments;

/// <summary>Rows of real or simulated people, in order of person and period.</summary>
/// <param name="Table">With a <see cref="Moment"/>'s columns, but for its lags.</param>
/// <param name="Choices">By row; -1 if it is missing.</param>
/// <param name="Weights">By row.</param>
internal sealed record PersonPeriods(Table Table, int[] Choices, double[] Weights)
{
    public static PersonPeriods Of(Observations data)
    {
        static double[] Numbers(int[] column) => Array.ConvertAll(column, value => (double)value);
        double[][] columns = [.. data.States.Columns[..^1], Numbers(data.Periods), Numbers(data.Persons), .. data.Outcomes];
        return new(new(data.Persons.Length, columns), data.Choices, [.. data.Persons.Select((_, row) => data.WeightOf(row))]);
    }
}

/// <summary>The rows that count towards one moment, with their cells and variables. Shared between threads.</summary>
/// <remarks>A row counts if it passes <c>where</c>, and none of the formulas is missing or undefined there.</remarks>
internal sealed class MomentRows
{
    private readonly Moment moment;

    /// <summary>By variable and row.</summary>
    private readonly double[][] variables;
    private readonly (int Row, int Person, int Cell, double Weight)[] counted;

    /// <param name="moment">The moment.</param>
    /// <param name="rows">All the rows.</param>
    /// <param name="cells">The only cells that count; null for all that the rows fill.</param>
    public MomentRows(Moment moment, PersonPeriods rows, RowIndex? cells = null)
    {
        this.moment = moment;
        var (periods, persons) = (rows.Table.Columns[moment.PersonColumn - 1], rows.Table.Columns[moment.PersonColumn]);
        var choices = Array.ConvertAll(rows.Choices, choice => choice < 0 ? double.NaN : choice);
        List<double[]> columns = [.. rows.Table.Columns];
        double[] Evaluate(Expr formula)
        {
            var withChoices = formula.Replace(Op.Choice, choice => Expr.Apply(Op.Equal, Expr.Column(columns.Count), choice));
            return new Table(choices.Length, [.. columns, choices]).Evaluate(withChoices, []);
        }

        foreach (var (formula, lag) in moment.Lags)
            columns.Add(Lagged(Evaluate(formula), lag, persons, periods));
        variables = Array.ConvertAll(moment.Variables, Evaluate);
        var (groups, where) = (Array.ConvertAll(moment.Groups, Evaluate), Evaluate(moment.Where));
        double[] Key(int row) => [.. groups.Select(group => group[row]), 0];
        var passing = Enumerable.Range(0, where.Length).Where(row => Math.Abs(where[row]) > 0 && rows.Weights[row] > 0).ToList();
        var defined = passing.FindAll(row => variables.Concat(groups).All(column => double.IsFinite(column[row])));
        Undefined = passing.Count - defined.Count;
        Cells = cells ?? Sorted(defined.Select(Key), groups.Length);
        counted =
        [
            .. defined.Select(row => (row, (int)persons[row], Cell: Cells.Find(Key(row)), rows.Weights[row])).Where(one => one.Cell >= 0),
        ];
    }

    /// <summary>Each has a value of every group, and then a 0.</summary>
    public RowIndex Cells { get; }

    public int Count => counted.Length;

    /// <summary>The rows that pass <c>where</c> and yet do not count.</summary>
    public int Undefined { get; }

    /// <summary>Numbers the distinct keys of some groups, in increasing order.</summary>
    public static RowIndex Sorted(IEnumerable<double[]> keys, int groups)
    {
        var (met, sorted) = (new RowIndex(groups + 1), new RowIndex(groups + 1));
        var distinct = keys.Where(key => met.Count == met.Add(key)).ToList();
        distinct.Sort((left, right) => left.AsSpan().SequenceCompareTo(right));
        distinct.ForEach(key => sorted.Add(key));
        return sorted;
    }

    /// <param name="personWeights">What each person's rows are multiplied by; null for 1.</param>
    public Statistic Statistic(double[]? personWeights = null)
    {
        var sums = new double[Cells.Count * moment.Pairs.Length];
        foreach (var (row, person, cell, weight) in counted)
        {
            var (next, total) = (cell * moment.Pairs.Length, weight * (personWeights?[person] ?? 1));
            foreach (var (a, b) in moment.Pairs)
                sums[next++] += total * variables[a][row] * variables[b][row];
        }

        return Moments.Statistic.Of(moment, Cells, sums);
    }

    /// <summary>Adds each person's influence, given the derivative of something in the sums.</summary>
    public void AddInfluence(double[] adjoint, double[] byPerson)
    {
        foreach (var (row, person, cell, weight) in counted)
        {
            var (next, sum) = (cell * moment.Pairs.Length, 0.0);
            foreach (var (a, b) in moment.Pairs)
                sum += adjoint[next++] * variables[a][row] * variables[b][row];
            byPerson[person] += weight * sum;
        }
    }

    private static double[] Lagged(double[] values, int lag, double[] persons, double[] periods)
    {
        var lagged = new double[values.Length];
        for (var (row, earlier) = (0, 0); row < values.Length; row++)
        {
            while (persons[earlier] != persons[row] || periods[earlier] < periods[row] - lag)
                earlier++;
            lagged[row] = periods[earlier] == periods[row] - lag ? values[earlier] : double.NaN;
        }

        return lagged;
    }
}
