using Bayes.Input;

namespace Bayes.Models;

/// <summary>The values that a state can take, in the order declared: a range of whole numbers, or a list.</summary>
internal sealed class Grid
{
    private readonly int first;
    private readonly double[]? listed;
    private readonly double[] sorted = [];
    private readonly int[] order = [];

    public Grid(int first, int last)
    {
        this.first = first;
        Count = last - first + 1;
    }

    public Grid(double[] values)
    {
        listed = values;
        sorted = [.. values];
        order = [.. Enumerable.Range(0, values.Length)];
        Count = values.Length;
        Array.Sort(sorted, order);
    }

    public int Count { get; }

    public IEnumerable<double> Values => Enumerable.Range(0, Count).Select(index => this[index]);

    /// <summary>To follow "the model's".</summary>
    public string Description =>
        listed is null ? $"range is {first} to {first + Count - 1}" : $"values are {Wording.List(listed.Select(Wording.Show))}";

    public double this[int index] => listed is null ? first + index : listed[index];

    /// <summary>The index of the closest value.</summary>
    public int Nearest(double value)
    {
        if (listed is null)
            return (int)Math.Clamp(Math.Round(value) - first, 0, Count - 1);
        var position = Array.BinarySearch(sorted, value);
        if (position >= 0)
            return order[position];
        var below = Math.Max(~position - 1, 0);
        var above = Math.Min(~position, Count - 1);
        return order[value - sorted[below] <= sorted[above] - value ? below : above];
    }

    /// <summary>The index of a value, allowing for rounding error such as single-precision storage leaves; -1 if it is not one.</summary>
    public int IndexOf(double value)
    {
        var index = Nearest(value);
        var tolerance = 1e-9 + Math.Min(1e-7 * Math.Abs(value), 1e-4);
        return Math.Abs(this[index] - value) <= tolerance ? index : -1;
    }
}
