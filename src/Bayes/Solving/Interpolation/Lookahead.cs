using Bayes.Formulas;
using Bayes.Models;
using Bayes.Numerics;
using Bayes.States;

namespace Bayes.Solving.Interpolation;

/// <summary>
/// Picks further states at which to solve Emax, without interpolating between them. Fitted points cost as their cube, and these only
/// in proportion. They are those that people are likeliest to reach, so the interpolant's error is left where it is rarely felt.
/// </summary>
/// <remarks>
/// A state s that is kept passes w(s) β f_b(s) (Pⱼ(s) + ε) along branch b of choice j. Each period keeps its heaviest states, and none
/// whose weight is negligible. The error is least when the lightest state kept is as heavy in every period, so periods get room in
/// proportion to the weight that reaches them from the data.
/// </remarks>
internal static class Lookahead
{
    /// <summary>ε, which serves parameters other than those at which P was found.</summary>
    private const double Exploration = 0.01;

    /// <summary>The share of its weight that a state of the data passes to every successor, since she may have made any choice.</summary>
    private const double UnlikelyChoice = 0.05;

    /// <summary>Roughly the share of a period's weight that is in the states kept.</summary>
    private const double Retention = 0.85;

    /// <summary>A period's room is within these multiples of the count.</summary>
    private const double MinRoom = 0.05;
    private const double MaxRoom = 3;

    /// <summary>Over the count a period, this is the least share of the weight that a state needs.</summary>
    private const double MinShare = 0.01;

    /// <param name="problem">Of a finite horizon.</param>
    /// <param name="origins">Where people are.</param>
    /// <param name="parameters">The values at which people choose.</param>
    /// <param name="count">The most states in an average period.</param>
    /// <param name="cancellation">Stops the work between periods.</param>
    /// <returns>By layer, the states that are not among the points already.</returns>
    public static List<double[]>[] States(
        InterpolatedProblem problem,
        LookaheadOrigins origins,
        double[] parameters,
        int count,
        CancellationToken cancellation
    )
    {
        var model = problem.Model;
        var solution = new double[problem.Size];
        if (!problem.NewSolver().Solve(parameters, solution, BellmanSolver.SamplingTolerance))
            throw problem.Explain(parameters);
        var transitions = new TransitionEvaluator(model, problem.Rules);
        transitions.Load(parameters);
        var visits = new WeightedStates(model);
        var passed = origins.AreStarts ? 1 : UnlikelyChoice;
        visits.AddSuccessors(transitions, origins.States.Select(visit => (visit.State, passed * visit.Weight)));
        foreach (var (state, weight) in origins.AreStarts ? [] : origins.States)
            visits.Add(state, weight);
        var room = Room(model, origins, parameters);
        var originWeight = origins.States.Sum(visit => visit.Weight) / model.LayerCount;
        var further = new List<double[]>[model.LayerCount];
        for (var layer = 0; layer < further.Length; layer++)
        {
            cancellation.ThrowIfCancellationRequested();
            var reached = visits.In(layer);
            var minWeight = MinShare / count * (origins.AreStarts ? reached.Sum(visit => visit.Weight) : originWeight);
            var heaviest = reached.Where(visit => visit.Weight > minWeight).OrderByDescending(visit => visit.Weight);
            var kept = heaviest.Take((int)(room[layer] * count)).ToList();
            further[layer] = [.. kept.Select(visit => visit.State).Where(state => problem.Design.SlotOf(state) < 0)];
            if (kept.Count > 0 && layer + 1 < further.Length)
                Propagate(problem, parameters, solution, kept, visits);
        }

        return further;
    }

    /// <summary>By layer: its share of the weight, over the mean share. That is about wₜ = (the data's in t) + retention β wₜ₋₁.</summary>
    private static double[] Room(Model model, LookaheadOrigins origins, double[] parameters)
    {
        var weights = new double[model.LayerCount];
        if (origins.AreStarts)
            return Array.ConvertAll(weights, _ => 1.0);
        foreach (var (state, weight) in origins.States)
            weights[model.LayerOf(state[^1])] += weight;
        var decay = Retention * double.MinNumber(model.Rules.Discount.At(parameters, origins.States[0].State), 1);
        for (var layer = 1; layer < weights.Length; layer++)
            weights[layer] += decay * weights[layer - 1];
        var mean = weights.Average();
        return Array.ConvertAll(weights, weight => Math.Clamp(weight / mean, MinRoom, MaxRoom));
    }

    private static void Propagate(
        InterpolatedProblem problem,
        double[] parameters,
        double[] solution,
        List<(double[] State, double Weight)> from,
        WeightedStates visits
    )
    {
        var successors = problem.SuccessorStatesOf(Table.Of(from.ConvertAll(visit => visit.State), problem.Model.PeriodColumn + 1));
        var evaluator = new EmaxEvaluator(successors.Table, successors.Rules);
        if (!evaluator.Load(parameters))
            throw Breakdown.Explain(problem.Model, problem.Rules, parameters, successors.Table.States);
        var continuation = new InterpolatedContinuation(successors).Interpolate(solution);
        evaluator.Evaluate(new(0, from.Count), continuation, new double[from.Count], withProbabilities: true);
        var weights = new double[continuation.Length];
        foreach (var block in new Blocks(0, from.Count))
        {
            for (var choice = 0; choice < evaluator.Choices.Choices; choice++)
            {
                for (var row = block.Start; row < block.Start + block.Count; row++)
                    evaluator.Choices.Values[choice][row - block.Start] =
                        from[row].Weight * (double.MaxNumber(evaluator.Probabilities[choice][row], 0) + Exploration);
            }

            evaluator.Choices.Scatter(block, weights);
        }

        for (var successor = 1; successor < weights.Length; successor++)
            visits.Add(successors.Coordinates.AsSpan(successor * successors.Width, successors.Width), weights[successor]);
    }
}
