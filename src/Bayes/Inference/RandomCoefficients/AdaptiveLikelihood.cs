using Bayes.Data;
using Bayes.Formulas;
using Bayes.Models;
using Bayes.Numerics;

namespace Bayes.Inference.RandomCoefficients;

/// <summary>The likelihood with each person's random coefficients integrated out on nodes of her own.</summary>
/// <remarks>
/// Lᵢ(θ) = ∫ Lᵢ(θ, η, V(θ, η)) φ(η) dη by <see cref="AdaptiveQuadrature"/>, with V from <see cref="ScoreEmax"/>. Where the discount is 0
/// no V is needed. Nodes that suit a whole history do not suit its first rows, so rows are predicted on a shared grid twice as fine.
/// </remarks>
internal sealed class AdaptiveLikelihood : MixedLikelihood, IScoreLikelihood
{
    /// <summary>The stages that place the nodes, at level 0 of a rule and for each level above.</summary>
    private const int Adaptations = 12;
    private const int AdaptationsPerLevel = 3;

    private readonly AdaptiveQuadrature quadrature;
    private readonly ConditionalLikelihood conditional;
    private readonly ScoreEmax? interpolated;
    private readonly int dimensions;

    /// <summary>θ, followed by the average person's scores of zero.</summary>
    private readonly double[] point;
    private readonly double[] pointGradient;

    /// <summary>By person and then needed slot.</summary>
    private readonly double[] emax;
    private readonly double[] emaxAdjoints;

    public AdaptiveLikelihood(EstimationProblem estimation, CoefficientRule rule, double tolerance)
        : base(estimation, PredictionNodes(estimation.Model), tolerance)
    {
        var model = estimation.Model;
        dimensions = model.RandomCoefficients.Count;
        quadrature = new(Totals.Length, dimensions, rule.Nodes(model), Adaptations + AdaptationsPerLevel * rule.Level);
        conditional = new(estimation.PersonTerms, dimensions, estimation.PersonGraph);
        interpolated = rule.EmaxKnots == 0 ? null : new(estimation, Valuation, rule.EmaxKnots, tolerance);
        point = new double[model.ArgumentCount];
        pointGradient = new double[model.ArgumentCount];
        emax = new double[interpolated is null ? 0 : estimation.PersonSlots.Size];
        emaxAdjoints = new double[emax.Length];
    }

    /// <summary>Each person's nodes are as narrow as her posterior.</summary>
    public override double Spacing => 1e-5;

    public static int PredictionNodes(Model model) =>
        Math.Min(2 * model.CoefficientNodes - 1, ScoreGrid.MaxNodes(model.RandomCoefficients.Count));

    public override double Evaluate(ReadOnlySpan<double> parameters, Span<double> gradient = default)
    {
        // The average person's solution shows whether the model holds at all. It starts from nothing, and the rest from it.
        parameters.CopyTo(point);
        Array.Clear(Valuation.Values);
        if (!Solve(point) || interpolated?.Fit(parameters) == false || !quadrature.Integrate(this, Totals))
            return double.NegativeInfinity;
        if (gradient.IsEmpty)
            return Simd.Sum(Weighted(Totals));

        Array.Clear(pointGradient);
        Array.Clear(emaxAdjoints);
        quadrature.Reverse(this, PersonWeights);
        if (interpolated?.FitReverse(pointGradient) == false)
            return double.NegativeInfinity;
        pointGradient.AsSpan(0, gradient.Length).CopyTo(gradient);
        return double.IsFinite(Simd.Sum(gradient)) ? Simd.Sum(Weighted(Totals)) : double.NegativeInfinity;
    }

    public override double[][] Means(double[] parameters, Func<double[], double[]> functions)
    {
        Require(parameters);
        var stage = quadrature.Last;
        var scores = new double[dimensions];
        var means = Array.ConvertAll(Totals, _ => new double[functions(scores).Length]);
        foreach (var (node, posterior) in stage.Posterior.Index())
        {
            for (var person = 0; person < means.Length; person++)
            {
                if (posterior[person] < QuadratureStage.Negligible)
                    continue;
                stage.Place(person, node, scores);
                Simd.AddMultiple(posterior[person], functions(scores), means[person]);
            }
        }

        return means;
    }

    /// <summary>By person, at the centre of her nodes as last evaluated: her log likelihood by an exact solve, less the one used.</summary>
    public double[] EmaxErrors()
    {
        var errors = new double[Totals.Length];
        if (interpolated is null)
            return errors;

        var centres = quadrature.Last.Centres;
        var used = new double[Totals.Length];
        ((IScoreLikelihood)this).Evaluate(centres, used);
        if (interpolated.SolveEach(centres, emax))
            conditional.Evaluate(point, centres, emax, errors);
        else
            Array.Fill(errors, double.NaN);
        Simd.Subtract(errors, used, errors);
        return errors;
    }

    /// <remarks>The formulas must not read a random coefficient.</remarks>
    protected override double[][] HiddenMeans(double[] parameters, Expr[] formulas)
    {
        if (Estimation.PersonGraph is not { } graph)
            return Likelihood.PosteriorMeans(point, formulas);

        var stage = quadrature.Last;
        var byState = Array.ConvertAll(formulas, formula => Estimation.Panel.Histories.States.Evaluate(formula, point));
        var means = Array.ConvertAll(Totals, _ => new double[formulas.Length]);
        var scores = new double[Totals.Length * dimensions];
        var byPerson = new double[Totals.Length];
        foreach (var (node, posterior) in stage.Posterior.Index())
        {
            stage.PlaceEveryone(node, scores);
            ((IScoreLikelihood)this).Evaluate(scores, byPerson);
            var probabilities = conditional.Smooth();
            foreach (var (person, first, state) in graph.FirstStates.Where(first => posterior[first.Person] >= QuadratureStage.Negligible))
            {
                var probability = first == Histories.Root ? 1 : probabilities[first];
                for (var formula = 0; formula < formulas.Length; formula++)
                    means[person][formula] += posterior[person] * probability * byState[formula][state];
            }
        }

        return means;
    }

    void IScoreLikelihood.Evaluate(double[] scores, double[] byPerson)
    {
        interpolated?.Predict(scores, emax);
        conditional.Evaluate(point, scores, emax, byPerson);
    }

    void IScoreLikelihood.Reverse(double[] scores, double[] weights, double[] scoreAdjoints)
    {
        interpolated?.Predict(scores, emax);
        conditional.Reverse(point, scores, emax, weights, new(pointGradient, scoreAdjoints, emaxAdjoints));
        interpolated?.PredictReverse(scores, weights, emaxAdjoints, scoreAdjoints);
    }
}
