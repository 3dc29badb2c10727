using Bayes.Formulas;
using Bayes.Models;
using Bayes.States;

namespace Bayes.Solving;

/// <summary>
/// The decision rule of a problem of discrete choices, at states that need not be among those solved:
/// vⱼ(s) = uⱼ(s) + β Σ f(s' | s, j) V(s'), where only reading V depends on the solver.
/// </summary>
internal abstract class UnlistedDecisionRule(IDiscreteChoiceProblem problem, ISolver solver, Rules declared)
    : ApproximateDecisionRule(solver, declared, valuesIncludeShocks: false),
        IDiscreteDecisionRule
{
    /// <summary>Its extras are each choice's utility, and then each branch's discounted probability.</summary>
    protected TransitionEvaluator Transitions { get; } =
        new(
            problem.Model,
            problem.Rules,
            [
                .. problem.Rules.Payoffs.Select(payoff => payoff.Utility),
                .. problem.Rules.Branches.Select(branch => problem.Rules.Discount * branch.Probability),
            ]
        );

    public override void Load(double[] parameters)
    {
        Transitions.Load(parameters);
        base.Load(parameters);
    }

    public override double[] Emax(Table states, double[] values, double[] next) => Decide(states, next).Emax;

    /// <remarks>This holds where the successors that the problem gives are entries of the value function.</remarks>
    public override Decisions Decide(Table states, double[] values)
    {
        var evaluator = new EmaxEvaluator(Link(states), problem.Rules);
        if (!evaluator.Load(Parameters))
            throw Breakdown.Explain(problem.Model, problem.Rules, Parameters, states);
        var emax = new double[states.Rows];
        evaluator.Decide(new(0, states.Rows), values, emax);
        return new(emax, evaluator.Probabilities, []);
    }

    public virtual ChoiceProblems ChoicesAt(int[] rows, double[] values) =>
        new(Link(problem.SolvedStates.Select(rows)), problem.Rules, values);

    public override void Evaluate()
    {
        var payoffs = Transitions.Rules.Payoffs;
        var persons = Sampler.Persons;
        var lanes = persons.Occupied;
        Transitions.Load(persons.States, lanes);
        for (var choice = 0; choice < payoffs.Count; choice++)
        {
            for (var i = 0; i < lanes.Length; i++)
            {
                var value = Transitions.Extra(choice, i);
                foreach (var branch in HasFuture(i) ? payoffs[choice].Branches : [])
                {
                    if (Transitions.IsPossible(branch, i))
                        value += Transitions.Extra(payoffs.Count + branch, i) * Continuation(branch, i);
                }

                persons.Values[choice][lanes[i]] = value;
            }
        }
    }

    /// <summary>Whether anything is added to utility, for one of the lanes of <see cref="Transitions"/>.</summary>
    protected abstract bool HasFuture(int lane);

    /// <summary>V where a possible branch leads, likewise.</summary>
    protected abstract double Continuation(int branch, int lane);

    private StateTable Link(Table states)
    {
        var successors = problem.SuccessorsOf(states);
        return successors.Table.Select(successors.Rows);
    }
}
