using System.Runtime.CompilerServices;
using Bayes.Numerics;
using Bayes.States;

namespace Bayes.Solving.Tabular;

/// <summary>The expectation over the events, from a layer's slots to the post-decision states before them, for one thread.</summary>
/// <remarks>
/// Post-decision state k has the probabilities p_b and the targets t_b, in a group whose values are x. The operator B is
/// <code>
/// (B x)(k) = Σ_b p_b x(t_b)
/// </code>
/// A group's values are first copied into a dense vector by target, with 0 where it has no row. A run of branches whose targets rise or
/// fall by 1 is then a dot product, and one that stays at a cap is a difference of two tail probabilities.
/// </remarks>
internal sealed class EventExpectation(SharedMoves moves)
{
    /// <summary>A shorter run is faster without SIMD.</summary>
    private const int MinDenseRun = 8;

    private readonly PostDecisionStates states = moves.States;
    private readonly BranchDistributions[] distributions = moves.NewDistributions();

    /// <summary>x by target, and then backwards, so that falling targets are consecutive too. All 0 between groups.</summary>
    private readonly double[] dense = new double[2 * moves.States.TargetCount];

    /// <summary>False if the model breaks down.</summary>
    public bool Load(ReadOnlySpan<double> parameters)
    {
        foreach (var choice in distributions)
        {
            if (!choice.Load(parameters))
                return false;
        }

        return true;
    }

    /// <summary>Writes B x at a layer's post-decision states, where x is in the slots of the same vector.</summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public void Expect(int layer, double[] values)
    {
        foreach (var group in states.Groups[layer])
        {
            Gather(group, values);
            for (var k = group.States.Start; k < group.States.Start + group.States.Count; k++)
            {
                var (choice, distribution, pattern) = states.All[k];
                var probabilities = distributions[choice].Probabilities[distribution];
                var tails = distributions[choice].Tails[distribution];
                var sum = 0.0;
                foreach (var run in moves.Runs[choice][pattern])
                    sum +=
                        run.Step == 0 ? dense[run.Target] * (tails[run.Branch] - tails[run.Branch + run.Count]) : Dot(run, probabilities);
                values[states.Start + k] = sum;
            }

            Release(group);
        }
    }

    /// <summary>Adds B'y to the slots, where y is at a layer's post-decision states in the same vector.</summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public void Advance(int layer, double[] amounts)
    {
        foreach (var group in states.Groups[layer])
        {
            var isFinite = true;
            for (var k = group.States.Start; k < group.States.Start + group.States.Count; k++)
            {
                var amount = amounts[states.Start + k];
                isFinite &= double.IsFinite(amount);
                if (amount == 0)
                    continue;
                var (choice, distribution, pattern) = states.All[k];
                var probabilities = distributions[choice].Probabilities[distribution];
                var tails = distributions[choice].Tails[distribution];
                foreach (var run in moves.Runs[choice][pattern])
                {
                    if (run.Step == 0)
                        dense[run.Target] += amount * (tails[run.Branch] - tails[run.Branch + run.Count]);
                    else
                        Spread(run, amount, probabilities);
                }
            }

            foreach (var (target, slot) in group.Rows)
                amounts[slot + group.Cell] += dense[target] + dense[Mirror(target)];

            // A branch that cannot happen adds 0 at a target with no row, unless its amount is not finite.
            if (isFinite)
                Release(group);
            else
                Array.Clear(dense);
        }
    }

    /// <summary>Zeroes a layer's post-decision states.</summary>
    public void Clear(int layer, double[] amounts)
    {
        foreach (var group in states.Groups[layer])
            amounts.AsSpan(states.Start + group.States.Start, group.States.Count).Clear();
    }

    /// <summary>Adds λ'(∂B/∂θ) x over all layers to the gradient.</summary>
    /// <remarks>∂L/∂p_b = Σₖ λ(k) x(t_b), over the post-decision states k that have the distribution p.</remarks>
    public void Reverse(ReadOnlySpan<double> parameters, double[] values, double[] adjoint, Span<double> gradient)
    {
        if (Array.TrueForAll(distributions, choice => choice.Adjoints is null))
            return;
        foreach (var group in states.Groups.SelectMany(groups => groups))
        {
            Gather(group, values);
            for (var k = group.States.Start; k < group.States.Start + group.States.Count; k++)
            {
                var (choice, distribution, pattern) = states.All[k];
                if (distributions[choice].Adjoints is { } adjoints)
                    Collect(moves.Runs[choice][pattern], adjoint[states.Start + k], adjoints[distribution]);
            }

            Release(group);
        }

        foreach (var choice in distributions)
            choice.Reverse(parameters, gradient);
    }

    /// <summary>The slot that the events lead to from an entry of a vector of values, by a uniform draw, before the chains move.</summary>
    public int Draw(int layer, int entry, double uniform)
    {
        if (entry < states.Start)
            return entry;
        var (choice, distribution, _) = states.All[entry - states.Start];
        var probabilities = distributions[choice].Probabilities[distribution];
        var branch = ChoiceSampler.InverseCdf(probabilities.Length, uniform, probabilities, static (row, option) => row[option]);
        return states.Successor(layer, entry - states.Start, branch);
    }

    private static bool IsDense(BranchRun run) => run.Count >= MinDenseRun && run.Step is 1 or -1;

    private int Mirror(int target) => dense.Length - 1 - target;

    /// <summary>The values at a dense run's targets, in the order of its branches.</summary>
    private Span<double> Along(BranchRun run) => dense.AsSpan(run.Step > 0 ? run.Target : Mirror(run.Target), run.Count);

    private void Gather(PostDecisionGroup group, double[] values)
    {
        foreach (var (target, slot) in group.Rows)
        {
            dense[target] = values[slot + group.Cell];
            dense[Mirror(target)] = dense[target];
        }
    }

    private void Release(PostDecisionGroup group)
    {
        foreach (var (target, _) in group.Rows)
        {
            dense[target] = 0;
            dense[Mirror(target)] = 0;
        }
    }

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    private double Dot(BranchRun run, double[] probabilities)
    {
        if (IsDense(run))
            return Simd.Dot(Along(run), probabilities.AsSpan(run.Branch));
        var sum = 0.0;
        for (var i = 0; i < run.Count; i++)
            sum += probabilities[run.Branch + i] * dense[run.Target + i * run.Step];
        return sum;
    }

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    private void Spread(BranchRun run, double amount, double[] probabilities)
    {
        if (IsDense(run))
        {
            Simd.AddMultiple(amount, probabilities.AsSpan(run.Branch), Along(run));
            return;
        }

        for (var i = 0; i < run.Count; i++)
            dense[run.Target + i * run.Step] += amount * probabilities[run.Branch + i];
    }

    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    private void Collect(BranchRun[] runs, double weight, double[] adjoints)
    {
        foreach (var run in runs)
        {
            if (IsDense(run))
            {
                Simd.AddMultiple(weight, Along(run), adjoints.AsSpan(run.Branch, run.Count));
                continue;
            }

            for (var i = 0; i < run.Count; i++)
                adjoints[run.Branch + i] += weight * dense[run.Target + i * run.Step];
        }
    }
}
