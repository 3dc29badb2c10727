using Bayes.Formulas;
using Bayes.Models;
using Bayes.Numerics;
using Bayes.Shocks;
using Bayes.Solving;
using Bayes.States;
using static System.FormattableString;

namespace Bayes.Inference.Ccp;

/// <summary>
/// Values each choice in the data by the payoffs on the paths that follow it, with no list of the states and no recursion.
/// </summary>
/// <remarks>
/// This is Manski's path utility (Eckstein and Wolpin 1989, equation 47), with the paths drawn as in Hotz, Miller, Sanders and Smith
/// (1994). With first-stage probabilities P and the discounted visits a of <see cref="SimulatedVisits"/>, a solution is
/// <code>
/// W(s, j) = Σₓ a(s, j, x) r(x),   r = Σₖ Pₖ (uₖ + eₖ(P))
/// </code>
/// </remarks>
internal sealed class PathUtilityProblem : IDiscreteChoiceProblem
{
    private readonly Table origins;
    private readonly SimulatedVisits visits;

    /// <summary>With no future, so that a choice's value is its utility.</summary>
    private readonly Rules payoffs;
    private readonly FixedProbabilities probabilities;

    public PathUtilityProblem(Panel panel, CancellationToken cancellation)
    {
        Model = panel.Model;
        RequireCovered(Model);
        origins = panel.Histories.States;
        visits = new(Model, origins, new(new(panel), Model, cancellation), cancellation);
        probabilities = new(visits.Probabilities, Model.Rules.Shocks);

        // Any terminal value becomes part of the last period's utility.
        var rules = Model.Rules.Terminal.Is(0) ? Model.Rules : BranchExpansion.ByQuadrature(Model, Model.Rules);
        payoffs = rules with { Payoffs = [.. rules.Payoffs.Select(payoff => payoff with { Branches = [] })], Branches = [], Chains = [] };
        Rules = payoffs with
        {
            Payoffs = [.. rules.Payoffs.Select((payoff, choice) => payoff with { Branches = [choice] })],
            Branches = [.. rules.Payoffs.Select((_, choice) => new Branch(choice, 1, [], 1, ""))],
        };
        SweepCost = visits.States.Rows * EmaxEvaluator.CostOfState(payoffs) + visits.Sums.Sum(sum => (double)sum.States.Length);
    }

    public Model Model { get; }

    /// <summary>Each choice has one branch, to its own entry of a solution.</summary>
    public Rules Rules { get; }

    public int Size => visits.Sums.Length;

    public int Paths => visits.Paths;

    public ulong Signature => origins.Signature(Size);

    public double SweepCost { get; }

    public bool CanFailAtUnobservedStates => false;

    public string Method => "forward simulation";

    /// <summary>It has no states to place, and its error is measured against another problem.</summary>
    public bool IsApproximate => false;

    public Table SolvedStates => visits.States;

    public string Caveat =>
        Invariant(
            $"Each choice is valued on {Paths:N0} paths of up to {visits.Horizon:N0} periods, which visit {visits.States.Rows:N0} states. "
        ) + "The result is conditional on first-stage choice probabilities, and leaves out their uncertainty.";

    public ISolver NewSolver() => new Solver(this);

    public ISuccessors SuccessorsOf(Table states) =>
        new SolutionSuccessors(
            new(origins, [.. Rules.Payoffs.Select((_, choice) => Enumerable.Range(choice * origins.Rows, origins.Rows).ToArray())])
        );

    public IDecisionRule NewDecisionRule(double[]? typical = null) => throw OnlyForData();

    public IProblem Under(Rules rules) => throw OnlyForData();

    public IDiscreteChoiceProblem WithShocks(ShockFamily shocks) => throw OnlyForData();

    public InputException Explain(double[] parameters) => Breakdown.Explain(Model, payoffs, parameters, visits.States);

    private static NotSupportedException OnlyForData() => new("Paths value the data's choices alone. Policies need a solution.");

    private static void RequireCovered(Model model)
    {
        FirstStage.RequireCovered(model, "path");
        var cause = model switch
        {
            { HasHiddenStates: true } => "the state from which a path starts, and this model has a hidden one",
            { HasContinuousStates: true } or { Rules.NeedsSplines: true } => "discrete states and choices",
            { HasCovariates: true, Covariates.HasDraws: true } => "the states on a path, and cannot draw fresh covariates",
            { Rules.HasFixedTransitions: false } => "the same paths at every draw, so neither the discount nor a move can be estimated",
            _ => null,
        };
        if (cause is not null)
            throw new InputException(model.Source.Location, $"`Method = Path` needs {cause}. Use `Method = Ijc` or `Method = Full`.");
    }

    private sealed class Solver(PathUtilityProblem problem) : ISolver
    {
        private readonly EmaxEvaluator evaluator = new(new StateTable(problem.SolvedStates, []), problem.payoffs, problem.probabilities);
        private readonly Layer all = new(0, problem.SolvedStates.Rows);

        /// <summary>r or, in a reverse pass, its adjoint.</summary>
        private readonly double[] payoffs = new double[problem.SolvedStates.Rows];

        public IProblem Problem => problem;

        public bool Load(ReadOnlySpan<double> parameters) => evaluator.Load(parameters);

        public void Sweep(double[] values)
        {
            evaluator.Evaluate(all, [], payoffs, withProbabilities: true);
            foreach (var (entry, (states, weights)) in problem.visits.Sums.Index())
            {
                var sum = 0.0;
                for (var k = 0; k < states.Length; k++)
                    sum += weights[k] * payoffs[states[k]];
                values[entry] = sum;
            }
        }

        public bool Solve(ReadOnlySpan<double> parameters, double[] emax, double tolerance)
        {
            if (!Load(parameters))
                return false;
            Sweep(emax);
            return double.IsFinite(Simd.Sum(emax));
        }

        public bool AddGradient(
            ReadOnlySpan<double> parameters,
            double[] solution,
            double[] solutionGradient,
            double tolerance,
            Span<double> gradient
        )
        {
            Array.Clear(payoffs);
            foreach (var (entry, (states, weights)) in problem.visits.Sums.Index())
            {
                for (var k = 0; k < states.Length; k++)
                    payoffs[states[k]] += weights[k] * solutionGradient[entry];
            }

            evaluator.Choices.LoadReverse(parameters);
            evaluator.Reverse(all, [], payoffs, gradient, null);
            return true;
        }
    }
}
