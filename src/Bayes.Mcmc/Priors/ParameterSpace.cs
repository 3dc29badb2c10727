using MathNet.Numerics.LinearAlgebra;

namespace Bayes.Mcmc.Priors;

/// <summary>All estimated parameters, as blocks laid end to end.</summary>
internal sealed class ParameterSpace : ParameterBlock
{
    private readonly (ParameterBlock Block, Range Values, Range Free)[] parts;

    public ParameterSpace(IReadOnlyList<ParameterBlock> blocks)
        : base(blocks.Sum(block => block.Size), blocks.Sum(block => block.Dimension))
    {
        parts = new (ParameterBlock, Range, Range)[blocks.Count];
        var firstValue = 0;
        var firstFree = 0;
        foreach (var (i, block) in blocks.Index())
        {
            parts[i] = (block, firstValue..(firstValue + block.Size), firstFree..(firstFree + block.Dimension));
            firstValue += block.Size;
            firstFree += block.Dimension;
        }
    }

    public override string Support => "inside the support of each prior";

    /// <summary>The indices of the values that fix all the others: all but the last share of each Dirichlet.</summary>
    public int[] FreeIndices => [.. parts.SelectMany(part => Enumerable.Range(part.Values.Start.Value, part.Block.Dimension))];

    public double[] Constrain(ReadOnlySpan<double> free)
    {
        var values = new double[Size];
        Constrain(free, values);
        return values;
    }

    public double[] Unconstrain(ReadOnlySpan<double> values)
    {
        var free = new double[Dimension];
        Unconstrain(values, free);
        return free;
    }

    /// <summary>The covariance of the values, by the delta method, from that of the coordinates.</summary>
    /// <remarks>Cov(x) = D Σ D', where Σ = Cov(y), and D = ∂x/∂y at the centre has a row for each value.</remarks>
    public Matrix<double> CovarianceOfValues(NormalApproximation normal) =>
        CovarianceOfValues(normal.Centre, Matrix<double>.Build.DenseOfRowMajor(Dimension, Dimension, normal.Covariance));

    /// <inheritdoc cref="CovarianceOfValues(NormalApproximation)"/>
    public Matrix<double> CovarianceOfValues(double[] centre, Matrix<double> covariance)
    {
        var values = Constrain(centre);
        double[] GradientOf(int element)
        {
            var unit = new double[Size];
            unit[element] = 1;
            var row = new double[Dimension];
            UnconstrainedGradient(centre, values, unit, jacobian: false, row);
            return row;
        }

        var jacobian = Matrix<double>.Build.DenseOfRowArrays(Enumerable.Range(0, Size).Select(GradientOf));
        return jacobian * covariance * jacobian.Transpose();
    }

    public override double[] DefaultStart() => [.. parts.SelectMany(part => part.Block.DefaultStart())];

    public override double[]? Draw(RandomStream random)
    {
        var draws = Array.ConvertAll(parts, part => part.Block.Draw(random));
        return draws.Contains(null) ? null : [.. draws.SelectMany(draw => draw!)];
    }

    public override bool Supports(ReadOnlySpan<double> values)
    {
        foreach (var part in parts)
        {
            if (!part.Block.Supports(values[part.Values]))
                return false;
        }

        return true;
    }

    public override Prior? Marginal(int element)
    {
        var part = parts.First(part => element < part.Values.End.Value);
        return part.Block.Marginal(element - part.Values.Start.Value);
    }

    public override double Constrain(ReadOnlySpan<double> free, Span<double> values)
    {
        var jacobianLn = 0.0;
        foreach (var part in parts)
            jacobianLn += part.Block.Constrain(free[part.Free], values[part.Values]);
        return jacobianLn;
    }

    public override void Unconstrain(ReadOnlySpan<double> values, Span<double> free)
    {
        foreach (var part in parts)
            part.Block.Unconstrain(values[part.Values], free[part.Free]);
    }

    public override double DensityLn(ReadOnlySpan<double> values, Span<double> gradient)
    {
        var sum = 0.0;
        foreach (var part in parts)
            sum += part.Block.DensityLn(values[part.Values], gradient.IsEmpty ? gradient : gradient[part.Values]);
        return sum;
    }

    public override void UnconstrainedGradient(
        ReadOnlySpan<double> free,
        ReadOnlySpan<double> values,
        ReadOnlySpan<double> gradient,
        bool jacobian,
        Span<double> result
    )
    {
        foreach (var part in parts)
            part.Block.UnconstrainedGradient(free[part.Free], values[part.Values], gradient[part.Values], jacobian, result[part.Free]);
    }
}
