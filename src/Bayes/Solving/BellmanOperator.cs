using Bayes.Models;
using Bayes.States;

namespace Bayes.Solving;

/// <summary>A Bellman operator at one parameter point, and its linearisation: what a <see cref="BellmanSolver"/> finds the fixed point of.</summary>
internal abstract class BellmanOperator(StateTable table, Rules rules, IEmaxFunction? rule = null) : EmaxEvaluator(table, rules, rule)
{
    public abstract IProblem Problem { get; }

    /// <summary>How much the last sweep took off the first slot, which bounds the digits left in relative values.</summary>
    public double RemovedLevel { get; protected set; }

    /// <summary>The share of an adjoint's source that rounding may leave unexplained.</summary>
    public virtual double AdjointRounding => 1e-7;

    /// <summary>Whether factoring Newton's matrix costs only a few sweeps.</summary>
    public virtual bool HasCheapFactorization => false;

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

    /// <summary>The derivative of an infinite-horizon sweep, at <see cref="EmaxEvaluator.Probabilities"/>, in a direction.</summary>
    public abstract void ApplyJacobian(double[] direction, double[] result);

    /// <summary>The transpose of <see cref="ApplyJacobian"/>.</summary>
    public abstract void ApplyJacobianTranspose(double[] weights, double[] result);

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
