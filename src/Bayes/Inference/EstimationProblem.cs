using Bayes.Formulas;
using Bayes.Forward;
using Bayes.Inference.Ccp;
using Bayes.Inference.RandomCoefficients;
using Bayes.Input;
using Bayes.Likelihoods;
using Bayes.Likelihoods.Moments;
using Bayes.Models;
using Bayes.Problems;
using Bayes.Solving;
using Bayes.States;

namespace Bayes.Inference;

/// <summary>A model and a panel, prepared for estimation. Shared between threads.</summary>
internal sealed class EstimationProblem
{
    private readonly Lazy<(PersonTermTable[] Tables, PersonSlots Slots)> personTerms;
    private readonly Lazy<PersonProblems> personProblems;
    private readonly Lazy<PersonGraph?> personGraph;
    private Lazy<NormalSites> sites;

    public EstimationProblem(Model model, Panel panel, CancellationToken cancellation = default)
        : this(model, panel, null, cancellation) { }

    private EstimationProblem(Model model, Panel panel, ILikelihoodData? similar, CancellationToken cancellation)
    {
        if (model.Rules.TasteScale.Is(0) && !model.Rules.HasRandomUtility && !model.Rules.NeedsSplines)
            throw model.Declaration.TasteScale!.Error(
                "is 0, so choices are certain and the data have no likelihood. Give it a positive value."
            );
        if (panel.File.IsForStarts)
            throw new InputException(panel.Source.Location, "only this file's covariates were read, so it has no likelihood.");
        Panel = panel.For(model, cancellation);
        Model = Panel.Model;
        if (Model.SolverOptions.ByPaths)
        {
            var paths = new PathUtilityProblem(Panel, cancellation);
            ScenarioProblem = new(new(Model, Panel, null, null, followsData: false), paths, null);
        }
        else if (Model.UsesMoments)
        {
            (ScenarioProblem, Moments) = new MomentProblem(Model, Panel, model.Anchor, cancellation).ForEstimation();
        }
        else
        {
            var scenario = new Scenario(Model, Panel, null, null, followsData: false);
            ScenarioProblem = ProblemBuilder.Build(scenario, Panel, model.Anchor, Workload.Estimation(Panel), cancellation);
        }

        if (Model.SolverOptions.Lookahead is > 0 and var count)
            ScenarioProblem = ScenarioProblem with { Baseline = ProblemAhead(count, model.Anchor, cancellation) };
        cancellation.ThrowIfCancellationRequested();
        Data = Moments is null ? ILikelihoodData.For(Problem, Panel, similar) : ILikelihoodData.WithPrices(Moments, Problem);
        personGraph = new(() => ListedData.Graph is { } shared ? new(ListedData, shared) : null);
        personTerms = new(() => PersonTermTable.All(ListedData, PersonGraph));
        personProblems = new(() => new(this));
        sites = new(() => SiteFitter.Fit(this, model.CoefficientRule.Anchor ?? model.Values, cancellation));
    }

    public Model Model { get; }

    public Panel Panel { get; }

    public ScenarioProblem ScenarioProblem { get; private set; }

    /// <summary>Null unless the likelihood is of moments.</summary>
    public MomentLikelihoodData? Moments { get; }

    public Population Population => ScenarioProblem.Scenario.Population;

    /// <summary>What is unknown about each person: whether each hidden state has each value, and her random coefficients.</summary>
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
            .. Model.RandomCoefficients.Select(coefficient => (coefficient.Name, coefficient.Value)),
        ];

    /// <summary>Whether Hotz and Miller's method has anything to estimate first. Without a future it is the likelihood itself.</summary>
    public bool HasFirstStage => Problem is not StaticProblem || Moments is not null;

    /// <summary>Whether markets are first cleared, or people simulated for moments, at the model's anchor.</summary>
    public bool HasOwnAnchor => Model.Markets is not null || SimulatesMoments;

    public bool SimulatesMoments => Moments is { Predicted.Copies: > 0 };

    /// <summary>Reasons not to trust the data. Those of a likelihood's rows are nothing to moments.</summary>
    public IReadOnlyList<string> DataWarnings =>
        Moments is null ? Panel.Warnings : [.. Model.Warnings, .. Model.UsesOnlyPublishedMoments ? [] : Panel.Observations.Warnings];

    public IProblem Problem => ScenarioProblem.Baseline;

    public ILikelihoodData Data { get; private set; }

    /// <summary>The model's nodes for its shocks, or more where its choice probabilities needed them.</summary>
    public int ShockNodes => Problem.Rules.Shocks.Nodes > Model.Rules.Shocks.Nodes ? Problem.Rules.Shocks.Nodes : Model.ShockNodes;

    /// <summary>The data, for methods that need every state to be listed.</summary>
    /// <exception cref="InputException">They are not.</exception>
    public RowLikelihoodData ListedData =>
        Problem.IsApproximate
            ? throw new InputException(
                Model.Source.Location,
                $"this method needs every state to be listed, but the model is solved by {Problem.Method}. "
                    + "Use `Method = Ijc` or `Method = Full`."
            )
            : (RowLikelihoodData)Data;

    /// <summary>The data with a row for each person's term, for those who have coefficients of their own.</summary>
    public PersonTermTable[] PersonTerms => personTerms.Value.Tables;

    public PersonSlots PersonSlots => personTerms.Value.Slots;

    public PersonProblems PersonProblems => personProblems.Value;

    /// <summary>Null if every history is certain.</summary>
    public PersonGraph? PersonGraph => personGraph.Value;

    /// <summary>What places each person's draws, where the random coefficients are too many for a grid.</summary>
    public NormalSites Sites => sites.Value;

    /// <summary>The error of the rule for random coefficients, where <see cref="WithCoefficientRule"/> chose it.</summary>
    public CoefficientAccuracy? CoefficientAccuracy { get; private set; }

    /// <summary>What is added to the log likelihood, where its approximations are too coarse and finer ones too costly.</summary>
    public TaylorCorrection[] Corrections { get; private set; } = [];

    /// <summary>What a reader must know about a result at some values, before <see cref="Remarks"/> sorts it.</summary>
    public List<string> Statements(bool hotzMiller, double[] parameters, CancellationToken cancellation, bool integrates = true)
    {
        List<string> notes = Moments is null ? [.. Panel.Notes] : Model.UsesOnlyPublishedMoments ? [] : [.. Panel.Observations.Notes];
        if (hotzMiller && HasFirstStage)
            notes.Add(FirstStage.Caveat(this));
        if (Problem is PathUtilityProblem paths)
            notes.Add(paths.Caveat);
        notes.AddRange(ApproximationCheck.Statements(ScenarioProblem, parameters, cancellation));
        notes.AddRange(Data.Notes);
        notes.AddRange(integrates ? CoefficientNotes(parameters, cancellation) : []);
        if (Data.SimulatedPaths > 0)
        {
            var exact = NewLikelihood();
            exact.Require(parameters);
            notes.Add(exact.Likelihood.SimulationError()!);
        }

        return notes;
    }

    /// <summary>The same model and data, solved otherwise.</summary>
    public EstimationProblem With(SolverOptions options, CancellationToken cancellation) => new(Model.With(options), Panel, cancellation);

    /// <summary>The same, to be compared with this one. Any paths that are fitted to people keep that fit.</summary>
    public EstimationProblem Refined(SolverOptions options, CancellationToken cancellation) =>
        new(Model.With(options, Model.IsSmoothed), Panel, Data, cancellation);

    /// <summary>The same, for options that are only a way to save work; null if the model rules them out.</summary>
    public EstimationProblem? TryWith(SolverOptions options, CancellationToken cancellation, bool smoothed = false)
    {
        try
        {
            return new(Model.With(options, smoothed), Panel, cancellation);
        }
        catch (InputException)
        {
            return null;
        }
    }

    /// <summary>The same data over a variant of the problem, with no correction. The model must have no random coefficients.</summary>
    public EstimationProblem With(IProblem problem)
    {
        var other = With([]);
        other.ScenarioProblem = new(ScenarioProblem.Scenario, problem, null);
        other.Data = ILikelihoodData.For(problem, Panel, Data);
        return other;
    }

    public EstimationProblem With(TaylorCorrection[] corrections)
    {
        var corrected = (EstimationProblem)MemberwiseClone();
        corrected.Corrections = corrections;
        return corrected;
    }

    /// <summary>With Emax also solved at up to so many states a period, to which people in the data may go at some values.</summary>
    public EstimationProblem LookingAhead(int count, double[] parameters, CancellationToken cancellation) =>
        count == 0 ? this : With(ProblemAhead(count, parameters, cancellation));

    /// <summary>This problem, with any states that stand for the rest placed, and any prices first found, at some values.</summary>
    /// <remarks>A mode may lie where an equilibrium is about to vanish, and a fresh search then misses it.</remarks>
    public EstimationProblem WithAnchor(double[] parameters, CancellationToken cancellation)
    {
        var options = HasOwnAnchor ? Model.RequestedOptions with { Anchor = parameters } : Problem.AnchoredAt(parameters);
        var anchored = options is null ? this : With(options, cancellation);
        return anchored.ScenarioProblem.Economy is { Anchored: null } ? this : anchored;
    }

    /// <summary>This problem, with any random coefficients integrated out by a rule that is accurate at some values.</summary>
    public EstimationProblem WithCoefficientRule(double[] parameters, CancellationToken cancellation)
    {
        if (Model.RandomCoefficients is [])
            return this;
        var accuracy = CoefficientAccuracy.Choose(this, parameters, cancellation);
        var chosen = accuracy.Rule == Model.CoefficientRule ? (EstimationProblem)MemberwiseClone() : With(accuracy.Rule, cancellation);
        chosen.CoefficientAccuracy = accuracy;
        return chosen;
    }

    /// <summary>The same model and data, with the random coefficients integrated out by another rule.</summary>
    public EstimationProblem With(CoefficientRule rule, CancellationToken cancellation)
    {
        var other = With(Model.RequestedOptions with { CoefficientRule = rule }, cancellation);
        if (Model.SamplesCoefficients && rule.Anchor == Model.CoefficientRule.Anchor)
            other.sites = sites;
        return other;
    }

    /// <summary>A workspace for one thread. With fixed probabilities it solves Hotz and Miller's linear equation.</summary>
    public Valuation NewValuation(FixedProbabilities? fixedProbabilities = null) =>
        new(fixedProbabilities is null ? ScenarioProblem.NewSolver() : FirstStage.NewSolver(this, fixedProbabilities));

    /// <summary>The likelihood, with any random coefficients integrated out.</summary>
    public ExactLikelihood NewLikelihood(
        FixedProbabilities? fixedProbabilities = null,
        double tolerance = BellmanSolver.TightTolerance,
        WarmStart? warmStart = null
    ) =>
        Model.RandomCoefficients is []
            ? new ExactLikelihood(this, fixedProbabilities, tolerance, warmStart)
            : MixedLikelihood.For(this, Model.CoefficientRule, tolerance);

    /// <summary>
    /// A surrogate to maximise first, if the integrals are expensive enough to be worth halving, or the start rules some choice out.
    /// </summary>
    public EstimationProblem? Coarser(CancellationToken cancellation)
    {
        if (Model.IsSmoothed || Moments is not null)
            return null;
        var options = Data.Coarser() ?? Problem.Coarser();
        var interpolated = Problem.Interpolated() is { } few
            ? TryWith(few with { Nodes = options?.Nodes ?? few.Nodes }, cancellation, smoothed: true)
            : null;
        if (interpolated is not null && double.IsFinite(interpolated.NewLikelihood().Evaluate(Model.Values)))
            return interpolated;
        if (options is null && Data.CanVanish && !double.IsFinite(NewLikelihood().Evaluate(Model.Values)))
            options = Model.RequestedOptions;
        return options is null ? null : new(Model.With(options, smoothed: true), Panel, cancellation);
    }

    /// <summary>The model's starting values in unconstrained coordinates, if estimation can start there.</summary>
    public double[] Start()
    {
        if (Model.ParameterNames.Count == 0)
            throw new InputException(
                Model.Declaration.Parameters.Location,
                "there is nothing to estimate. Give a parameter a prior, as in cost = \"normal(0, 5)\"."
            );
        if (Moments?.Observed.Kept.Count is { } moments && moments < Model.Priors.Dimension)
            throw new InputException(
                Model.Declaration.Moments.Location,
                $"there are too few moments: {moments} that vary, for {Model.Priors.Dimension} parameters. Add moments, or fix parameters."
            );
        if (Model.Parameters.FirstOrDefault(parameter => !parameter.Block.Supports(parameter.Start)) is { } outside)
            throw outside.Declaration.Error($"is set to start where its prior has zero density: it must be {outside.Block.Support}.");
        if (Model.Parameters.FirstOrDefault(parameter => parameter.Conditional?.Supports(Model.Values) == false) is { } conditional)
            throw conditional.Declaration.Error("is set to start where its prior has zero density, given the other starting values.");
        return Model.Priors.Supports(Model.Values)
            ? Model.Priors.Unconstrain(Model.Values)
            : throw ScenarioProblem.Explain(Model.Values);
    }

    private IProblem ProblemAhead(int count, double[] parameters, CancellationToken cancellation) =>
        Problem.LookingAhead(new(Panel.Histories.Frequencies), parameters, count, cancellation);

    /// <summary>The error of the integral over random coefficients, unless that is the plain grid and accurate.</summary>
    private string[] CoefficientNotes(double[] parameters, CancellationToken cancellation)
    {
        if (Model.RandomCoefficients is [])
            return [];
        var accuracy =
            CoefficientAccuracy is { } known && known.Point.SequenceEqual(parameters)
                ? known
                : CoefficientAccuracy.Measure(this, parameters, cancellation);
        return accuracy.IsAccurate && !Model.CoefficientRule.Adaptive && Model.SolverOptions.CoefficientRule is null
            ? []
            : [accuracy.Statement(Model)];
    }
}
