using Bayes.Formulas;
using Bayes.Input;
using Bayes.Mcmc.Diagnostics;
using Bayes.Models;
using Bayes.Numerics;
using Bayes.Shocks;
using static System.FormattableString;

namespace Bayes.Solving.Interpolation;

/// <summary>A set of rules to be solved at a design's points, with Emax interpolated elsewhere (Keane and Wolpin 1994).</summary>
internal sealed class InterpolatedProblem : IDiscreteChoiceProblem
{
    private readonly SuccessorStates successorStates;
    private readonly Lazy<SuccessorStates?> shiftedGrid;

    public InterpolatedProblem(Model model, Rules rules, InterpolationDesign design)
    {
        Model = model;
        DeclaredRules = rules;
        Rules = ExpandBranches(model, rules);
        Design = design;
        if (Breakdown.Find(model, Rules, null, design.Points) is { } violation)
            throw violation;
        successorStates = SuccessorStatesOf(design.Points);
        SweepCost = design.Points.Rows * EmaxEvaluator.CostOfState(Rules) + successorStates.Cost;
        CanFailAtUnobservedStates = Breakdown.CanFailAtSomeStates(Rules);
        Signature = design.Points.Signature(Size);
        shiftedGrid = new(() => IsOnRandomGrid(model) && !model.IsFinite ? NewShiftedGrid() : null);
    }

    public Model Model { get; }

    /// <summary>The rules as the model file has them, by which people really move.</summary>
    public Rules DeclaredRules { get; }

    /// <summary>With chains and continuous events written out as branches.</summary>
    public Rules Rules { get; }

    public InterpolationDesign Design { get; }

    public int Size => Design.Points.Rows;

    public ulong Signature { get; }

    public double SweepCost { get; }

    public bool CanFailAtUnobservedStates { get; }

    public long Bytes => Design.Bytes;

    public Table SolvedStates => Design.Points;

    public int PointCount => PointCountOf(Model);

    /// <remarks>Paths through continuous states never meet, so there would be too many to follow.</remarks>
    public bool CanLookAhead => Model is { IsFinite: true, HasContinuousStates: false };

    public string Method
    {
        get
        {
            if (IsOnRandomGrid(Model))
                return Invariant($"a random grid of {PointCount:N0} points");
            var states = Design.Layers.Max(layer => layer.Count);
            return Model.IsFinite
                ? Invariant($"interpolation from up to {states:N0} states a period")
                : Invariant($"interpolation from {states:N0} states");
        }
    }

    /// <summary>The points' successor states on a random grid that further parameters shift; null if there is no such grid.</summary>
    public SuccessorStates? ShiftedGrid => shiftedGrid.Value;

    /// <summary>The points asked for, or by default enough for the number of states that move, for each hidden type.</summary>
    public static int PointCountOf(Model model)
    {
        if (model.SolverOptions.Points is { } requested)
            return requested;
        if (IsOnRandomGrid(model))
            return 200;
        var types = model
            .States.Where(state => state is { IsTrait: true, IsHidden: true })
            .Aggregate(1, (product, state) => Math.Min(20, product * state.Grid!.Count));
        var isLine = model.States.Where(state => !(state.IsTrait && state.IsHidden)).ToList() is [{ IsContinuous: true }];
        return isLine ? 50 * types : 600 * Math.Min(types, 6);
    }

    public static bool IsOnRandomGrid(Model model) => model.SolverOptions.Solver == EmaxSolver.RandomGrid;

    public static Rules ExpandBranches(Model model, Rules rules) =>
        IsOnRandomGrid(model)
            ? BranchExpansion.OnRandomGrid(model, rules, PointCountOf(model), _ => 0)
            : BranchExpansion.ByQuadrature(model, rules);

    public SuccessorStates SuccessorStatesOf(Table states) => new(Model, Design, Rules, states, Model.WithDefaultArguments(Model.Anchor));

    public ISolver NewSolver() => new BellmanSolver(new InterpolatedBellman(this, successorStates));

    public IDecisionRule NewDecisionRule(double[]? typical = null) => new InterpolatedDecisionRule(this, new(this, successorStates));

    public IProblem Under(Rules rules) => new InterpolatedProblem(Model, rules, Design);

    public IDiscreteChoiceProblem WithShocks(ShockFamily shocks) =>
        new InterpolatedProblem(Model, DeclaredRules with { Shocks = shocks }, Design);

    /// <remarks>Events' nodes are branches, which would lead to other states.</remarks>
    public IProblem? WithNodesAtSameStates(int nodes) =>
        Rules.Shocks.Nodes > 0 && ExpandBranches(Model.WithNodes(nodes), DeclaredRules).Branches.Count == Rules.Branches.Count
            ? WithShocks(Rules.Shocks.WithNodes(nodes))
            : null;

    public IProblem LookingAhead(LookaheadOrigins from, double[] parameters, int count, CancellationToken cancellation)
    {
        var further = Lookahead.States(this, from, parameters, count, cancellation);
        return new InterpolatedProblem(Model, DeclaredRules, new(Design, further, correctsTrends: !from.AreStarts));
    }

    public ISuccessors SuccessorsOf(Table states)
    {
        var successors = SuccessorStatesOf(states);
        return Breakdown.Find(Model, Rules, null, states) is { } violation ? throw violation : successors;
    }

    /// <summary>Never null, since the states solved are placed again once the search is near the mode.</summary>
    public SolverOptions? Coarser() =>
        Model.RequestedOptions with
        {
            Nodes = CoarseQuadrature.CoarserNodes(this) ?? Model.RequestedOptions.Nodes,
            Points = PointCount > 400 ? Math.Clamp(PointCount / 6, 300, 800) : Model.RequestedOptions.Points,
        };

    public SolverOptions? Surrogate()
    {
        if (!Model.IsFinite || SweepCost <= CoarseQuadrature.ExpensiveSweep || PointCount < 1000)
            return null;
        var nodes = Model.Rules.Shocks.Nodes;
        return Model.RequestedOptions with
        {
            // 600 for 2,400. It grows slowly, since more points are asked for to improve the answer and not the surrogate's gradients.
            Points = (int)(12.25 * Math.Sqrt(PointCount)),
            Nodes = nodes >= 32 ? nodes * 3 / 4 : Model.RequestedOptions.Nodes,
        };
    }

    public SolverOptions? AnchoredAt(double[] parameters) => Model.RequestedOptions with { Anchor = parameters };

    public InputException Explain(double[] parameters) => Breakdown.Explain(Model, Rules, parameters, Design.Points);

    /// <summary>One step of the Bellman equation at some states.</summary>
    public Decisions ApplyBellman(SuccessorStates successors, double[] parameters, double[] solution)
    {
        var states = successors.Table.States;
        var continuation = new InterpolatedContinuation(successors);
        var evaluator = new EmaxEvaluator(successors.Table, successors.Rules);
        var emax = new double[states.Rows];
        continuation.Load(parameters);
        if (!evaluator.Load(parameters))
            throw Breakdown.Explain(Model, Rules, parameters, states);
        evaluator.Decide(new(0, states.Rows), continuation.Interpolate(solution), emax);
        return new(emax, evaluator.Probabilities, []);
    }

    public IEnumerable<string> Accuracy(double[] parameters, double[] solution) => [Residuals(parameters, solution)];

    private bool MovesAreEstimated => EstimatedMoves.States(Model, Rules) is not [];

    /// <summary>States that are not among the points. Where they move with the parameters, some are found at the values given.</summary>
    private Table TestStates(double[] parameters)
    {
        if (!MovesAreEstimated)
            return Design.HeldOut;
        var heldOut = Enumerable.Range(0, Design.HeldOut.Rows).Select(Design.HeldOut.Row);
        var reached = EstimatedMoves.Reached(this, parameters);
        return Table.Of([.. heldOut, .. reached], Model.PeriodColumn + 1);
    }

    /// <summary>Each state's shift is one more parameter, after the model's own.</summary>
    private SuccessorStates NewShiftedGrid()
    {
        var rules = BranchExpansion.OnRandomGrid(Model, DeclaredRules, PointCount, state => Expr.Parameter(Model.ArgumentCount + state));
        double[] arguments = [.. Model.WithDefaultArguments(Model.Anchor), .. Model.States.Select(_ => 0.0)];
        return new(Model, Design, rules, Design.Points, arguments);
    }

    /// <summary>
    /// Compares the interpolant with one step of the Bellman equation, at states that it was not fitted to. A random grid is
    /// compared with quadrature.
    /// </summary>
    private string Residuals(double[] parameters, double[] solution)
    {
        var reason =
            Model.HasContinuousStates || Model.SolverOptions.Solver == EmaxSolver.Interpolate
                ? "Emax comes"
                : "There are too many states to list, so Emax comes";
        var states = IsOnRandomGrid(Model) ? Design.Points : TestStates(parameters);
        if (states.Rows == 0 && Design.HasFurtherStates)
            return $"{reason} from {Method}, which include all that were held out to test it.";
        if (states.Rows == 0)
            return $"{reason} from {Method}, which are all the states that people reach{(MovesAreEstimated ? " at these values" : "")}.";

        var byQuadrature = BranchExpansion.ByQuadrature(Model, DeclaredRules);
        var successors = new SuccessorStates(Model, Design, byQuadrature, states, Model.WithDefaultArguments(parameters));
        var interpolated = new InterpolatedEmax(Design);
        var solved = ApplyBellman(successors, parameters, solution).Emax;
        interpolated.SetSolution(solution);
        var errors = solved.Select((emax, row) => interpolated.At(states.Row(row)) - emax).ToArray();
        var errorSquares = Simd.Dot(errors, errors);
        var withinPeriodSquares = Enumerable
            .Range(0, states.Rows)
            .GroupBy(row => states.Columns[^1][row], row => solved[row])
            .Sum(period => period.Count() > 1 ? period.Count() * Statistics.Variance([.. period]) : 0);

        var test = IsOnRandomGrid(Model) ? "Against quadrature" : Invariant($"At {states.Rows:N0} held-out states");
        var rootMeanSquare = Wording.TwoDigits(Math.Sqrt(errorSquares / errors.Length));
        var relative =
            withinPeriodSquares > 0
                ? Invariant($", which is {100 * Math.Sqrt(errorSquares / withinPeriodSquares):G2}% of Emax's sd within a period")
                : "";
        var largest = Wording.TwoDigits(Simd.MaxNorm(errors));
        return $"{reason} from {Method}. {test} its error has a root mean square of {rootMeanSquare}{relative}; the largest is {largest}.";
    }
}
