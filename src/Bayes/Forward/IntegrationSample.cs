using Bayes.Mcmc;
using Bayes.Numerics;
using Bayes.Shocks;
using Bayes.Solving;

namespace Bayes.Forward;

/// <summary>Measures the integral over the shocks at a sample of states, where a solve with more nodes would cost too much.</summary>
/// <remarks>
/// With the solution's continuation values W held fixed, the error is maxₛ maxⱼ |Pⱼ(s, W; 4n) - Pⱼ(s, W; n)| over the sample, in either
/// arm. It leaves out what the nodes do to W, most of which is common to all choices.
/// </remarks>
internal static class IntegrationSample
{
    /// <summary>The sample is one state in this many, within the bounds below. The two rules then cost a fortieth of a sweep.</summary>
    private const int StatesPerDraw = 200;
    private const int MinStates = 256;
    private const int MaxStates = 2048;

    /// <param name="path">Solved with every random coefficient at its median.</param>
    /// <param name="nodes">The nodes that it was solved with.</param>
    public static IntegrationError Measure(ValueFunctionPath path, int nodes)
    {
        var problem = path.Problem;
        var rows = Draw(problem.Baseline);
        double ChangeIn(int period, bool policy) =>
            Change(
                ((IDiscreteDecisionRule)path.RuleIn(period, policy)).ChoicesAt(rows, path.ValuesIn(period, policy)),
                path.ArgumentsIn(policy)
            );

        var change = ChangeIn(problem.Model.FirstPeriod, policy: false);
        if (problem.Changed is not null)
            change = Math.Max(change, ChangeIn(problem.Scenario.From, policy: true));
        return new(nodes, change, rows.Length);
    }

    /// <summary>One reachable state from each of some equal stretches of those solved, so that all periods have their share.</summary>
    private static int[] Draw(IProblem problem)
    {
        int[] all = [.. problem.Space?.ReachableSlots() ?? Enumerable.Range(0, problem.SolvedStates.Rows)];
        var count = Math.Min(all.Length, Math.Clamp(all.Length / StatesPerDraw, MinStates, MaxStates));
        var random = new RandomStream(0);
        int Start(int stretch) => (int)((long)all.Length * stretch / count);
        return [.. Enumerable.Range(0, count).Select(stretch => all[Start(stretch) + random.Next(Start(stretch + 1) - Start(stretch))])];
    }

    private static double Change(ChoiceProblems states, double[] parameters)
    {
        var rows = states.Table.States.Rows;
        double[] Probabilities(ShockFamily shocks)
        {
            var evaluator = new EmaxEvaluator(states.Table, states.Rules with { Shocks = shocks });
            if (!evaluator.Load(parameters))
                return [double.NaN];
            evaluator.Decide(new(0, rows), states.Continuation, new double[rows]);
            return [.. evaluator.Probabilities.SelectMany(choice => choice)];
        }

        var own = states.Rules.Shocks;
        if (own.Nodes == 0)
            return 0;
        var changes = Probabilities(own);
        Simd.Subtract(changes, Probabilities(IntegrationError.Finer(own)), changes);
        return Simd.MaxNorm(changes);
    }
}
