using Bayes.Forward;
using Bayes.Likelihoods;
using Bayes.Likelihoods.Moments;
using Bayes.Models;
using Bayes.Numerics;
using Bayes.Problems;

namespace Bayes.Inference;

/// <summary>A model's moments beside a panel's: propagated where they can be, and otherwise simulated. Shared between threads.</summary>
internal sealed class MomentProblem
{
    private readonly Model model;
    private readonly Panel? panel;
    private readonly SeenPeriods seen;
    private readonly ScenarioProblem problem;
    private readonly CancellationToken cancellation;

    /// <param name="model">The model, bound to any covariates.</param>
    /// <param name="data">The panel, or one that only stands in for published moments.</param>
    /// <param name="anchor">Values near those to be used.</param>
    /// <param name="cancellation">Stops the work.</param>
    public MomentProblem(Model model, Panel data, double[] anchor, CancellationToken cancellation)
    {
        if (model.Moments is [])
            throw new InputException(model.Source.Location, "the model has no moments. Add [moments.NAME] tables, as in mean = \"work\".");
        (this.model, this.cancellation, panel) = (model, cancellation, model.UsesOnlyPublishedMoments ? null : data);
        seen = new(model, panel?.Observations);
        var scenario = new Scenario(model, panel, null, null, followsData: false);
        problem = ProblemBuilder.Build(scenario, panel, anchor, Workload.Estimation(null), cancellation);
        var slots = panel?.Covariates is { HasSurprises: true } ? null : PropagatedMoments.Slots(problem.Baseline, scenario.Population);
        RowIndex CellsInModel(Moment moment) =>
            slots is null
                ? new MomentRows(moment, Simulate(anchor).Rows).Cells
                : PropagatedMoments.CellsIn(moment, problem.Baseline.Rules, slots);
        Observed = new(model, panel, CellsInModel);
        Observed.Statements.AddRange(Assumptions(scenario));
        Propagated = slots is null ? null : PropagatedMoments.Of(problem.Baseline, scenario.Population, seen, Observed, slots);
    }

    public ObservedMoments Observed { get; }

    /// <summary>Null if they must be simulated.</summary>
    public PropagatedMoments? Propagated { get; }

    /// <summary>The people in the data; 0 if there are only published values.</summary>
    public int People => panel?.People ?? 0;

    /// <summary>The problem to solve, and the quasi-likelihood that reads its solution.</summary>
    public (ScenarioProblem Problem, MomentLikelihoodData Moments) ForEstimation()
    {
        if (Propagated is not null)
            return (problem, new(Observed, Propagated, panel is not null));
        RequireReweightable();
        var simulated = Simulate(model.Anchor);
        var histories = new EstimationProblem(model.WithLikelihood(LikelihoodKind.Data), simulated.ToPanel(), cancellation);
        var atAnchor = new double[histories.Panel.People];
        histories.NewLikelihood().ByPerson(model.Anchor, atAnchor);
        var rows = ILikelihoodData.AtGivenPrices(histories.Problem, histories.Panel);
        return (
            histories.ScenarioProblem,
            new(Observed, simulated.Reweighted(Observed, rows, histories.Panel, atAnchor), panel is not null)
        );
    }

    /// <summary>The model's values at any point, for one thread. Simulated ones are drawn afresh from a seed, on so many copies.</summary>
    public Func<double[], int, double[]> NewEvaluator(int? copies)
    {
        if (Propagated is null)
            return (point, seed) =>
                [
                    .. new SimulatedMoments(model, panel, seen, point, cancellation, copies, seed)
                        .RowsBy(Observed)
                        .SelectMany(rows => rows.Statistic().Values),
                ];
        var (valuation, evaluator) = (new Valuation(problem.NewSolver()), Propagated.NewEvaluator());
        return (point, _) =>
        {
            valuation.MoveTo(point);
            Array.Clear(valuation.Values);
            var isSolved = valuation.Solve(Solving.BellmanSolver.TightTolerance);
            var (arguments, size) = (model.WithDefaultArguments(point), problem.Baseline.Size);
            arguments = problem.Economy?.With(arguments, valuation.Values.AsSpan(size)) ?? arguments;
            var statistics = (isSolved ? evaluator.Evaluate(arguments, valuation.Values[..size]) : null) ?? throw problem.Explain(point);
            return [.. statistics.SelectMany(statistic => statistic.Values)];
        };
    }

    private SimulatedMoments Simulate(double[] anchor) => new(model, panel, seen, anchor, cancellation);

    private IEnumerable<string> Assumptions(Scenario scenario)
    {
        foreach (var state in scenario.Population.UniformStates)
            yield return $"State '{state.Name}' has no 'initial' and there are no data, so people start evenly over its values.";
        if (panel is null)
        {
            yield return $"There is no panel, so the model's moments are over {seen.Steps} periods of people who are seen in all of them.";
            yield break;
        }

        var data = panel.Observations;
        if (data.Choices.Any(choice => choice >= 0 && model.Rules.Payoffs[choice].Branches is []))
            yield return "Those who stop in the data are taken to have been followed otherwise until its last period.";
        var starting = data.FirstRows.Where(row => !model.IsFinite || data.Periods[row] == model.FirstPeriod).ToList();
        foreach (var state in model.States.Where(state => state is { IsHidden: false, InitialValue: not null }))
        {
            if (starting.Exists(row => Math.Abs(data.States.Columns[state.Index][row] - state.InitialValue!.Value) > 1e-9))
                yield return $"Do not trust the model's moments: its people start at the 'initial' of state '{state.Name}', and some in "
                    + "the data do not. Remove it, and they will start as the data do.";
        }
    }

    /// <summary>The weights are ratios of likelihoods, which must be of everything that was simulated.</summary>
    private void RequireReweightable()
    {
        var cause = model switch
        {
            { RandomCoefficients: not [] } => "it has random coefficients. Use a hidden type",
            { Rules.NeedsSplines: true } => "it is solved on splines. Use moments without lags, fixed effects of people or thresholds",
            { Data.Moves: false } => "[data] moves = \"omit\". Remove that",
            _ when problem.Scenario.Population.IsInformative => "an observed state's 'initial' is estimated. Take it from the data",
            _ => null,
        };
        if (cause is not null)
            throw new InputException(
                model.Declaration.Moments.Location,
                $"these moments must be simulated, and the model cannot be estimated from simulated ones, since {cause}."
            );
    }
}
