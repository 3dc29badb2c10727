using Bayes.Analysis;
using Bayes.Inference;

namespace Bayes;

/// <summary>
/// What a run says of each person that her rows do not show: her type's probabilities, and her random coefficients' means.
/// </summary>
public sealed partial class People
{
    private const int DrawsUsed = 100;

    /// <summary>Her means vary far less over draws than her own posterior does at one, so these serve where each takes seconds.</summary>
    private const int FewDraws = 8;

    private People(IReadOnlyList<string> ids, IReadOnlyList<string> names, IReadOnlyList<IReadOnlyList<double>> means)
    {
        Ids = ids;
        Names = names;
        Means = means;
    }

    /// <summary>Each person's identifier.</summary>
    public IReadOnlyList<string> Ids { get; }

    /// <summary><c>p_type_2</c> is the probability that hidden state <c>type</c> is 2 in her first row.</summary>
    public IReadOnlyList<string> Names { get; }

    /// <summary>By person and name: the posterior mean given all her rows.</summary>
    public IReadOnlyList<IReadOnlyList<double>> Means { get; }

    internal static People Of(Draws posterior, EstimationProblem estimation, ParallelOptions parallel)
    {
        var isVeryCostly = estimation.Model.RandomCoefficients is [] && Work.OfEvaluation(estimation) > Work.VeryCostly;
        var draws = posterior.EvenlySpaced(isVeryCostly ? FewDraws : Predictor.AffordableDraws(estimation, DrawsUsed));
        var byDraw = new double[draws.Length][][];
        var names = estimation.LatentQuantities.Select(quantity => quantity.Name).ToList();
        Predictor.Visit(posterior, estimation, draws, parallel, (k, likelihood, point) => byDraw[k] = likelihood.LatentMeans(point));
        var ids = estimation.Panel.Observations.PersonIds;
        return new(
            ids,
            names,
            [.. ids.Select((_, person) => names.Select((_, name) => byDraw.Average(draw => draw[person][name])).ToArray())]
        );
    }

    internal TextTable ToTable() =>
        new(["person", .. Names], [.. Ids.Zip(Means, (id, means) => (Cell[])[id, .. means.Select(mean => (Cell)mean)])]);
}
