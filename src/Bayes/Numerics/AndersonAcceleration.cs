using Bayes.Mcmc;

namespace Bayes.Numerics;

/// <summary>Fixed-point iteration with Anderson's acceleration. It gives up early where Newton's method would do better.</summary>
internal sealed class AndersonAcceleration(int size)
{
    private const int Memory = 4;
    private const int Patience = 120;

    private readonly double[][] residualSteps = [.. Enumerable.Range(0, Memory).Select(_ => new double[size])];
    private readonly double[][] imageSteps = [.. Enumerable.Range(0, Memory).Select(_ => new double[size])];
    private readonly double[] gram = new double[Memory * Memory];
    private readonly double[] overlaps = new double[Memory];
    private double[] image = new double[size];
    private double[] lastImage = new double[size];
    private readonly double[] residual = new double[size];

    /// <summary>Iterates until the map moves no element by more than the tolerance. If it gives up, x is only a better start.</summary>
    public bool Solve(Action<double[], double[]> map, double[] x, Func<double[], double> tolerance)
    {
        var first = 0.0;
        var limit = 0.0;
        Span<double> weights = stackalloc double[Memory];
        for (var iteration = 0; iteration < Patience; iteration++)
        {
            (image, lastImage) = (lastImage, image);
            map(x, image);
            var used = Math.Min(iteration, Memory);
            var distance = Record(x, used, (iteration + Memory - 1) % Memory);
            if (iteration % 8 == 0)
                limit = tolerance(image);
            first = iteration == 0 ? distance : first;
            if (distance <= limit)
            {
                image.CopyTo(x, 0);
                return true;
            }

            var hopeless = iteration >= 16 && Math.Log(first / distance) / iteration < Math.Log(first / limit) / (1.5 * Patience);
            if (hopeless || !(distance < 1e3 * first))
                return false;
            Extrapolate(x, Weights(weights[..used]));
        }

        return false;
    }

    /// <summary>Stores the newest differences and their inner products in one pass over memory, and returns the largest residual.</summary>
    private double Record(double[] x, int used, int newest)
    {
        var distance = 0.0;
        Span<double> fresh = stackalloc double[4 * Block.Size];
        Span<double> products = stackalloc double[Memory];
        products.Clear();
        Array.Clear(overlaps);
        for (var start = 0; start < size; start += fresh.Length)
        {
            var block = new Block(start, Math.Min(fresh.Length, size - start));
            var now = fresh[..block.Count];
            Simd.Subtract(block.Of(image), block.Of(x), now);
            distance = Math.Max(distance, Simd.MaxNorm(now));
            if (used > 0)
            {
                Simd.Subtract(now, block.Of(residual), block.Of(residualSteps[newest]));
                Simd.Subtract(block.Of(image), block.Of(lastImage), block.Of(imageSteps[newest]));
            }

            for (var j = 0; j < used; j++)
            {
                products[j] += Simd.Dot(block.Of(residualSteps[j]), block.Of(residualSteps[newest]));
                overlaps[j] += Simd.Dot(block.Of(residualSteps[j]), now);
            }

            now.CopyTo(block.Of(residual));
        }

        for (var j = 0; j < used; j++)
            gram[j * Memory + newest] = gram[newest * Memory + j] = products[j];
        return distance;
    }

    /// <summary>The mix of past steps that best cancels the residual; empty if they are degenerate.</summary>
    private Span<double> Weights(Span<double> weights)
    {
        Span<double> system = stackalloc double[weights.Length * weights.Length];
        for (var i = 0; i < weights.Length; i++)
        {
            weights[i] = overlaps[i];
            for (var j = 0; j <= i; j++)
                system[i * weights.Length + j] = gram[i * Memory + j] * (i == j ? 1 + 1e-10 : 1);
        }

        if (!Cholesky.Factor(system, weights.Length))
            return [];
        Cholesky.Solve(system, weights);
        return weights;
    }

    private void Extrapolate(double[] x, ReadOnlySpan<double> weights)
    {
        for (var start = 0; start < size; start += 4 * Block.Size)
        {
            var block = new Block(start, Math.Min(4 * Block.Size, size - start));
            block.Of(image).CopyTo(block.Of(x));
            for (var j = 0; j < weights.Length; j++)
                Simd.AddMultiple(-weights[j], block.Of(imageSteps[j]), block.Of(x));
        }
    }
}
