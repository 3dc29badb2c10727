using Bayes.Data;
using Bayes.Formulas;
using Bayes.Models;
using Bayes.Numerics;

namespace Bayes.Inference.RandomCoefficients;

/// <summary>The likelihood with more random coefficients than a grid can hold, integrated out by importance sampling.</summary>
/// <remarks>
/// The draws are fixed in her <see cref="PosteriorCoordinates"/>, which follow θ smoothly. So the result is a smooth function of θ, and
/// the gradient is that of the value computed. Draws that suit a whole history do not suit its first rows, so rows are predicted on
/// quasi-random points of the population, which everyone shares.
/// </remarks>
internal sealed class SampledLikelihood : MixedLikelihood
{
    /// <summary>The <see cref="PosteriorCoordinates.Departure"/> beyond which a polynomial for Emax is not believed.</summary>
    private const double PolynomialRange = 1.5;

    private readonly double maxDeparture;
    private readonly PersonLikelihoods likelihoods;
    private readonly PosteriorCoordinates coordinates;
    private readonly ImportanceSample sample;
    private readonly double tolerance;

    public SampledLikelihood(EstimationProblem estimation, CoefficientRule rule, double tolerance)
        : base(estimation, PredictionPoints(estimation.Model), tolerance)
    {
        this.tolerance = tolerance;
        var polynomial = rule.IsRough ? estimation.Sites.Emax : null;
        maxDeparture = polynomial is null ? double.PositiveInfinity : PolynomialRange;
        likelihoods = new(estimation, tolerance, polynomial, roughValues: true);
        coordinates = new(estimation.Sites, likelihoods.Population);
        sample = new(likelihoods, coordinates, NewDraws(rule.Nodes(estimation.Model)));
    }

    public static int PredictionPoints(Model model) => Math.Max(1024, model.CoefficientNodes);

    /// <summary>Roughly, the multiply-adds of solving once for each person. A solve has an overhead however small the model is.</summary>
    public static double SolveCost(EstimationProblem estimation) =>
        estimation.Model.Rules.Discount.Is(0)
            ? 0
            : estimation.Panel.People
                * (2e4 + estimation.PersonProblems.Problems.Average(own => own.SweepCost) * (estimation.Model.IsFinite ? 3.0 : 12));

    public override double Evaluate(ReadOnlySpan<double> parameters, Span<double> gradient = default)
    {
        // A breakdown is explained at this point.
        Array.Clear(Valuation.Point);
        Valuation.MoveTo(parameters);
        if (!likelihoods.Load(parameters))
            return double.NegativeInfinity;
        coordinates.Load(parameters);
        if (coordinates.Departure > maxDeparture)
            return double.NegativeInfinity;
        sample.Integrate(Totals);
        if (sample.Undefined is { } scores)
        {
            // Leaving those people out would quietly truncate the population.
            Valuation.MoveTo([.. parameters, .. scores]);
            return double.NegativeInfinity;
        }

        var value = Simd.Sum(Weighted(Totals));
        if (double.IsFinite(value) && !gradient.IsEmpty)
            sample.Reverse(gradient, PersonWeights);
        return double.IsFinite(value + Simd.Sum(gradient)) ? value : double.NegativeInfinity;
    }

    /// <remarks>Σₙ pᵢₙ f(bᵢₙ), where f is the identity or, for a lognormal coefficient, the exponential.</remarks>
    protected override double[][] CoefficientMeans(double[] parameters)
    {
        Require(parameters);
        var inLogs = Estimation.Model.RandomCoefficients.Select(coefficient => coefficient.Population.InLogs).ToArray();
        var means = Array.ConvertAll(Totals, _ => new double[inLogs.Length]);
        foreach (var (node, posterior) in sample.Posterior.Index())
        {
            var coefficients = likelihoods.Coefficients(sample.Place(node));
            for (int person = 0, entry = 0; person < means.Length; person++)
            {
                var weight = SmallMatrices.Entry(posterior, 1, person, 0);
                for (var j = 0; j < inLogs.Length; j++, entry++)
                    means[person][j] += weight * (inLogs[j] ? Math.Exp(coefficients[entry]) : coefficients[entry]);
            }
        }

        return means;
    }

    /// <remarks>Σₙ pᵢₙ E[f | her data, ηᵢₙ]. Formulas that read a random coefficient take the shared points instead.</remarks>
    protected override double[][] HiddenMeans(double[] parameters, Expr[] formulas)
    {
        var model = Estimation.Model;
        if (Estimation.PersonGraph is not { } graph || formulas.Any(formula => formula.Leaves(Op.Parameter).Any(model.IsScore)))
        {
            var shared = new MixedLikelihood(Estimation, PredictionPoints(model), tolerance).LatentMeans(parameters);
            return Array.ConvertAll(shared, means => means[..formulas.Length]);
        }

        var point = model.WithDefaultArguments(parameters);
        var byState = Array.ConvertAll(formulas, formula => Estimation.Panel.Histories.States.Evaluate(formula, point));
        var means = Array.ConvertAll(Totals, _ => new double[formulas.Length]);
        var byPerson = sample.Posterior[0].ToArray();
        foreach (var (node, posterior) in sample.Posterior.Index())
        {
            likelihoods.Evaluate(sample.Place(node), byPerson);
            var probabilities = likelihoods.Smooth();
            foreach (var (person, first, state) in graph.FirstStates)
            {
                var weight = SmallMatrices.Entry(posterior, 1, person, 0) * (first == Histories.Root ? 1 : probabilities[first]);
                for (var formula = 0; formula < formulas.Length; formula++)
                    means[person][formula] += weight * byState[formula][state];
            }
        }

        return means;
    }

    public override double[][] Means(double[] parameters, Func<double[], double[]> functions) => throw new NotSupportedException();

    private ImportanceDraws NewDraws(int count)
    {
        var sites = Estimation.Sites;
        var population = new PopulationNormal(Estimation.Model);
        var atAnchor = new PosteriorCoordinates(sites, population);
        population.Load(Estimation.Model.WithDefaultArguments(sites.Anchor));
        atAnchor.Load(sites.Anchor);
        return new(likelihoods.Groups, population.Size, count, atAnchor);
    }
}
