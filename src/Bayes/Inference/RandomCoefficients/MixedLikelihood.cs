using Bayes.Formulas;
using Bayes.Likelihoods;
using Bayes.Models;
using Bayes.Numerics;

namespace Bayes.Inference.RandomCoefficients;

/// <summary>
/// The likelihood with personal parameters integrated out on a grid. Each point of the grid is one solve, shared by
/// everyone.
/// </summary>
internal sealed class MixedLikelihood(EstimationProblem estimation, double tolerance) : ExactLikelihood(estimation, null, tolerance)
{
    private readonly (double[] Scores, double Weight)[] grid = ScoreGrid.Of(
        estimation.Model.RandomCoefficients.Count,
        estimation.Model.CoefficientNodes
    );
    private readonly double[] point = new double[estimation.Model.ArgumentCount];
    private readonly double[] solutionGradient = new double[estimation.Model.ArgumentCount];
    private readonly double[] totals = new double[estimation.Panel.People];
    private readonly double[] weights = new double[estimation.Panel.People];
    private double[][]? joint;

    public override double Evaluate(ReadOnlySpan<double> parameters, Span<double> gradient = default)
    {
        // Each solve starts from its neighbour's, and the first from nothing, so the result depends on the parameters alone.
        joint ??= Array.ConvertAll(grid, _ => new double[totals.Length]);
        Array.Clear(Valuation.Values);
        Array.Fill(totals, double.NegativeInfinity);
        for (var node = 0; node < grid.Length; node++)
        {
            if (!SolveAt(parameters, node))
                return double.NegativeInfinity;
            Likelihood.ByPerson(joint[node]);
            System.Numerics.Tensors.TensorPrimitives.Add(joint[node], Math.Log(grid[node].Weight), joint[node]);
            Arithmetic.Apply(Op.LogAdd, totals, joint[node], totals, totals);
        }

        var value = Simd.Sum(totals);
        Array.Clear(solutionGradient);
        for (var node = 0; node < grid.Length && !gradient.IsEmpty && double.IsFinite(value); node++)
        {
            if (Simd.Sum(Posterior(node)) > 1e-10 && !(SolveAt(parameters, node) && AddGradient(solutionGradient, weights)))
                return double.NegativeInfinity;
        }

        solutionGradient.AsSpan(0, gradient.Length).CopyTo(gradient);
        return double.IsFinite(value) ? value : double.NegativeInfinity;
    }

    public override void ByPerson(double[] parameters, Span<double> byPerson)
    {
        Require(parameters);
        totals.CopyTo(byPerson);
    }

    public override double[][] LatentMeans(double[] parameters) =>
        Means(parameters, scores => [.. Estimation.Model.RandomCoefficients.Select(own => own.Value.At([.. parameters, .. scores], []))]);

    /// <summary>For each person, the posterior mean of some functions of her scores.</summary>
    public double[][] Means(double[] parameters, Func<double[], double[]> functions)
    {
        Require(parameters);
        var means = Array.ConvertAll(totals, _ => new double[functions(grid[0].Scores).Length]);
        for (var node = 0; node < grid.Length; node++)
        {
            var values = functions(grid[node].Scores);
            foreach (var (mean, weight) in means.Zip(Posterior(node)))
                Simd.AddMultiple(weight, values, mean);
        }

        return means;
    }

    /// <summary>Each row is predicted with the grid weighted by the person's rows before it.</summary>
    public override void Predict(double[] parameters, Predictions predictions)
    {
        var data = Estimation.Panel.Observations;
        var rows = Estimation.Panel.Rows;
        var own = new Predictions(rows, predictions.Probabilities.Length);
        var before = new double[rows];
        var after = new double[rows];
        var mass = new double[rows];
        var soFar = new double[rows];
        var through = new double[rows];
        var share = new double[rows];
        Array.Fill(before, double.NegativeInfinity);
        Array.Fill(after, double.NegativeInfinity);
        for (var node = 0; node < grid.Length; node++)
        {
            if (!SolveAt(parameters, node))
                Require(parameters);
            PredictAsSolved(own);
            for (var row = 0; row < rows; row++)
                through[row] = (soFar[row] = data.IsFirst(row) ? Math.Log(grid[node].Weight) : through[row - 1]) + own.DensitiesLn[row];
            Arithmetic.Apply(Op.LogAdd, before, soFar, before, before);
            Arithmetic.Apply(Op.LogAdd, after, through, after, after);

            // A running weighted mean: this node's share of the weight so far moves it towards this node's prediction.
            Simd.Subtract(soFar, before, share);
            Arithmetic.Apply(Op.Exp, share, share, share, share);
            foreach (var (mean, probability) in predictions.Probabilities.Zip(own.Probabilities))
            {
                Simd.Subtract(probability, mean, mass);
                Simd.MultiplyAdd(share, mass, mean, mean);
            }
        }

        Simd.Subtract(after, before, predictions.DensitiesLn);
    }

    private double[] Posterior(int node)
    {
        Simd.Subtract(joint![node], totals, weights);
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
