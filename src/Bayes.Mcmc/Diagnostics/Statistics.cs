namespace Bayes.Mcmc.Diagnostics;

/// <summary>Sample moments, quantiles and ranks, with R's default definitions.</summary>
internal static class Statistics
{
    public static double Mean(ReadOnlySpan<double> values)
    {
        if (values.IsEmpty)
            return double.NaN;

        // Summing distances from the first value makes the mean of a constant exact.
        var origin = double.IsFinite(values[0]) ? values[0] : 0;
        var sum = 0.0;
        foreach (var value in values)
            sum += value - origin;
        return origin + sum / values.Length;
    }

    public static double Variance(ReadOnlySpan<double> values)
    {
        var mean = Mean(values);
        var sum = 0.0;
        foreach (var value in values)
            sum += (value - mean) * (value - mean);
        return values.Length > 1 ? sum / (values.Length - 1) : double.NaN;
    }

    public static double Sd(ReadOnlySpan<double> values) => Math.Sqrt(Variance(values));

    public static double Covariance(ReadOnlySpan<double> left, ReadOnlySpan<double> right)
    {
        var leftMean = Mean(left);
        var rightMean = Mean(right);
        var sum = 0.0;
        for (var i = 0; i < left.Length; i++)
            sum += (left[i] - leftMean) * (right[i] - rightMean);
        return sum / (left.Length - 1);
    }

    public static double Correlation(ReadOnlySpan<double> left, ReadOnlySpan<double> right) =>
        Covariance(left, right) / (Sd(left) * Sd(right));

    /// <summary>ln Σᵢ exp(xᵢ), computed as m + ln Σᵢ exp(xᵢ - m) with m the maximum, so that it cannot overflow.</summary>
    public static double LogSumExp(ReadOnlySpan<double> values)
    {
        var max = double.NegativeInfinity;
        var sum = 0.0;
        foreach (var value in values)
            max = Math.Max(max, value);
        foreach (var value in values)
            sum += Math.Exp(value - max);
        return double.IsFinite(max) ? max + Math.Log(sum) : max;
    }

    public static double LogMeanExp(double[] values) => LogSumExp(values) - Math.Log(values.Length);

    /// <summary>R's type 7: linear interpolation at the index (n - 1) p, counted from 0.</summary>
    public static double Quantile(ReadOnlySpan<double> sorted, double probability)
    {
        if (sorted.IsEmpty)
            return double.NaN;
        var index = (sorted.Length - 1) * probability;
        var below = sorted[(int)index];
        var above = sorted[(int)Math.Ceiling(index)];
        var fraction = index - Math.Floor(index);
        return below == above ? below : (1 - fraction) * below + fraction * above;
    }

    /// <summary>All draws, chain after chain.</summary>
    public static double[] Pool(IReadOnlyList<double[]> chains)
    {
        var pooled = new double[chains.Sum(chain => chain.Length)];
        var offset = 0;
        foreach (var chain in chains)
        {
            chain.CopyTo(pooled, offset);
            offset += chain.Length;
        }

        return pooled;
    }

    public static double[] Sorted(ReadOnlySpan<double> values)
    {
        var sorted = values.ToArray();
        Array.Sort(sorted);
        return sorted;
    }

    /// <summary>Ranks from 1; ties share their average.</summary>
    public static double[] Ranks(ReadOnlySpan<double> values)
    {
        var sorted = values.ToArray();
        var order = Enumerable.Range(0, values.Length).ToArray();
        var ranks = new double[values.Length];
        Array.Sort(sorted, order);
        var first = 0;
        while (first < sorted.Length)
        {
            var end = first + 1;
            while (end < sorted.Length && sorted[end] == sorted[first])
                end++;
            for (var i = first; i < end; i++)
                ranks[order[i]] = (first + 1 + end) / 2.0;
            first = end;
        }

        return ranks;
    }
}
