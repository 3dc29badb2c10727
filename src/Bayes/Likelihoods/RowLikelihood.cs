using Bayes.Formulas;
using Bayes.Mcmc.Diagnostics;
using Bayes.Models;
using Bayes.Numerics;
using Bayes.Solving;

namespace Bayes.Likelihoods;

/// <summary>The likelihood of discrete choices, as a sum of terms that each read expected Emax at one state's successors.</summary>
/// <remarks>
/// Each distinct log probability is a term ℓ_k(θ, W), where W = B(θ) V is the continuation values that a solution V gives. Then
/// <code>
/// L_i = Σ_k n_ik ℓ_k + α_end(i) - α_entry(i)
/// L   = Σ_i L_i
/// </code>
/// where term k is certain to occur n_ik times in person i's history, and α is the forward variable of <see cref="PathFilter"/>,
/// which sums out whatever is hidden. It is 0 for a person of whom nothing is. Weighted rows count by their weights in n,
/// and as in <see cref="GraphWeights"/> in α.
/// </remarks>
internal sealed class RowLikelihood : ILikelihood
{
    private readonly RowLikelihoodData data;
    private readonly TermProgram[] programs;
    private readonly LogitTerms? logit;
    private readonly BlockProgram scalars;
    private readonly PathFilter? filter;
    private readonly Requirement[] initialRequirements;
    private readonly BlockProgram initialChecks;
    private readonly int initialStatesToCheck;
    private readonly IContinuation continuation;
    private ReverseProgram? scalarsReverse;
    private double[]? weights;
    private EmaxEvaluator? predictor;

    /// <summary>W, as of the last evaluation.</summary>
    private double[] continuationValues = [];

    public RowLikelihood(RowLikelihoodData data)
    {
        this.data = data;
        Terms = new double[data.Histories.Terms.Count];
        logit = LogitTerms.For(data);
        programs = [.. from table in data.Tables where logit is null || table.Choice < 0 select new TermProgram(table, data.Problem.Rules)];
        scalars = new(Table.Scalar, [.. data.Scalars.Select(scalar => scalar.Formula)], BlockMode.Hoisted);
        filter = data.Graph is { } graph ? new(graph) : null;
        continuation = data.Successors.NewContinuation();
        initialRequirements =
        [
            .. data
                .Problem.Model.States.Where(state => state.IsHidden)
                .SelectMany(state => state.InitialDistribution?.Requirements ?? [])
                .Where(requirement => requirement.Quantity.IsEstimated),
        ];
        var firstNodes = data.Histories.Nodes.Where(node => node.Depth == 1);
        var initialStates = data.Histories.States.Select([.. firstNodes.Select(node => node.State).Distinct()]);
        initialChecks = new(initialStates, [.. initialRequirements.Select(requirement => requirement.Quantity)], BlockMode.Hoisted);
        initialStatesToCheck = initialRequirements is [] ? 0 : initialStates.Rows;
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

        return logit?.Load(parameters) != false && InitialDistributionsAreValid(parameters);
    }

    public double Value(double[] solution)
    {
        continuationValues = continuation.Evaluate(solution);
        foreach (var program in programs)
            program.Compute(continuationValues, Terms);
        logit?.Compute(continuationValues, Terms);
        var sum = 0.0;
        foreach (var (term, count) in data.TermCounts)
            sum += count * Terms[term];
        filter?.Run(Terms);
        for (var person = 0; person < data.Graph?.Ends.Length; person++)
            sum += FilteredLn(person);
        return double.IsFinite(sum) ? sum : double.NegativeInfinity;
    }

    public void ByPerson(Span<double> totals)
    {
        for (var person = 0; person < totals.Length; person++)
            totals[person] = filter is null ? 0 : FilteredLn(person);
        foreach (var (person, term, count) in data.ByPerson)
            totals[person] += count * Terms[term];
    }

    /// <summary>How often each term is expected to occur, given the data, as of the last <see cref="Value"/>.</summary>
    /// <remarks>
    /// For L = Σ_i w_i L_i this is the adjoint c_k = ∂L/∂ℓ_k = Σ_i w_i n_ik + Σ_{e with term k} ξ_e, where ξ is the edges' posterior
    /// weights in <see cref="PathFilter.Smooth"/>. The result is by term, and is overwritten by the next call.
    /// </remarks>
    public double[] TermWeights(double[]? personWeights = null)
    {
        weights ??= new double[Terms.Length];
        Array.Clear(weights);
        if (personWeights is null)
        {
            foreach (var (term, count) in data.TermCounts)
                weights[term] = count;
        }
        else
        {
            foreach (var (person, term, count) in data.ByPerson)
                weights[term] += count * personWeights[person];
        }

        if (data.GraphWeights is { } graphWeights)
            graphWeights.Smooth(filter!, personWeights, weights);
        else
            filter?.Smooth(personWeights, weights);
        return weights;
    }

    /// <remarks>
    /// With c from <see cref="TermWeights"/>, which makes this Fisher's identity where states are hidden,
    /// <code>
    /// ∂L/∂W = Σ_k c_k ∂ℓ_k/∂W
    /// ∂L/∂V = B' ∂L/∂W
    /// ∂L/∂θ = Σ_k c_k ∂ℓ_k/∂θ + (∂L/∂W)'(∂B/∂θ) V
    /// </code>
    /// </remarks>
    public void Differentiate(
        ReadOnlySpan<double> parameters,
        double[] solution,
        Span<double> gradient,
        double[] solutionGradient,
        double[]? personWeights = null
    )
    {
        var termWeights = TermWeights(personWeights);
        var continuationGradient = continuation.BeginReverse(solutionGradient);
        foreach (var program in programs)
            program.Reverse(parameters, continuationValues, termWeights, gradient, continuationGradient);
        logit?.Reverse(parameters, continuationValues, termWeights, gradient, continuationGradient);
        continuation.EndReverse(parameters, solution, solutionGradient, gradient);

        scalarsReverse ??= new(Table.Scalar, [.. data.Scalars.Select(scalar => scalar.Formula)]);
        scalarsReverse.Load(parameters);
        for (var i = 0; i < data.Scalars.Length; i++)
            scalarsReverse.Seed(i, 1).Fill(termWeights[data.Scalars[i].Term]);
        scalarsReverse.Run(new(0, 1), gradient);
    }

    /// <remarks>
    /// Row t has its certain terms and A_t - A_{t-1}, where A_t = log Σ_n exp α_n over its nodes after the choice. A_{t-1} is α_entry
    /// in a person's first row, and counts as 0 where it is not finite.
    /// </remarks>
    public void ByRow(Span<double> densitiesLn)
    {
        densitiesLn.Clear();
        foreach (var (row, term) in data.Histories.CertainTerms)
            densitiesLn[row] += Terms[term];
        foreach (var (row, nodes) in data.Histories.NodesOfRow)
        {
            var cumulativeLn = Statistics.LogSumExp(Forward(nodes.After));
            densitiesLn[row] += cumulativeLn;
            if (data.Panel.Observations.IsFirst(row))
                densitiesLn[row] -= filter!.Forward[data.Graph!.Entries[data.Panel.Observations.Persons[row]]];
            if (!data.Panel.Observations.IsLast(row))
                densitiesLn[row + 1] -= double.IsFinite(cumulativeLn) ? cumulativeLn : 0;
        }
    }

    /// <remarks>P(j | her past) = Σ_s P(s | her past) P(j | s), over the states that the row could be in.</remarks>
    public void Predict(ReadOnlySpan<double> parameters, double[][] probabilities)
    {
        predictor ??= new(data.States, data.Problem.Rules);
        predictor.Load(parameters);
        predictor.Decide(new(0, data.Slots.Length), continuationValues, new double[data.Slots.Length]);
        var stateOfRow = data.Histories.StateOfRow;
        var byState = predictor.Probabilities;
        for (var row = 0; row < stateOfRow.Length; row++)
        {
            var isCertain = stateOfRow[row] >= 0;
            for (var choice = 0; choice < probabilities.Length; choice++)
                probabilities[choice][row] = isCertain ? byState[choice][stateOfRow[row]] : 0;
            if (isCertain)
                continue;
            foreach (var (state, probability) in StateProbabilities(row, smoothed: false))
            {
                for (var choice = 0; choice < probabilities.Length; choice++)
                    probabilities[choice][row] += probability * byState[choice][state];
            }
        }
    }

    /// <remarks>E[f | her data] = Σ_s P(s | her data) f(s), over the states that her first row could be in.</remarks>
    public double[][] PosteriorMeans(double[] parameters, IEnumerable<Expr> formulas)
    {
        filter?.Smooth(null, new double[Terms.Length]);
        var columns = formulas.Select(formula => data.Histories.States.Evaluate(formula, parameters)).ToList();
        double Mean(int row, double[] byState) =>
            StateProbabilities(row, smoothed: true).Sum(entry => entry.Probability * byState[entry.State]);
        return [.. data.Panel.Observations.FirstRows.Select(row => columns.Select(column => Mean(row, column)).ToArray())];
    }

    /// <summary>
    /// The states that a row could be in, with their probabilities given the person's past or, if smoothed, all her data.
    /// </summary>
    /// <remarks>
    /// Over the row's nodes before the choice, the first is exp α_n / Σ_m exp α_m. The second is γ_n / γ_end, since γ counts everyone
    /// who shares her graph; it needs the smoother to have run without weights.
    /// </remarks>
    private IEnumerable<(int State, double Probability)> StateProbabilities(int row, bool smoothed)
    {
        if (!data.Histories.NodesOfRow.TryGetValue(row, out var nodes))
            return [(data.Histories.StateOfRow[row], 1)];
        var forward = Forward(nodes.Before);
        var totalLn = Statistics.LogSumExp(forward);
        var endWeight = filter!.Posterior[data.Graph!.Ends[data.Panel.Observations.Persons[row]]];
        return nodes.Before.Select(
            (node, i) =>
            {
                var probability = smoothed ? filter.Posterior[data.Graph.Position[node]] / endWeight : Math.Exp(forward[i] - totalLn);
                return (data.Histories.Nodes[node].State, probability);
            }
        );
    }

    private double FilteredLn(int person) => data.GraphWeights?.LogLikelihood(filter!, person) ?? filter!.LogLikelihood(person);

    private double[] Forward(int[] nodes) => Array.ConvertAll(nodes, node => filter!.Forward[data.Graph!.Position[node]]);

    private bool InitialDistributionsAreValid(ReadOnlySpan<double> parameters)
    {
        initialChecks.Load(parameters);
        foreach (var block in new Blocks(0, initialStatesToCheck))
        {
            initialChecks.Run(block);
            for (var i = 0; i < initialRequirements.Length; i++)
            {
                if (!initialRequirements[i].Allows(initialChecks.Output(i, block)))
                    return false;
            }
        }

        return true;
    }
}
