using MathNet.Numerics.LinearAlgebra;

namespace Bayes.Numerics;

/// <summary>Stands for a distribution on many points by fewer of them, weighted so as to have nearly the same moments.</summary>
/// <remarks>
/// The points are cut into cells by halving, again and again, the cell with the largest weighted sum of squares, across its widest
/// coordinate. Each cell gives its point nearest its mean, with the cell's weight w. Then the weights are tilted, to
/// w exp(λ'g) / Σ w exp(λ'g), with the λ at which the means of the monomials g are the whole distribution's. That is the least change,
/// in the sense of Kullback and Leibler, which matches those moments.
/// </remarks>
internal static class ScenarioReduction
{
    private const int MaxDegree = 4;
    private const int PointsPerMoment = 3;
    private const int MaxMoments = 300;
    private const int MaxNewtonSteps = 50;
    private const double Tolerance = 1e-9;

    /// <param name="columns">By coordinate and point. The points are distinct.</param>
    /// <param name="weights">By point; they sum to 1.</param>
    /// <param name="count">How many to keep, which is fewer than there are.</param>
    /// <returns>The points kept, their weights, and for every point the position of the one that stands for it.</returns>
    public static (int[] Kept, double[] Weights, int[] Cells) Reduce(double[][] columns, double[] weights, int count)
    {
        var standard = columns.Select(column => Standardised(column, weights)).OfType<double[]>().ToArray();
        var queue = new PriorityQueue<Cell, double>();
        void Enqueue(int[] points)
        {
            var cell = new Cell(standard, weights, points);
            queue.Enqueue(cell, points.Length > 1 ? -cell.Squares.Sum() : 1);
        }

        Enqueue([.. Enumerable.Range(0, weights.Length)]);
        while (queue.Count < count)
            Array.ForEach(queue.Dequeue().Halves(), Enqueue);

        var cells = queue.UnorderedItems.Select(item => item.Element).OrderBy(cell => cell.Central).ToList();
        var cellOf = new int[weights.Length];
        foreach (var (index, cell) in cells.Index())
            Array.ForEach(cell.Points, point => cellOf[point] = index);
        int[] kept = [.. cells.Select(cell => cell.Central)];
        double[] cellWeights = [.. cells.Select(cell => cell.Weight)];
        var tilted = Enumerable.Range(1, MaxDegree).Reverse().Select(degree => Tilt(standard, weights, kept, cellWeights, degree));
        return (kept, tilted.FirstOrDefault(found => found is not null) ?? cellWeights, cellOf);
    }

    /// <summary>Null if it is constant.</summary>
    private static double[]? Standardised(double[] column, double[] weights)
    {
        var mean = Simd.Dot(column, weights);
        var sd = Math.Sqrt(column.Zip(weights, (value, weight) => weight * (value - mean) * (value - mean)).Sum());
        return column.Any(value => value != column[0]) ? Array.ConvertAll(column, value => (value - mean) / sd) : null;
    }

    /// <summary>Newton's method on the convex function log Σ w exp(λ'g), with g centred on its target. Null if no λ matches.</summary>
    private static double[]? Tilt(double[][] columns, double[] weights, int[] kept, double[] start, int degree)
    {
        var monomials = Monomials(columns.Length, degree).Take(MaxMoments + 1).ToList();
        if (monomials.Count > Math.Min(MaxMoments, kept.Length / PointsPerMoment))
            return null;
        double At(int[] factors, int point) => factors.Aggregate(1.0, (product, factor) => product * columns[factor][point]);
        var targets = monomials.ConvertAll(factors => weights.Select((weight, point) => weight * At(factors, point)).Sum());
        var moments = Matrix<double>.Build.Dense(monomials.Count, kept.Length, (m, k) => At(monomials[m], kept[k]) - targets[m]);
        var current = Vector<double>.Build.DenseOfArray(start);
        for (var step = 0; step < MaxNewtonSteps; step++)
        {
            var gradient = moments * current;
            if (gradient.AbsoluteMaximum() < Tolerance)
                return current.Minimum() > 0 ? [.. current] : null;

            // The ridge copes with monomials that others determine, as a dummy's square is.
            var hessian = moments.MapIndexed((_, k, value) => value * current[k]).TransposeAndMultiply(moments);
            var change = -moments.TransposeThisAndMultiply(
                (hessian + 1e-10 * Matrix<double>.Build.DenseIdentity(hessian.RowCount)).Solve(gradient)
            );
            current = current.PointwiseMultiply((change / Math.Max(1, change.AbsoluteMaximum())).PointwiseExp()).Normalize(1);
        }

        return null;
    }

    /// <summary>Each as the list of its factors, which does not decrease.</summary>
    private static IEnumerable<int[]> Monomials(int coordinates, int degree, int first = 0) =>
        from factor in Enumerable.Range(first, degree == 0 ? 0 : coordinates - first)
        from rest in Monomials(coordinates, degree - 1, factor).Prepend([])
        select (int[])[factor, .. rest];

    private sealed class Cell
    {
        private readonly double[][] columns;
        private readonly double[] means;

        public Cell(double[][] columns, double[] weights, int[] points)
        {
            this.columns = columns;
            Points = points;
            Weight = points.Sum(point => weights[point]);
            means = Array.ConvertAll(columns, column => points.Sum(point => weights[point] * column[point]) / Weight);
            Squares = [.. columns.Select((column, d) => points.Sum(point => weights[point] * Math.Pow(column[point] - means[d], 2)))];
            Central = points.MinBy(point => columns.Select((column, d) => Math.Pow(column[point] - means[d], 2)).Sum());
        }

        public int[] Points { get; }

        public double Weight { get; }

        /// <summary>By coordinate: the weighted sum of squares about the mean.</summary>
        public double[] Squares { get; }

        /// <summary>The point nearest the mean.</summary>
        public int Central { get; }

        /// <summary>Those below the mean of the widest coordinate and the rest, with at least one point in each.</summary>
        public int[][] Halves()
        {
            var widest = Array.IndexOf(Squares, Squares.Max());
            int[] ordered = [.. Points.OrderBy(point => columns[widest][point])];
            var below = Math.Clamp(ordered.Count(point => columns[widest][point] < means[widest]), 1, ordered.Length - 1);
            return [ordered[..below], ordered[below..]];
        }
    }
}
