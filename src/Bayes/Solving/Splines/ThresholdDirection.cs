using Bayes.Numerics;

namespace Bayes.Solving.Splines;

/// <summary>A direction in the space of the shocks' scores that crosses all the thresholds between choices as squarely as it can.</summary>
/// <remarks>
/// With values v and their gradients g at zero shocks, choices i and j tie on about the plane whose unit normal n is along g_i - g_j, at
/// the distance t = |v_i - v_j| / |g_i - g_j|. The direction d is the candidate with the least Σ exp(-t²/2) / (d'n)² over those planes.
/// The candidates are their normals, and some directions that are spread evenly.
/// </remarks>
internal static class ThresholdDirection
{
    private const int SpreadCandidates = 64;

    /// <summary>The unit vector m for which I - 2 m m' takes the first axis to ±d; 0 if there is no threshold.</summary>
    /// <param name="values">By choice.</param>
    /// <param name="gradients">By choice and shock.</param>
    public static double[] Mirror(double[] values, double[][] gradients)
    {
        var planes = new List<(double[] Normal, double Weight)>();
        for (var i = 0; i < values.Length; i++)
        {
            for (var j = 0; j < i; j++)
            {
                double[] normal = [.. gradients[i].Zip(gradients[j], (first, second) => first - second)];
                var distance = (values[i] - values[j]) / Norm(normal);
                if (double.IsFinite(distance) && double.IsFinite(Norm(normal)))
                    planes.Add((Unit(normal), Math.Exp(-distance * distance / 2)));
            }
        }

        var shocks = gradients[0].Length;
        if (planes is [])
            return new double[shocks];
        var spread = Quadrature.Gaussian(shocks, SpreadCandidates).Columns[2..];
        var candidates = spread[0].Select((_, node) => Unit(Array.ConvertAll(spread, column => column[node])));
        var mirror = planes
            .Select(plane => plane.Normal)
            .Concat(planes.Count > 1 ? candidates : [])
            .MinBy(direction => planes.Sum(plane => plane.Weight / (1e-9 + Math.Pow(Simd.Dot(direction, plane.Normal), 2))))!;
        mirror[0] += Math.CopySign(1, mirror[0]);
        return Unit(mirror);
    }

    private static double Norm(double[] vector) => Math.Sqrt(Simd.Dot(vector, vector));

    private static double[] Unit(double[] vector)
    {
        var norm = Norm(vector);
        return Array.ConvertAll(vector, entry => entry / norm);
    }
}
