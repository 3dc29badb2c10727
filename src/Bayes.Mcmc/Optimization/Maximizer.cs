using MathNet.Numerics.LinearAlgebra;

namespace Bayes.Mcmc.Optimization;

/// <summary>Where to climb from and, if known, a guess at the inverse curvature there.</summary>
internal sealed record StartingPoint(double[] Position, Matrix<double>? Inverse = null);

/// <summary>The highest point found, and the curvature there.</summary>
internal sealed record Maximum(double[] Position, double Value, Curvature Curvature, bool Converged)
{
    /// <summary>The Laplace approximation.</summary>
    public NormalApproximation Shape =>
        NormalApproximation.From(Position, Curvature.Covariance.ToRowMajorArray())
        ?? NormalApproximation.From(Position, Matrix<double>.Build.DenseIdentity(Position.Length).ToRowMajorArray())!;
}

/// <summary>
/// BFGS, restarted from the measured Hessian until a Newton step promises nothing more. Math.NET's minimisers throw at the
/// first non-finite value, where a model that breaks down needs only a shorter step.
/// </summary>
internal sealed class Maximizer
{
    private const double NegligibleGain = 1e-11;
    private const double NegligibleAmongKinks = 1e-4;
    private readonly IDifferentiable density;
    private readonly CancellationToken cancellation;
    private readonly Gradients gradients;
    private Point best;

    private Maximizer(IDifferentiable density, double[] start, Gradients? gradients, CancellationToken cancellation)
    {
        this.density = density;
        this.cancellation = cancellation;
        this.gradients = gradients
            ?? (
                points =>
                    [
                        .. points
                            .Select(point => At(Vector<double>.Build.Dense(point)))
                            .Select(found => double.IsFinite(found.Value) ? found.Gradient.ToArray() : null),
                    ]
            );
        best = At(Vector<double>.Build.DenseOfArray(start));
    }

    /// <summary>Climbs from a start, at which the density must be positive.</summary>
    public static Maximum Maximize(
        IDifferentiable density,
        StartingPoint start,
        Gradients? gradients = null,
        CancellationToken cancellation = default
    ) => new Maximizer(density, start.Position, gradients, cancellation).Maximize(start.Inverse);

    /// <summary>Climbs only to near the top, without measuring the curvature there.</summary>
    public static Maximum MaximizeRoughly(IDifferentiable density, double[] start, Gradients? gradients, CancellationToken cancellation)
    {
        var climber = new Maximizer(density, start, gradients, cancellation);
        var inverse = climber.Climb(null, enough: 0.01);
        return new(
            climber.best.Position.ToArray(),
            climber.best.Value,
            new(inverse),
            Converged: climber.best.Gradient * (inverse * climber.best.Gradient) < 0.1
        );
    }

    private Maximum Maximize(Matrix<double>? inverse)
    {
        var (kinked, negligible) = density.HasKinks ? (true, NegligibleAmongKinks) : (false, NegligibleGain);
        for (var round = 1; ; round++)
        {
            var before = best.Value;
            inverse = Climb(inverse, negligible);
            var widths = kinked ? Curvature.Widths(inverse) : Curvature.Widths(gradients, best.Position);
            var curvature = new Curvature(gradients, best.Position, widths, kinked);

            // A climb that ends on a kink thinks the top narrower than it is.
            for (
                var tries = 0;
                kinked && tries < 3 && Curvature.Widths(curvature.Covariance).PointwiseDivide(widths).Maximum() > 3;
                tries++
            )
                curvature = new(gradients, best.Position, widths = Curvature.Widths(curvature.Covariance), kinked);
            inverse = curvature.Covariance;
            var promised = best.Gradient * (inverse * best.Gradient) / 2;
            if (promised < (kinked ? 0.01 : 1e4 * negligible) || round == 8 || (round > 1 && best.Value - before < negligible))
                return new(best.Position.ToArray(), best.Value, curvature, Converged: promised < (kinked ? 0.1 : 1e-5));
        }
    }

    private Matrix<double> Climb(Matrix<double>? inverse, double enough)
    {
        inverse ??= Matrix<double>.Build.DenseOfDiagonalVector(Curvature.Widths(gradients, best.Position).PointwisePower(2));
        for (var iteration = 0; iteration < 200 + 20 * best.Position.Count; iteration++)
        {
            var direction = inverse * best.Gradient;

            // Far from the top the curvature says little, and a long step can land on a plateau of saturated probabilities.
            var longest = direction.PointwiseAbs().PointwiseDivide(best.Position.PointwiseAbs() + 2).Maximum();
            if (
                !(best.Gradient * direction / 2 > Math.Max(enough, 1e-15 * Math.Abs(best.Value)))
                || Search(direction / Math.Max(1, longest)) is not { } next
            )
                break;

            var step = next.Position - best.Position;
            var change = best.Gradient - next.Gradient;
            var bend = step * change;
            if (bend > 1e-10 * (step * best.Gradient))
            {
                var mapped = inverse * change;
                inverse +=
                    (bend + change * mapped) / (bend * bend) * step.OuterProduct(step)
                    - (mapped.OuterProduct(step) + step.OuterProduct(mapped)) / bend;
            }

            best = next;
        }

        return inverse;
    }

    /// <summary>Bisects for a step that meets the weak Wolfe conditions, or failing that any step that gains.</summary>
    private Point? Search(Vector<double> direction)
    {
        var slope = best.Gradient * direction;
        var rounding = 1e-13 * (1 + Math.Abs(best.Value));
        var tooShort = 0.0;
        var tooLong = double.PositiveInfinity;
        var length = 1.0;
        Point? gaining = null;
        for (var trial = 0; trial < 40 && length <= 16; trial++)
        {
            var point = At(best.Position + length * direction);
            if (!(point.Value >= best.Value + 1e-4 * length * slope - rounding))
                tooLong = length;
            else if (point.Gradient * direction > 0.9 * slope)
            {
                tooShort = length;
                gaining = point.Value > best.Value ? point : gaining;
            }
            else
                return point;
            length = double.IsFinite(tooLong) ? (tooShort + tooLong) / 2 : 4 * length;
        }

        return gaining;
    }

    private Point At(Vector<double> position)
    {
        cancellation.ThrowIfCancellationRequested();
        var gradient = new double[position.Count];
        return new(position, density.Evaluate(position.ToArray(), gradient), Vector<double>.Build.Dense(gradient));
    }

    private sealed record Point(Vector<double> Position, double Value, Vector<double> Gradient);
}
