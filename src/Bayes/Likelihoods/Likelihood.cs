using Bayes.Formulas;
using Bayes.Mcmc.Diagnostics;
using Bayes.Solving;
using Bayes.Solving.Interpolation;

namespace Bayes.Likelihoods;

/// <summary>The likelihood of discrete choices, as a sum of terms that each read expected Emax at one state's successors.</summary>
internal sealed class Likelihood : ILikelihood
{
    private readonly Evidence evidence;
    private readonly TermProgram[] programs;
    private readonly BlockProgram scalars;
    private readonly PathFilter? filter;
    private readonly Models.Requirement[] startRules;
    private readonly BlockProgram startChecks;
    private readonly int starts;
    private readonly Outlook? outlook;
    private ReverseProgram? scalarsReversed;
    private double[]? weights;
    private Decider? predictor;
    private double[] expected = [];

    public Likelihood(Evidence evidence)
    {
        this.evidence = evidence;
        Terms = new double[evidence.Histories.Terms.Count];
        programs = Array.ConvertAll(evidence.Tables, table => new TermProgram(table, evidence.Problem.Rules));
        scalars = new(Table.Scalar, [.. evidence.Scalars.Select(scalar => scalar.Formula)], BlockMode.Hoisted);
        filter = evidence.Graph is { } graph ? new(graph) : null;
        outlook = evidence.Prospects is { } prospects ? new(prospects) : null;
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
        startChecks = new(first, [.. startRules.Select(rule => rule.Quantity)], BlockMode.Hoisted);
        starts = startRules is [] ? 0 : first.Rows;
    }

    /// <summary>Each distinct log probability, as of the last evaluation.</summary>
    public double[] Terms { get; }

    public bool Load(ReadOnlySpan<double> parameters)
    {
        outlook?.Load(parameters);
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

    public double Value(double[] solution)
    {
        expected = outlook?.Expect(solution) ?? solution;
        foreach (var program in programs)
            program.Compute(expected, Terms);
        var sum = 0.0;
        foreach (var (term, count) in evidence.Counted)
            sum += count * Terms[term];
        filter?.Run(Terms);
        foreach (var end in evidence.Graph?.Ends ?? [])
            sum += filter!.Forward[end];
        return double.IsFinite(sum) ? sum : double.NegativeInfinity;
    }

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

    public void Differentiate(
        ReadOnlySpan<double> parameters,
        double[] solution,
        Span<double> gradient,
        double[] slopes,
        double[]? personWeights = null
    )
    {
        var counts = Weights(personWeights);
        Array.Clear(slopes);
        Array.Clear(outlook?.Weights ?? []);
        foreach (var program in programs)
            program.Reverse(parameters, expected, counts, gradient, outlook?.Weights ?? slopes);
        outlook?.Reverse(slopes);
        outlook?.ReverseMoves(parameters, solution, gradient);
        (scalarsReversed ??= new(Table.Scalar, [.. evidence.Scalars.Select(scalar => scalar.Formula)])).Load(parameters);
        for (var i = 0; i < evidence.Scalars.Length; i++)
            scalarsReversed.Seed(i, 1).Fill(counts[evidence.Scalars[i].Term]);
        scalarsReversed.Run(new(0, 1), gradient);
    }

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

    public void Predict(ReadOnlySpan<double> parameters, double[][] chances)
    {
        (predictor ??= new(evidence.States, evidence.Problem.Rules)).Load(parameters);
        predictor.Decide(new(0, evidence.Slots.Length), expected, new double[evidence.Slots.Length], withProbabilities: true);
        var certain = evidence.Histories.StateOfRow;
        var byState = predictor.Probabilities;
        for (var row = 0; row < certain.Length; row++)
        {
            for (var choice = 0; choice < chances.Length; choice++)
                chances[choice][row] = certain[row] < 0 ? 0 : byState[choice][certain[row]];
            foreach (var (state, belief) in certain[row] < 0 ? Beliefs(row, hindsight: false) : [])
            {
                for (var choice = 0; choice < chances.Length; choice++)
                    chances[choice][row] += belief * byState[choice][state];
            }
        }
    }

    public double[][] Hindsight(double[] parameters, IEnumerable<Expr> formulas)
    {
        Weights();
        var columns = formulas.Select(formula => evidence.Histories.States.Evaluate(formula, parameters)).ToList();
        return
        [
            .. evidence.Panel.Observations.FirstRows.Select(row =>
                columns.Select(column => Beliefs(row, hindsight: true).Sum(belief => belief.Chance * column[belief.State])).ToArray()
            ),
        ];
    }

    /// <summary>The states that a row could be in, with their probabilities given the person's past, or given all her data after <see cref="Weights"/>.</summary>
    private IEnumerable<(int State, double Chance)> Beliefs(int row, bool hindsight)
    {
        if (!evidence.Histories.NodesOfRow.TryGetValue(row, out var nodes))
            return [(evidence.Histories.StateOfRow[row], 1)];
        var forward = Forward(nodes.Before);
        var total = Statistics.LogSumExp(forward);
        var sharing = filter!.Posterior[evidence.Graph!.Ends[evidence.Panel.Observations.Persons[row]]];
        return nodes.Before.Select(
            (node, i) =>
                (
                    evidence.Histories.Nodes[node].State,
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
