using Bayes.Data;
using Bayes.Formulas;
using Bayes.Mcmc;
using Bayes.Models;
using Bayes.Numerics;
using Bayes.Solving;
using Bayes.Solving.Splines;
using static System.FormattableString;

namespace Bayes.Likelihoods.Paths;

/// <summary>An outcome as seen in one period of a spell, on the scale on which its error is normal.</summary>
/// <param name="Slot">The period's depth in the spell times the number of outcomes, plus the outcome.</param>
/// <param name="Value">What was seen.</param>
/// <param name="JacobianLn">The log Jacobian, which takes its density to the units observed.</param>
internal readonly record struct MeasuredOutcome(int Slot, double Value, double JacobianLn);

/// <summary>Spells that are alike but for their outcomes, and the paths that they share.</summary>
internal sealed record SpellGroup(Block Paths, SpellPeriod[][] Spells, MeasuredOutcome[][] MeasuredOutcomes)
{
    public int Length => Spells[0].Length;
}

/// <summary>
/// A panel laid out for the simulated likelihood of Imai and Keane (2004, appendix A.2). A path depends on a person's
/// choices and observed states, and not on what was measured of her, so people who are alike in those share their paths.
/// The draws are fixed, which makes the likelihood smooth. Shared between threads.
/// </summary>
internal sealed class PathLikelihoodData : ILikelihoodData
{
    private const int MaxPathPeriods = 40_000_000;

    /// <summary>The entries of all <see cref="ScoreChange"/>s, which take 8 bytes each.</summary>
    private const int MaxScoreChanges = 250_000_000;

    /// <summary>By default the paths a person are this over the panel's rows, within the three bounds below.</summary>
    private const int DefaultPathPeriods = 600_000;
    private const int MinDefaultPaths = 16;
    private const int MaxDefaultPaths = 256;
    private const int MaxDefaultPathsInOneDimension = 24;

    /// <summary>Each type's paths in a group are a multiple of this, so that they fill whole SIMD vectors.</summary>
    private const int PathMultiple = 8;

    /// <summary>Below this <see cref="Cost"/>, a start with fewer paths would not pay.</summary>
    private const double MinCostToCoarsen = 1e8;
    private const int MinPointsToCoarsen = 400;

    /// <param name="problem">The model, on splines.</param>
    /// <param name="panel">The data.</param>
    /// <param name="pathsPerPerson">Null for the default.</param>
    /// <param name="own">The spells to lay out, longest first, with their paths; null for all, on paths that they share.</param>
    private PathLikelihoodData(SplineProblem problem, Panel panel, int? pathsPerPerson, OwnPaths[]? own = null)
    {
        Problem = problem;
        Own = own;
        Panel = panel;
        Rules = BranchExpansion.WithoutChains(problem.Model, problem.Model.Rules);
        var model = problem.Model;
        RequireSupported(model);
        var shocks = Rules.Shocks.Distribution.Uncertain.Length;
        IsByRow = !Spells.IsLatent(model);
        Types = new(model);
        var maxDefaultPaths = IsByRow && shocks <= 1 ? MaxDefaultPathsInOneDimension : MaxDefaultPaths;
        IsPiecewise = IsByRow && shocks == 1 && problem.HasSegments;
        var defaultPaths = IsPiecewise ? maxDefaultPaths : Math.Clamp(DefaultPathPeriods / panel.Rows, MinDefaultPaths, maxDefaultPaths);
        PathsPerPerson = pathsPerPerson ?? defaultPaths;

        var groups =
            own?.Select(paths => new[] { paths.Spell })
            ?? panel.Spells.GroupBy(GroupKey).Select(spells => spells.ToArray()).OrderByDescending(spells => spells[0].Length);
        var starts = new List<double[]>();
        var weights = new List<double>();
        var lattices = new List<double[][]>();
        var random = new RandomStream(0, PathsPerPerson);
        foreach (var spells in groups)
        {
            var types = Types.Completions(spells[0][0].State).ToList();
            var count = own?[SpellGroups.Count].ByType.Sum(type => type.Count) ?? (HasDraws ? (long)PathsPerPerson * spells.Length : 1);
            var multiple = PathMultiple * types.Count;
            count = (count + multiple - 1) / multiple * multiple;
            var longestSpell = SpellGroups.FirstOrDefault()?.Length ?? spells[0].Length;
            if ((starts.Count + count) * longestSpell > MaxPathPeriods)
                throw new InputException(
                    Invariant($"{PathsPerPerson} paths a person make more than {MaxPathPeriods:N0} periods to simulate. Lower `Paths`.")
                );
            SpellGroups.Add(new(new(starts.Count, (int)count), spells, [.. spells.Select(MeasuredOutcomesOf)]));
            starts.AddRange(types.SelectMany(type => Enumerable.Repeat(type, (int)count / types.Count)));
            if (IsByRow)
            {
                var lattice = NormalScores.Lattice((int)count, shocks, random);
                lattices.Add(lattice.Scores);
                weights.AddRange(lattice.Weights);
            }
            else
            {
                weights.AddRange(Enumerable.Repeat((double)types.Count, (int)count));
            }
        }

        double[] Scores(int depth, int dimension) =>
            own?.Take(Surviving(depth).Count()).SelectMany(paths => paths.ByType).SelectMany(type => type.Scores[dimension]).ToArray()
            ?? SharedScores(depth, random);
        double[] StepScores(int depth, int k) =>
            IsByRow && k < shocks ? [.. lattices.SelectMany(lattice => lattice[k])] : Scores(depth, ScoreCount(depth) + k);

        var firstStates = Table.Of(starts, model.PeriodColumn + 1);
        Starts = new(starts.Count, [.. firstStates.Columns, [.. weights], .. problem.Grid.Continuous.Select((_, d) => Scores(0, d))]);
        Stages = new ControlBlock[SpellGroups[0].Length];
        for (var depth = 0; depth < Stages.Length; depth++)
            Stages[depth] = Stage(depth, [.. Enumerable.Range(0, problem.Variables.Scores).Select(k => StepScores(depth, k))]);
    }

    public SplineProblem Problem { get; }

    public Panel Panel { get; }

    /// <summary>With chains written out, and continuous events still to be drawn.</summary>
    public Rules Rules { get; }

    public int PathsPerPerson { get; }

    /// <summary>Whether nothing is hidden, so that a path covers a single row.</summary>
    public bool IsByRow { get; }

    /// <summary>Whether each row is integrated by a <see cref="PiecewiseLikelihood"/>.</summary>
    public bool IsPiecewise { get; }

    /// <summary>The paths asked for, as a multiple of the default for a row with one shock.</summary>
    public double Effort => (double)PathsPerPerson / MaxDefaultPathsInOneDimension;

    public InitialHiddenStates Types { get; }

    /// <summary>By group, where each spell has paths of its own; otherwise null.</summary>
    public OwnPaths[]? Own { get; }

    /// <summary>Where each spell has paths of its own: the same panel on paths from the population. Otherwise null.</summary>
    public PathLikelihoodData? Shared { get; private init; }

    /// <summary>Longest first, so that the paths that last to any depth are the first so many.</summary>
    public List<SpellGroup> SpellGroups { get; } = [];

    /// <summary>By path: its first state, its weight apart from its type's probability, and a score for each continuous state.</summary>
    public Table Starts { get; }

    /// <summary>
    /// By depth and path: <see cref="SplineVariables.Columns"/>, then the choice, the branch, and a score for each event; and the
    /// discrete state.
    /// </summary>
    public ControlBlock[] Stages { get; }

    /// <summary>Every layer up to the one after the last period observed.</summary>
    public int[] Needed
    {
        get
        {
            var model = Problem.Model;
            var lastLayer = Math.Min(model.LayerCount - 1, model.LayerOf(Panel.Observations.Periods.Max()) + 1);
            var last = Problem.Grid.Layers[lastLayer];
            return [.. Enumerable.Range(0, (last.Start + last.Count) * Problem.Grid.Stride)];
        }
    }

    public double Cost => Stages.Sum(stage => (double)stage.DiscreteStates.Length) * Problem.CostOfOptimization;

    public bool HasDraws => Rules.DefaultNodes > 0 || Problem.Model.States.Any(state => state.IsHidden && state.InitialNormal is not null);

    public int SimulatedPaths => HasDraws ? PathsPerPerson : 0;

    public int MaxPaths
    {
        get
        {
            var changes = (Problem.Model.SolverOptions.PathAnchor?.Steps.Length ?? 0) * ScoreCount(Stages.Length);
            var room = Math.Min((double)MaxPathPeriods / Stages.Length, (double)MaxScoreChanges / changes);
            return (int)Math.Min(SolverOptions.MaxPaths, room / Starts.Rows * PathsPerPerson);
        }
    }

    /// <summary>With D scores, each parameter takes a matrix of D² entries for each spell and type, and D for each of its paths.</summary>
    public bool CanFitPaths
    {
        get
        {
            const int AuditedPaths = 128;
            if (!HasDraws || IsByRow || Problem.Model.Markets is not null)
                return false;
            var scores = (double)ScoreCount(Stages.Length);
            var spells = SpellGroups.Sum(group => (double)group.Spells.Length);
            var types = SpellGroups.Max(group => Types.Completions(group.Spells[0][0].State).Count());
            var paths = Math.Max(AuditedPaths, PathMultiple * types);
            return spells * paths * Stages.Length <= MaxPathPeriods
                && (1 + Problem.Model.Values.Length) * spells * scores * (types * scores + paths) <= MaxScoreChanges;
        }
    }

    /// <summary>Each simulated path has one where a control meets its bound.</summary>
    public bool HasKinks => Problem.Model.ControlNames.Count > 0;

    public IEnumerable<string> Notes
    {
        get
        {
            foreach (var state in Problem.Model.States.Where(state => state is { IsContinuous: true, IsTrait: false, Column: not null }))
                yield return $"State '{state.Name}' is taken as given in each row, "
                    + "and what its moves say about the parameters is left out.";
            if (Problem.HasSegments && HasDraws && !IsPiecewise)
                yield return "Do not trust the gradient, the mode or its standard errors if the budget is not convex: a simulated path "
                    + "then jumps between segments as the parameters change. Those jumps are integrated only where there is one shock "
                    + "and nothing is hidden. Sample without NUTS, and raise `Paths` until doubling them changes little.";
        }
    }

    /// <summary>Paths are differentiated through their optimal controls, which only a solution on splines allows.</summary>
    public static PathLikelihoodData For(IProblem problem, Panel panel, PathLikelihoodData? similar)
    {
        var (splines, options) = ((SplineProblem)problem, problem.Model.SolverOptions);
        if (options.PathAnchor is not { } anchor)
            return new(splines, panel, options.Paths);
        var shared = new PathLikelihoodData(splines, panel, null);
        var count = options.Paths ?? shared.PathsPerPerson;
        var own = similar?.Own ?? ScoreFitter.Fit(shared, anchor);
        if (similar?.Own is null || similar.PathsPerPerson != count)
            own = Workers.Map(own, (paths, stream) => OwnPaths.Draw(paths.Spell, paths.Posteriors, count, stream));
        return new(splines, panel, count, own) { Shared = shared };
    }

    /// <summary>The least count of paths, from this one up, that fills whole SIMD vectors.</summary>
    public static int WholeVectors(int count) => (count + PathMultiple - 1) / PathMultiple * PathMultiple;

    /// <summary>Some of the spells, longest first, on given paths.</summary>
    public PathLikelihoodData With(OwnPaths[] own) => new(Problem, Panel, PathsPerPerson, own);

    /// <summary>The number of scores in a path of so many periods.</summary>
    public int ScoreCount(int periods) => Problem.Grid.Continuous.Length + periods * Problem.Variables.Scores;

    public bool ReadsContinuousState(Expr quantity) =>
        quantity.Leaves(Op.Column).Any(column => column < Problem.Model.PeriodColumn && Problem.Model.States[column].IsContinuous);

    public ILikelihood NewLikelihood() => IsPiecewise ? new PiecewiseLikelihood(this) : new PathLikelihood(this);

    /// <summary>A quarter of the paths and, if they are many, of the knots.</summary>
    public SolverOptions? Coarser()
    {
        if (IsPiecewise || Cost < MinCostToCoarsen)
            return null;
        var options = Problem.Model.RequestedOptions with { Paths = Math.Max(1, PathsPerPerson / 4) };
        return Problem.PointCount < MinPointsToCoarsen ? options : options with { Points = Problem.PointCount / 4 };
    }

    /// <summary>All that a path depends on: each period's observed state, choice and branch.</summary>
    private static string GroupKey(SpellPeriod[] spell) =>
        string.Join(' ', spell.SelectMany(period => period.State.Append(period.Choice).Append(period.Branch)));

    /// <summary>Refuses a model whose likelihood simulated paths cannot give.</summary>
    private static void RequireSupported(Model model)
    {
        if (model.ChoiceNames.Count > 1 && model.Rules.TasteScale.Is(0))
            throw model.Declaration.TasteScale!.Error(
                "is 0, but along a simulated path a choice needs a probability. Give it a positive value."
            );
        if (model.Declaration.Outcomes.FirstOrDefault(outcome => outcome.MeasurementError is null) is { } exact)
            throw exact.Error("has no 'error', so no simulated path would meet it. Add one.");

        bool IsSimulated(int column) =>
            column < model.PeriodColumn && model.States[column] is { IsHidden: true } or { IsRebuilt: true, IsContinuous: true };
        foreach (var (entry, outcome) in model.Declaration.Outcomes.Zip(model.Rules.Outcomes))
        {
            if (outcome.When.Leaves(Op.Column).Any(IsSimulated))
                throw entry.When!.Error(
                    "reads a state that only simulated paths know, so they would disagree on what was recorded. "
                        + "Use the choice, or an observed state."
                );
        }

        if (model.ChoiceNames.Count == 1 && model.OutcomeColumns.Count == 0)
            throw new InputException(
                model.Source.Location,
                "the model has one choice and no [outcomes], so the data have no likelihood. "
                    + "State what is measured, and with what error."
            );
        if (model.States.FirstOrDefault(state => state is { IsHidden: true, IsContinuous: false, IsTrait: false }) is { } moving)
            throw moving.Declaration.Error("is hidden and moves, so simulated paths need it to be continuous.");

        var observed = model.States.FirstOrDefault(state => state is { IsContinuous: true, IsTrait: false, Column: not null });
        if (observed is not null && (Spells.IsLatent(model) || model.Data.Moves == true))
        {
            var need = model.Data.Moves == true ? "moves = \"include\" needs" : "hidden states would need";
            throw observed.Declaration.Error(
                $"is seen exactly, and its moves have no density here, which {need}. "
                    + "Make it hidden, and add an outcome that measures it with error."
            );
        }
    }

    /// <summary>A spell's outcomes, each on the scale on which its error is normal.</summary>
    /// <remarks>
    /// An outcome x that is per unit of another, d, has its error on the total xd; otherwise d = 1. With a normal error y = xd and
    /// log |dy/dx| = log |d|. With a lognormal one y = log(xd) and log |dy/dx| = log |d| - log(xd).
    /// </remarks>
    private MeasuredOutcome[] MeasuredOutcomesOf(SpellPeriod[] spell)
    {
        var data = Panel.Observations;
        var outcomes = Rules.Outcomes;
        var measuredOutcomes = new List<MeasuredOutcome>();
        foreach (var (depth, period) in spell.Index().Where(entry => entry.Item.Row >= 0))
        {
            foreach (var (k, outcome) in outcomes.Index())
            {
                var divisor = outcome.Per is { } other ? data.Outcomes[other][period.Row] : 1;
                var total = data.Outcomes[k][period.Row] * divisor;
                if (double.IsNaN(total) || divisor == 0)
                    continue;
                if (outcome.InLogs && !(total > 0))
                {
                    if (outcome.When.Given(period.Choice).At([], period.State) == 0)
                        continue;
                    throw data.Error(
                        period.Row,
                        $"has a {Problem.Model.OutcomeColumns[k].Name} whose total is not positive",
                        ", which a lognormal error rules out. Leave it blank."
                    );
                }

                var value = outcome.InLogs ? Math.Log(total) : total;
                var jacobianLn = Math.Log(Math.Abs(divisor)) - (outcome.InLogs ? value : 0);
                measuredOutcomes.Add(new(depth * outcomes.Count + k, value, jacobianLn));
            }
        }

        return [.. measuredOutcomes];
    }

    private IEnumerable<SpellGroup> Surviving(int depth) => SpellGroups.TakeWhile(group => group.Length > depth);

    /// <summary>By path: a normal score, which is one coordinate of a Latin hypercube for each group and type.</summary>
    private double[] SharedScores(int depth, RandomStream random)
    {
        var scores = new List<double>();
        foreach (var group in Surviving(depth))
        {
            var types = Types.Completions(group.Spells[0][0].State).Count();
            for (var type = 0; type < types; type++)
                scores.AddRange(NormalScores.LatinHypercube(group.Paths.Count / types, random));
        }

        return [.. scores];
    }

    /// <param name="depth">The period of the paths.</param>
    /// <param name="scores">By shock and then event, and by path.</param>
    private ControlBlock Stage(int depth, double[][] scores)
    {
        var model = Problem.Model;
        double[] ByPath(Func<SpellPeriod, double> read) =>
            [.. Surviving(depth).SelectMany(group => Enumerable.Repeat(read(group.Spells[0][depth]), group.Paths.Count))];
        double[] StateColumn(int column) =>
            column < model.PeriodColumn && model.States[column].IsHidden ? Starts.Columns[column] : ByPath(period => period.State[column]);

        var choices = ByPath(period => period.Choice);
        var branches = ByPath(period => period.Branch);
        var states = new Table(choices.Length, [.. Enumerable.Range(0, model.PeriodColumn + 1).Select(StateColumn)]);
        var shocks = Rules.Shocks.Distribution.Uncertain.Length;
        return new([.. states.Columns, .. scores[..shocks], choices, branches, .. scores[shocks..]], Problem.DiscreteStatesOf(states));
    }
}
