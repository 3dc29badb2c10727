using Bayes.Formulas;
using Bayes.Mcmc.Diagnostics;

namespace Bayes.Likelihoods;

/// <summary>The log likelihood of a panel given expected Emax, wherever that came from. One instance serves one thread.</summary>
internal sealed class Likelihood
{
    private readonly Evidence evidence;
    private readonly TermProgram[] programs;
    private readonly BlockProgram scalars;
    private readonly PathFilter? filter;
    private readonly Models.Requirement[] startRules;
    private readonly BlockProgram startChecks;
    private readonly int starts;
    private ReverseProgram? scalarsReversed;
    private double[]? weights;

    public Likelihood(Evidence evidence)
    {
        (this.evidence, Terms) = (evidence, new double[evidence.Histories.Terms.Count]);
        programs = Array.ConvertAll(evidence.Tables, table => new TermProgram(table, evidence.Problem.Rules));
        scalars = new(Table.Scalar, [.. evidence.Scalars.Select(scalar => scalar.Formula)], BlockMode.Hoisted);
        filter = evidence.Graph is { } graph ? new(graph) : null;
        startRules =
        [
            .. evidence
                .Problem.Model.States.Where(state => state.IsHidden)
                .SelectMany(state => state.InitialLottery?.Requirements ?? [])
                .Where(rule => rule.Quantity.IsEstimated),
        ];
        var first = evidence.Histories.States.Select([
            .. evidence.Histories.Nodes.Where(node => node.Depth == 1).Select(node => node.State).Distinct(),
        ]);
        (startChecks, starts) = (
            new(first, [.. startRules.Select(rule => rule.Quantity)], BlockMode.Hoisted),
            startRules is [] ? 0 : first.Rows
        );
    }

    /// <summary>Each distinct log probability, as of the last evaluation.</summary>
    public double[] Terms { get; }

    /// <summary>Does all that depends on the parameters alone. False if the model breaks down.</summary>
    public bool Load(ReadOnlySpan<double> parameters)
    {
        scalars.Load(parameters);
        for (var i = 0; i < evidence.Scalars.Length; i++)
            Terms[evidence.Scalars[i].Term] = scalars.Output(i);
        foreach (var program in programs)
        {
            if (!program.Load(parameters, Terms))
                return false;
        }

        return StartsAreSound(parameters);
    }

    /// <summary>Minus infinity if it cannot be computed.</summary>
    public double Value(double[] emax)
    {
        foreach (var program in programs)
            program.Compute(emax, Terms);
        var sum = 0.0;
        foreach (var (term, count) in evidence.Counted)
            sum += count * Terms[term];
        filter?.Run(Terms);
        foreach (var end in evidence.Graph?.Ends ?? [])
            sum += filter!.Forward[end];
        return double.IsFinite(sum) ? sum : double.NegativeInfinity;
    }

    /// <summary>Each person's part of the last <see cref="Value"/>.</summary>
    public void ByPerson(Span<double> totals)
    {
        for (var person = 0; person < totals.Length; person++)
            totals[person] = filter?.Forward[evidence.Graph!.Ends[person]] ?? 0;
        foreach (var (person, term, count) in evidence.ByPerson)
            totals[person] += count * Terms[term];
    }

    /// <summary>How often each term is expected to occur, given the data, as of the last <see cref="Value"/>.</summary>
    public double[] Weights(double[]? personWeights = null)
    {
        Array.Clear(weights ??= new double[Terms.Length]);
        foreach (var (term, count) in personWeights is null ? evidence.Counted : [])
            weights[term] = count;
        foreach (var (person, term, count) in personWeights is null ? [] : evidence.ByPerson)
            weights[term] += count * personWeights![person];
        filter?.Smooth(personWeights, weights);
        return weights;
    }

    /// <summary>The last <see cref="Value"/>'s derivatives: in the parameters with Emax held still, added to the gradient, and in Emax.</summary>
    public void Differentiate(
        ReadOnlySpan<double> parameters,
        double[] emax,
        Span<double> gradient,
        double[] emaxSlopes,
        double[]? personWeights = null
    )
    {
        var expected = Weights(personWeights);
        Array.Clear(emaxSlopes);
        foreach (var program in programs)
            program.Reverse(parameters, emax, expected, gradient, emaxSlopes);
        (scalarsReversed ??= new(Table.Scalar, [.. evidence.Scalars.Select(scalar => scalar.Formula)])).Load(parameters);
        for (var i = 0; i < evidence.Scalars.Length; i++)
            scalarsReversed.Seed(i, 1).Fill(expected[evidence.Scalars[i].Term]);
        scalarsReversed.Run(new(0, 1), gradient);
    }

    /// <summary>Each row's part of the last <see cref="Value"/>, given the person's rows before it.</summary>
    public void ByRow(Span<double> densitiesLn)
    {
        densitiesLn.Clear();
        foreach (var (row, term) in evidence.Histories.Plain)
            densitiesLn[row] += Terms[term];
        foreach (var (row, nodes) in evidence.Histories.NodesOfRow)
        {
            var soFar = Statistics.LogSumExp(Forward(nodes.After));
            densitiesLn[row] += soFar;
            if (!evidence.Panel.Observations.IsLast(row))
                densitiesLn[row + 1] -= double.IsFinite(soFar) ? soFar : 0;
        }
    }

    /// <summary>The slots that a row could be in, with their probabilities given the person's past, or given all her data after <see cref="Weights"/>.</summary>
    public IEnumerable<(int Slot, double Chance)> Beliefs(int row, bool hindsight)
    {
        if (!evidence.Histories.NodesOfRow.TryGetValue(row, out var nodes))
            return [(evidence.Slots[evidence.Histories.StateOfRow[row]], 1)];
        var forward = Forward(nodes.Before);
        var (total, sharing) = (
            Statistics.LogSumExp(forward),
            filter!.Posterior[evidence.Graph!.Ends[evidence.Panel.Observations.Persons[row]]]
        );
        return nodes.Before.Select(
            (node, i) =>
                (
                    evidence.Slots[evidence.Histories.Nodes[node].State],
                    hindsight ? filter.Posterior[evidence.Graph.Place[node]] / sharing : Math.Exp(forward[i] - total)
                )
        );
    }

    private double[] Forward(int[] nodes) => Array.ConvertAll(nodes, node => filter!.Forward[evidence.Graph!.Place[node]]);

    private bool StartsAreSound(ReadOnlySpan<double> parameters)
    {
        startChecks.Load(parameters);
        foreach (var block in new Blocks(0, starts))
        {
            startChecks.Run(block);
            for (var i = 0; i < startRules.Length; i++)
            {
                if (!startRules[i].Allows(startChecks.Output(i, block)))
                    return false;
            }
        }

        return true;
    }
}
