using MathNet.Numerics.LinearAlgebra;

namespace Bayes.Mcmc.Optimization;

/// <summary>The highest point given one coordinate, and the step in that coordinate over which the profile is nearly straight.</summary>
internal sealed record ProfilePoint(double[] Position, double DensityLn, int Coordinate, double Step);

/// <summary>Follows a density's crest from a mode, by moving one coordinate and maximising over the others.</summary>
/// <remarks>
/// Each point is predicted along the line through the last two. Where the crest curves, the prediction falls below it, by the fourth
/// power of the step. So the step is scaled by (target loss / loss)^¼.
/// </remarks>
internal static class Profile
{
    /// <summary>How far below the mode a profile ends. A normal density is there at four standard deviations.</summary>
    private const double MaxDrop = 8;
    private const double TargetLoss = 1;
    private const int MaxSteps = 40;

    /// <param name="density">Of at least two coordinates.</param>
    /// <param name="mode">The Laplace approximation to start from.</param>
    /// <param name="coordinate">The one to move.</param>
    /// <param name="sign">Its direction.</param>
    /// <param name="cancellation">Stops the work.</param>
    public static List<ProfilePoint> Trace(
        IDifferentiable density,
        NormalApproximation mode,
        int coordinate,
        int sign,
        CancellationToken cancellation = default
    )
    {
        var covariance = Matrix<double>.Build.DenseOfRowMajor(mode.Dimension, mode.Dimension, mode.Covariance);
        var slope = covariance.Column(coordinate) / covariance[coordinate, coordinate];
        var inverseHessian = (covariance - slope.OuterProduct(covariance.Row(coordinate))).RemoveRow(coordinate).RemoveColumn(coordinate);
        var position = Vector<double>.Build.DenseOfArray(mode.Centre);
        var peakLn = density.Evaluate(mode.Centre, []);
        var lastLn = peakLn;
        var step = Math.Sqrt(covariance[coordinate, coordinate]) / 2;
        List<ProfilePoint> points = [];
        for (var steps = 0; steps < MaxSteps && lastLn > peakLn - MaxDrop; steps++)
        {
            var predicted = (position + sign * step * slope).ToArray();
            var predictedLn = density.Evaluate(predicted, []);
            if (!(predictedLn > lastLn - 2 * MaxDrop))
            {
                step /= 2;
                continue;
            }

            var slice = new Slice(density, coordinate, predicted[coordinate]);
            var crest = Maximizer.MaximizeRoughly(slice, new(slice.Others(predicted), inverseHessian), null, cancellation);
            if (!double.IsFinite(crest.Value))
                break;
            var next = Vector<double>.Build.DenseOfArray(slice.Whole(crest.Position));
            slope = (next - position) / (sign * step);
            var loss = Math.Max(crest.Value - predictedLn, 1e-9);
            step *= Math.Clamp(Math.Pow(TargetLoss / loss, 0.25), 0.4, lastLn - crest.Value > 1 ? 1 : 1.5);
            (position, lastLn, inverseHessian) = (next, crest.Value, crest.Curvature.Covariance);
            points.Add(new(next.ToArray(), lastLn, coordinate, step));
        }

        return points;
    }

    /// <summary>A density with one coordinate held at a value.</summary>
    private sealed class Slice(IDifferentiable density, int coordinate, double value) : IDifferentiable
    {
        public double[] Others(ReadOnlySpan<double> whole) => [.. whole[..coordinate], .. whole[(coordinate + 1)..]];

        public double[] Whole(ReadOnlySpan<double> others) => [.. others[..coordinate], value, .. others[coordinate..]];

        public double Evaluate(ReadOnlySpan<double> position, Span<double> gradient)
        {
            var whole = new double[position.Length + 1];
            var densityLn = density.Evaluate(Whole(position), whole);
            Others(whole).CopyTo(gradient);
            return densityLn;
        }
    }
}
