using MathNet.Numerics.Distributions;

namespace Bayes.Mcmc.Priors;

/// <summary>
/// A correlation matrix under the prior of Lewandowski, Kurowicka and Joe (2009). The values are its lower triangle, row by
/// row, and the coordinates are the inverse tanh of the canonical partial correlations.
/// </summary>
internal sealed class CorrelationBlock(int order, double shape) : ParameterBlock(order * (order - 1) / 2, order * (order - 1) / 2)
{
    public int Order => order;

    public override string Support => "a positive definite correlation matrix";

    /// <summary>The place of row i and column j among the values, for j below i.</summary>
    public static int Place(int i, int j) => i * (i - 1) / 2 + j;

    public override double[] DefaultStart() => new double[Size];

    public override double[] Draw(RandomStream random)
    {
        var values = new double[Size];
        double Coordinate(int j) => Math.Log(random.Gamma(shape + (order - 2 - j) / 2.0) / random.Gamma(shape + (order - 2 - j) / 2.0)) / 2;
        Constrain([.. Enumerable.Range(0, order).SelectMany(i => Enumerable.Range(0, i)).Select(Coordinate)], values);
        return values;
    }

    public override bool Supports(ReadOnlySpan<double> values) => Factor(values, stackalloc double[order * order]);

    public override Prior Marginal(int element)
    {
        var weight = shape + (order - 2) / 2.0;
        return new(
            -1,
            1,
            x => Beta.PDFLn(weight, weight, (x + 1) / 2) - Math.Log(2),
            x => 2 * (1 - weight) * x / (1 - x * x),
            x => Beta.CDF(weight, weight, (x + 1) / 2)
        );
    }

    public override double Constrain(ReadOnlySpan<double> free, Span<double> values)
    {
        Span<double> factor = stackalloc double[order * order];
        var jacobianLn = Build(free, factor);
        for (var i = 1; i < order; i++)
        {
            for (var j = 0; j < i; j++)
                values[Place(i, j)] = Cholesky.Dot(factor.Slice(j * order, j + 1), factor[(i * order)..]);
        }

        return jacobianLn;
    }

    public override void Unconstrain(ReadOnlySpan<double> values, Span<double> free)
    {
        Span<double> factor = stackalloc double[order * order];
        Factor(values, factor);
        for (var i = 1; i < order; i++)
        {
            for (var j = 0; j < i; j++)
                free[Place(i, j)] = Math.Atanh(
                    factor[i * order + j] / Math.Sqrt(1 - Cholesky.Dot(factor.Slice(i * order, j), factor[(i * order)..]))
                );
        }
    }

    public override double DensityLn(ReadOnlySpan<double> values, Span<double> gradient)
    {
        Span<double> factor = stackalloc double[order * order];
        Span<double> column = stackalloc double[order];
        Factor(values, factor);
        var determinantLn = 0.0;
        for (var j = 0; j < order; j++)
        {
            determinantLn += 2 * Math.Log(factor[j * order + j]);
            column.Clear();
            column[j] = 1;
            Cholesky.Solve(factor, column);
            for (var i = j + 1; i < order && !gradient.IsEmpty; i++)
                gradient[Place(i, j)] += 2 * (shape - 1) * column[i];
        }

        return (shape - 1) * determinantLn;
    }

    public override void UnconstrainedGradient(
        ReadOnlySpan<double> free,
        ReadOnlySpan<double> values,
        ReadOnlySpan<double> gradient,
        bool jacobian,
        Span<double> result
    )
    {
        Span<double> factor = stackalloc double[order * order];
        Build(free, factor);
        for (var i = 1; i < order; i++)
        {
            // Raising a partial correlation moves its own entry of the row, and shrinks all those after it.
            var later = 0.0;
            var remaining = 0.0;
            for (var j = i; j >= 0; j--)
            {
                var slope = 0.0;
                for (var other = j; other < order; other++)
                    slope += other == i ? 0 : gradient[Place(Math.Max(i, other), Math.Min(i, other))] * factor[other * order + j];
                remaining += factor[i * order + j] * factor[i * order + j];
                if (j < i && Math.Tanh(free[Place(i, j)]) is var partial)
                    result[Place(i, j)] =
                        slope * Math.Sqrt(remaining) * (1 - partial * partial) - partial * (later + (jacobian ? order - j : 0));
                later += slope * factor[i * order + j];
            }
        }
    }

    private double Build(ReadOnlySpan<double> free, Span<double> factor)
    {
        var jacobianLn = 0.0;
        for (var i = 0; i < order; i++)
        {
            var remaining = 1.0;
            for (var j = 0; j < i; j++)
            {
                factor[i * order + j] = remaining * Math.Tanh(free[Place(i, j)]);
                remaining /= Math.Cosh(free[Place(i, j)]);
                jacobianLn -= (order - j) * Math.Log(Math.Cosh(free[Place(i, j)]));
            }

            factor[i * order + i] = remaining;
        }

        return jacobianLn;
    }

    private bool Factor(ReadOnlySpan<double> values, Span<double> factor)
    {
        for (var i = 0; i < order; i++)
        {
            values.Slice(Place(i, 0), i).CopyTo(factor[(i * order)..]);
            factor[i * order + i] = 1;
        }

        return Cholesky.Factor(factor, order);
    }
}
