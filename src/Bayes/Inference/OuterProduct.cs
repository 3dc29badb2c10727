using Bayes.Mcmc;
using Bayes.Mcmc.Priors;
using MathNet.Numerics.LinearAlgebra;

namespace Bayes.Inference;

/// <summary>The curvature of Berndt, Hall, Hall and Hausman (1974), from one likelihood for each parameter.</summary>
/// <remarks>
/// The information is Σᵢ (sᵢ - s̄)(sᵢ - s̄)', where sᵢ is person i's score, by forward differences. Without s̄ it would grow with the
/// distance from the mode, and shorten the steps that matter most. With too few people, each row counts as one, given the rows before it.
/// </remarks>
internal static class OuterProduct
{
    private const double RelativeStep = 1e-6;
    private const int MinPeoplePerParameter = 10;

    /// <summary>As a share of the diagonal. It bounds the steps along directions that are not identified.</summary>
    private const double Ridge = 1e-8;

    /// <summary>In unconstrained coordinates; null if the model breaks down nearby, or a parameter has no effect.</summary>
    public static Matrix<double>? Inverse(ExactLikelihood likelihood, double[] position, bool withPrior, CancellationToken cancellation)
    {
        var priors = likelihood.Estimation.Model.Priors;
        if (Contributions(likelihood, position) is not { } atCentre)
            return null;
        var size = position.Length;
        var scores = new double[size][];
        var priorCurvatures = new double[size];
        for (var i = 0; i < size; i++)
        {
            cancellation.ThrowIfCancellationRequested();
            var step = RelativeStep * (1 + Math.Abs(position[i]));
            double[] moved = [.. position[..i], position[i] + step, .. position[(i + 1)..]];
            if (Contributions(likelihood, moved) is not { } changed)
                return null;
            var meanChange = changed.Average() - atCentre.Average();
            scores[i] = [.. changed.Zip(atCentre, (after, before) => (after - before - meanChange) / step)];
            priorCurvatures[i] = withPrior ? Math.Max(0, (PriorSlope(priors, position, i) - PriorSlope(priors, moved, i)) / step) : 0;
        }

        var information = Matrix<double>.Build.Dense(size, size, (i, j) => Cholesky.Dot(scores[i], scores[j]));
        information.SetDiagonal((1 + Ridge) * information.Diagonal() + Vector<double>.Build.Dense(priorCurvatures));
        return Cholesky.Factor(information.ToRowMajorArray(), size)
            ? information.Cholesky().Solve(Matrix<double>.Build.DenseIdentity(size))
            : null;
    }

    private static double[]? Contributions(ExactLikelihood likelihood, double[] position)
    {
        var (priors, panel) = (likelihood.Estimation.Model.Priors, likelihood.Estimation.Panel);
        var parameters = priors.Constrain(position);
        if (!priors.Supports(parameters) || !double.IsFinite(likelihood.Evaluate(parameters)))
            return null;
        var isByPerson = panel.People >= MinPeoplePerParameter * position.Length || panel.TermWeights is not null;
        var contributions = new double[isByPerson ? panel.People : panel.Rows];
        if (isByPerson)
            likelihood.Likelihood.ByPerson(contributions);
        else
            likelihood.Likelihood.ByRow(contributions);
        return contributions;
    }

    private static double PriorSlope(ParameterSpace priors, double[] position, int coordinate)
    {
        var gradient = new double[position.Length];
        priors.LogPriorWithGradient(position, gradient);
        return gradient[coordinate];
    }
}
