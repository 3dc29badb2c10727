using Bayes.Mcmc;

namespace Bayes.Numerics;

/// <summary>Fixed-point iteration with Anderson's acceleration. It gives up early where Newton's method would do better.</summary>
/// <remarks>
/// For a map G with residuals fₖ = G(xₖ) - xₖ, the update is xₖ₊₁ = G(xₖ) - ΔG γ, where γ minimises ‖fₖ - ΔF γ‖ (Anderson 1965, in
/// the form of Walker and Ni 2011). The columns of ΔF and ΔG are the last <see cref="Memory"/> differences of successive residuals
/// and images, each in a circular buffer. γ solves the normal equations ΔF'ΔF γ = ΔF'fₖ.
/// </remarks>
internal sealed class AndersonAcceleration(int size)
{
    private const int Memory = 4;
    private const int MaxIterations = 120;
    private const int ChunkSize = 4 * Block.Size;

    /// <summary>The iterations between evaluations of the tolerance.</summary>
    private const int ToleranceInterval = 8;

    /// <summary>The iterations before the rate of convergence is judged.</summary>
    private const int MinIterations = 16;

    /// <summary>A residual that grows by this factor is diverging.</summary>
    private const double Divergence = 1e3;

    /// <summary>Relative to the diagonal of the normal equations.</summary>
    private const double Ridge = 1e-10;

    private readonly double[][] residualDifferences = [.. Enumerable.Range(0, Memory).Select(_ => new double[size])];
    private readonly double[][] imageDifferences = [.. Enumerable.Range(0, Memory).Select(_ => new double[size])];

    /// <summary>ΔF'ΔF, by rows.</summary>
    private readonly double[] gram = new double[Memory * Memory];

    /// <summary>ΔF'fₖ.</summary>
    private readonly double[] rightSide = new double[Memory];
    private double[] image = new double[size];
    private double[] lastImage = new double[size];
    private readonly double[] residual = new double[size];

    /// <summary>Iterates until the map moves no element by more than the tolerance. If it gives up, x is only a better start.</summary>
    public bool Solve(Action<double[], double[]> map, double[] x, Func<double[], double> tolerance)
    {
        var initialNorm = 0.0;
        var limit = 0.0;
        Span<double> weights = stackalloc double[Memory];
        for (var iteration = 0; iteration < MaxIterations; iteration++)
        {
            (image, lastImage) = (lastImage, image);
            map(x, image);
            var depth = Math.Min(iteration, Memory);
            var norm = Record(x, depth, (iteration + Memory - 1) % Memory);
            if (iteration % ToleranceInterval == 0)
                limit = tolerance(image);
            if (iteration == 0)
                initialNorm = norm;
            if (norm <= limit)
            {
                image.CopyTo(x, 0);
                return true;
            }

            // At the mean rate so far, even half as many iterations again as are allowed would not reach the tolerance.
            var tooSlow =
                iteration >= MinIterations
                && Math.Log(initialNorm / norm) / iteration < Math.Log(initialNorm / limit) / (1.5 * MaxIterations);
            if (tooSlow || !(norm < Divergence * initialNorm))
                return false;
            Extrapolate(x, Weights(weights[..depth]));
        }

        return false;
    }

    /// <summary>Stores the newest differences and their inner products in one pass over memory, and returns the largest residual.</summary>
    private double Record(double[] x, int depth, int newest)
    {
        var norm = 0.0;
        Span<double> buffer = stackalloc double[ChunkSize];
        Span<double> products = stackalloc double[Memory];
        products.Clear();
        Array.Clear(rightSide);
        for (var start = 0; start < size; start += buffer.Length)
        {
            var block = new Block(start, Math.Min(buffer.Length, size - start));
            var current = buffer[..block.Count];
            Simd.Subtract(block.Of(image), block.Of(x), current);
            norm = Math.Max(norm, Simd.MaxNorm(current));
            if (depth > 0)
            {
                Simd.Subtract(current, block.Of(residual), block.Of(residualDifferences[newest]));
                Simd.Subtract(block.Of(image), block.Of(lastImage), block.Of(imageDifferences[newest]));
            }

            for (var j = 0; j < depth; j++)
            {
                products[j] += Simd.Dot(block.Of(residualDifferences[j]), block.Of(residualDifferences[newest]));
                rightSide[j] += Simd.Dot(block.Of(residualDifferences[j]), current);
            }

            current.CopyTo(block.Of(residual));
        }

        for (var j = 0; j < depth; j++)
            gram[j * Memory + newest] = gram[newest * Memory + j] = products[j];
        return norm;
    }

    /// <summary>γ, the combination of past differences that best cancels the residual; empty if they are degenerate.</summary>
    private Span<double> Weights(Span<double> weights)
    {
        Span<double> system = stackalloc double[weights.Length * weights.Length];
        for (var i = 0; i < weights.Length; i++)
        {
            weights[i] = rightSide[i];
            for (var j = 0; j <= i; j++)
                system[i * weights.Length + j] = gram[i * Memory + j] * (i == j ? 1 + Ridge : 1);
        }

        if (!Cholesky.Factor(system, weights.Length))
            return [];
        Cholesky.Solve(system, weights);
        return weights;
    }

    /// <summary>x ← G(x) - ΔG γ.</summary>
    private void Extrapolate(double[] x, ReadOnlySpan<double> weights)
    {
        for (var start = 0; start < size; start += ChunkSize)
        {
            var block = new Block(start, Math.Min(ChunkSize, size - start));
            block.Of(image).CopyTo(block.Of(x));
            for (var j = 0; j < weights.Length; j++)
                Simd.AddMultiple(-weights[j], block.Of(imageDifferences[j]), block.Of(x));
        }
    }
}
