using Bayes.Mcmc;
using Bayes.Models;
using Bayes.Numerics;
using Bayes.States;

namespace Bayes.Solving.Interpolation;

/// <summary>
/// Where a continuous state's next value depends on estimated parameters, the states that people reach move with those parameters.
/// Points at the states reached at one value are then no cover for any other, however few those states are.
/// </summary>
internal static class EstimatedMoves
{
    /// <summary>How far the cover extends past the states reached, on each side, as a multiple of their range.</summary>
    private const double Margin = 2;

    /// <summary>What a covering state counts for, beside a visit by one person.</summary>
    private const double CoverWeight = 1;
    private const int MaxTestStatesPerLayer = 40;

    public static StateVariable[] States(Model model, Rules rules) =>
        [.. model.States.Where(state => rules.Branches.Any(branch => branch.Next[state.Index].IsEstimated))];

    /// <summary>Fills the rest of a layer's budget with states scattered around those reached, however wide their interval.</summary>
    public static void Cover(WeightedStates visits, int layer, int budget, StateVariable[] moving)
    {
        var reached = visits.In(layer).ConvertAll(visit => visit.State);
        var count = budget - reached.Count;
        if (reached is [])
            return;
        var ranges = Array.ConvertAll(moving, state => Around(reached, state));
        var units = Quadrature.SobolPoints(moving.Length, count);
        for (var point = 0; point < count; point++)
        {
            var state = (double[])reached[point % reached.Count].Clone();
            foreach (var (variable, (low, high), unit) in moving.Zip(ranges, units))
                state[variable.Index] = low + (high - low) * unit[point];
            visits.Add(state, CoverWeight);
        }
    }

    /// <summary>Some of the states that the first period's points lead to, period after period, at given parameters.</summary>
    public static List<double[]> Reached(InterpolatedProblem problem, double[] parameters)
    {
        var model = problem.Model;
        var transitions = new TransitionEvaluator(model, problem.Rules);
        transitions.Load(parameters);
        var visits = new WeightedStates(model);
        for (var slot = 0; slot < problem.Design.Layers[0].Count; slot++)
            visits.Add(problem.Design.Points.Row(slot), 1);

        var reached = new List<double[]>();
        var random = new RandomStream(0);
        for (var layer = 0; layer < model.LayerCount; layer++)
        {
            var sample = PointSelection.Sample(visits.In(layer), MaxTestStatesPerLayer, random).ToList();
            visits.AddSuccessors(transitions, sample.Select(state => (state, 1.0)));
            reached.AddRange(sample.Where(state => problem.Design.SlotOf(state) < 0));
        }

        return reached;
    }

    private static (double Low, double High) Around(List<double[]> reached, StateVariable state)
    {
        var (low, high) = state.Interval!.In(reached[0][^1]);
        var min = reached.Min(row => row[state.Index]);
        var max = reached.Max(row => row[state.Index]);

        // A single value has no range, so a tenth of its size serves, or if that is 0 a tenth of the interval.
        var range = max > min ? max - min : 0.1 * (max != 0 ? Math.Abs(max) : high - low);
        return (Math.Max(low, min - Margin * range), Math.Min(high, max + Margin * range));
    }
}
