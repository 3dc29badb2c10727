using Bayes.Mcmc;
using Bayes.Mcmc.Optimization;

namespace Bayes.Inference.Emulation;

/// <summary>
/// Manly's (1976) transformation of each coordinate, yᵢ = mᵢ + (exp(λᵢ(xᵢ - mᵢ)) - 1)/λᵢ. For a positive parameter, whose coordinate is
/// its log, that is Box and Cox's power λ. It straightens the ridge of a likelihood that depends on a variance where the file has an sd,
/// or on the inverse of an elasticity. Immutable.
/// </summary>
internal sealed class ExponentialTransform(double[] centre, double[] powers)
{
    /// <summary>A transformation is worth having if it divides the squared residuals by this.</summary>
    private const double MinGain = 3;

    /// <summary>The sd of λ before any data, in units of one over its coordinate's sd.</summary>
    private const double PriorSd = 0.2;

    /// <summary>Of a whitened point and its gradient. Beyond it, the sums in a fit can overflow.</summary>
    private const double MaxSquaredLength = 1e60;

    /// <summary>The one in which a function is most nearly quadratic; null if it is nearly as much so without.</summary>
    /// <param name="data">The function's gradients.</param>
    /// <param name="normal">Gives m, and the metric of the residuals.</param>
    /// <param name="cancellation">Stops the fit.</param>
    public static ExponentialTransform? Fit(IReadOnlyList<Evaluation> data, NormalApproximation normal, CancellationToken cancellation)
    {
        var fit = new LeastSquares(data, normal);
        var none = new double[normal.Dimension];
        var plain = fit.SquaredResiduals(none, new double[none.Length]);
        if (!(plain > 0 && double.IsFinite(plain)))
            return null;
        var best = Maximizer.MaximizeRoughly(fit, new(none), null, cancellation).Position;
        return MinGain * fit.SquaredResiduals(best, new double[none.Length]) < plain ? fit.TransformAt(best) : null;
    }

    /// <summary>Writes y, and dyᵢ/dxᵢ.</summary>
    public void Apply(ReadOnlySpan<double> position, Span<double> image, Span<double> slopes)
    {
        for (var i = 0; i < position.Length; i++)
        {
            var offset = position[i] - centre[i];
            var exponent = powers[i] * offset;
            slopes[i] = Math.Exp(exponent);
            image[i] = centre[i] + offset * (Math.Abs(exponent) < 1e-6 ? 1 + exponent / 2 : (slopes[i] - 1) / exponent);
        }
    }

    public double[] Apply(double[] position) => Apply(new Evaluation(position, 0, position)).Point;

    /// <summary>The same value, with its point and gradient in y.</summary>
    public Evaluation Apply(Evaluation one)
    {
        var image = new double[centre.Length];
        var slopes = new double[centre.Length];
        Apply(one.Point, image, slopes);
        return new(image, one.Value, [.. one.Gradient.Zip(slopes, (gradient, slope) => gradient / slope)]);
    }

    /// <summary>
    /// -(n/2) log S(λ) and the log prior, in coordinates λᵢ sdᵢ. S is the sum of squared residuals of a quadratic's gradient.
    /// </summary>
    /// <remarks>
    /// With z and g a point and its gradient in whitened y, the residual is r = g - b - H z. The quadratic is the best for each λ, so by
    /// the envelope theorem dS/dλ = 2 Σ r'(∂g/∂λ - H ∂z/∂λ).
    /// </remarks>
    private sealed class LeastSquares(IReadOnlyList<Evaluation> data, NormalApproximation normal) : IDifferentiable
    {
        private readonly int size = normal.Dimension;
        private readonly double[] sds = [.. Enumerable.Range(0, normal.Dimension).Select(normal.Sd)];

        public ExponentialTransform TransformAt(double[] scaled) => new(normal.Centre, [.. scaled.Zip(sds, (value, sd) => value / sd)]);

        public double Evaluate(ReadOnlySpan<double> position, Span<double> gradient)
        {
            var squares = SquaredResiduals(position.ToArray(), gradient);
            for (var i = 0; i < size; i++)
                gradient[i] = -data.Count / 2.0 * gradient[i] / squares - position[i] / (PriorSd * PriorSd);
            var value = -data.Count / 2.0 * Math.Log(squares) - Cholesky.Dot(position, position) / (2 * PriorSd * PriorSd);
            return double.IsFinite(value) ? value : double.NegativeInfinity;
        }

        public double SquaredResiduals(double[] scaled, Span<double> gradient)
        {
            var transform = TransformAt(scaled);
            var images = data.Select(transform.Apply).ToList();
            var whitened = images.ConvertAll(one => one.Whitened(normal));
            if (!whitened.All(one => Cholesky.Dot(one.Point, one.Point) + Cholesky.Dot(one.Gradient, one.Gradient) < MaxSquaredLength))
                return double.NaN;
            var trend = new QuadraticTrend(whitened, double.PositiveInfinity);
            var (origin, byGradient, byPoint) = (new double[size], new double[size], new double[size]);
            var squares = 0.0;
            gradient.Clear();
            foreach (var (k, one) in whitened.Index())
            {
                var residual = trend.Residual(one).Gradient;
                squares += Cholesky.Dot(residual, residual);
                normal.Move(origin, 1, residual, byGradient);
                trend.MultiplyByHessian(residual, byPoint);
                normal.UnwhitenGradient(byPoint);
                for (var i = 0; i < size; i++)
                {
                    var offset = data[k].Point[i] - normal.Centre[i];
                    var exponent = scaled[i] / sds[i] * offset;
                    var imageSlope = offset * offset * SlopeOfRelativeExp(exponent);
                    gradient[i] -= 2 * (byGradient[i] * images[k].Gradient[i] * offset + byPoint[i] * imageSlope) / sds[i];
                }
            }

            return squares;
        }

        /// <summary>The derivative of (eᵗ - 1)/t.</summary>
        private static double SlopeOfRelativeExp(double t) => Math.Abs(t) < 1e-4 ? 0.5 + t / 3 : (Math.Exp(t) * (t - 1) + 1) / (t * t);
    }
}
