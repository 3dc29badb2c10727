using Bayes.Formulas;
using Bayes.Models;

namespace Bayes.Solving;

/// <summary>What decision rules share where Emax can be read at any state: people move by the model's own formulas, to any state.</summary>
/// <param name="solver">Solves the problem.</param>
/// <param name="declared">The rules before any continuous event was replaced by quadrature nodes.</param>
/// <param name="valuesIncludeShocks">Whether <see cref="Evaluate"/> counts this period's normal shocks in the choice values.</param>
internal abstract class ApproximateDecisionRule(ISolver solver, Rules declared, bool valuesIncludeShocks) : IDecisionRule
{
    private ChoiceSampler? sampler;

    public ChoiceSampler Sampler
    {
        get
        {
            if (sampler is not null)
                return sampler;
            var model = solver.Problem.Model;
            // Fresh covariates are drawn by whoever simulates, since their chain would make a branch of every point.
            var rules = declared with { Chains = [.. declared.Chains.Where(chain => !chain.IsIndependent)] };
            sampler = new(model, BranchExpansion.WithoutChains(model, rules), moves: true, valuesIncludeShocks);
            sampler.Load(Parameters);
            return sampler;
        }
    }

    /// <summary>Chains are written out as branches, so one draw picks the whole move.</summary>
    public int UniformsPerMove => 1;

    protected double[] Parameters { get; private set; } = [];

    public virtual void Load(double[] parameters)
    {
        Parameters = parameters;
        sampler?.Load(parameters);
        Require(solver.Load(parameters));
    }

    public virtual void Solve(double[] values)
    {
        Array.Clear(values);
        Require(solver.Solve(Parameters, values, BellmanSolver.SamplingTolerance));
    }

    public void StepBack(int period, double[] next, double[] values) =>
        Require(TryStepBack(solver.Problem.Model.LayerOf(period), next, values));

    public abstract double[] Emax(Table states, double[] values, double[] next);

    public abstract Decisions Decide(Table states, double[] values);

    public abstract void LookAhead(int period, double[] next);

    public abstract void Evaluate();

    public bool Move(int lane, ReadOnlySpan<double> uniforms, Table people, int row) => Sampler.Move(lane, uniforms[0], people, row);

    /// <summary>Solves one layer, given the solution in the next. False if the model breaks down.</summary>
    protected abstract bool TryStepBack(int layer, double[] next, double[] values);

    private void Require(bool holds)
    {
        if (!holds)
            throw solver.Problem.Explain(Parameters);
    }
}
