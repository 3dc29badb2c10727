using MathNet.Numerics;
using MathNet.Numerics.Distributions;

namespace Bayes.Mcmc.Priors;

/// <summary>
/// A correlation matrix under the prior of Lewandowski, Kurowicka and Joe (2009). The values are its lower triangle, row by
/// row, and the coordinates are the inverse tanh of the canonical partial correlations.
/// </summary>
/// <remarks>
/// For a matrix R of order K and a shape η, p(R) ∝ |R|^(η - 1). Rows i and columns j count from 0, and j is below i.
/// The partial correlations zᵢⱼ = tanh yᵢⱼ give the Cholesky factor L, which is K × K and row-major:
/// <code>
/// rᵢⱼ = Πₖ √(1 - zᵢₖ²) over k = 0 … j - 1      the norm of row i of L from column j on
/// Lᵢⱼ = rᵢⱼ zᵢⱼ,   Lᵢᵢ = rᵢᵢ,   R = L L'
/// ln |J| = -Σᵢⱼ (K - j) ln cosh yᵢⱼ
/// </code>
/// </remarks>
internal sealed class CorrelationBlock(int order, double shape) : ParameterBlock(order * (order - 1) / 2, order * (order - 1) / 2)
{
    public int Order => order;

    public override string Support => "a positive definite correlation matrix";

    /// <summary>The index of row i and column j among the values, for j below i.</summary>
    public static int Index(int i, int j) => i * (i - 1) / 2 + j;

    public override double[] DefaultStart() => new double[Size];

    /// <remarks>
    /// The partial correlations are independent, with (1 + zᵢⱼ)/2 ~ Beta(b, b) and b = η + (K - 2 - j)/2.
    /// So yᵢⱼ = ½ ln(G₁/G₂), for two independent Gamma(b) draws.
    /// </remarks>
    public override double[] Draw(RandomStream random)
    {
        var free = new double[Dimension];
        for (var i = 1; i < order; i++)
        {
            for (var j = 0; j < i; j++)
            {
                var betaShape = shape + (order - 2 - j) / 2.0;
                free[Index(i, j)] = Math.Log(random.Gamma(betaShape) / random.Gamma(betaShape)) / 2;
            }
        }

        var values = new double[Size];
        Constrain(free, values);
        return values;
    }

    public override bool Supports(ReadOnlySpan<double> values) => FactorFromValues(values, stackalloc double[order * order]);

    /// <remarks>(1 + Rᵢⱼ)/2 ~ Beta(b, b), with b = η + (K - 2)/2.</remarks>
    public override Prior Marginal(int element)
    {
        var betaShape = shape + (order - 2) / 2.0;
        return new(
            -1,
            1,
            x => Beta.PDFLn(betaShape, betaShape, (x + 1) / 2) - Math.Log(2),
            x => 2 * (1 - betaShape) * x / (1 - x * x),
            x => Beta.CDF(betaShape, betaShape, (x + 1) / 2)
        );
    }

    public override double Constrain(ReadOnlySpan<double> free, Span<double> values)
    {
        Span<double> factor = stackalloc double[order * order];
        var jacobianLn = FactorFromCoordinates(free, factor);
        for (var i = 1; i < order; i++)
        {
            for (var j = 0; j < i; j++)
                values[Index(i, j)] = Cholesky.Dot(factor.Slice(j * order, j + 1), factor[(i * order)..]);
        }

        return jacobianLn;
    }

    /// <remarks>yᵢⱼ = atanh(Lᵢⱼ / rᵢⱼ), where rᵢⱼ² = 1 - Σₖ Lᵢₖ² over k = 0 … j - 1.</remarks>
    public override void Unconstrain(ReadOnlySpan<double> values, Span<double> free)
    {
        Span<double> factor = stackalloc double[order * order];
        FactorFromValues(values, factor);
        for (var i = 1; i < order; i++)
        {
            for (var j = 0; j < i; j++)
            {
                var remainingNorm = Math.Sqrt(1 - Cholesky.Dot(factor.Slice(i * order, j), factor[(i * order)..]));
                free[Index(i, j)] = Math.Atanh(factor[i * order + j] / remainingNorm);
            }
        }
    }

    /// <remarks>ln p = (η - 1) ln |R|. A value stands for both Rᵢⱼ and Rⱼᵢ, so its derivative is 2 (η - 1) (R⁻¹)ᵢⱼ.</remarks>
    public override double DensityLn(ReadOnlySpan<double> values, Span<double> gradient)
    {
        Span<double> factor = stackalloc double[order * order];
        Span<double> inverseColumn = stackalloc double[order];
        FactorFromValues(values, factor);
        var determinantLn = 0.0;
        for (var j = 0; j < order; j++)
        {
            determinantLn += 2 * Math.Log(factor[j * order + j]);
            inverseColumn.Clear();
            inverseColumn[j] = 1;
            Cholesky.Solve(factor, inverseColumn);
            for (var i = j + 1; i < order && !gradient.IsEmpty; i++)
                gradient[Index(i, j)] += 2 * (shape - 1) * inverseColumn[i];
        }

        return (shape - 1) * determinantLn;
    }

    /// <remarks>Column j has K - 1 - j partial correlations, and ∫ (1 - z²)^(b - 1) dz = 2^(2b - 1) B(b, b) for each.</remarks>
    public override double? ConstantLn() =>
        -Enumerable.Range(0, order - 1).Sum(j =>
        {
            var betaShape = shape + (order - 2 - j) / 2.0;
            return (order - 1 - j) * ((2 * betaShape - 1) * Constants.Ln2 + SpecialFunctions.BetaLn(betaShape, betaShape));
        });

    /// <remarks>
    /// With gᵢₘ = gₘᵢ the gradient in the correlation of i and m, each row is swept from its diagonal back to column 0:
    /// <code>
    /// aᵢⱼ = ∂f/∂Lᵢⱼ = Σₘ gᵢₘ Lₘⱼ over m = j … K - 1, m ≠ i
    /// ∂f/∂yᵢⱼ = aᵢⱼ rᵢⱼ (1 - zᵢⱼ²) - zᵢⱼ Σₖ aᵢₖ Lᵢₖ over k = j + 1 … i
    /// ∂ln|J|/∂yᵢⱼ = -(K - j) zᵢⱼ
    /// </code>
    /// </remarks>
    public override void UnconstrainedGradient(
        ReadOnlySpan<double> free,
        ReadOnlySpan<double> values,
        ReadOnlySpan<double> gradient,
        bool jacobian,
        Span<double> result
    )
    {
        Span<double> factor = stackalloc double[order * order];
        FactorFromCoordinates(free, factor);
        for (var i = 1; i < order; i++)
        {
            // Raising a partial correlation moves its own entry of the row, and shrinks all those after it.
            var laterAdjoint = 0.0;
            var squaredNorm = 0.0;
            for (var j = i; j >= 0; j--)
            {
                var factorAdjoint = 0.0;
                for (var m = j; m < order; m++)
                    factorAdjoint += m == i ? 0 : gradient[Index(Math.Max(i, m), Math.Min(i, m))] * factor[m * order + j];
                squaredNorm += factor[i * order + j] * factor[i * order + j];
                if (j < i)
                {
                    var partial = Math.Tanh(free[Index(i, j)]);
                    var direct = factorAdjoint * Math.Sqrt(squaredNorm) * (1 - partial * partial);
                    result[Index(i, j)] = direct - partial * (laterAdjoint + (jacobian ? order - j : 0));
                }

                laterAdjoint += factorAdjoint * factor[i * order + j];
            }
        }
    }

    /// <summary>Writes the lower triangle of L and returns ln |J|.</summary>
    private double FactorFromCoordinates(ReadOnlySpan<double> free, Span<double> factor)
    {
        var jacobianLn = 0.0;
        for (var i = 0; i < order; i++)
        {
            var remainingNorm = 1.0;
            for (var j = 0; j < i; j++)
            {
                factor[i * order + j] = remainingNorm * Math.Tanh(free[Index(i, j)]);
                remainingNorm /= Math.Cosh(free[Index(i, j)]);
                jacobianLn -= (order - j) * Math.Log(Math.Cosh(free[Index(i, j)]));
            }

            factor[i * order + i] = remainingNorm;
        }

        return jacobianLn;
    }

    /// <summary>Writes the lower triangle of L. False if the matrix is not positive definite.</summary>
    private bool FactorFromValues(ReadOnlySpan<double> values, Span<double> factor)
    {
        for (var i = 0; i < order; i++)
        {
            values.Slice(Index(i, 0), i).CopyTo(factor[(i * order)..]);
            factor[i * order + i] = 1;
        }

        return Cholesky.Factor(factor, order);
    }
}
