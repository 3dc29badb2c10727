using Bayes.Data;
using Bayes.Formulas;
using Bayes.Mcmc;
using Bayes.Models;
using Bayes.Numerics;
using Bayes.Solving;
using Bayes.Solving.Splines;

namespace Bayes.Likelihoods.Paths;

/// <summary>An outcome as seen in one period of a spell, on the scale on which its error is normal.</summary>
/// <param name="Slot">The period's place in the spell times the number of outcomes, plus the outcome.</param>
/// <param name="Value">What was seen.</param>
/// <param name="JacobianLn">What takes its density to the units observed.</param>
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

    public PathLikelihoodData(SplineProblem problem, Panel panel)
    {
        Problem = problem;
        Panel = panel;
        Rules = BranchExpansion.WithoutChains(problem.Model, problem.Model.Rules);
        var model = problem.Model;
        RequireCovered(model);
        var shocks = Rules.Shocks.Distribution.Uncertain.Length;
        IsByRow = !Spells.IsLatent(model);
        Types = new(model);
        PathsPerPerson = model.SolverOptions.Paths ?? Math.Clamp(600_000 / panel.Rows, 16, IsByRow && shocks <= 1 ? 24 : 256);
        var alike = panel
            .Spells.GroupBy(spell =>
                string.Join(' ', spell.SelectMany(spellPeriod => spellPeriod.State.Append(spellPeriod.Choice).Append(spellPeriod.Branch)))
            )
            .OrderByDescending(spells => spells.First().Length);
        var starts = new List<double[]>();
        var weights = new List<double>();
        var lattices = new List<double[][]>();
        var random = new RandomStream(0, PathsPerPerson);
        foreach (var spells in alike)
        {
            var types = Types.Completions(spells.First()[0].State).ToList();
            var count = HasDraws ? (long)PathsPerPerson * spells.Count() : 1;
            count = (count + 8 * types.Count - 1) / (8 * types.Count) * 8 * types.Count;
            if ((starts.Count + count) * (SpellGroups.FirstOrDefault()?.Length ?? spells.First().Length) > MaxPathPeriods)
                throw new InputException(
                    FormattableString.Invariant(
                        $"{PathsPerPerson} paths a person make more than {MaxPathPeriods:N0} periods to simulate. Lower `Paths`."
                    )
                );
            SpellGroups.Add(new(new(starts.Count, (int)count), [.. spells], [.. spells.Select(Sight)]));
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
        Starts = Table.Of(starts, model.PeriodColumn + 1);
        Starts = new(starts.Count, [.. Starts.Columns, [.. weights], .. problem.Grid.Continuous.Select(_ => Scores(0, random))]);
        double[] Shock(int depth, int shock) => IsByRow ? [.. lattices.SelectMany(lattice => lattice[shock])] : Scores(depth, random);
        Stages =
        [
            .. Enumerable
                .Range(0, SpellGroups[0].Length)
                .Select(depth => Stage(depth, [.. Enumerable.Range(0, shocks).Select(shock => Shock(depth, shock))], random)),
        ];
    }

    public SplineProblem Problem { get; }

    public Panel Panel { get; }

    /// <summary>With chains written out, and continuous events still to be drawn.</summary>
    public Rules Rules { get; }

    public int PathsPerPerson { get; }

    /// <summary>Whether nothing is hidden, so that a path covers a single row.</summary>
    public bool IsByRow { get; }

    public InitialHiddenStates Types { get; }

    /// <summary>Longest first, so that the paths still going at any depth are the first so many.</summary>
    public List<SpellGroup> SpellGroups { get; } = [];

    /// <summary>By path: its first state, its weight apart from its type's probability, and a score for each continuous state.</summary>
    public Table Starts { get; }

    /// <summary>By depth and path: <see cref="SplineVariables.Columns"/>, then the choice, the branch, and a score for each event; and the sheet.</summary>
    public ControlBlock[] Stages { get; }

    public int[] Needed =>
        Problem.Grid.Layers[Math.Min(Problem.Model.LayerCount - 1, Problem.Model.LayerOf(Panel.Observations.Periods.Max()) + 1)] is var last
            ? [.. Enumerable.Range(0, (last.Start + last.Count) * Problem.Grid.Stride)]
            : [];

    public double Cost => Stages.Sum(stage => (double)stage.DiscreteStates.Length) * Problem.CostOfOptimization;

    public bool HasDraws => Rules.DefaultNodes > 0 || Problem.Model.States.Any(state => state.IsHidden && state.InitialNormal is not null);

    public int SimulatedPaths => HasDraws ? PathsPerPerson : 0;

    /// <summary>Each simulated path has one where a control meets its bound.</summary>
    public bool HasKinks => Problem.Model.ControlNames.Count > 0;

    public IEnumerable<string> Notes =>
        from state in Problem.Model.States
        where state is { IsContinuous: true, IsPermanent: false, Column: not null }
        select $"State '{state.Name}' is taken as given in each row, and what its moves say about the parameters is left out.";

    /// <summary>Paths are differentiated through their optimal controls, which only a solution on splines allows.</summary>
    public static PathLikelihoodData For(IProblem problem, Panel panel) => new((SplineProblem)problem, panel);

    public ILikelihood NewLikelihood() => new PathLikelihood(this);

    public SolverOptions? Coarser() => Cost < 1e8 ? null : Problem.Model.RequestedOptions with { Paths = Math.Max(1, PathsPerPerson / 4) };

    private static void RequireCovered(Model model)
    {
        if (model.ChoiceNames.Count > 1 && model.Rules.TasteScale.Is(0))
            throw model.Declaration.TasteScale!.Error(
                "is 0, but along a simulated path a choice needs a probability. Give it a positive value."
            );
        if (model.Declaration.Outcomes.FirstOrDefault(outcome => outcome.MeasurementError is null) is { } exact)
            throw exact.Error("has no 'error', so no simulated path would meet it. Add one.");
        foreach (var (entry, outcome) in model.Declaration.Outcomes.Zip(model.Rules.Outcomes))
        {
            if (
                outcome
                    .When.Leaves(Op.Column)
                    .Any(column =>
                        column < model.PeriodColumn && model.States[column] is { IsHidden: true } or { IsRebuilt: true, IsContinuous: true }
                    )
            )
                throw entry.When!.Error(
                    "reads a state that only simulated paths know, so they would disagree on what was recorded. Use the choice, or an observed state."
                );
        }

        if (model.ChoiceNames.Count == 1 && model.OutcomeColumns.Count == 0)
            throw new InputException(
                model.Source.Location,
                "the model has one choice and no [outcomes], so the data have no likelihood. State what is measured, and with what error."
            );
        if (model.States.FirstOrDefault(state => state is { IsHidden: true, IsContinuous: false, IsPermanent: false }) is { } moving)
            throw moving.Declaration.Error("is hidden and moves, so simulated paths need it to be continuous.");
        if (
            model.States.FirstOrDefault(state => state is { IsContinuous: true, IsPermanent: false, Column: not null }) is { } seen
            && (Spells.IsLatent(model) || model.Data.Moves == true)
        )
            throw seen.Declaration.Error(
                $"is seen exactly, and its moves have no density here, which {(model.Data.Moves == true ? "moves = \"include\" needs" : "hidden states would need")}. Make it hidden, and add an outcome that measures it with error."
            );
    }

    private MeasuredOutcome[] Sight(SpellPeriod[] spell)
    {
        var data = Panel.Observations;
        var outcomes = Rules.Outcomes;
        var measuredOutcomes = new List<MeasuredOutcome>();
        foreach (var (depth, spellPeriod) in spell.Index().Where(spellPeriod => spellPeriod.Item.Row >= 0))
        {
            foreach (var (k, outcome) in outcomes.Index())
            {
                var divisor = outcome.Per is { } other ? data.Outcomes[other][spellPeriod.Row] : 1;
                var value = data.Outcomes[k][spellPeriod.Row] * divisor;
                if (double.IsNaN(value) || divisor == 0)
                    continue;
                if (outcome.InLogs && !(value > 0))
                {
                    if (outcome.When.Given(spellPeriod.Choice).At([], spellPeriod.State) == 0)
                        continue;
                    throw data.Error(
                        spellPeriod.Row,
                        $"has a {Problem.Model.OutcomeColumns[k].Name} whose total is not positive",
                        ", which a lognormal error rules out. Leave it blank."
                    );
                }

                measuredOutcomes.Add(
                    new(
                        depth * outcomes.Count + k,
                        outcome.InLogs ? Math.Log(value) : value,
                        Math.Log(Math.Abs(divisor)) - (outcome.InLogs ? Math.Log(value) : 0)
                    )
                );
            }
        }

        return [.. measuredOutcomes];
    }

    private IEnumerable<SpellGroup> Going(int depth) => SpellGroups.TakeWhile(spellGroup => spellGroup.Length > depth);

    /// <summary>One coordinate of a Latin hypercube for each company and type.</summary>
    private double[] Scores(int depth, RandomStream random) =>
        [
            .. Going(depth)
                .SelectMany(spellGroup =>
                {
                    var types = Types.Completions(spellGroup.Spells[0][0].State).Count();
                    return Enumerable
                        .Repeat(spellGroup.Paths.Count / types, types)
                        .SelectMany(count => NormalScores.LatinHypercube(count, random));
                }),
        ];

    private ControlBlock Stage(int depth, double[][] shocks, RandomStream random)
    {
        var model = Problem.Model;
        double[] Each(Func<SpellPeriod, double> read) =>
            [.. Going(depth).SelectMany(spellGroup => Enumerable.Repeat(read(spellGroup.Spells[0][depth]), spellGroup.Paths.Count))];
        var choices = Each(spellPeriod => spellPeriod.Choice);
        var events = Rules.HasContinuousEvents ? model.Declaration.Events.Count : 0;
        var states = new Table(
            choices.Length,
            [
                .. Enumerable
                    .Range(0, model.PeriodColumn + 1)
                    .Select(column =>
                        column < model.PeriodColumn && model.States[column].IsHidden
                            ? Starts.Columns[column]
                            : Each(spellPeriod => spellPeriod.State[column])
                    ),
            ]
        );
        return new(
            [
                .. states.Columns,
                .. shocks,
                choices,
                Each(spellPeriod => spellPeriod.Branch),
                .. Enumerable.Range(0, events).Select(_ => Scores(depth, random)),
            ],
            Problem.DiscreteStatesOf(states)
        );
    }
}
