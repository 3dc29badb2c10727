using Bayes.Analysis;
using Bayes.Mcmc.Diagnostics;

namespace Bayes;

/// <summary>How well a run predicts each person from all the others, by Pareto-smoothed importance sampling.</summary>
/// <remarks>
/// Vehtari, Gelman and Gabry (2017). With p_is the likelihood of person i at draw s of S, and r_is the ratios 1/p_is after smoothing,
/// <code>
/// elpd_i = log(Σ_s r_is p_is / Σ_s r_is)
/// elpd   = Σ_i elpd_i
/// p_loo  = Σ_i log((1/S) Σ_s p_is) - elpd
/// </code>
/// p_loo is the effective number of parameters. For n people, elpd has the standard error √(n v), where v is the sample variance of elpd_i.
/// A person of weight w has the ratios 1/p_is^w, and her terms in both sums are multiplied by w.
/// </remarks>
public sealed partial class LeaveOneOut
{
    private const int DrawsUsed = 1000;

    /// <param name="byPerson">For each person, her log likelihood at each draw.</param>
    /// <param name="weights">Each person's mean weight, which is already in her log likelihood; null for weights of 1.</param>
    internal LeaveOneOut(double[][] byPerson, double[]? weights = null)
    {
        weights ??= Array.ConvertAll(byPerson, _ => 1.0);
        var people = byPerson.Zip(weights, ParetoSmoothing.LeaveOut).ToArray();
        Pointwise = Array.ConvertAll(people, person => person.DensityLn);
        ParetoK = Array.ConvertAll(people, person => person.Shape);
        static double Fitted(double[] draws, double weight) =>
            weight == 0 ? 0 : weight * Statistics.LogMeanExp(Array.ConvertAll(draws, densityLn => densityLn / weight));
        EffectiveParameters = byPerson.Zip(weights, Fitted).Sum() - Elpd;
    }

    /// <summary>The expected log predictive density: the sum of <see cref="Pointwise"/>. Higher is better.</summary>
    public double Elpd => Pointwise.Sum();

    /// <summary>The standard error of <see cref="Elpd"/>.</summary>
    public double StandardError => Math.Sqrt(Pointwise.Count * Statistics.Variance([.. Pointwise]));

    /// <summary>How much better the run fits people that it has seen; near the number of parameters if the model is right.</summary>
    public double EffectiveParameters { get; }

    /// <summary>Each person's log predictive density.</summary>
    public IReadOnlyList<double> Pointwise { get; }

    /// <summary>Each person's Pareto k; above 0.7 her figure is unreliable.</summary>
    public IReadOnlyList<double> ParetoK { get; }

    /// <summary>The number of people whose k is above 0.7.</summary>
    public int Unreliable => ParetoK.Count(shape => !(shape <= ParetoSmoothing.MaxShape));

    internal static LeaveOneOut Of(PosteriorDraws posterior, ParallelOptions parallel) =>
        new(
            Predictor.ByPerson(posterior, posterior.Panel, posterior.Draws.EvenlySpaced(DrawsUsed), parallel),
            posterior.Panel.Observations.PersonWeights()
        );
}
