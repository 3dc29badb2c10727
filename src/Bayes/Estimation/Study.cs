using Bayes.Likelihoods;
using Bayes.Solving;
using Bayes.States;

namespace Bayes.Estimation;

/// <summary>A model and a panel, prepared for estimation. Shared between threads.</summary>
internal sealed class Study
{
    public Study(Model model, Panel panel)
    {
        if (model.Rules.TasteScale.Is(0))
            throw model.Root["taste_scale"]!.Error("is 0, so choices are certain and the data have no likelihood. Give it a positive value.");
        (Model, Panel) = (model, panel.For(model));
        Problem = new(new StateSpace(model, [Panel.States, new Population(model, Panel).States]), model.Rules);
        Evidence = new(Problem, Panel);
    }

    public Model Model { get; }

    public Panel Panel { get; }

    public DecisionProblem Problem { get; }

    public Evidence Evidence { get; }

    /// <summary>A workspace for one thread.</summary>
    public Valuation NewValuation(HeldChoices? held = null) => new(new Solver(new Bellman(Problem, held)));

    /// <summary>The model's starting values in unconstrained coordinates, if estimation can start there.</summary>
    public double[] Start()
    {
        if (Model.ParameterNames.Count == 0)
            throw new InputException((Model.Root["parameters"] ?? Model.Root).Location, "there is nothing to estimate. Give a parameter a prior, as in cost = \"normal(0, 5)\".");
        if (Model.Parameters.FirstOrDefault(parameter => !parameter.Block.Supports(parameter.Start)) is { } outside)
            throw outside.Entry.Error($"is set to start where its prior has zero density: it must be {outside.Block.Support}.");
        return Model.Priors.Unconstrain(Model.Values);
    }
}
