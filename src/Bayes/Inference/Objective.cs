using Bayes.Mcmc;
using Bayes.Mcmc.Optimization;
using Bayes.Mcmc.Priors;
using Bayes.Mcmc.Samplers;
using Bayes.Numerics;
using MathNet.Numerics.LinearAlgebra;

namespace Bayes.Inference;

/// <summary>What is added to the log likelihood.</summary>
internal enum Penalty
{
    /// <summary>Nothing: maximum likelihood, within the priors' support.</summary>
    None,

    /// <summary>The log prior: the posterior of the parameters on their own scale.</summary>
    Prior,

    /// <summary>The log prior and the log Jacobian: the posterior of the unconstrained coordinates, which samplers explore.</summary>
    PriorAndJacobian,
}

/// <summary>The likelihood or the posterior as a differentiable function of unconstrained coordinates.</summary>
/// <remarks>At x, with θ = g(x), it is log L(θ), plus log π(θ) and log |∂g/∂x| as the penalty says. The gradient is in x.</remarks>
internal sealed class Objective(ExactLikelihood likelihood, Penalty penalty) : IDifferentiable, IBreakdownCounter
{
    private readonly ParameterSpace priors = likelihood.Estimation.Model.Priors;
    private readonly double[] values = new double[likelihood.Estimation.Model.Values.Length];
    private readonly double[] parameterGradient = new double[likelihood.Estimation.Model.Values.Length];
    private long breakdowns;

    public long Breakdowns => breakdowns;

    public bool HasKinks => likelihood.Estimation.Data.HasKinks;

    public bool IsCostly { get; } = Work.IsCostly(likelihood.Estimation);

    public Matrix<double>? InverseInformation(double[] position, CancellationToken cancellation) =>
        OuterProduct.Inverse(likelihood, position, withPrior: penalty != Penalty.None, cancellation);

    /// <summary>The gradient is skipped if it is empty.</summary>
    public double Evaluate(ReadOnlySpan<double> position, Span<double> gradient) => EvaluateParts(position, gradient).Total;

    public double Evaluate(ReadOnlySpan<double> position, Span<double> gradient, double floor)
    {
        if (!IsCostly)
            return Evaluate(position, gradient);
        var value = Evaluate(position, []);
        return value >= floor ? EvaluateParts(position, gradient, isSolved: true).Total : value;
    }

    /// <summary>The penalty and the likelihood apart. The gradient is of their sum, and is skipped if it is empty.</summary>
    public LogPosterior EvaluateParts(ReadOnlySpan<double> position, Span<double> gradient, bool isSolved = false)
    {
        var jacobianLn = priors.Constrain(position, values);
        if (!priors.Supports(values))
            return LogPosterior.Impossible;
        var likelihoodLn = isSolved
            ? likelihood.Differentiate(parameterGradient)
            : likelihood.Evaluate(values, gradient.IsEmpty ? [] : parameterGradient);
        if (!double.IsFinite(likelihoodLn))
        {
            breakdowns++;
            return LogPosterior.Impossible;
        }

        var withJacobian = penalty == Penalty.PriorAndJacobian;
        var priorLn = penalty == Penalty.None ? 0 : priors.DensityLn(values, parameterGradient);
        var density = new LogPosterior(priorLn + (withJacobian ? jacobianLn : 0), likelihoodLn);
        if (!gradient.IsEmpty)
            priors.UnconstrainedGradient(position, values, parameterGradient, withJacobian, gradient);
        return double.IsFinite(density.Total + Simd.Sum(gradient)) ? density : LogPosterior.Impossible;
    }

    /// <summary>Each person's log likelihood.</summary>
    /// <exception cref="InputException">The model breaks down there.</exception>
    public void LikelihoodByPerson(double[] position, Span<double> totals) => likelihood.ByPerson(priors.Constrain(position), totals);

    public void Persist(Archive archive) => archive.Value(ref breakdowns);
}

/// <summary>Counts the points at which the model could not be evaluated.</summary>
internal interface IBreakdownCounter : IResumable
{
    long Breakdowns { get; }
}
