using Bayes.Likelihoods.Paths;
using Bayes.Mcmc;
using Bayes.Mcmc.Optimization;
using Bayes.Mcmc.Priors;
using Bayes.Numerics;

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
internal sealed class Objective(ExactLikelihood likelihood, Penalty penalty) : IDifferentiable, IBreakdownCounter
{
    private readonly ParameterSpace priors = likelihood.Estimation.Model.Priors;
    private readonly double[] values = new double[likelihood.Estimation.Model.Values.Length];
    private readonly double[] solutionGradient = new double[likelihood.Estimation.Model.Values.Length];
    private long breakdowns;

    public long Breakdowns => breakdowns;

    /// <summary>Each simulated path has one where a control meets its bound.</summary>
    public bool HasKinks => likelihood.Estimation.Data is PathLikelihoodData && likelihood.Estimation.Model.ControlNames.Count > 0;

    /// <summary>The gradient is skipped if it is empty.</summary>
    public double Evaluate(ReadOnlySpan<double> position, Span<double> gradient)
    {
        var jacobianLn = priors.Constrain(position, values);
        if (!priors.Supports(values))
            return double.NegativeInfinity;
        var density = likelihood.Evaluate(values, gradient.IsEmpty ? [] : solutionGradient);
        if (!double.IsFinite(density))
        {
            breakdowns++;
            return density;
        }

        density +=
            (penalty == Penalty.None ? 0 : priors.DensityLn(values, solutionGradient))
            + (penalty == Penalty.PriorAndJacobian ? jacobianLn : 0);
        if (!gradient.IsEmpty)
            priors.UnconstrainedGradient(position, values, solutionGradient, penalty == Penalty.PriorAndJacobian, gradient);
        return double.IsFinite(density + Simd.Sum(gradient)) ? density : double.NegativeInfinity;
    }

    public void Persist(Archive archive) => archive.Value(ref breakdowns);
}

/// <summary>Counts the points at which the model could not be evaluated.</summary>
internal interface IBreakdownCounter : IResumable
{
    long Breakdowns { get; }
}
