using Bayes.Formulas;
using Bayes.Models;
using Bayes.Shocks;
using Bayes.States;

namespace Bayes.Solving.Tabular;

/// <summary>A set of rules laid over a state space: all that solving needs and no parameter changes. Shared between threads.</summary>
internal sealed class TabularProblem : IDiscreteChoiceProblem
{
    private const int MaxSizeForCheapFactorization = 50_000;
    private const int MaxSizeForFallbackFactorization = 500_000;

    private readonly bool followsData;
    private readonly Table? observed;
    private readonly Lazy<FactorizationPlan?> cheapFactorization;
    private readonly Lazy<FactorizationPlan?> fallbackFactorization;

    /// <summary>With every branch.</summary>
    private readonly Rules declaredRules;

    /// <param name="space">The states.</param>
    /// <param name="rules">The rules.</param>
    /// <param name="followsData">Whether its decision rule is for people who have their own covariates.</param>
    /// <param name="observed">The data's states, if they are not slots.</param>
    public TabularProblem(StateSpace space, Rules rules, bool followsData = false, Table? observed = null)
    {
        this.followsData = followsData;
        this.observed = observed;
        Space = space;
        declaredRules = rules;
        SharedMoves = PostDecisionStates.Suits(space, rules) ? new(new(space, rules, followsData ? null : observed)) : null;
        var shared = SharedMoves?.States;
        TableRules = shared?.Rules ?? rules;
        Table = shared?.Table ?? space.Link(rules);
        Size = space.Size + (shared?.All.Length ?? 0);
        SweepCost = space.States.Rows * EmaxEvaluator.CostOfState(TableRules) + (SharedMoves?.SweepCost ?? 0);
        if ((Breakdown.Find(Model, TableRules, null, space.States, space.EndStates) ?? shared?.Violation(null)) is { } violation)
            throw violation;

        CanFailAtUnobservedStates = Breakdown.CanFailAtSomeStates(rules);
        References = LevelIsIrrelevant() ? new(shared?.Connections() ?? Table, space.Layout.Width) : null;

        // The budgets are in multiply-adds.
        var cheapBudget = 8 * SweepCost + 2000;
        var fallbackBudget = Math.Min(400 * SweepCost, 1e8);
        cheapFactorization = new(() => space.Size <= MaxSizeForCheapFactorization ? FactorizationPlan.Plan(this, cheapBudget) : null);
        fallbackFactorization = new(() =>
            space.Size <= MaxSizeForFallbackFactorization ? FactorizationPlan.Plan(this, fallbackBudget) : null
        );
    }

    public Model Model => Space.Model;

    public StateSpace Space { get; }

    /// <summary>Those whose branches <see cref="SuccessorsOf"/> follows.</summary>
    public Rules Rules => followsData ? declaredRules : TableRules;

    /// <summary>Those of <see cref="Table"/>. With <see cref="SharedMoves"/> a choice has one branch, to a post-decision state.</summary>
    public Rules TableRules { get; }

    /// <summary>Null unless choices have many branches.</summary>
    public SharedMoves? SharedMoves { get; }

    public StateTable Table { get; }

    public Table SolvedStates => Space.States;

    /// <summary>The first row is its own reference, where values are relative.</summary>
    public int LeadingZeros => References is null ? 0 : Space.Layout.Width;

    public int Size { get; }

    public ulong Signature => Space.Signature + (ulong)(Size - Space.Size);

    public double SweepCost { get; }

    public bool CanFailAtUnobservedStates { get; }

    public string Method =>
        Model.IsFinite ? "backward induction"
        : CheapFactorization is null ? "Anderson-accelerated iteration"
        : "Newton-Kantorovich with a sparse factorisation";

    public int PointCount => Model.Covariates is { IsReduced: true } covariates ? covariates.FreshWeights.Length : 0;

    /// <summary>Null where the level of Emax affects choices.</summary>
    public ReferenceRows? References { get; }

    /// <summary>A sparse factorisation that costs only a few sweeps, if there is one.</summary>
    public FactorizationPlan? CheapFactorization => cheapFactorization.Value;

    /// <summary>One that is worth its cost when iteration is slow, if there is one.</summary>
    public FactorizationPlan? FallbackFactorization => CheapFactorization ?? fallbackFactorization.Value;

    public ISolver NewSolver() =>
        Rules.Discount.Is(0) && !CanFailAtUnobservedStates ? new StaticSolver(this) : new BellmanSolver(new TabularBellman(this));

    public IDecisionRule NewDecisionRule(double[]? typical = null) =>
        followsData ? new PredecessorDecisionRule(this, new(this, absolute: true)) : new TabularDecisionRule(this, typical);

    public IPopulationFlows NewFlows(Population population, IReadOnlyList<Expr> recorded) => new TabularFlows(this, population, recorded);

    public IProblem Under(Rules rules) => new TabularProblem(Space, rules, followsData, observed);

    public IDiscreteChoiceProblem WithShocks(ShockFamily shocks) =>
        new TabularProblem(Space, declaredRules with { Shocks = shocks }, followsData, observed);

    public ISuccessors SuccessorsOf(Table states)
    {
        if (!followsData && Space.Layout.Fresh is [])
            return new SolutionSuccessors(Table, Space.Find(states));
        if (Breakdown.Find(Model, Rules, null, states) is { } violation)
            throw violation;
        if (followsData || SharedMoves is null)
            return new SolutionSuccessors(Space.Link(Rules, states));
        return ReferenceEquals(states, observed)
            ? new SolutionSuccessors(SharedMoves.States.Predecessors!)
            : throw new InvalidOperationException("The post-decision states were laid out for other data.");
    }

    public IDiscreteChoiceProblem? Within(Table states) =>
        SharedMoves is null
            ? new TabularProblem(new(Model, [states], predecessors: [states]), declaredRules, observed: observed is null ? null : states)
            : null;

    public SolverOptions? Coarser() =>
        CoarseQuadrature.CoarserNodes(this) is { } nodes ? Model.RequestedOptions with { Nodes = nodes } : null;

    /// <remarks>Each state must cost an integral, beside which its successors are cheap. Chains would multiply those.</remarks>
    public SolverOptions? Interpolated()
    {
        const int PointsPerType = 200;
        const int MinSaving = 8;
        var points = Model
            .States.Where(state => state is { IsTrait: true, IsHidden: true })
            .Aggregate((double)PointsPerType, (product, state) => product * state.Grid!.Count);
        var isSuitable =
            Model is { IsFinite: true, RandomCoefficients: [], HasCovariates: false, Markets: null }
            && Rules is { Chains: [], Shocks.Nodes: > 0 };
        return isSuitable && SweepCost > CoarseQuadrature.ExpensiveSweep && Space.Size > MinSaving * points * Model.LayerCount
            ? Model.RequestedOptions with { Solver = EmaxSolver.Interpolate, Points = (int)points }
            : null;
    }

    public InputException Explain(double[] parameters) =>
        SharedMoves?.States.Violation(parameters) ?? Breakdown.Explain(Model, TableRules, parameters, Space.States, Space.EndStates);

    /// <summary>
    /// Adding any function of the exogenous chains and the traits to Emax changes no choice, provided that nobody can stop
    /// and that the discount depends on nothing she controls.
    /// </summary>
    private bool LevelIsIrrelevant() =>
        !Model.IsFinite
        && Rules.Payoffs.All(payoff => payoff.Branches.Length > 0)
        && Rules
            .Discount.Leaves(Op.Column)
            .Select(column => Model.States[column])
            .All(state =>
                state.IsTrait || state.Role?.Kind == CovariateKind.Lasting || (state.IsExogenous && Space.Reachable == Space.Size)
            );
}
