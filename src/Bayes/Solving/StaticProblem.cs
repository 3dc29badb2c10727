using Bayes.Formulas;
using Bayes.Models;
using Bayes.Shocks;

namespace Bayes.Solving;

/// <summary>
/// A model with covariates and a discount of 0. It lists no states, and every branch leads to its solution's one entry, 0.
/// </summary>
/// <param name="model">The model.</param>
/// <param name="rules">Its rules, or a policy's.</param>
/// <param name="states">Those at which decisions are shown and checked.</param>
internal sealed class StaticProblem(Model model, Rules rules, Table states) : IDiscreteChoiceProblem
{
    public Model Model => model;

    public Rules Rules => rules;

    public int Size => 1;

    public ulong Signature => 1;

    public double SweepCost => 1;

    public bool CanFailAtUnobservedStates => false;

    public string Method => "no recursion, since the discount is 0";

    public bool IsApproximate => false;

    public Table SolvedStates => states;

    public ISolver NewSolver() => new StaticSolver(this);

    public IDecisionRule NewDecisionRule(double[]? typical = null) => new DecisionRule(this);

    public IProblem Under(Rules other) => new StaticProblem(model, other, states);

    public IDiscreteChoiceProblem WithShocks(ShockFamily shocks) => new StaticProblem(model, rules with { Shocks = shocks }, states);

    public ISuccessors SuccessorsOf(Table asked)
    {
        if (Breakdown.Find(model, rules, null, asked) is { } violation)
            throw violation;
        var zeros = new int[asked.Rows];
        return new SolutionSuccessors(new(asked, [.. rules.Branches.Select(_ => zeros)]));
    }

    public InputException Explain(double[] parameters) => Breakdown.Explain(model, rules, parameters, states);

    private sealed class DecisionRule(StaticProblem problem) : UnlistedDecisionRule(problem, problem.NewSolver(), problem.Rules)
    {
        public override void LookAhead(int period, double[] next) { }

        protected override bool HasFuture(int lane) => false;

        protected override double Continuation(int branch, int lane) => 0;

        protected override bool TryStepBack(int layer, double[] next, double[] values) => true;
    }
}
