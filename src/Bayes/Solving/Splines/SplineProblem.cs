using Bayes.Formulas;
using Bayes.Input;
using Bayes.Mcmc;
using Bayes.Models;
using Bayes.Numerics;
using Bayes.Shocks;
using Bayes.States;
using static System.FormattableString;

namespace Bayes.Solving.Splines;

/// <summary>A set of rules whose Emax is a spline in the continuous states, so that it can be maximised over the controls.</summary>
internal sealed class SplineProblem : IProblem
{
    /// <summary>The number of states at which the splines' error is measured.</summary>
    private const int ResidualProbes = 500;

    /// <summary>About how many times more searches a piecewise integral takes than fixed nodes.</summary>
    private const int PiecewiseCost = 12;

    /// <summary>Five Gauss-Hermite nodes give a probability to about 0.0003 if its slope in the shock's score is below this.</summary>
    private const double MaxSlopeForFixedNodes = 0.25;

    /// <param name="model">The model.</param>
    /// <param name="rules">Its rules, or a policy's.</param>
    /// <param name="grid">The knots.</param>
    /// <param name="isPiecewise">For a policy, its baseline's <see cref="IsPiecewise"/>, so that their errors cancel.</param>
    public SplineProblem(Model model, Rules rules, SplineGrid grid, bool? isPiecewise = null)
    {
        Model = model;
        DeclaredRules = rules;
        Grid = grid;
        Rules = BranchExpansion.Split(model, BranchExpansion.WithoutChains(model, rules), branch => BranchExpansion.AtNodes(model, branch));
        if (Breakdown.Find(model, Rules, null, grid.Knots) is { } violation)
            throw violation;
        Variables = new(model, Rules);
        Kinks = [.. Rules.Payoffs.Select((_, choice) => ControlKinks.Of(model, Rules, choice))];
        Successors = FindSuccessors();
        MayBeAvailable = [.. Rules.Payoffs.Select(payoff => WhereNotZero(payoff.Available))];
        IsPiecewise = isPiecewise ?? NeedsPieces();
        var nodes = Math.Pow(model.HermiteNodes, Math.Min(3, Rules.Shocks.Distribution.Uncertain.Length));
        if (IsPiecewise)
            nodes *= PiecewiseCost;
        SweepCost = grid.Knots.Rows * CostOfOptimization * (nodes + 2 * model.ControlNames.Count);
        var withoutTerminal = Rules with { TerminalRequirement = Rules.TerminalRequirement with { Quantity = 0 } };
        CanFailAtUnobservedStates = Breakdown.CanFailAtSomeStates(withoutTerminal);
    }

    public Model Model { get; }

    /// <summary>The rules as the model file has them, by which people really move.</summary>
    public Rules DeclaredRules { get; }

    /// <summary>With chains and continuous events written out as branches.</summary>
    public Rules Rules { get; }

    public SplineGrid Grid { get; }

    public SplineVariables Variables { get; }

    /// <summary>By choice.</summary>
    public ControlKinks[] Kinks { get; }

    /// <summary>Whether some choice is searched a smooth segment at a time.</summary>
    public bool HasSegments => Kinks.Any(kinks => kinks.Separable is not []);

    /// <summary>Whether Emax is integrated between the shocks at which a decision changes, and not at fixed nodes.</summary>
    public bool IsPiecewise { get; }

    /// <summary>By branch and discrete state, the discrete state that follows; -1 if none does.</summary>
    public int[][] Successors { get; }

    /// <summary>By choice and discrete state: false where that alone rules the choice out, so that it needs no search.</summary>
    public bool[][] MayBeAvailable { get; }

    public Table SolvedStates => Grid.Knots;

    public int PointCount => Grid.Continuous is [] ? 0 : Grid.Spline.Points;

    public int Size => Grid.DiscreteStates.Rows * Grid.Stride;

    public ulong Signature => SolvedStates.Signature(Size);

    /// <summary>The work of finding one person's best controls under every choice, in multiply-adds.</summary>
    public double CostOfOptimization => 400.0 * (Rules.Payoffs.Count + Rules.Branches.Count);

    public double SweepCost { get; }

    public bool CanFailAtUnobservedStates { get; }

    public string Method =>
        Grid.Continuous is []
            ? "backward induction"
            : Invariant($"cubic splines on {string.Join(" by ", Grid.Continuous.Select(_ => Grid.Spline.Knots))} knots");

    public string Extrapolation => "extrapolated";

    public string? ShockIntegration => IsPiecewise ? "Gauss-Legendre nodes between the shocks at which a decision changes" : null;

    public ISolver NewSolver() => new SplineSolver(this);

    public IDecisionRule NewDecisionRule(double[]? typical = null) => new SplineDecisionRule(this, new(this));

    public IPopulationFlows NewFlows(Population population, IReadOnlyList<Expr> recorded) => new SplineFlows(this, population, recorded);

    public IProblem WithFinerFlows()
    {
        var finer = Model.With(Model.RequestedOptions with { Points = 2 * Math.Max(PointCount, 2), Nodes = 2 * Model.HermiteNodes });
        var seeds = Enumerable.Range(0, Grid.DiscreteStates.Rows).Select(Grid.DiscreteStates.Row);
        return new SplineProblem(finer, finer.Rules, new(finer, [finer.Rules], seeds), IsPiecewise);
    }

    /// <summary>Emax at one node of the shocks, and then each choice's probability there, with the choices' values as inputs.</summary>
    public Expr[] LogSumAndProbabilities()
    {
        Expr[] none = [.. Rules.Payoffs.Select(_ => Expr.Zero)];
        var logSum = none.Length == 1 ? Expr.Input(0) : new SmoothedLogit(new([], []), none, Rules.TasteScale, null).Emax();
        var probabilities = Derivatives.Reverse([(logSum, Expr.One)], Uses.Input);
        return [logSum, .. none.Select((_, choice) => probabilities[Expr.Input(choice)])];
    }

    public IProblem Under(Rules rules) => new SplineProblem(Model, rules, Grid, IsPiecewise);

    public IDecisionCheck? NewDecisionCheck() => Model.ControlNames.Count == 0 ? null : new EulerErrors(this);

    public ControlOptimizer[] NewOptimizers() => [.. Rules.Payoffs.Select((_, choice) => new ControlOptimizer(this, choice))];

    public AdjointBuffers NewAdjointBuffers(double[] solutionAdjoint) =>
        new(new double[Model.ArgumentCount], solutionAdjoint, Table.Blank(Block.Size, Variables.Inputs).Columns);

    public int[] DiscreteStatesOf(Table states) => [.. Enumerable.Range(0, states.Rows).Select(states.Row).Select(RequireDiscreteState)];

    public InputException Explain(double[] parameters)
    {
        if (Breakdown.Find(Model, Rules, parameters, SolvedStates) is { } violation)
            return violation;
        var solver = new SplineSolver(this);
        solver.Solve(parameters, new double[Size], 0);
        var knot = Array.FindLastIndex(solver.EmaxEvaluator.Emax, emax => !double.IsFinite(emax));
        var where = knot >= 0 ? Model.Describe(SolvedStates.Row(knot)) : "a state that someone reaches";
        return new(
            Model.Declaration.Choices.Location,
            $"no choice and controls have a finite value at {where}. "
                + "Look for the log or root of a negative number in a utility, the terminal value or an axis, "
                + "and narrow a 'between' to keep clear of it."
        );
    }

    /// <summary>The splines' values at some states.</summary>
    public double[] Emax(Table states, double[] solution)
    {
        var formulas = Grid.Coordinates(state => Expr.Column(state.Index), Expr.Column(Model.PeriodColumn));
        var coordinates = new Table(states.Rows, Array.ConvertAll(formulas, formula => states.Evaluate(formula, [])));
        var gradient = new double[Spline.MaxDimensions];
        var hessian = new double[Spline.MaxDimensions * Spline.MaxDimensions];
        double At(int discreteState, int row) =>
            Grid.Spline.Evaluate(Grid.Emax(solution, discreteState), coordinates.Row(row), gradient, hessian);
        return [.. DiscreteStatesOf(states).Select(At)];
    }

    /// <summary>One step of the Bellman equation at some states.</summary>
    public SplineEmaxEvaluator ApplyBellman(Table states, double[] parameters, double[] solution)
    {
        var optimizers = NewOptimizers();
        var emaxEvaluator = new SplineEmaxEvaluator(this, optimizers, states, DiscreteStatesOf(states));
        Array.ForEach(optimizers, optimizer => optimizer.Load(parameters));
        emaxEvaluator.Load(parameters);
        foreach (var block in new Blocks(0, states.Rows))
            emaxEvaluator.Evaluate(block, solution, warmStartOffset: null);
        return emaxEvaluator;
    }

    public IEnumerable<string> Accuracy(double[] parameters, double[] solution)
    {
        var multimodal = Enumerable.Range(0, Grid.DiscreteStates.Rows).Sum(discreteState => Grid.MultimodalKnots(solution, discreteState));
        var optima =
            multimodal == 0
                ? "no second optimum"
                : Invariant(
                    $"more than one local optimum at {multimodal:N0} of the {SolvedStates.Rows:N0} states solved, and took the best"
                );
        var scope = HasSegments ? "Every smooth segment between the formulas' kinks is searched. Beyond that, searches" : "Searches";
        var searches = Model.ControlNames.Count == 0 ? "" : $" {scope} from several starts found {optima}.";
        List<string> notes = [$"Emax comes from {Method}.{Residuals(parameters, solution)}{searches}"];
        if (Kinks.Any(kinks => kinks.HasOthers))
            notes.Add(
                "Do not trust the controls: a formula has a floor of a control, or a kink that depends on several controls at once, "
                    + "and the search can stop short there. Choose the controls so that each kink depends on one, or smooth it."
            );
        return notes;
    }

    /// <summary>
    /// Choices without tastes always do. So does a single shock that moves people between segments, or steeply between choices in a trial
    /// solve at the model's own values, unless the model file states its nodes or no earlier period reads Emax.
    /// </summary>
    private bool NeedsPieces()
    {
        var shocks = Rules.Shocks.Distribution.Uncertain.Length;
        var hasChoices = Rules.Payoffs.Count > 1;
        if (hasChoices && Rules.TasteScale.Is(0))
            return shocks > 0;
        if (shocks != 1 || Model.LayerCount == 1 || Model.Declaration.SolverOptions.Nodes is not null)
            return false;
        if (HasSegments || !hasChoices)
            return HasSegments;
        var solver = new SplineSolver(this);
        return solver.Solve(Model.WithDefaultArguments(Model.Values), new double[Size], 0)
            && solver.EmaxEvaluator.SteepestProbability() > MaxSlopeForFixedNodes;
    }

    private bool[] WhereNotZero(Expr formula)
    {
        Expr Known(int column) => Grid.Continuous.Any(state => state.Index == column) ? Expr.Parameter(0) : Expr.Column(column);
        var values = Grid.DiscreteStates.Evaluate(formula.Replace(Op.Column, Known).WithParametersUnknown(), []);
        return Array.ConvertAll(values, value => value != 0);
    }

    private int[][] FindSuccessors()
    {
        int[][] successors = [.. Rules.Branches.Select(_ => new int[Grid.DiscreteStates.Rows])];
        var transitions = new TransitionEvaluator(Model, BranchExpansion.Discrete(Model, Rules));
        var next = new double[Model.PeriodColumn + 1];
        foreach (var discreteStates in Enumerable.Range(0, Grid.DiscreteStates.Rows).Chunk(Block.Size))
        {
            transitions.Load(Grid.DiscreteStates.Columns, discreteStates);
            foreach (var (branch, targets) in successors.Index())
            {
                foreach (var (lane, discreteState) in discreteStates.Index())
                {
                    var continues = transitions.IsPossible(branch, lane) && transitions.Period(lane) < Model.LastPeriod;
                    targets[discreteState] = continues ? Grid.DiscreteStateOf(transitions.NextState(branch, lane, next)) : -1;
                }
            }
        }

        return successors;
    }

    private int RequireDiscreteState(double[] state)
    {
        var discreteState = Grid.DiscreteStateOf(state);
        if (discreteState < 0)
            throw new InputException(Model.Source.Location, $"nobody can reach {Model.Describe(state)}.");
        return discreteState;
    }

    /// <summary>As <see cref="ApplyBellman"/>, but refuses a result whose search for the controls has failed.</summary>
    private SplineEmaxEvaluator ApplyConverged(Table states, double[] parameters, double[] solution)
    {
        var evaluator = ApplyBellman(states, parameters, solution);
        if (evaluator.HasFailedSearch)
            throw new InputException(
                Model.Declaration.Choices.Location,
                "the search for the best controls does not converge. Narrow each control's 'between' to the amounts that people choose."
            );
        return evaluator;
    }

    /// <summary>Compares the spline with one step of the Bellman equation, halfway between knots.</summary>
    private string Residuals(double[] parameters, double[] solution)
    {
        if (Grid.Continuous is [])
        {
            ApplyConverged(SolvedStates, parameters, solution);
            return "";
        }

        var random = new RandomStream(0);
        var spline = Grid.Spline;
        var states = Grid.DiscreteStates.Select([
            .. Enumerable.Range(0, ResidualProbes).Select(_ => random.Next(Grid.DiscreteStates.Rows)),
        ]);
        foreach (var state in Grid.Continuous)
        {
            foreach (ref var share in states.Columns[state.Index].AsSpan())
                share = (random.Next(spline.Knots - 1) + 0.5) / (spline.Knots - 1);
            states.Evaluate(state.Interval!.ValueAt(Expr.Column(state.Index)), []).CopyTo(states.Columns[state.Index], 0);
        }

        var emax = ApplyConverged(states, parameters, solution).Emax;
        var errors = emax.Zip(Emax(states, solution), (solved, fitted) => Math.Abs(solved - fitted)).Order().ToList();
        var median = Wording.TwoDigits(errors[errors.Count / 2]);
        return $" Halfway between knots its error has a median of {median}, and is at most {Wording.TwoDigits(errors[^1])}.";
    }
}
