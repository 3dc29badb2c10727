using Bayes.Formulas;
using Bayes.Models;
using Bayes.Numerics;

namespace Bayes.Solving.Interpolation;

/// <summary>The decision rule of an interpolated solution: vⱼ(s) = uⱼ(s) + β Σ f(s' | s, j) V̂(s'), at any state.</summary>
internal sealed class InterpolatedDecisionRule(InterpolatedProblem problem, InterpolatedBellman bellman)
    : ApproximateDecisionRule(new BellmanSolver(bellman), problem.DeclaredRules, valuesIncludeShocks: false),
        IDiscreteDecisionRule
{
    private readonly InterpolatedEmax future = new(problem.Design, !problem.Model.HasContinuousStates);
    private readonly InterpolatedEmax present = new(problem.Design);
    private readonly double[] successor = new double[problem.Model.PeriodColumn + 1];

    /// <summary>Its extras are each choice's utility, and then each branch's discounted probability.</summary>
    private readonly TransitionEvaluator transitions = new(
        problem.Model,
        problem.Rules,
        [
            .. problem.Rules.Payoffs.Select(payoff => payoff.Utility),
            .. problem.Rules.Branches.Select(branch => problem.Rules.Discount * branch.Probability),
        ]
    );

    public override void Load(double[] parameters)
    {
        transitions.Load(parameters);
        base.Load(parameters);
    }

    public override double[] Emax(Table states, double[] values)
    {
        present.SetSolution(values);
        return [.. Enumerable.Range(0, states.Rows).Select(row => present.At(states.Row(row)))];
    }

    public override Decisions Decide(Table states, double[] values) =>
        problem.ApplyBellman(problem.SuccessorStatesOf(states), Parameters, values);

    public ChoiceProblems ChoicesAt(int[] rows, double[] values)
    {
        var successors = problem.SuccessorStatesOf(problem.SolvedStates.Select(rows));
        var continuation = new InterpolatedContinuation(successors);
        continuation.Load(Parameters);
        return new(successors.Table, successors.Rules, continuation.Interpolate(values));
    }

    public override void LookAhead(int period, double[] next) => future.SetSolution(next);

    public override void Evaluate()
    {
        var payoffs = transitions.Rules.Payoffs;
        var persons = Sampler.Persons;
        var lanes = persons.Occupied;
        transitions.Load(persons.States, lanes);
        for (var choice = 0; choice < payoffs.Count; choice++)
        {
            for (var i = 0; i < lanes.Length; i++)
            {
                // In the last period the terminal value is already part of utility.
                var value = transitions.Extra(choice, i);
                foreach (var branch in transitions.Period(i) == problem.Model.LastPeriod ? [] : payoffs[choice].Branches)
                {
                    if (transitions.IsPossible(branch, i))
                        value += transitions.Extra(payoffs.Count + branch, i) * future.At(transitions.NextState(branch, i, successor));
                }

                persons.Values[choice][lanes[i]] = value;
            }
        }
    }

    protected override bool TryStepBack(int layer, double[] next, double[] values)
    {
        bellman.Step(layer, next, values);
        return double.IsFinite(Simd.Sum(problem.Design.Layers[layer].Of(values)));
    }
}
