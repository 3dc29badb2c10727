using MathNet.Numerics.LinearAlgebra;

namespace Bayes.Mcmc.Optimization;

/// <summary>
/// BFGS, restarted from the finite-difference Hessian until a Newton step predicts no further gain. Math.NET's minimisers throw at the
/// first non-finite value, where a model that breaks down needs only a shorter step.
/// </summary>
/// <remarks>
/// Below, f is the log density, g its gradient, and H approximates the inverse of minus its Hessian. The Newton step is H g, and its
/// predicted gain is g'H g / 2. Every stopping tolerance is a gain in f.
/// </remarks>
internal sealed class Maximizer
{
    private const double RoughTolerance = 0.01;
    private const int MaxRounds = 8;
    private const int MaxLineSearchTrials = 40;
    private const int MaxCostlyTrials = 12;
    private const int AskingInterval = 10;

    /// <summary>After a gain of this much, the curvature that BFGS has learned is that of somewhere else.</summary>
    private const double MinGainToRefresh = 30;

    /// <summary>A search gives up if so many more intervals at its last one's pace would leave it below the value to beat.</summary>
    private const int MaxIntervalsLeft = 2;
    private const double MaxStepLength = 16;

    /// <summary>c₁ of the Wolfe conditions.</summary>
    private const double SufficientIncrease = 1e-4;

    /// <summary>c₂ of the Wolfe conditions.</summary>
    private const double CurvatureCondition = 0.9;

    private static readonly Tolerances Smooth = new(Bfgs: 1e-11, Restart: 1e4 * 1e-11, Converged: 1e-5);
    private static readonly Tolerances Kinked = new(Bfgs: 1e-4, Restart: 0.01, Converged: 0.1);

    private readonly IDifferentiable density;
    private readonly CancellationToken cancellation;
    private readonly Gradients gradients;
    private Point best;

    private Maximizer(IDifferentiable density, double[] start, Gradients? gradients, CancellationToken cancellation)
    {
        this.density = density;
        this.cancellation = cancellation;
        this.gradients = gradients ?? SerialGradients;
        best = Evaluate(Vector<double>.Build.DenseOfArray(start));
    }

    /// <summary>Maximises from a start, at which the density must be positive.</summary>
    public static Maximum Maximize(
        IDifferentiable density,
        StartingPoint start,
        Gradients? gradients = null,
        CancellationToken cancellation = default
    ) => new Maximizer(density, start.Position, gradients, cancellation).Maximize(start.InverseHessian);

    /// <summary>Stops near the maximum, without measuring the curvature there.</summary>
    public static Maximum MaximizeRoughly(
        IDifferentiable density,
        StartingPoint start,
        Gradients? gradients,
        CancellationToken cancellation
    )
    {
        var maximizer = new Maximizer(density, start.Position, gradients, cancellation);
        var inverseHessian = maximizer.RunBfgs(start.InverseHessian, RoughTolerance, start);
        var best = maximizer.best;
        var converged = best.Gradient * (inverseHessian * best.Gradient) < 0.1;

        // A few steps of BFGS say little of the curvature across them.
        var covariance = best.Value > start.ValueToBeat ? maximizer.InverseInformation() : null;
        return new(best.Position.ToArray(), best.Value, new(covariance ?? inverseHessian), converged);
    }

    private Maximum Maximize(Matrix<double>? inverseHessian)
    {
        var kinked = density.HasKinks;
        var tolerances = kinked ? Kinked : Smooth;
        for (var round = 1; ; round++)
        {
            var previousValue = best.Value;
            inverseHessian = RunBfgs(inverseHessian, density.IsCostly && round == 1 ? Math.Max(1e-7, tolerances.Bfgs) : tolerances.Bfgs);
            var curvature = kinked ? CurvatureAcrossKinks(inverseHessian) : LocalCurvature(inverseHessian);
            inverseHessian = curvature.Covariance;

            var predictedGain = best.Gradient * (inverseHessian * best.Gradient) / 2;
            var stalled = round > 1 && best.Value - previousValue < tolerances.Bfgs;
            var isNearEnough = predictedGain < (density.IsCostly ? tolerances.Converged : tolerances.Restart);
            if (isNearEnough && density.IsCostly)
                RunBfgs(inverseHessian, tolerances.Restart / 100);
            if (isNearEnough || round == MaxRounds || stalled)
                return new(best.Position.ToArray(), best.Value, curvature, Converged: predictedGain < tolerances.Converged);
        }
    }

    private Matrix<double>? InverseInformation() =>
        density.IsCostly ? density.InverseInformation(best.Position.ToArray(), cancellation) : null;

    private Curvature LocalCurvature(Matrix<double> inverseHessian)
    {
        var sds = density.IsCostly ? Curvature.ConditionalSds(inverseHessian) : Curvature.ConditionalSds(gradients, best.Position);
        return new(gradients, best.Position, sds, acrossKinks: false);
    }

    /// <summary>BFGS that ends on a kink overstates the curvature, so the steps are widened while they prove much too short.</summary>
    private Curvature CurvatureAcrossKinks(Matrix<double> inverseHessian)
    {
        const int MaxWidenings = 3;
        const double MaxSdRatio = 3;
        var sds = Curvature.ConditionalSds(inverseHessian);
        var curvature = new Curvature(gradients, best.Position, sds, acrossKinks: true);
        for (var widening = 0; widening < MaxWidenings; widening++)
        {
            var measuredSds = Curvature.ConditionalSds(curvature.Covariance);
            if (!(measuredSds.PointwiseDivide(sds).Maximum() > MaxSdRatio))
                break;
            sds = measuredSds;
            curvature = new(gradients, best.Position, sds, acrossKinks: true);
        }

        return curvature;
    }

    /// <summary>Moves <see cref="best"/> until the predicted gain is within a tolerance, and returns the last H.</summary>
    /// <remarks>
    /// With s the step and y the fall in the gradient over it (Nocedal and Wright 2006, chapter 6):
    /// <code>
    /// H ← H + (s'y + y'H y) s s' / (s'y)² - (H y s' + s y'H) / s'y
    /// </code>
    /// The update is skipped unless s'y is clearly positive, which keeps H positive definite. For a costly density, H starts as the
    /// inverse information, and returns to that at intervals.
    /// </remarks>
    private Matrix<double> RunBfgs(Matrix<double>? inverseHessian, double tolerance, StartingPoint? limits = null)
    {
        inverseHessian ??=
            InverseInformation()
            ?? Matrix<double>.Build.DenseOfDiagonalVector(Curvature.ConditionalSds(gradients, best.Position).PointwisePower(2));
        var refreshInterval = 10 + best.Position.Count / 2;
        var refreshedAt = best.Value;
        var maxIterations = (limits ?? new(best.Position.ToArray())).MaxIterations;
        var askedAt = best.Value;
        for (var iteration = 0; iteration < maxIterations; iteration++)
        {
            if (density.IsCostly && iteration > 0 && iteration % refreshInterval == 0)
            {
                var gain = best.Value - refreshedAt;
                if (best.Value + MaxIntervalsLeft * gain < limits?.ValueToBeat)
                    break;
                inverseHessian = (gain > MinGainToRefresh ? InverseInformation() : null) ?? inverseHessian;
                refreshedAt = best.Value;
            }

            if (iteration % AskingInterval == AskingInterval - 1 && limits?.Stops is { } stops)
            {
                if (stops(best.Position.ToArray(), best.Value, best.Value - askedAt))
                    break;
                askedAt = best.Value;
            }

            var direction = inverseHessian * best.Gradient;
            var predictedGain = best.Gradient * direction / 2;
            if (!(predictedGain > Math.Max(tolerance, 1e-15 * Math.Abs(best.Value))))
                break;

            // Far from the maximum the curvature says little, and a long step can land on a plateau of saturated probabilities.
            var maxRelativeStep = direction.PointwiseAbs().PointwiseDivide(best.Position.PointwiseAbs() + 2).Maximum();
            if (LineSearch(direction / Math.Max(1, maxRelativeStep)) is not { } next)
                break;

            var step = next.Position - best.Position;
            var gradientFall = best.Gradient - next.Gradient;
            var curvature = step * gradientFall;
            if (curvature > 1e-10 * (step * best.Gradient))
            {
                var impliedStep = inverseHessian * gradientFall;
                inverseHessian +=
                    (curvature + gradientFall * impliedStep) / (curvature * curvature) * step.OuterProduct(step)
                    - (impliedStep.OuterProduct(step) + step.OuterProduct(impliedStep)) / curvature;
            }

            best = next;
        }

        return inverseHessian;
    }

    /// <summary>Bisects for a step that meets the weak Wolfe conditions, or failing that any step that gains.</summary>
    /// <remarks>For a length t along d, they are f(x + t d) ≥ f(x) + c₁ t g(x)'d, up to rounding, and g(x + t d)'d ≤ c₂ g(x)'d.</remarks>
    private Point? LineSearch(Vector<double> direction)
    {
        var derivative = best.Gradient * direction;
        var rounding = 1e-13 * (1 + Math.Abs(best.Value));
        var tooShort = 0.0;
        var tooLong = double.PositiveInfinity;
        var length = 1.0;
        Point? fallback = null;
        var maxTrials = density.IsCostly ? MaxCostlyTrials : MaxLineSearchTrials;
        for (var trial = 0; trial < maxTrials && length <= MaxStepLength; trial++)
        {
            var floor = best.Value + SufficientIncrease * length * derivative - rounding;
            var point = Evaluate(best.Position + length * direction, floor);
            if (!(point.Value >= floor))
            {
                tooLong = length;
            }
            else if (point.Gradient * direction > CurvatureCondition * derivative)
            {
                tooShort = length;
                if (point.Value > best.Value)
                    fallback = point;
            }
            else
            {
                return point;
            }

            // The peak of the parabola through the start, with its slope, and the point that fell short.
            var peak = derivative * length * length / (2 * (best.Value + derivative * length - point.Value));
            length =
                density.IsCostly && tooShort == 0 ? Math.Min(double.MaxNumber(peak, length / 10), length / 2)
                : double.IsFinite(tooLong) ? (tooShort + tooLong) / 2
                : 4 * length;
        }

        return fallback;
    }

    private double[]?[] SerialGradients(double[][] positions) => Array.ConvertAll(positions, position =>
        {
            var point = Evaluate(Vector<double>.Build.Dense(position));
            return double.IsFinite(point.Value) ? point.Gradient.ToArray() : null;
        });

    private Point Evaluate(Vector<double> position, double floor = double.NegativeInfinity)
    {
        cancellation.ThrowIfCancellationRequested();
        var gradient = new double[position.Count];
        var value = density.Evaluate(position.ToArray(), gradient, floor);
        return new(position, value, Vector<double>.Build.Dense(gradient));
    }

    /// <summary>A position, with the log density and its gradient there.</summary>
    private sealed record Point(Vector<double> Position, double Value, Vector<double> Gradient);

    /// <summary>The predicted gains below which BFGS stops, is not restarted, and counts as converged.</summary>
    private sealed record Tolerances(double Bfgs, double Restart, double Converged);
}
