using Bayes.Formulas;
using Bayes.Numerics;
using Bayes.Solving;
using Bayes.States;

namespace Bayes.Forward;

/// <summary>
/// Moves a distribution through a <see cref="FollowedGraph"/>: people choose by what they expect, and then meet the data.
/// </summary>
internal sealed class FollowedSupport(FollowedGraph graph) : IDistributionSupport
{
    private readonly Flows baseline = new(graph, graph.Baseline);
    private readonly Flows? changed = graph.Changed is { } arm ? new(graph, arm) : null;

    public Table States => graph.States;

    public int Size => graph.States.Rows;

    public bool HasLongRun => false;

    public Layer LayerOf(int period) => graph.LayerOf(period);

    public IEnumerable<(int Slot, double Part)> Entry(int start)
    {
        var (step, destination) = graph.Entries[start];
        var first = graph.LayerOf(graph.Scenario.Model.FirstPeriod + step).Start;
        var weights = graph.Scenario.Covariates!.Process.FreshWeights;
        return destination >= 0
            ? [(first + destination, 1)]
            : graph.Steps[step].Draws[~destination].Zip(weights, (row, part) => (first + row, part));
    }

    public double[] EmaxIn(ValueFunctionPath path, int period, bool policy) => Decided(path, period, policy).Emax;

    public IMassFlows FlowsIn(ValueFunctionPath path, int period, bool policy) => Decided(path, period, policy);

    private Flows Decided(ValueFunctionPath path, int period, bool policy)
    {
        var flows = policy && graph.Scenario.InForce(period) ? changed ?? baseline : baseline;
        flows.Decide(path.ArgumentsIn(policy), period, path.ValuesAfter(period, policy));
        return flows;
    }

    private sealed class Flows(FollowedGraph graph, FollowedGraph.Arm arm) : IMassFlows
    {
        private readonly EmaxEvaluator evaluator = new(arm.Table, arm.Rules);
        private readonly RecordedMeans means = new(arm.Table.States, arm.Rules);
        private readonly double[] emaxByRow = new double[arm.Table.States.Rows];

        /// <summary>Its outputs are each branch's probability, and last the discount.</summary>
        private readonly BlockProgram moves = new(
            arm.Table.States,
            [.. arm.Moves.Branches.Select(branch => branch.Probability), arm.Moves.Discount],
            BlockMode.Hoisted
        );
        private double[]? loaded;
        private double[] continuation = [];

        /// <summary>By slot, in the period last decided.</summary>
        public double[] Emax { get; } = new double[graph.States.Rows];

        public void Decide(double[] parameters, int period, double[] next)
        {
            if (parameters != loaded)
            {
                if (!evaluator.Load(parameters))
                    throw Breakdown.Explain(graph.Scenario.Model, arm.Rules, parameters, arm.Table.States);
                means.Load(parameters);
                moves.Load(parameters);
                loaded = parameters;
            }

            continuation = next;
            if (graph.LayerOf(period) is not { Count: > 0 } layer)
                return;
            var rows = layer with { Start = layer.Start - arm.Offset };
            evaluator.Decide(rows, next, emaxByRow);
            rows.Of(emaxByRow).CopyTo(layer.Of(Emax));
        }

        public void Split(Block block, double[] mass, bool withMeans)
        {
            if (withMeans)
                means.Evaluate(evaluator.Choices, continuation, Rows(block));
            for (var choice = 0; choice < evaluator.Choices.Choices; choice++)
                Simd.Multiply(Rows(block).Of(evaluator.Probabilities[choice]), block.Of(mass), evaluator.Choices.Of(choice, block));
        }

        public ReadOnlySpan<double> Mass(int choice, Block block) => evaluator.Choices.Of(choice, block);

        public ReadOnlySpan<double> Mean(int recorded, int choice, Block block) => means.Of(recorded, choice, Rows(block));

        public void Advance(int period, double[] mass, double[] next, bool discounted)
        {
            var index = period - graph.Scenario.Model.FirstPeriod;
            if (index + 1 >= graph.Steps.Count)
                return;
            var destinations = arm == graph.Baseline ? graph.Steps[index].Baseline : graph.Steps[index].Changed!;
            var draws = graph.Steps[index + 1].Draws;
            var undrawn = new double[draws.Count];
            var layer = graph.LayerOf(period);
            var arrivals = graph.LayerOf(period + 1).Of(next);
            arrivals.Clear();
            foreach (var block in layer.Blocks)
            {
                Split(block, mass, withMeans: false);
                moves.Run(Rows(block));
                var discounts = moves.Output(destinations.Length, Rows(block));
                for (var branch = 0; branch < destinations.Length; branch++)
                {
                    var choosers = Mass(arm.Moves.Branches[branch].Choice, block);
                    var probabilities = moves.Output(branch, Rows(block));
                    var targets = destinations[branch].AsSpan(block.Start - layer.Start, block.Count);
                    for (var i = 0; i < targets.Length; i++)
                    {
                        if (targets[i] == FollowedStates.Nowhere || choosers[i] == 0)
                            continue;
                        ref var total = ref targets[i] >= 0 ? ref arrivals[targets[i]] : ref undrawn[~targets[i]];
                        total += choosers[i] * probabilities[i] * (discounted ? discounts[i] : 1);
                    }
                }
            }

            var weights = graph.Scenario.Covariates!.Process.FreshWeights;
            for (var k = 0; k < undrawn.Length; k++)
            {
                for (var point = 0; point < weights.Length; point++)
                    arrivals[draws[k][point]] += undrawn[k] * weights[point];
            }
        }

        private Block Rows(Block slots) => new(slots.Start - arm.Offset, slots.Count);
    }
}
