using Bayes.Analysis;
using Bayes.Mcmc.Diagnostics;
using Bayes.Numerics;
using static System.FormattableString;

namespace Bayes;

/// <summary>How well a run predicts the rows that <see cref="SampleOptions.Holdout"/> kept from it.</summary>
/// <remarks>
/// With θ_1 … θ_S drawn from the posterior given the rows kept, person i's held-out rows have the log predictive density
/// <code>
/// score_i = log((1/S) Σ_s exp(L_i(all her rows | θ_s) - L_i(her rows kept | θ_s)))
/// </code>
/// where L_i is her log likelihood. The log score is Σ_i score_i over the n people with a held-out row, and its standard error is
/// √(n s²), where s² is the sample variance of the scores.
/// With weights, scaled to a mean of 1 over the held-out rows, score_i = w_i log((1/S) Σ_s exp(D_is / w_i)). Here D_is is the weighted
/// difference of log likelihoods, and w_i is the mean weight of her held-out rows.
/// </remarks>
public sealed partial class Forecast
{
    private const int DrawsUsed = 400;

    private Forecast(PosteriorDraws posterior, Panel whole, ParallelOptions parallel)
    {
        var data = whole.Observations;
        var keptLines = posterior.Panel.Observations.Lines.ToHashSet();
        bool IsHeldOut(int row) => !keptLines.Contains(data.Lines[row]);
        var heldOutRows = Enumerable.Range(0, whole.Rows).Where(IsHeldOut).ToList();

        // The density of her held-out rows given her others is that of all her rows, less that of the others.
        var draws = posterior.Draws.EvenlySpaced(DrawsUsed);
        var byPerson = Predictor.ByPerson(posterior, whole, draws, parallel);
        var keptByPerson = Predictor.ByPerson(posterior, posterior.Panel, draws, parallel);
        var personIndex = data.PersonIds.Index().ToDictionary(person => person.Item, person => person.Index);
        foreach (var (id, keptLn) in posterior.Panel.Observations.PersonIds.Zip(keptByPerson))
            Simd.AddMultiple(-posterior.Panel.Observations.WeightScale / data.WeightScale, keptLn, byPerson[personIndex[id]]);
        var weights = data.PersonWeights(IsHeldOut);
        var meanWeight = heldOutRows.Average(data.WeightOf);
        double Score(int person) =>
            weights[person] is > 0 and var weight
                ? weight / meanWeight * Statistics.LogMeanExp(Array.ConvertAll(byPerson[person], densityLn => densityLn / weight))
                : 0;
        double[] scores = [.. heldOutRows.Select(row => data.Persons[row]).Distinct().Select(Score)];
        Rows = heldOutRows.Count;
        People = scores.Length;
        LogScore = scores.Sum();
        StandardError = Math.Sqrt(scores.Length * Statistics.Variance(scores));
        Fit = Fit.Of(posterior, whole, IsHeldOut, parallel);
    }

    /// <summary>The number of rows held out.</summary>
    public int Rows { get; }

    /// <summary>The number of people with such a row.</summary>
    public int People { get; }

    /// <summary>The sum over people of the log posterior predictive density of their held-out rows. Higher is better.</summary>
    public double LogScore { get; }

    /// <summary>Its standard error over people.</summary>
    public double StandardError { get; }

    /// <summary>Observed against predicted shares in the held-out rows.</summary>
    public Fit Fit { get; }

    internal string Statement =>
        Invariant($"Forecast of {Rows:N0} held-out rows of {People:N0} people: ")
        + Invariant($"log score {LogScore:F1} (se {StandardError:F1}), or {LogScore / Rows:F4} a row.");

    /// <summary>Each choice's share over all the held-out rows.</summary>
    internal IEnumerable<(string Choice, double Observed, double Predicted)> Shares() =>
        Fit
            .Shares.Where(share => share.By == "period")
            .GroupBy(share => share.Choice)
            .Select(choice =>
                (
                    choice.Key,
                    choice.Sum(share => share.Observed * share.Weight) / choice.Sum(share => share.Weight),
                    choice.Sum(share => share.Predicted * share.Weight) / choice.Sum(share => share.Weight)
                )
            );
}
