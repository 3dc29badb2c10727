using Bayes.Formulas;
using Bayes.Input;
using Bayes.Mcmc;

namespace Bayes.Data;

/// <summary>The rows of a panel as columns, sorted by person and period.</summary>
/// <param name="PersonColumn">What the file calls a person, such as "bus".</param>
/// <param name="PeriodColumn">What the file calls a period, such as "month".</param>
/// <param name="PersonIds">Each person's identifier.</param>
/// <param name="Persons">Each row's person.</param>
/// <param name="Periods">Each row's period.</param>
/// <param name="Choices">Each row's choice; -1 if it is missing.</param>
/// <param name="States">Each row's state. Hidden states hold a placeholder.</param>
/// <param name="Outcomes">By outcome and row; NaN if it is missing.</param>
/// <param name="File">The file's path.</param>
/// <param name="Lines">Each row's line in it.</param>
internal sealed record Observations(
    string PersonColumn,
    string PeriodColumn,
    string[] PersonIds,
    int[] Persons,
    int[] Periods,
    int[] Choices,
    Table States,
    double[][] Outcomes,
    string File,
    int[] Lines
)
{
    /// <summary>How the file was read, where that is not plain.</summary>
    public List<string> Notes { get; } = [];

    public List<string> Warnings { get; } = [];

    /// <summary>By row, scaled to a mean of 1. Null if all rows have the same weight.</summary>
    public double[]? Weights { get; set; }

    /// <summary>The mean of the weights as the file has them.</summary>
    public double WeightScale { get; set; } = 1;

    public IEnumerable<int> FirstRows => Enumerable.Range(0, Persons.Length).Where(IsFirst);

    public bool IsFirst(int row) => row == 0 || Persons[row - 1] != Persons[row];

    public bool IsLast(int row) => row + 1 == Persons.Length || IsFirst(row + 1);

    public double WeightOf(int row) => Weights?[row] ?? 1;

    /// <summary>By person: the mean weight of those of her rows that count, or 0 if none does.</summary>
    public double[] PersonWeights(Func<int, bool>? counts = null)
    {
        var totals = new double[PersonIds.Length];
        var rows = new int[PersonIds.Length];
        foreach (var row in Enumerable.Range(0, Persons.Length).Where(counts ?? (_ => true)))
        {
            totals[Persons[row]] += WeightOf(row);
            rows[Persons[row]]++;
        }

        return [.. totals.Zip(rows, (total, count) => total / Math.Max(1, count))];
    }

    /// <summary>Whether her next row is more than one period on.</summary>
    public bool GapFollows(int row) => !IsLast(row) && Periods[row + 1] > Periods[row] + 1;

    /// <summary>A hash of a person's rows, from the given first one. It is equal for people with the same data.</summary>
    public UInt128 Fingerprint(int first)
    {
        var low = 0UL;
        var high = 0UL;
        var row = first;
        do
        {
            var values = States.Columns.Concat(Outcomes).Select(column => column[row]);
            foreach (var value in values.Append(Choices[row]).Append(Periods[row] - Periods[first]))
            {
                var bits = BitConverter.DoubleToUInt64Bits(value);
                high = RandomStream.Scramble(high ^ ~bits) + low;
                low = RandomStream.Scramble(low + bits + 1);
            }
        } while (!IsLast(row++));
        return new(high, low);
    }

    /// <summary>An error such as "bus 5297 has mileage 93 in month 88, but ...".</summary>
    /// <param name="row">The row at fault.</param>
    /// <param name="verbPhrase">What stands between the person and the period.</param>
    /// <param name="rest">What follows the period, with its opening punctuation.</param>
    public InputException Error(int row, string verbPhrase, string rest)
    {
        var person = Wording.Quote(PersonIds[Persons[row]])[1..^1];
        return new(new(File, Lines[row]), $"{PersonColumn} {person} {verbPhrase} in {PeriodColumn} {Periods[row]}{rest}");
    }
}
