using Bayes.Formulas;
using Bayes.Numerics;

namespace Bayes.Solving.Interpolation;

/// <summary>The decision rule of an interpolated solution: vⱼ(s) = uⱼ(s) + β Σ f(s' | s, j) V̂(s'), at any state.</summary>
internal sealed class InterpolatedDecisionRule(InterpolatedProblem problem, InterpolatedBellman bellman)
    : UnlistedDecisionRule(problem, new BellmanSolver(bellman), problem.DeclaredRules)
{
    private readonly InterpolatedEmax future = new(problem.Design, !problem.Model.HasContinuousStates);
    private readonly InterpolatedEmax present = new(problem.Design);
    private readonly double[] successor = new double[problem.Model.PeriodColumn + 1];

    public override double[] Emax(Table states, double[] values, double[] next)
    {
        present.SetSolution(values);
        return [.. Enumerable.Range(0, states.Rows).Select(row => present.At(states.Row(row)))];
    }

    public override Decisions Decide(Table states, double[] values) =>
        problem.ApplyBellman(problem.SuccessorStatesOf(states), Parameters, values);

    public override ChoiceProblems ChoicesAt(int[] rows, double[] values)
    {
        var successors = problem.SuccessorStatesOf(problem.SolvedStates.Select(rows));
        var continuation = new InterpolatedContinuation(successors);
        continuation.Load(Parameters);
        return new(successors.Table, successors.Rules, continuation.Interpolate(values));
    }

    public override void LookAhead(int period, double[] next) => future.SetSolution(next);

    /// <summary>In the last period the terminal value is already part of utility.</summary>
    protected override bool HasFuture(int lane) => Transitions.Period(lane) != problem.Model.LastPeriod;

    protected override double Continuation(int branch, int lane) => future.At(Transitions.NextState(branch, lane, successor));

    protected override bool TryStepBack(int layer, double[] next, double[] values)
    {
        bellman.Step(layer, next, values);
        return double.IsFinite(Simd.Sum(problem.Design.Layers[layer].Of(values)));
    }
}
