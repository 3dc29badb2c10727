using Bayes.Formulas;
using Bayes.Likelihoods;
using Bayes.Solving;
using Bayes.States;

namespace Bayes.Estimation;

/// <summary>A model and a panel, prepared for estimation. Shared between threads.</summary>
internal sealed class Study
{
    public Study(Model model, Panel panel)
    {
        if (model.Rules.TasteScale.Is(0) && !model.Rules.HasRandomUtility)
            throw model.Root["taste_scale"]!.Error(
                "is 0, so choices are certain and the data have no likelihood. Give it a positive value."
            );
        (Model, Panel) = (model, panel.For(model));
        Population = new(model, Panel);
        Problem = new(new StateSpace(model, [Panel.Histories.States, Population.States]), model.Rules);
        Evidence = new(Problem, Panel);
    }

    public Model Model { get; }

    public Panel Panel { get; }

    public Population Population { get; }

    /// <summary>What is unknown about each person: whether each hidden state has each value, and her own parameters.</summary>
    public IReadOnlyList<(string Name, Expr Formula)> Unknowns =>
        [
            .. Model
                .States.Where(state => state.IsHidden && !state.Value.IsEstimated)
                .SelectMany(state =>
                    state.Grid!.Values.Select(value =>
                        ($"p_{state.Name}_{Input.Wording.Show(value)}", Expr.Apply(Op.Equal, state.Value, value))
                    )
                ),
            .. Model.States.Where(state => state.IsHidden && state.Value.IsEstimated).Select(state => (state.Name, state.Value)),
            .. Model.Personal.Select(own => (own.Entry.Key, own.Value)),
        ];

    public DecisionProblem Problem { get; }

    public Evidence Evidence { get; }

    /// <summary>What a reader must know about any result from this study.</summary>
    public List<string> Notes(bool hotzMiller) => [.. Panel.Notes, .. hotzMiller ? [Ccp.FirstStage.Caveat(this)] : Array.Empty<string>()];

    /// <summary>A workspace for one thread.</summary>
    public Valuation NewValuation(HeldChoices? held = null) => new(new Solver(new Bellman(Problem, held)));

    /// <summary>The likelihood, with any parameters that vary over people integrated out.</summary>
    public ExactLikelihood NewLikelihood(HeldChoices? held = null, double tolerance = Solver.Tight, Guess? guess = null) =>
        Model.Personal is [] ? new ExactLikelihood(this, held, tolerance, guess) : new Personal.MixedLikelihood(this, tolerance);

    /// <summary>A stand-in to climb first, if the integrals are dear enough to be worth halving, or the start rules some choice out.</summary>
    public Study? Rougher()
    {
        var dear = Model.Rules.Shocks.Nodes >= 20 && Problem.SweepCost > 2e7;
        return
            !Model.IsLenient
            && (dear || (Model.Rules.Shocks is Shocks.Thresholds && !double.IsFinite(NewLikelihood().Evaluate(Model.Values))))
            ? new(Model.Lenient(dear ? Model.Rules.Shocks.Nodes / 2 : Model.NodesGiven), Panel)
            : null;
    }

    /// <summary>The model's starting values in unconstrained coordinates, if estimation can start there.</summary>
    public double[] Start()
    {
        if (Model.ParameterNames.Count == 0)
            throw new InputException(
                (Model.Root["parameters"] ?? Model.Root).Location,
                "there is nothing to estimate. Give a parameter a prior, as in cost = \"normal(0, 5)\"."
            );
        if (Model.Parameters.FirstOrDefault(parameter => !parameter.Block.Supports(parameter.Start)) is { } outside)
            throw outside.Entry.Error($"is set to start where its prior has zero density: it must be {outside.Block.Support}.");
        return Model.Priors.Unconstrain(Model.Values);
    }
}
