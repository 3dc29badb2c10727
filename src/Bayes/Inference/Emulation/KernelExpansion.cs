using System.Numerics.Tensors;
using Bayes.Formulas;
using Bayes.Mcmc;
using Bayes.Numerics;

namespace Bayes.Inference.Emulation;

/// <summary>
/// The mean of a Gaussian process with the kernel exp(-‖y - y'‖²/2), given its values and gradients at some centres (Morris, Mitchell
/// and Ylvisaker 1993). A gradient in d dimensions is d equations for the price of about three values. Shared between threads.
/// </summary>
/// <remarks>
/// With δᵢ = y - yᵢ and kᵢ = exp(-‖δᵢ‖²/2),
/// <code>
/// f(y)  = Σᵢ kᵢ (αᵢ + βᵢ'δᵢ)
/// ∇f(y) = Σᵢ kᵢ (βᵢ - (αᵢ + βᵢ'δᵢ) δᵢ)
/// </code>
/// The coefficients a solve (K + λI) a = b, where K a is f and ∇f at the centres. Both hold a run over the centres for the value,
/// and then one for each axis.
/// </remarks>
internal sealed class KernelExpansion
{
    /// <summary>Up to so many equations K is factored. Beyond, it is never formed, and conjugate gradients apply it.</summary>
    public const int MaxFactored = 5000;

    private const int Iterations = 500;

    private readonly int count;
    private readonly int dimension;
    private readonly double[][] centres;

    /// <summary>The centres, in a run for each axis.</summary>
    private readonly double[] byAxis;

    /// <summary>-‖yᵢ‖²/2.</summary>
    private readonly double[] exponents;
    private readonly double[] coefficients;

    /// <summary>αᵢ - βᵢ'yᵢ.</summary>
    private readonly double[] intercepts;

    /// <param name="data">What to pass through.</param>
    /// <param name="nugget">λ, which is raised if rounding needs more.</param>
    /// <param name="cancellation">Stops the fit.</param>
    public KernelExpansion(IReadOnlyList<Evaluation> data, double nugget, CancellationToken cancellation)
    {
        count = data.Count;
        dimension = data[0].Point.Length;
        centres = [.. data.Select(one => one.Point)];
        var axes = Enumerable.Range(0, dimension).ToList();
        byAxis = [.. axes.SelectMany(axis => centres.Select(centre => centre[axis]))];
        exponents = Array.ConvertAll(centres, centre => -Cholesky.Dot(centre, centre) / 2);
        double[] targets = [.. data.Select(one => one.Value), .. axes.SelectMany(axis => data.Select(one => one.Gradient[axis]))];
        coefficients = targets.Length <= MaxFactored ? SolveDirectly(targets, nugget) : SolveIteratively(targets, nugget, cancellation);
        intercepts = Intercepts(coefficients);
    }

    /// <summary>Returns f, and writes ∇f.</summary>
    public double Evaluate(ReadOnlySpan<double> point, Span<double> gradient) => Evaluate(coefficients, intercepts, point, gradient);

    private double Evaluate(double[] weights, double[] offsets, ReadOnlySpan<double> point, Span<double> gradient)
    {
        Span<double> kernels = stackalloc double[count];
        Span<double> terms = stackalloc double[count];
        kernels.Fill(-Cholesky.Dot(point, point) / 2);
        Simd.Add(kernels, exponents, kernels);
        offsets.CopyTo(terms);
        for (var axis = 0; axis < dimension; axis++)
        {
            Simd.AddMultiple(point[axis], byAxis.AsSpan(axis * count), kernels);
            Simd.AddMultiple(point[axis], weights.AsSpan((1 + axis) * count), terms);
        }

        Arithmetic.Apply(Op.Exp, kernels, kernels, kernels, kernels);
        Simd.Multiply(terms, kernels, terms);
        var value = Simd.Sum(terms);
        for (var axis = 0; axis < dimension; axis++)
            gradient[axis] =
                Simd.Dot(kernels, weights.AsSpan((1 + axis) * count)) + Simd.Dot(terms, byAxis.AsSpan(axis * count)) - value * point[axis];
        return value;
    }

    private double[] Intercepts(double[] weights)
    {
        var products = new double[count];
        for (var axis = 0; axis < dimension; axis++)
            Simd.MultiplyAdd(weights.AsSpan((1 + axis) * count), byAxis.AsSpan(axis * count), products, products);
        Simd.Subtract(weights, products, products);
        return products;
    }

    private double[] SolveDirectly(double[] targets, double nugget)
    {
        var matrix = new double[targets.Length * targets.Length];
        while (!BlockedCholesky.Factor(Gram(matrix, nugget), targets.Length) && nugget < 1)
            nugget *= 100;
        Cholesky.Solve(matrix, targets);
        return targets;
    }

    /// <summary>Writes the blocks of K + λI on and below the diagonal.</summary>
    /// <remarks>With δ = yᵢ - yⱼ: k for two values, -k δₐ for a slope and a value, and k (1[a = b] - δₐ δ_b) for two slopes.</remarks>
    private double[] Gram(double[] matrix, double nugget)
    {
        var size = count * (1 + dimension);
        var gaps = new double[dimension * count];
        var kernels = new double[count];
        var slopes = new double[count];
        for (var i = 0; i < count; i++)
        {
            for (var k = 0; k < gaps.Length; k++)
                gaps[k] = centres[i][k / count] - byAxis[k];
            for (var j = 0; j < count; j++)
                kernels[j] = Math.Exp(exponents[i] + exponents[j] + Cholesky.Dot(centres[i], centres[j]));
            kernels.CopyTo(matrix, i * size);
            for (var a = 0; a < dimension; a++)
            {
                var row = matrix.AsSpan(((1 + a) * count + i) * size, size);
                for (var j = 0; j < count; j++)
                    slopes[j] = -kernels[j] * gaps[a * count + j];
                slopes.CopyTo(row);
                for (var b = 0; b <= a; b++)
                    Simd.Multiply(slopes, gaps.AsSpan(b * count), row.Slice((1 + b) * count, count));
                Simd.AddMultiple(1, kernels, row.Slice((1 + a) * count, count));
            }
        }

        for (var i = 0; i < size; i++)
            matrix[i * size + i] += nugget;
        return matrix;
    }

    /// <summary>Conjugate gradients, stopped early. What they leave unfitted is what the fit would predict worst.</summary>
    private double[] SolveIteratively(double[] targets, double nugget, CancellationToken cancellation)
    {
        var solution = new double[targets.Length];
        var residual = targets;
        var direction = (double[])targets.Clone();
        var image = new double[targets.Length];
        var workers = new Workers<double[]>(new double[dimension], () => new double[dimension]);
        var square = Simd.Dot(residual, residual);
        for (var iteration = 0; iteration < Iterations && square > 0; iteration++)
        {
            cancellation.ThrowIfCancellationRequested();
            var offsets = Intercepts(direction);
            var shares = Block.Shares(0, count);
            workers.For(shares.Length, (k, gradient) =>
            {
                for (var i = shares[k].Start; i < shares[k].Start + shares[k].Count; i++)
                {
                    image[i] = Evaluate(direction, offsets, centres[i], gradient);
                    for (var axis = 0; axis < dimension; axis++)
                        image[(1 + axis) * count + i] = gradient[axis];
                }
            });
            Simd.AddMultiple(nugget, direction, image);
            var step = square / Simd.Dot(direction, image);
            Simd.AddMultiple(step, direction, solution);
            Simd.AddMultiple(-step, image, residual);
            var ratio = Simd.Dot(residual, residual) / square;
            square *= ratio;
            TensorPrimitives.MultiplyAdd(direction, ratio, residual, direction);
        }

        return solution;
    }
}
