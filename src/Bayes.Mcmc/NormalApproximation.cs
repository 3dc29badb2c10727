namespace Bayes.Mcmc;

/// <summary>A centre and a covariance: the change of coordinates in which a posterior looks standard normal.</summary>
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

    /// <summary>Null if the covariance is not positive definite.</summary>
    public static NormalApproximation? From(double[] centre, double[] covariance)
    {
        var factor = (double[])covariance.Clone();
        return Cholesky.Factor(factor, centre.Length) ? new(centre, covariance, factor) : null;
    }

    /// <summary>Moves the given share of the way to the mean and covariance of some points, stored end to end.</summary>
    public NormalApproximation ShrinkTowards(ReadOnlySpan<double> points, double share)
    {
        var size = Dimension;
        var count = points.Length / size;
        var mean = new double[size];
        for (var k = 0; k < count * size; k++)
            mean[k % size] += points[k] / count;

        var covariance = Array.ConvertAll(Covariance, entry => (1 - share) * entry);
        for (var k = 0; k < count; k++)
        {
            var point = points.Slice(k * size, size);
            for (var i = 0; i < size; i++)
            {
                for (var j = 0; j < size; j++)
                    covariance[i * size + j] += share / count * (point[i] - mean[i]) * (point[j] - mean[j]);
            }
        }

        return From([.. Centre.Select((old, i) => old + share * (mean[i] - old))], covariance) ?? this;
    }

    /// <summary>Writes a point's standard coordinates and returns their squared length.</summary>
    public double Whiten(ReadOnlySpan<double> point, Span<double> standard)
    {
        for (var i = 0; i < standard.Length; i++)
            standard[i] = point[i] - Centre[i];
        Cholesky.SolveLower(factor, standard);
        return Cholesky.Dot(standard, standard);
    }

    /// <summary>Writes the point reached from an origin by a multiple of a step given in standard coordinates.</summary>
    public void Move(ReadOnlySpan<double> origin, double multiple, ReadOnlySpan<double> step, Span<double> point)
    {
        for (var i = 0; i < point.Length; i++)
            point[i] = origin[i] + multiple * Cholesky.Dot(factor.AsSpan(i * Dimension, i + 1), step);
    }

    /// <summary>Expresses a gradient in standard coordinates.</summary>
    public void WhitenedGradient(ReadOnlySpan<double> gradient, Span<double> standard)
    {
        standard.Clear();
        for (var i = 0; i < standard.Length; i++)
        {
            for (var j = 0; j <= i; j++)
                standard[j] += factor[i * Dimension + j] * gradient[i];
        }
    }

    public static void Persist(Archive archive, ref NormalApproximation shape)
    {
        var centre = (double[])shape.Centre.Clone();
        var covariance = (double[])shape.Covariance.Clone();
        archive.Values<double>(centre);
        archive.Values<double>(covariance);
        if (archive.Restoring)
            shape = From(centre, covariance) ?? throw new InvalidDataException("The saved covariance is not positive definite.");
    }
}
