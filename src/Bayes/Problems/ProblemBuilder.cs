using Bayes.Data;
using Bayes.Formulas;
using Bayes.Forward;
using Bayes.Input;
using Bayes.Solving;
using Bayes.Solving.Splines;
using Bayes.Solving.Tabular;
using Bayes.States;

namespace Bayes.Problems;

/// <summary>The one place that picks a solver.</summary>
internal static class ProblemBuilder
{
    /// <summary>Makes a scenario ready for solving: exactly if its states can be listed, and otherwise by approximation.</summary>
    /// <param name="scenario">The population and any policy.</param>
    /// <param name="data">A panel whose states must be covered too, or null.</param>
    /// <param name="anchor">The parameter values whose behaviour places the states that interpolation solves, and sets the nodes.</param>
    /// <param name="workload">What the problem is for.</param>
    /// <param name="cancellation">Stops the work.</param>
    /// <exception cref="InputException">The solver asked for cannot solve the model, or none can.</exception>
    public static ScenarioProblem Build(Scenario scenario, Panel? data, double[] anchor, Workload workload, CancellationToken cancellation)
    {
        using var stage = SetupStage.Begin("Setting up the solver");
        var problem = PickSolver(scenario, data, anchor, workload.States, cancellation).WithMarkets(anchor);
        var refined = NodeSelection.Refine(problem, anchor, workload, cancellation);
        return refined.Baseline == problem.Baseline ? refined : refined.WithMarkets(anchor);
    }

    private static ScenarioProblem PickSolver(
        Scenario scenario,
        Panel? data,
        double[] anchor,
        Table? wanted,
        CancellationToken cancellation
    )
    {
        cancellation.ThrowIfCancellationRequested();
        var model = scenario.Model;
        var solver = model.SolverOptions.Solver ?? EmaxSolver.Auto;
        RequireSuitable(model, solver);
        var canList = !model.Rules.NeedsSplines && !model.HasContinuousStates && solver != EmaxSolver.Interpolate;
        if (!model.Rules.NeedsSplines && model.Covariates is { IsStatic: true })
            return Static(scenario, data);
        if (canList && ListStates(scenario, data, solver, cancellation) is { } space)
            return Tabular(scenario, space, data);

        RequireApproximable(scenario);
        return model.Rules.NeedsSplines
            ? OnSplines(scenario, data, cancellation)
            : ApproximationBuilder.Interpolate(scenario, data?.Histories, wanted, anchor, cancellation);
    }

    private static void RequireSuitable(Model model, EmaxSolver solver)
    {
        if (model.Rules.NeedsSplines && solver is EmaxSolver.Exact or EmaxSolver.RandomGrid)
            throw new InputException(
                model.Source.Location,
                "a model with controls, hidden continuous states or shocks in a state's 'next' is solved on splines. Leave `Solver` out."
            );
        if (solver == EmaxSolver.Exact && model.States.FirstOrDefault(state => state.IsContinuous) is { } continuous)
            throw continuous.Declaration.Error("is continuous, so the model has no exact solution. Use `Solver = Interpolate`.");
        if (solver == EmaxSolver.RandomGrid && !model.HasContinuousStates)
            throw new InputException(
                model.Source.Location,
                "a random grid is for continuous states, and the model has none. Use `Solver = Interpolate`."
            );
    }

    private static void RequireApproximable(Scenario scenario)
    {
        var model = scenario.Model;
        if (model.RandomCoefficients is [var random, ..])
            throw random.Declaration.Error(
                "varies over people, which needs a model whose states can all be listed. Use a hidden type instead."
            );
        if (model.Markets is not null && !model.Rules.NeedsSplines)
            throw model.Declaration.States.Origin.Error(
                "would have Emax interpolated, and totals need the whole distribution of people. With prices or totals, a model without "
                    + "controls needs discrete states that can all be listed: use 'values' or 'ar1' for 'between', or fewer states."
            );
        if (model is { Markets: not null, ChoiceNames.Count: > 1 } && model.Rules.TasteScale.Is(0))
            throw model.Declaration.TasteScale!.Error(
                "is 0, so choices jump between the knots of the splines, and totals would jump with the prices. Give it a positive value."
            );
        if (model.Covariates is { HasPaths: true } && !model.Rules.NeedsSplines)
            throw model.Declaration.Covariates.Origin.Error(
                "has foreseen covariates, whose paths cannot be interpolated: they need discrete states, "
                    + "few enough to list for each person. Make them lasting, or use fewer states or people."
            );
        if (model.Covariates is { HasDraws: true } && model.Rules.NeedsSplines)
            throw model.Declaration.Covariates.Origin.Error(
                "has fresh covariates, which a solution on splines cannot average over. Make them lasting, "
                    + "or state them as [shocks] with an outcome."
            );
        if (scenario.PolicyRules is { NeedsSplines: true } && !model.Rules.NeedsSplines)
            throw new InputException(
                model.Source.Location,
                "the policy brings a shock into a state's 'next', which needs another solver than the baseline's. "
                    + "Give that shock a tiny sd in the baseline, in place of 0."
            );
    }

    /// <summary>Null if there are too many states, and an exact solution was not insisted on.</summary>
    private static StateSpace? ListStates(Scenario scenario, Panel? data, EmaxSolver solver, CancellationToken cancellation)
    {
        Table[] seeds = data is null ? [scenario.Population.States] : [data.Histories.States, scenario.Population.States];
        try
        {
            IEnumerable<Table> predecessors = data is { Model.Covariates.HasDraws: true } ? [data.Histories.States] : [];
            if (scenario.FollowsData)
                predecessors = predecessors.Concat(FollowedStates.Of(scenario, cancellation));
            return new(scenario.Model, seeds, scenario.PolicyRules, scenario.InForce, predecessors, cancellation);
        }
        catch (InputException error) when (error.HasTooManyStates && solver == EmaxSolver.Auto)
        {
            return null;
        }
    }

    private static ScenarioProblem Static(Scenario scenario, Panel? data)
    {
        var baseline = new StaticProblem(scenario.Model, scenario.Model.Rules, data?.Histories.States ?? scenario.Population.States);
        return new(scenario, baseline, scenario.PolicyRules is { } rules ? baseline.Under(rules) : null);
    }

    private static ScenarioProblem Tabular(Scenario scenario, StateSpace space, Panel? data)
    {
        var model = scenario.Model;
        var observed = space.Layout.Fresh is [] ? null : data?.Histories.States;
        var baseline = new TabularProblem(space, model.Rules, scenario.FollowsData, observed);
        if (scenario.PolicyRules is not { } rules)
            return new(scenario, baseline, null);

        // Each period of the transition keeps a value function, which takes about a sixteenth of what a state needs.
        if (!model.IsFinite)
            StateLayout.RequireCapacity(model, space.Size * (1 + ((scenario.Until ?? scenario.From) - (double)scenario.Announced) / 16));
        return new(scenario, baseline, baseline.Under(rules with { Terminal = scenario.Terminal }));
    }

    /// <summary>Splines cover the intervals that the model file gives, so only the discrete states have to be found.</summary>
    private static ScenarioProblem OnSplines(Scenario scenario, Panel? data, CancellationToken cancellation)
    {
        var model = scenario.Model;
        var changed = scenario.PolicyWhileInForce;
        var starts = scenario.Population.States;
        var observed = (data?.Spells ?? [])
            .SelectMany(spell => spell.Take(model.HasCovariates ? spell.Length : 1), (_, period) => period.State)
            .DistinctBy(state => string.Join(' ', state))
            .SelectMany(new InitialHiddenStates(model).Completions);
        var tables = scenario.FollowsData ? FollowedStates.Of(scenario, cancellation).Prepend(starts) : [starts];
        var seeds = tables.SelectMany(table => Enumerable.Range(0, table.Rows).Select(table.Row)).Concat(observed);
        var baseline = new SplineProblem(model, model.Rules, new(model, changed is null ? [model.Rules] : [model.Rules, changed], seeds));
        var policy = changed is null ? null : baseline.Under(changed);
        static bool HasUnsearchedKinks(IProblem? arm) => arm is SplineProblem splines && splines.Kinks.Any(kinks => kinks.HasOthers);
        return new(scenario, baseline, policy) { PolicyAddsUnsearchedKinks = HasUnsearchedKinks(policy) && !HasUnsearchedKinks(baseline) };
    }
}
