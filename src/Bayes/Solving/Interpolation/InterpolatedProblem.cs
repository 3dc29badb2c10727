using Bayes.Formulas;
using Bayes.Input;
using Bayes.Mcmc.Diagnostics;
using Bayes.Models;
using Bayes.Numerics;
using static System.FormattableString;

namespace Bayes.Solving.Interpolation;

/// <summary>A set of rules to be solved at a design's points, with Emax interpolated elsewhere (Keane and Wolpin 1994).</summary>
internal sealed class InterpolatedProblem : IDiscreteChoiceProblem
{
    private readonly SuccessorStates successorStates;
    private readonly Lazy<SuccessorStates?> shifting;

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
        shifting = new(() =>
            IsOnRandomGrid(model) && !model.IsFinite
                ? new(
                    model,
                    design,
                    BranchExpansion.OnRandomGrid(model, rules, PointCountOf(model), state => Expr.Parameter(model.ArgumentCount + state)),
                    design.Points,
                    [.. model.WithZeroScores(model.Anchor), .. model.States.Select(_ => 0.0)]
                )
                : null
        );
    }

    public Model Model { get; }

    /// <summary>The rules as the model file has them, by which people really move.</summary>
    public Rules DeclaredRules { get; }

    /// <summary>Unrolled.</summary>
    public Rules Rules { get; }

    public InterpolationDesign Design { get; }

    public int Size => Design.Points.Rows;

    public ulong Signature { get; }

    public double SweepCost { get; }

    public bool CanFailAtUnobservedStates { get; }

    public long Bytes => Design.Bytes;

    public Table SolvedStates => Design.Points;

    public int PointCount => PointCountOf(Model);

    public string Method =>
        IsOnRandomGrid(Model)
            ? Invariant($"a random grid of {PointCountOf(Model):N0} points")
            : Invariant(
                $"interpolation from {(Model.IsFinite ? "up to " : "")}{Design.Layers.Max(layer => layer.Count):N0} states{(Model.IsFinite ? " a period" : "")}"
            );

    /// <summary>The points' prospects on a random grid that further parameters turn; null if there is no such grid.</summary>
    public SuccessorStates? ShiftedGrid => shifting.Value;

    /// <summary>The points asked for, or by default enough for the number of states that move, for each hidden type.</summary>
    public static int PointCountOf(Model model)
    {
        var types = model
            .States.Where(state => state is { IsPermanent: true, IsHidden: true })
            .Aggregate(1, (product, state) => Math.Min(20, product * state.Grid!.Count));
        var isLine = model.States.Where(state => !(state.IsPermanent && state.IsHidden)).ToList() is [{ IsContinuous: true }];
        return model.SolverOptions.Points
            ?? (
                IsOnRandomGrid(model) ? 200
                : isLine ? 50 * types
                : 600 * Math.Min(types, 6)
            );
    }

    public static bool IsOnRandomGrid(Model model) => model.SolverOptions.Solver == EmaxSolver.RandomGrid;

    public static Rules ExpandBranches(Model model, Rules rules) =>
        IsOnRandomGrid(model)
            ? BranchExpansion.OnRandomGrid(model, rules, PointCountOf(model), _ => 0)
            : BranchExpansion.ByQuadrature(model, rules);

    public SuccessorStates SuccessorStatesOf(Table states) => new(Model, Design, Rules, states, Model.WithZeroScores(Model.Anchor));

    public ISolver NewSolver() => new BellmanSolver(new InterpolatedBellman(this, successorStates));

    public IDecisionRule NewDecisionRule(double[]? typical = null) => new InterpolatedDecisionRule(this, new(this, successorStates));

    public IProblem Under(Rules rules) => new InterpolatedProblem(Model, rules, Design);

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
            Points = PointCount > 400 ? Math.Clamp(PointCount / 3, 300, 800) : Model.RequestedOptions.Points,
        };

    public SolverOptions? Surrogate()
    {
        if (!Model.IsFinite || SweepCost <= CoarseQuadrature.ExpensiveSweep || PointCount < 1000)
            return null;
        var nodes = Model.Rules.Shocks.Nodes;
        return Model.RequestedOptions with
        {
            // A quarter of 2,400. It grows slowly, since more points are asked for to mend the answer and not the steering.
            Points = (int)(12.25 * Math.Sqrt(PointCount)),
            Nodes = nodes >= 32 ? nodes * 3 / 4 : Model.RequestedOptions.Nodes,
        };
    }

    public SolverOptions? AnchoredAt(double[] parameters) => Model.RequestedOptions with { Anchor = parameters };

    public InputException Explain(double[] parameters) => Breakdown.Explain(Model, Rules, parameters, Design.Points);

    /// <summary>One step of the Bellman equation at some states.</summary>
    public Decisions ApplyBellman(SuccessorStates ahead, double[] parameters, double[] solution)
    {
        var states = ahead.Table.States;
        var continuation = new InterpolatedContinuation(ahead);
        var evaluator = new EmaxEvaluator(ahead.Table, ahead.Rules);
        var emax = new double[states.Rows];
        continuation.Load(parameters);
        if (!evaluator.Load(parameters))
            throw Breakdown.Explain(Model, Rules, parameters, states);
        evaluator.Evaluate(new(0, states.Rows), continuation.Expect(solution), emax, withProbabilities: true);
        return new(emax, evaluator.Probabilities, []);
    }

    public IEnumerable<string> Accuracy(double[] parameters, double[] solution) => [Residuals(parameters, solution)];

    /// <summary>Holds the interpolant against one step of the Bellman equation, at states that it was not fitted to. A random grid is held against quadrature.</summary>
    private string Residuals(double[] parameters, double[] solution)
    {
        var reason =
            Model.HasContinuousStates || Model.SolverOptions.Solver == EmaxSolver.Interpolate
                ? "Emax comes"
                : "There are too many states to list, so Emax comes";
        var states = IsOnRandomGrid(Model) ? Design.Points : Design.HeldOut;
        if (states.Rows == 0)
            return $"{reason} from {Method}, which are all the states that people reach.";
        var ahead = new SuccessorStates(
            Model,
            Design,
            BranchExpansion.ByQuadrature(Model, DeclaredRules),
            states,
            Model.WithZeroScores(parameters)
        );
        var reader = new InterpolatedEmax(Design);
        var solved = ApplyBellman(ahead, parameters, solution).Emax;
        reader.SetSolution(solution);
        var errors = solved.Select((emax, row) => reader.At(states.Row(row)) - emax).ToArray();
        var spread = Enumerable
            .Range(0, states.Rows)
            .GroupBy(row => states.Columns[^1][row], row => solved[row])
            .Sum(period => period.Count() > 1 ? period.Count() * Statistics.Variance([.. period]) : 0);
        var squares = Simd.Dot(errors, errors);
        return Invariant(
            $"{reason} from {Method}. {(IsOnRandomGrid(Model) ? "Against quadrature" : Invariant($"At {states.Rows:N0} held-out states"))} its error has a root mean square of {Wording.TwoDigits(Math.Sqrt(squares / errors.Length))}{(spread > 0 ? Invariant($", which is {100 * Math.Sqrt(squares / spread):G2}% of Emax's sd within a period") : "")}; the largest is {Wording.TwoDigits(Simd.MaxNorm(errors))}."
        );
    }
}
