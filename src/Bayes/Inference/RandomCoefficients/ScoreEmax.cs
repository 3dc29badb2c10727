using Bayes.Numerics;

namespace Bayes.Inference.RandomCoefficients;

/// <summary>Emax at one point of the common parameters, as a cubic spline in a person's scores. One instance serves one thread.</summary>
/// <remarks>
/// V(θ, η) ≈ Σₐ cₐ(θ) Bₐ(x(η)), where c is linear in the exact solutions at the knots. Everyone shares those solves, wherever her own
/// nodes are. With n knots, each coordinate is x = (n - 1)/2 · (1 + asinh(η/s) / asinh(R/s)), so they span ±R and are closest where most
/// people are. The c are laid out by needed slot and then term, and Emax by <see cref="PersonSlots"/>.
/// </remarks>
internal sealed class ScoreEmax
{
    /// <summary>R.</summary>
    private const double MaxScore = 5;

    /// <summary>s.</summary>
    private const double CentralWidth = 2.5;

    private readonly Spline spline;
    private readonly Valuation valuation;
    private readonly double tolerance;
    private readonly int dimensions;
    private readonly int[] needed;
    private readonly (int Entry, int Position)[][] reads;
    private readonly Lazy<PersonSolver> own;

    /// <summary>By needed slot and knot: the exact solutions, or their adjoints.</summary>
    private readonly double[][] atKnots;
    private readonly double[][] coefficients;
    private readonly double[][] coefficientAdjoints;
    private readonly double[] point;
    private readonly double[] position;
    private readonly double[] positionGradient;
    private readonly double[] positionHessian;

    /// <summary>x at η = 0, and ∂x/∂asinh(η/s).</summary>
    private readonly double middle;
    private readonly double scale;

    public ScoreEmax(EstimationProblem estimation, Valuation valuation, int knots, double tolerance)
    {
        this.valuation = valuation;
        this.tolerance = tolerance;
        dimensions = estimation.Model.RandomCoefficients.Count;
        needed = estimation.ListedData.Needed;
        spline = new(dimensions, knots);
        middle = (knots - 1) / 2.0;
        scale = middle / Math.Asinh(MaxScore / CentralWidth);

        reads = estimation.PersonSlots.Reads;
        own = new(() => new(estimation.PersonProblems, valuation, tolerance));
        atKnots = Array.ConvertAll(needed, _ => new double[spline.Points]);
        coefficients = Array.ConvertAll(needed, _ => new double[spline.Terms]);
        coefficientAdjoints = Array.ConvertAll(needed, _ => new double[spline.Terms]);
        point = new double[estimation.Model.ArgumentCount];
        position = new double[dimensions];
        positionGradient = new double[dimensions];
        positionHessian = new double[dimensions * dimensions];
    }

    private Span<double> PointScores => point.AsSpan(point.Length - dimensions);

    /// <summary>The distance in scores between the central knots.</summary>
    public static double Spacing(int knots) => 2 * CentralWidth * Math.Asinh(MaxScore / CentralWidth) / (knots - 1);

    /// <summary>Finds c(θ), and clears its adjoint. False if the model breaks down at a knot.</summary>
    public bool Fit(ReadOnlySpan<double> parameters)
    {
        parameters.CopyTo(point);
        for (var knot = 0; knot < spline.Points; knot++)
        {
            if (!SolveAtKnot(knot))
                return false;
            for (var slot = 0; slot < needed.Length; slot++)
                atKnots[slot][knot] = valuation.Values[needed[slot]];
        }

        for (var slot = 0; slot < needed.Length; slot++)
        {
            spline.Fit(atKnots[slot], coefficients[slot]);
            Array.Clear(coefficientAdjoints[slot]);
        }

        return true;
    }

    /// <summary>Writes everyone's Emax at her own scores.</summary>
    public void Predict(double[] scores, double[] emax)
    {
        for (var person = 0; person < reads.Length; person++)
        {
            LoadPosition(scores, person);
            foreach (var (entry, slot) in reads[person])
                emax[entry] = spline.Evaluate(coefficients[slot], position, positionGradient, positionHessian);
        }
    }

    /// <summary>Writes everyone's Emax from an exact solve of her own, at the θ last fitted. False if the model breaks down.</summary>
    public bool SolveEach(double[] scores, double[] emax)
    {
        for (var person = 0; person < reads.Length; person++)
        {
            scores.AsSpan(person * dimensions, dimensions).CopyTo(PointScores);
            if (!own.Value.Fill(person, point, null, emax))
                return false;
        }

        return true;
    }

    /// <summary>The adjoint of <see cref="Predict"/>. It leaves the adjoints of Emax at zero.</summary>
    /// <remarks>With v̄ the adjoint of a person's Emax, c̄ₐ gains v̄ Bₐ(x), and η̄ⱼ gains v̄ (∂V/∂xⱼ) ∂xⱼ/∂ηⱼ.</remarks>
    public void PredictReverse(double[] scores, double[] weights, double[] emaxAdjoints, double[] scoreAdjoints)
    {
        ReadOnlySpan<double> noGradientAdjoint = stackalloc double[Spline.MaxDimensions];
        for (var person = 0; person < reads.Length; person++)
        {
            if (weights[person] == 0)
                continue;
            LoadPosition(scores, person);
            foreach (var (entry, slot) in reads[person])
            {
                ref var adjoint = ref emaxAdjoints[entry];
                spline.Reverse(position, adjoint, noGradientAdjoint, coefficientAdjoints[slot]);
                spline.Evaluate(coefficients[slot], position, positionGradient, positionHessian);
                for (int j = 0, at = person * dimensions; j < dimensions; j++, at++)
                {
                    var stretch = scale / Math.Sqrt(CentralWidth * CentralWidth + scores[at] * scores[at]);
                    scoreAdjoints[at] += adjoint * positionGradient[j] * stretch;
                }

                adjoint = 0;
            }
        }
    }

    /// <summary>Adds the gradient that passes through c(θ). False if it cannot be computed.</summary>
    /// <remarks>c = F V, so the solutions at the knots have the adjoints F'c̄. One adjoint solve at each carries them to θ.</remarks>
    public bool FitReverse(Span<double> gradient)
    {
        for (var slot = 0; slot < needed.Length; slot++)
            spline.FitTransposed(coefficientAdjoints[slot], atKnots[slot]);
        var solutionGradient = new double[valuation.Values.Length];
        for (var knot = 0; knot < spline.Points; knot++)
        {
            Array.Clear(solutionGradient);
            for (var slot = 0; slot < needed.Length; slot++)
                solutionGradient[needed[slot]] = atKnots[slot][knot];
            if (!SolveAtKnot(knot) || !valuation.Solver.AddGradient(point, valuation.Values, solutionGradient, tolerance, gradient))
                return false;
        }

        return true;
    }

    private void LoadPosition(double[] scores, int person)
    {
        for (var dimension = 0; dimension < dimensions; dimension++)
            position[dimension] = middle + scale * Math.Asinh(scores[person * dimensions + dimension] / CentralWidth);
    }

    private bool SolveAtKnot(int knot)
    {
        for (var dimension = 0; dimension < dimensions; dimension++)
            PointScores[dimension] = CentralWidth * Math.Sinh((spline.Level(knot, dimension) - middle) / scale);
        valuation.MoveTo(point);
        return valuation.Solve(tolerance);
    }
}
