using Bayes.Formulas;
using Bayes.Mcmc.Diagnostics;
using Bayes.Models;
using Bayes.Numerics;
using Bayes.Solving;

namespace Bayes.Likelihoods;

/// <summary>The likelihood of discrete choices, as a sum of terms that each read expected Emax at one state's successors.</summary>
internal sealed class RowLikelihood : ILikelihood
{
    private readonly RowLikelihoodData data;
    private readonly TermProgram[] programs;
    private readonly BlockProgram scalars;
    private readonly PathFilter? filter;
    private readonly Requirement[] startRules;
    private readonly BlockProgram startChecks;
    private readonly int starts;
    private readonly IContinuation continuation;
    private ReverseProgram? scalarsReversed;
    private double[]? weights;
    private EmaxEvaluator? predictor;
    private double[] expected = [];

    public RowLikelihood(RowLikelihoodData data)
    {
        this.data = data;
        Terms = new double[data.Histories.Terms.Count];
        programs = Array.ConvertAll(data.Tables, table => new TermProgram(table, data.Problem.Rules));
        scalars = new(Table.Scalar, [.. data.Scalars.Select(scalar => scalar.Formula)], BlockMode.Hoisted);
        filter = data.Graph is { } graph ? new(graph) : null;
        continuation = data.Successors.NewContinuation();
        startRules =
        [
            .. data
                .Problem.Model.States.Where(state => state.IsHidden)
                .SelectMany(state => state.InitialDistribution?.Requirements ?? [])
                .Where(rule => rule.Quantity.IsEstimated),
        ];
        var first = data.Histories.States.Select([
            .. data.Histories.Nodes.Where(node => node.Depth == 1).Select(node => node.State).Distinct(),
        ]);
        startChecks = new(first, [.. startRules.Select(rule => rule.Quantity)], BlockMode.Hoisted);
        starts = startRules is [] ? 0 : first.Rows;
    }

    /// <summary>Each distinct log probability, as of the last evaluation.</summary>
    public double[] Terms { get; }

    public bool Load(ReadOnlySpan<double> parameters)
    {
        continuation.Load(parameters);
        scalars.Load(parameters);
        for (var i = 0; i < data.Scalars.Length; i++)
            Terms[data.Scalars[i].Term] = scalars.Output(i);
        foreach (var program in programs)
        {
            if (!program.Load(parameters, Terms))
                return false;
        }

        return StartsAreSound(parameters);
    }

    public double Value(double[] solution)
    {
        expected = continuation.Evaluate(solution);
        foreach (var program in programs)
            program.Compute(expected, Terms);
        var sum = 0.0;
        foreach (var (term, count) in data.Counted)
            sum += count * Terms[term];
        filter?.Run(Terms);
        foreach (var end in data.Graph?.Ends ?? [])
            sum += filter!.Forward[end];
        return double.IsFinite(sum) ? sum : double.NegativeInfinity;
    }

    public void ByPerson(Span<double> totals)
    {
        for (var person = 0; person < totals.Length; person++)
            totals[person] = filter?.Forward[data.Graph!.Ends[person]] ?? 0;
        foreach (var (person, term, count) in data.ByPerson)
            totals[person] += count * Terms[term];
    }

    /// <summary>How often each term is expected to occur, given the data, as of the last <see cref="Value"/>.</summary>
    public double[] Weights(double[]? personWeights = null)
    {
        Array.Clear(weights ??= new double[Terms.Length]);
        foreach (var (term, count) in personWeights is null ? data.Counted : [])
            weights[term] = count;
        foreach (var (person, term, count) in personWeights is null ? [] : data.ByPerson)
            weights[term] += count * personWeights![person];
        filter?.Smooth(personWeights, weights);
        return weights;
    }

    public void Differentiate(
        ReadOnlySpan<double> parameters,
        double[] solution,
        Span<double> gradient,
        double[] solutionGradient,
        double[]? personWeights = null
    )
    {
        var counts = Weights(personWeights);
        var continuationGradient = continuation.BeginReverse(solutionGradient);
        foreach (var program in programs)
            program.Reverse(parameters, expected, counts, gradient, continuationGradient);
        continuation.EndReverse(parameters, solution, solutionGradient, gradient);
        (scalarsReversed ??= new(Table.Scalar, [.. data.Scalars.Select(scalar => scalar.Formula)])).Load(parameters);
        for (var i = 0; i < data.Scalars.Length; i++)
            scalarsReversed.Seed(i, 1).Fill(counts[data.Scalars[i].Term]);
        scalarsReversed.Run(new(0, 1), gradient);
    }

    public void ByRow(Span<double> densitiesLn)
    {
        densitiesLn.Clear();
        foreach (var (row, term) in data.Histories.CertainTerms)
            densitiesLn[row] += Terms[term];
        foreach (var (row, nodes) in data.Histories.NodesOfRow)
        {
            var soFar = Statistics.LogSumExp(Forward(nodes.After));
            densitiesLn[row] += soFar;
            if (!data.Panel.Observations.IsLast(row))
                densitiesLn[row + 1] -= double.IsFinite(soFar) ? soFar : 0;
        }
    }

    public void Predict(ReadOnlySpan<double> parameters, double[][] probabilities)
    {
        (predictor ??= new(data.States, data.Problem.Rules)).Load(parameters);
        predictor.Evaluate(new(0, data.Slots.Length), expected, new double[data.Slots.Length], withProbabilities: true);
        var certain = data.Histories.StateOfRow;
        var byState = predictor.Probabilities;
        for (var row = 0; row < certain.Length; row++)
        {
            for (var choice = 0; choice < probabilities.Length; choice++)
                probabilities[choice][row] = certain[row] < 0 ? 0 : byState[choice][certain[row]];
            foreach (var (state, belief) in certain[row] < 0 ? Beliefs(row, smoothed: false) : [])
            {
                for (var choice = 0; choice < probabilities.Length; choice++)
                    probabilities[choice][row] += belief * byState[choice][state];
            }
        }
    }

    public double[][] PosteriorMeans(double[] parameters, IEnumerable<Expr> formulas)
    {
        Weights();
        var columns = formulas.Select(formula => data.Histories.States.Evaluate(formula, parameters)).ToList();
        return
        [
            .. data.Panel.Observations.FirstRows.Select(row =>
                columns.Select(column => Beliefs(row, smoothed: true).Sum(belief => belief.Probability * column[belief.State])).ToArray()
            ),
        ];
    }

    /// <summary>The states that a row could be in, with their probabilities given the person's past, or given all her data after <see cref="Weights"/>.</summary>
    private IEnumerable<(int State, double Probability)> Beliefs(int row, bool smoothed)
    {
        if (!data.Histories.NodesOfRow.TryGetValue(row, out var nodes))
            return [(data.Histories.StateOfRow[row], 1)];
        var forward = Forward(nodes.Before);
        var total = Statistics.LogSumExp(forward);
        var sharing = filter!.Posterior[data.Graph!.Ends[data.Panel.Observations.Persons[row]]];
        return nodes.Before.Select(
            (node, i) =>
                (
                    data.Histories.Nodes[node].State,
                    smoothed ? filter.Posterior[data.Graph.Position[node]] / sharing : Math.Exp(forward[i] - total)
                )
        );
    }

    private double[] Forward(int[] nodes) => Array.ConvertAll(nodes, node => filter!.Forward[data.Graph!.Position[node]]);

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
