using Bayes.Models;
using Bayes.States;

namespace Bayes.Solving;

/// <summary>
/// A Bellman operator V ↦ T(θ, V) at one parameter point, and its Jacobian. A <see cref="BellmanSolver"/> finds its fixed point.
/// </summary>
internal abstract class BellmanOperator(StateTable table, Rules rules, IEmaxFunction? emaxFunction = null)
    : EmaxEvaluator(table, rules, emaxFunction)
{
    public abstract IProblem Problem { get; }

    /// <summary>How much the last sweep took off the first slot, which bounds the digits left in relative values.</summary>
    public double RemovedLevel { get; protected set; }

    /// <summary>The share of an adjoint's source that rounding may leave unexplained.</summary>
    public virtual double AdjointRounding => 1e-7;

    /// <summary>Whether factoring Newton's matrix costs only a few sweeps.</summary>
    public virtual bool HasCheapFactorization => false;

    /// <summary>The most that rounding in a regression on some values may leave of a sweep's residual; 0 if there is none.</summary>
    public virtual double FitRounding(double[] values) => 0;

    /// <summary>Null if Newton's matrix is too large to factor.</summary>
    public virtual IFactorization? NewFactorization() => null;

    /// <summary>Subtracts whatever part of some values no choice depends on, if the operator keeps values relative.</summary>
    public virtual void RemoveLevels(double[] values) { }

    /// <summary>
    /// One application of the operator, which may be in place. In a finite horizon it is backward induction, and so a full
    /// solution whatever it starts from.
    /// </summary>
    public abstract void Sweep(double[] from, double[] to, bool withProbabilities = false);

    /// <summary>A sweep for the cache, which need not be the same every time.</summary>
    public virtual void SweepForCache(double[] values) => Sweep(values, values);

    /// <summary>result = (∂T/∂V) direction, in an infinite horizon and at <see cref="EmaxEvaluator.Probabilities"/>.</summary>
    public abstract void ApplyJacobian(double[] direction, double[] result);

    /// <summary>result = (∂T/∂V)' adjoint, likewise.</summary>
    public abstract void ApplyJacobianTranspose(double[] adjoint, double[] result);

    /// <summary>As <see cref="ISolver.AddGradient"/>.</summary>
    public abstract bool AddGradient(
        BellmanSolver solver,
        ReadOnlySpan<double> parameters,
        double[] solution,
        double[] solutionGradient,
        double tolerance,
        Span<double> gradient
    );
}
