using System.Numerics.Tensors;
using Bayes.Formulas;
using Bayes.Likelihoods;
using Bayes.Models;
using Bayes.Numerics;

namespace Bayes.Inference.RandomCoefficients;

/// <summary>
/// The likelihood with random coefficients integrated out on a grid. Each point of the grid is one solve, shared by
/// everyone.
/// </summary>
/// <remarks>
/// With nodes ηₙ and weights ωₙ, person i has Lᵢ(θ) = Σₙ ωₙ Lᵢ(θ, ηₙ), and her posterior probability of node n is
/// pᵢₙ = ωₙ Lᵢ(θ, ηₙ) / Lᵢ(θ). The gradient is ∇ Σᵢ log Lᵢ(θ) = Σₙ Σᵢ pᵢₙ ∇ log Lᵢ(θ, ηₙ). It needs p, and so a second pass over the
/// nodes, with one adjoint solve at each in which people are weighted by pᵢₙ.
/// </remarks>
internal class MixedLikelihood(EstimationProblem estimation, int nodes, double tolerance) : ExactLikelihood(estimation, null, tolerance)
{
    /// <summary>A node whose Σᵢ pᵢₙ is no more than this is left out of the gradient.</summary>
    private const double NegligibleMass = 1e-10;

    private readonly (double[] Scores, double Weight)[] grid = ScoreGrid.Of(estimation.Model.RandomCoefficients.Count, nodes);

    /// <summary>θ, followed by one node's scores.</summary>
    private readonly double[] point = new double[estimation.Model.ArgumentCount];

    /// <summary>Laid out as <see cref="point"/> is. The scores' part is discarded.</summary>
    private readonly double[] pointGradient = new double[estimation.Model.ArgumentCount];

    /// <summary>pᵢₙ at one node, by person.</summary>
    private readonly double[] weights = new double[estimation.Panel.People];

    /// <summary>log ωₙ Lᵢ(θ, ηₙ), by node and person.</summary>
    private double[][]? jointLn;

    /// <summary>log Lᵢ(θ) by person, as of the last evaluation.</summary>
    public double[] Totals { get; } = new double[estimation.Panel.People];

    /// <summary>The distance between scores, below which the width of a person's posterior cannot be seen.</summary>
    public virtual double Spacing => 10.5 / nodes;

    /// <summary>By person: the weight of her log Lᵢ(θ) in the total. Null if the panel has no weights.</summary>
    protected double[]? PersonWeights { get; } = estimation.Panel.Observations is { Weights: not null } data ? data.PersonWeights() : null;

    public static MixedLikelihood For(EstimationProblem estimation, CoefficientRule rule, double tolerance) =>
        estimation.Model.SamplesCoefficients ? new SampledLikelihood(estimation, rule, tolerance)
        : rule.Adaptive ? new AdaptiveLikelihood(estimation, rule, tolerance)
        : new MixedLikelihood(estimation, rule.Nodes(estimation.Model), tolerance);

    public override double Evaluate(ReadOnlySpan<double> parameters, Span<double> gradient = default)
    {
        // Each solve starts from its neighbour's, and the first from nothing, so the result depends on the parameters alone.
        jointLn ??= Array.ConvertAll(grid, _ => new double[Totals.Length]);
        Array.Clear(Valuation.Values);
        Array.Fill(Totals, double.NegativeInfinity);
        for (var node = 0; node < grid.Length; node++)
        {
            if (!SolveAt(parameters, node))
                return double.NegativeInfinity;
            Likelihood.ByPerson(jointLn[node]);
            TensorPrimitives.Add(jointLn[node], Math.Log(grid[node].Weight), jointLn[node]);
            Arithmetic.Apply(Op.LogAdd, Totals, jointLn[node], Totals, Totals);
        }

        var value = Simd.Sum(Weighted(Totals));
        var isFinite = double.IsFinite(value);
        Array.Clear(pointGradient);
        if (isFinite && !gradient.IsEmpty && !AddNodeGradients(parameters))
            return double.NegativeInfinity;
        pointGradient.AsSpan(0, gradient.Length).CopyTo(gradient);
        return isFinite ? value : double.NegativeInfinity;
    }

    public override void ByPerson(double[] parameters, Span<double> byPerson)
    {
        Require(parameters);
        Weighted(Totals).CopyTo(byPerson);
    }

    public override double[][] LatentMeans(double[] parameters)
    {
        var coefficients = Estimation.Model.RandomCoefficients;
        var means = CoefficientMeans(parameters);
        var hidden = Estimation.LatentQuantities.SkipLast(coefficients.Count).Select(latent => latent.Formula).ToArray();
        return hidden is [] ? means : [.. HiddenMeans(parameters, hidden).Zip(means, (states, own) => (double[])[.. states, .. own])];
    }

    /// <summary>For each person, the posterior mean of some functions of her scores.</summary>
    /// <remarks>Σₙ pᵢₙ f(ηₙ), by person and then function.</remarks>
    public virtual double[][] Means(double[] parameters, Func<double[], double[]> functions)
    {
        Require(parameters);
        var means = Array.ConvertAll(Totals, _ => new double[functions(grid[0].Scores).Length]);
        for (var node = 0; node < grid.Length; node++)
        {
            var values = functions(grid[node].Scores);
            foreach (var (mean, weight) in means.Zip(PosteriorWeights(node)))
                Simd.AddMultiple(weight, values, mean);
        }

        return means;
    }

    /// <summary>Each row is predicted with the grid weighted by the person's rows before it.</summary>
    /// <remarks>
    /// Let aₜₙ be ωₙ times the likelihood at node n of the person's rows before t, and bₜₙ the same with row t included.
    /// Row t has the density Σₙ bₜₙ / Σₙ aₜₙ, and the choice probabilities Σₙ aₜₙ Pₜₙ / Σₙ aₜₙ. Both a and b are kept in logs, by row.
    /// </remarks>
    public override void Predict(double[] parameters, Predictions predictions)
    {
        var data = Estimation.Panel.Observations;
        var rows = Estimation.Panel.Rows;
        var atNode = new Predictions(rows, predictions.Probabilities.Length);
        var totalBefore = new double[rows];
        var totalThrough = new double[rows];
        var deviation = new double[rows];
        var nodeBefore = new double[rows];
        var nodeThrough = new double[rows];
        var share = new double[rows];
        Array.Fill(totalBefore, double.NegativeInfinity);
        Array.Fill(totalThrough, double.NegativeInfinity);
        for (var node = 0; node < grid.Length; node++)
        {
            if (!SolveAt(parameters, node))
                Require(parameters);
            PredictAsSolved(atNode);
            for (var row = 0; row < rows; row++)
            {
                nodeBefore[row] = data.IsFirst(row) ? Math.Log(grid[node].Weight) : nodeThrough[row - 1];
                nodeThrough[row] = nodeBefore[row] + atNode.DensitiesLn[row];
            }

            Arithmetic.Apply(Op.LogAdd, totalBefore, nodeBefore, totalBefore, totalBefore);
            Arithmetic.Apply(Op.LogAdd, totalThrough, nodeThrough, totalThrough, totalThrough);

            // A running weighted mean: this node's share of the weight so far moves it towards this node's prediction.
            Simd.Subtract(nodeBefore, totalBefore, share);
            Arithmetic.Apply(Op.Exp, share, share, share, share);
            foreach (var (mean, probability) in predictions.Probabilities.Zip(atNode.Probabilities))
            {
                Simd.Subtract(probability, mean, deviation);
                Simd.MultiplyAdd(share, deviation, mean, mean);
            }
        }

        Simd.Subtract(totalThrough, totalBefore, predictions.DensitiesLn);
    }

    /// <summary>For each person, the posterior mean of each random coefficient.</summary>
    protected virtual double[][] CoefficientMeans(double[] parameters) =>
        Means(parameters, scores => [.. Estimation.Model.RandomCoefficients.Select(own => own.Value.At([.. parameters, .. scores], []))]);

    /// <summary>For each person, the posterior mean of some formulas of her first state, as of the last evaluation.</summary>
    /// <remarks>Σₙ pᵢₙ E[f | her data, ηₙ].</remarks>
    protected virtual double[][] HiddenMeans(double[] parameters, Expr[] formulas)
    {
        var means = Array.ConvertAll(Totals, _ => new double[formulas.Length]);
        for (var node = 0; node < grid.Length; node++)
        {
            var posterior = PosteriorWeights(node);
            if (!(Simd.Sum(posterior) > NegligibleMass) || !SolveAt(parameters, node))
                continue;
            var given = Likelihood.PosteriorMeans(point, formulas);
            foreach (var person in Enumerable.Range(0, means.Length).Where(person => posterior[person] > 0))
                Simd.AddMultiple(posterior[person], given[person], means[person]);
        }

        return means;
    }

    protected double[] Weighted(double[] byPerson) =>
        PersonWeights is null ? byPerson : [.. byPerson.Zip(PersonWeights, (value, weight) => weight == 0 ? 0 : weight * value)];

    /// <summary>The second pass. False if a gradient cannot be computed.</summary>
    private bool AddNodeGradients(ReadOnlySpan<double> parameters)
    {
        for (var node = 0; node < grid.Length; node++)
        {
            var posterior = Weighted(PosteriorWeights(node));
            if (!(Simd.Sum(posterior) > NegligibleMass))
                continue;
            if (!SolveAt(parameters, node) || !AddGradient(pointGradient, posterior))
                return false;
        }

        return true;
    }

    /// <summary>Each person's pᵢₙ, in an array that the next call overwrites.</summary>
    private double[] PosteriorWeights(int node)
    {
        Simd.Subtract(jointLn![node], Totals, weights);
        Arithmetic.Apply(Op.Exp, weights, weights, weights, weights);
        return weights;
    }

    private bool SolveAt(ReadOnlySpan<double> parameters, int node)
    {
        parameters.CopyTo(point);
        grid[node].Scores.CopyTo(point, parameters.Length);
        if (!Solve(point))
            return false;
        Likelihood.Value(Valuation.Values);
        return true;
    }
}
