namespace Bayes.Mcmc;

/// <summary>A centre and a covariance: the change of coordinates in which a posterior looks standard normal.</summary>
/// <remarks>With centre m and covariance Σ = L L', where L is lower triangular and row-major, x = m + L z for z ~ N(0, I).</remarks>
internal sealed class NormalApproximation
{
    private readonly double[] factor;

    private NormalApproximation(double[] centre, double[] covariance, double[] factor)
    {
        Centre = centre;
        Covariance = covariance;
        this.factor = factor;
    }

    public double[] Centre { get; }

    /// <summary>Row-major.</summary>
    public double[] Covariance { get; }

    public int Dimension => Centre.Length;

    /// <summary>ln |L|, which is half of ln |Σ|.</summary>
    public double FactorDeterminantLn => Enumerable.Range(0, Dimension).Sum(i => Math.Log(factor[i * Dimension + i]));

    /// <summary>ln ∫ exp(-z'z/2) dx = (d/2) ln 2π + ln |L|. Adding a mode's log density gives its Laplace mass.</summary>
    public double VolumeLn => Dimension * MathNet.Numerics.Constants.LogSqrt2Pi + FactorDeterminantLn;

    public double Sd(int coordinate) => Math.Sqrt(Covariance[coordinate * (Dimension + 1)]);

    /// <summary>Null if the covariance is not positive definite.</summary>
    public static NormalApproximation? From(double[] centre, double[] covariance)
    {
        var factor = (double[])covariance.Clone();
        return Cholesky.Factor(factor, centre.Length) ? new(centre, covariance, factor) : null;
    }

    /// <summary>Shrinks towards the mean and covariance of some points, stored one after another.</summary>
    /// <remarks>
    /// m ← (1 - w) m + w x̄ and Σ ← (1 - w) Σ + w S, where x̄ and S are the mean and covariance of the n points, with divisor n.
    /// If the result is not positive definite, this approximation is returned unchanged.
    /// </remarks>
    public NormalApproximation ShrinkTowards(ReadOnlySpan<double> points, double weight)
    {
        var size = Dimension;
        var count = points.Length / size;
        var mean = new double[size];
        for (var k = 0; k < count * size; k++)
            mean[k % size] += points[k] / count;

        var covariance = Array.ConvertAll(Covariance, entry => (1 - weight) * entry);
        for (var k = 0; k < count; k++)
        {
            var point = points.Slice(k * size, size);
            for (var i = 0; i < size; i++)
            {
                for (var j = 0; j < size; j++)
                    covariance[i * size + j] += weight / count * (point[i] - mean[i]) * (point[j] - mean[j]);
            }
        }

        return From([.. Centre.Select((old, i) => old + weight * (mean[i] - old))], covariance) ?? this;
    }

    /// <summary>Writes a point's whitened coordinates z = L⁻¹(x - m), and returns the squared Mahalanobis distance z'z.</summary>
    public double Whiten(ReadOnlySpan<double> point, Span<double> whitened)
    {
        for (var i = 0; i < whitened.Length; i++)
            whitened[i] = point[i] - Centre[i];
        Cholesky.SolveLower(factor, whitened);
        return Cholesky.Dot(whitened, whitened);
    }

    public double SquaredDistance(ReadOnlySpan<double> point) => Whiten(point, stackalloc double[Dimension]);

    /// <summary>Writes origin + scale · L z, for a standard normal z.</summary>
    public void Step(RandomStream random, ReadOnlySpan<double> origin, double scale, Span<double> point)
    {
        Span<double> step = stackalloc double[Dimension];
        random.Normals(step);
        Move(origin, scale, step, point);
    }

    /// <summary>Writes origin + scale · L step, for a step in whitened coordinates. The point may be the origin itself.</summary>
    public void Move(ReadOnlySpan<double> origin, double scale, ReadOnlySpan<double> step, Span<double> point)
    {
        for (var i = 0; i < point.Length; i++)
            point[i] = origin[i] + scale * Cholesky.Dot(factor.AsSpan(i * Dimension, i + 1), step);
    }

    /// <summary>Expresses a gradient in whitened coordinates: ∂f/∂z = L' ∂f/∂x.</summary>
    public void WhitenedGradient(ReadOnlySpan<double> gradient, Span<double> whitened)
    {
        whitened.Clear();
        for (var i = 0; i < whitened.Length; i++)
        {
            for (var j = 0; j <= i; j++)
                whitened[j] += factor[i * Dimension + j] * gradient[i];
        }
    }

    /// <summary>The inverse of <see cref="WhitenedGradient"/>, in place.</summary>
    public void UnwhitenGradient(Span<double> gradient) => Cholesky.SolveUpper(factor, gradient);

    public static void Persist(Archive archive, ref NormalApproximation normal)
    {
        var centre = (double[])normal.Centre.Clone();
        var covariance = (double[])normal.Covariance.Clone();
        archive.Values<double>(centre);
        archive.Values<double>(covariance);
        if (archive.Restoring)
            normal = From(centre, covariance) ?? throw new InvalidDataException("The saved covariance is not positive definite.");
    }
}
