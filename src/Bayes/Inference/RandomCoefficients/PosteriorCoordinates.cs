using System.Runtime.CompilerServices;
using System.Runtime.Intrinsics;
using Bayes.Numerics;
using static Bayes.Numerics.SmallMatrices;
using Four = System.Runtime.Intrinsics.Vector256<double>;

namespace Bayes.Inference.RandomCoefficients;

/// <summary>For each person, coordinates u in which her posterior is near standard normal at any θ. It serves one thread.</summary>
/// <remarks>
/// Her scores η give the anchor's ξ = c + B η, where c = A₀⁻¹ (μ - μ₀) and B = A₀⁻¹ A. With her <see cref="NormalSites"/> and η ~ N(0, I),
/// <code>
/// t = h + G (θ - θ₀) - H c       R R' = I + B'H B       y = R⁻¹ B't
/// η = R'⁻¹ (y + u)               log |∂η/∂u| = -Σⱼ log Rⱼⱼ
/// </code>
/// All of it is smooth in θ, and <see cref="EndReverse"/> differentiates it.
/// </remarks>
internal sealed class PosteriorCoordinates(NormalSites sites, PopulationNormal population)
{
    private readonly int size = population.Size;
    private readonly int groups = sites.Gradients.Length / population.Size;
    private readonly double[] shift = new double[population.Size];
    private readonly double[] scale = new double[population.Size * population.Size];

    /// <summary>t, y, R and H B, by group.</summary>
    private readonly Four[] gradients = new Four[sites.Gradients.Length];
    private readonly Four[] centres = new Four[sites.Gradients.Length];
    private readonly Four[] roots = new Four[sites.Precisions.Length];
    private readonly Four[] products = new Four[sites.Precisions.Length];

    /// <summary>ȳ and R̄.</summary>
    private readonly Four[] centreAdjoints = new Four[sites.Gradients.Length];
    private readonly Four[] rootAdjoints = new Four[sites.Precisions.Length];

    /// <summary>c̄, B̄ and the adjoints of the common parameters, not yet summed over lanes.</summary>
    private readonly Four[] shiftAdjoints = new Four[population.Size];
    private readonly Four[] scaleAdjoints = new Four[population.Size * population.Size];
    private readonly Four[] commonAdjoints = new Four[sites.Common.Length];

    /// <summary>How far the population has moved from the anchor's, in its sds: the largest |cⱼ| + |Bⱼⱼ| - 1.</summary>
    public double Departure => shift.Select((own, j) => Math.Abs(own) + Math.Abs(scale[j * size + j]) - 1).Max();

    /// <summary>Moves to θ, at which the population must have been loaded.</summary>
    public void Load(ReadOnlySpan<double> parameters)
    {
        Array.Clear(shift);
        Array.Clear(scale);
        for (var row = 0; row < size; row++)
        {
            for (var inner = population.FirstColumn[row]; inner <= row; inner++)
            {
                var inverse = sites.AnchorInverse[row * size + inner];
                shift[row] += inverse * (population.Mean[inner] - sites.AnchorMean[inner]);
                for (var column = population.FirstColumn[row]; column <= inner; column++)
                    scale[row * size + column] += inverse * population.Factor[inner * size + column];
            }
        }

        sites.Gradients.CopyTo(gradients, 0);
        for (var k = 0; k < sites.Common.Length; k++)
            Simd.AddMultiple(parameters[sites.Common[k]] - sites.Anchor[sites.Common[k]], Flat(sites.Shifts[k]), Flat(gradients));
        for (var group = 0; group < groups; group++)
            LoadGroup(group);
    }

    /// <summary>log |∂η/∂u|, for a group of people.</summary>
    public Four JacobianLn(int group)
    {
        var determinant = Four.One;
        for (var row = 0; row < size; row++)
            determinant *= roots[(group * size + row) * size + row];
        return -Vector256.Create(Math.Log(determinant[0]), Math.Log(determinant[1]), Math.Log(determinant[2]), Math.Log(determinant[3]));
    }

    /// <summary>Writes everyone's η.</summary>
    public void Scores(Four[] standardized, Four[] scores)
    {
        Simd.Add(Flat(centres), Flat(standardized), Flat(scores));
        for (var group = 0; group < groups; group++)
            SolveUpper(Matrix(roots, group), Vector(scores, group));
    }

    /// <summary>The inverse of <see cref="Scores"/>: u = R'η - y.</summary>
    public void Standardize(Four[] scores, Four[] standardized)
    {
        for (var group = 0; group < groups; group++)
        {
            for (var column = 0; column < size; column++)
            {
                var sum = -centres[group * size + column];
                for (var row = column; row < size; row++)
                    sum += roots[(group * size + row) * size + column] * scores[group * size + row];
                standardized[group * size + column] = sum;
            }
        }
    }

    /// <summary>Replaces η̄ by ū = R⁻¹η̄.</summary>
    public void ReverseToStandardized(Four[] adjoints)
    {
        for (var group = 0; group < groups; group++)
            SolveLower(Matrix(roots, group), Vector(adjoints, group));
    }

    public void BeginReverse()
    {
        Array.Clear(centreAdjoints);
        Array.Clear(rootAdjoints);
    }

    /// <summary>Takes in the adjoints of some scores, at fixed u, and overwrites them. Then ȳ gains ū, and R̄ loses η ū'.</summary>
    public void Reverse(Four[] scores, Four[] adjoints)
    {
        ReverseToStandardized(adjoints);
        Simd.Add(Flat(centreAdjoints), Flat(adjoints), Flat(centreAdjoints));
        for (var group = 0; group < groups; group++)
            SubtractOuter(Vector(scores, group), Vector(adjoints, group), Matrix(rootAdjoints, group));
    }

    /// <summary>Carries all of that, and everyone's log Jacobian, to the population's adjoints and to the common parameters.</summary>
    /// <remarks>μ̄ gains A₀'⁻¹c̄, and Ā gains A₀'⁻¹B̄.</remarks>
    public void EndReverse(double[] gradient, Four[]? jacobianWeights = null)
    {
        Array.Clear(shiftAdjoints);
        Array.Clear(scaleAdjoints);
        Array.Clear(commonAdjoints);
        for (var group = 0; group < groups; group++)
            ReverseGroup(group, jacobianWeights?[group] ?? Four.One);
        for (var k = 0; k < commonAdjoints.Length; k++)
            gradient[sites.Common[k]] += Vector256.Sum(commonAdjoints[k]);
        for (var row = 0; row < size; row++)
        {
            for (var inner = population.FirstColumn[row]; inner <= row; inner++)
            {
                var inverse = sites.AnchorInverse[row * size + inner];
                population.MeanAdjoint[inner] += inverse * Vector256.Sum(shiftAdjoints[row]);
                for (var column = population.FirstColumn[row]; column <= inner; column++)
                    population.FactorAdjoint[inner * size + column] += inverse * Vector256.Sum(scaleAdjoints[row * size + column]);
            }
        }
    }

    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    private void LoadGroup(int group)
    {
        var precision = Matrix(sites.Precisions, group);
        var gradient = Vector(gradients, group);
        var product = Matrix(products, group);
        var centre = Vector(centres, group);
        var root = Matrix(roots, group);
        for (var row = 0; row < size; row++)
        {
            for (var column = 0; column < size; column++)
            {
                gradient[row] -= precision[row * size + column] * shift[column];
                product[row * size + column] = TimesColumn(precision[(row * size)..], 1, column);
            }
        }

        for (var row = 0; row < size; row++)
        {
            centre[row] = TimesColumn(gradient, 1, row);
            for (var column = 0; column <= row; column++)
                root[row * size + column] = TimesColumn(product[column..], size, row);
            root[row * size + row] += Four.One;
        }

        Factor(root, size);
        SolveLower(root, centre);
    }

    /// <remarks>
    /// With r = B't, r̄ = R'⁻¹ȳ, and R̄ loses r̄ y' and each 1/Rⱼⱼ. That gives S̄, the adjoint of the lower triangle of R R'. Then
    /// B̄ gains H B (S̄ + S̄') + t r̄'. With t̄ = B r̄, c̄ loses H t̄, and θ̄ gains G't̄.
    /// </remarks>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    private void ReverseGroup(int group, Four jacobianWeight)
    {
        var root = Matrix(roots, group);
        var rootAdjoint = Matrix(rootAdjoints, group);
        var centreAdjoint = Vector(centreAdjoints, group);
        SolveUpper(root, centreAdjoint);
        SubtractOuter(centreAdjoint, Vector(centres, group), rootAdjoint);
        for (var row = 0; row < size; row++)
            rootAdjoint[row * size + row] -= jacobianWeight / root[row * size + row];
        FactorReverse(root, rootAdjoint, size);
        for (var row = 0; row < size; row++)
        {
            for (var column = 0; column < row; column++)
                rootAdjoint[column * size + row] = rootAdjoint[row * size + column];
            rootAdjoint[row * size + row] *= 2;
        }

        Span<Four> gradientAdjoint = stackalloc Four[size];
        for (var row = 0; row < size; row++)
        {
            var product = Matrix(products, group).Slice(row * size, size);
            gradientAdjoint[row] = Four.Zero;
            for (var column = population.FirstColumn[row]; column <= row; column++)
            {
                var throughCentre = gradients[group * size + row] * centreAdjoint[column];
                scaleAdjoints[row * size + column] += Dot(product, rootAdjoint[(column * size)..]) + throughCentre;
                gradientAdjoint[row] += centreAdjoint[column] * scale[row * size + column];
            }
        }

        for (var row = 0; row < size; row++)
            shiftAdjoints[row] -= Dot(gradientAdjoint, Matrix(sites.Precisions, group)[(row * size)..]);
        for (var k = 0; k < commonAdjoints.Length; k++)
            commonAdjoints[k] += Dot(gradientAdjoint, Vector(sites.Shifts[k], group));
    }

    /// <summary>The inner product of a column of B with a vector whose entries are a stride apart.</summary>
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    private Four TimesColumn(ReadOnlySpan<Four> vector, int stride, int column)
    {
        var sum = Four.Zero;
        for (int row = column, last = population.LastRow[column]; row <= last; row++)
            sum += vector[row * stride] * scale[row * size + column];
        return sum;
    }

    private Span<Four> Vector(Four[] byGroup, int group) => byGroup.AsSpan(group * size, size);

    private Span<Four> Matrix(Four[] byGroup, int group) => byGroup.AsSpan(group * size * size, size * size);
}
