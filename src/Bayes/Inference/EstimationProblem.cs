using Bayes.Formulas;
using Bayes.Forward;
using Bayes.Inference.Ccp;
using Bayes.Inference.RandomCoefficients;
using Bayes.Input;
using Bayes.Likelihoods;
using Bayes.Likelihoods.Paths;
using Bayes.Problems;
using Bayes.Shocks;
using Bayes.Solving;
using Bayes.Solving.Interpolation;
using Bayes.Solving.Splines;
using Bayes.Solving.Tabular;
using Bayes.States;

namespace Bayes.Inference;

/// <summary>A model and a panel, prepared for estimation. Shared between threads.</summary>
internal sealed class EstimationProblem
{
    private readonly FittedScenario? fitted;

    public EstimationProblem(Model model, Panel panel)
    {
        if (model.Rules.TasteScale.Is(0) && !model.Rules.HasRandomUtility && !model.Rules.NeedsSplines)
            throw model.Declaration.TasteScale!.Error(
                "is 0, so choices are certain and the data have no likelihood. Give it a positive value."
            );
        Model = model;
        Panel = panel.For(model);
        var scenario = new Scenario(model, Panel, null, null);
        Population = scenario.Population;
        if (StateSpace.IfWithinReach(model, [Panel.Histories.States, Population.States]) is { } space)
        {
            var listed = new TabularProblem(space, model.Rules);
            Problem = listed;
            Data = new RowLikelihoodData(listed, Panel);
            return;
        }

        Problem = (fitted = ApproximationBuilder.Fit(scenario, Panel, model.Anchor)).Baseline;
        Data = Problem is InterpolatedProblem interpolated
            ? new RowLikelihoodData(interpolated, Panel, interpolated.From(Panel.Histories.States))
            : new PathLikelihoodData((SplineProblem)Problem, Panel);
    }

    public Model Model { get; }

    public Panel Panel { get; }

    public Population Population { get; }

    /// <summary>What is unknown about each person: whether each hidden state has each value, and her own parameters.</summary>
    public IReadOnlyList<(string Name, Expr Formula)> LatentQuantities =>
        [
            .. Model
                .States.Where(state => state.IsHidden && !state.IsContinuous && !state.Value.IsEstimated)
                .SelectMany(state =>
                    state.Grid!.Values.Select(value => ($"p_{state.Name}_{Wording.Show(value)}", Expr.Apply(Op.Equal, state.Value, value)))
                ),
            .. Model
                .States.Where(state => state.IsHidden && (state.IsContinuous || state.Value.IsEstimated))
                .Select(state => (state.Name, state.Value)),
            .. Model.RandomCoefficients.Select(own => (own.Declaration.Key, own.Value)),
        ];

    public IProblem Problem { get; }

    public ILikelihoodData Data { get; }

    /// <summary>The problem, for methods that need every state.</summary>
    public TabularProblem Listed =>
        Problem as TabularProblem
        ?? throw new InputException(
            Model.Source.Location,
            $"this method needs every state to be listed, but the model is solved by {Problem.Method}. Use `Method = Ijc` or `Method = Full`."
        );

    /// <summary>The evidence, for the same methods.</summary>
    public RowLikelihoodData Terms => Listed is not null ? (RowLikelihoodData)Data : null!;

    /// <summary>What a reader must know about a result at some values.</summary>
    public List<string> Notes(bool hotzMiller, double[] parameters) =>
        [
            .. Panel.Notes,
            .. hotzMiller ? [FirstStage.Caveat(this)] : Array.Empty<string>(),
            .. fitted?.Accuracy(parameters) ?? [],
            .. PathNotes(parameters),
        ];

    /// <summary>This study, with any states that stand for the rest placed by how people behave at some values.</summary>
    public EstimationProblem WithAnchor(double[] parameters) =>
        Problem is InterpolatedProblem ? new(Model.With(Model.RequestedOptions with { Anchor = parameters }), Panel) : this;

    /// <summary>A workspace for one thread.</summary>
    public Valuation NewValuation(FixedProbabilities? fixedProbabilities = null) =>
        new(fixedProbabilities is null ? Problem.NewSolver() : new BellmanSolver(new TabularBellman(Listed, fixedProbabilities)));

    /// <summary>The likelihood, with any parameters that vary over people integrated out.</summary>
    public ExactLikelihood NewLikelihood(
        FixedProbabilities? fixedProbabilities = null,
        double tolerance = BellmanSolver.TightTolerance,
        WarmStart? guess = null
    ) =>
        Model.RandomCoefficients is []
            ? new ExactLikelihood(this, fixedProbabilities, tolerance, guess)
            : new MixedLikelihood(this, tolerance);

    /// <summary>A stand-in to climb first, if the integrals are dear enough to be worth halving, or the start rules some choice out.</summary>
    public EstimationProblem? Coarser()
    {
        if (Data is PathLikelihoodData paths)
            return Model.IsSmoothed || paths.Cost < 1e8
                ? null
                : new(Model.With(Model.RequestedOptions with { Paths = Math.Max(1, paths.PathsPerPerson / 4) }, smoothed: true), Panel);

        // With too few nodes, a climb finds false tops where correlations are extreme.
        var expensive =
            Model.Rules.Shocks.Nodes >= 20
            && Problem.SweepCost > 2e7
            && !Model.Rules.Shocks.Law.Covariance.Where((row, i) => row.Take(i).Any(entry => !entry.Is(0))).Any();
        if (
            Model.IsSmoothed
            || !(
                expensive
                || Problem is InterpolatedProblem
                || (Model.Rules.Shocks is Thresholds && !double.IsFinite(NewLikelihood().Evaluate(Model.Values)))
            )
        )
            return null;
        var solverOptions = Model.RequestedOptions with { Nodes = expensive ? Model.Rules.Shocks.Nodes / 2 : Model.RequestedOptions.Nodes };
        if (Problem is InterpolatedProblem && InterpolatedProblem.PointsOf(Model) is > 400 and var points)
            solverOptions = solverOptions with { Points = Math.Clamp(points / 3, 300, 800) };
        return new(Model.With(solverOptions, smoothed: true), Panel);
    }

    /// <summary>The model's starting values in unconstrained coordinates, if estimation can start there.</summary>
    public double[] Start()
    {
        if (Model.ParameterNames.Count == 0)
            throw new InputException(
                Model.Declaration.Parameters.Location,
                "there is nothing to estimate. Give a parameter a prior, as in cost = \"normal(0, 5)\"."
            );
        if (Model.Parameters.FirstOrDefault(parameter => !parameter.Block.Supports(parameter.Start)) is { } outside)
            throw outside.Declaration.Error($"is set to start where its prior has zero density: it must be {outside.Block.Support}.");
        return Model.Priors.Supports(Model.Values)
            ? Model.Priors.Unconstrain(Model.Values)
            : throw Problem.Explain(Model.WithZeroScores(Model.Values));
    }

    private IEnumerable<string> PathNotes(double[] parameters)
    {
        if (Data is not PathLikelihoodData paths)
            yield break;
        foreach (var state in Model.States.Where(state => state is { IsContinuous: true, IsTrait: false, Column: not null }))
            yield return $"State '{state.Name}' is taken as given in each row, and what its moves say about the parameters is left out.";
        if (!paths.HasDraws)
            yield break;
        var likelihood = NewLikelihood();
        likelihood.Require(parameters);
        yield return ((PathLikelihood)likelihood.Likelihood).SimulationError();
    }
}
