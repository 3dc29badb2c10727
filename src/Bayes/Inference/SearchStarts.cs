using Bayes.Formulas;
using Bayes.Mcmc;
using Bayes.Mcmc.Diagnostics;
using Bayes.Mcmc.Samplers;

namespace Bayes.Inference;

/// <summary>Where to look for other modes, and how many places the work allows. They do not depend on a run's seed.</summary>
internal sealed class SearchStarts
{
    /// <summary>The work that any search may do, in the units of <see cref="Work"/>.</summary>
    private const double FreeWork = 5e8;

    /// <summary>A costly model may make so many evaluations besides, up to <see cref="MaxWork"/>.</summary>
    private const int FreeEvaluations = 600;
    private const double MaxWork = 2e10;

    /// <summary>Hidden types make other modes likely, so they get some starts up to this work, and one whatever it costs.</summary>
    private const double MaxMixtureWork = 1.3e11;

    private const int MaxDraws = 48;
    private const int MinDrawsForMixtures = 5;
    private const int MaxDrawsForIndexModels = 3;
    private const int ScanPoints = 32;
    private const int DrawsPerScanPoint = 4;
    private const int MaxScanPeaks = 8;

    private readonly Model model;
    private readonly double[] userStart;
    private readonly bool scans;

    /// <param name="estimation">The model and data.</param>
    /// <param name="userStart">In unconstrained coordinates.</param>
    /// <param name="effort">A multiple of the usual work.</param>
    public SearchStarts(EstimationProblem estimation, double[] userStart, int effort)
    {
        model = estimation.Model;
        this.userStart = userStart;
        var cost = Work.OfEvaluation(estimation);
        var isIndexModel = IsIndexModel(model);
        var evaluations = effort * (FreeWork + (isIndexModel ? 0 : Math.Min(FreeEvaluations * cost, MaxWork))) / cost;
        var scanEvaluations = ScanPoints * userStart.Length;
        scans = !isIndexModel && scanEvaluations <= evaluations / 2;
        var perStart = Work.Gradient * (25 + 5 * userStart.Length);
        var affordable = (evaluations - (scans ? scanEvaluations : 0)) / perStart;
        Draws = (int)Math.Min(affordable, isIndexModel ? MaxDrawsForIndexModels : effort * MaxDraws);
        if (model.IsMixture)
            Draws = Math.Max(Draws, (int)Math.Clamp(effort * MaxMixtureWork / (cost * perStart), 1, MinDrawsForMixtures));
    }

    /// <summary>How many starts to draw.</summary>
    public int Draws { get; }

    /// <summary>From the prior where it can be drawn from, and otherwise a normal step from the user's start.</summary>
    public double[] Draw(int number)
    {
        var random = new RandomStream(0, number);
        return model.Priors.Draw(random) is { } draw && model.Priors.Supports(draw)
            ? model.Priors.Unconstrain(draw)
            : Array.ConvertAll(userStart, value => value + (1 + Math.Abs(value)) * random.Normal());
    }

    /// <summary>The other peaks that show when each coordinate of a mode is moved, alone, over the quantiles of its prior.</summary>
    /// <remarks>A narrow peak, such as the age at which a taste is highest, draws few random starts to it.</remarks>
    public IEnumerable<double[]> ScanPeaks(double[] mode, double modeValue, LogDensities objective)
    {
        if (!scans)
            return [];
        double[][] draws = [.. Enumerable.Range(1, ScanPoints * DrawsPerScanPoint).Select(Draw)];
        List<(double[] Position, double Value)> peaks = [];
        for (var i = 0; i < mode.Length; i++)
        {
            var sorted = Statistics.Sorted(Array.ConvertAll(draws, draw => draw[i]));
            double[] Moved(int k) => [.. mode[..i], Statistics.Quantile(sorted, (k + 0.5) / ScanPoints), .. mode[(i + 1)..]];
            double[][] points = [.. Enumerable.Range(0, ScanPoints).Select(Moved)];
            var line = points.Zip(objective(points)).Append((mode, modeValue)).OrderBy(point => point.Item1[i]).ToList();
            double ValueAt(int k) => k >= 0 && k < line.Count ? line[k].Item2 : double.NegativeInfinity;
            peaks.AddRange(line.Where((point, k) => point.Item1 != mode && ValueAt(k) > Math.Max(ValueAt(k - 1), ValueAt(k + 1))));
        }

        return peaks.OrderByDescending(peak => peak.Value).Take(MaxScanPeaks).Select(peak => peak.Position);
    }

    /// <summary>Whether only utilities are estimated, and are linear. Such a likelihood is concave if the model is static.</summary>
    private static bool IsIndexModel(Model model) =>
        model is { IsMixture: false, RandomCoefficients: [], Rules: { HasFixedTransitions: true, TasteScale.IsEstimated: false } }
        && model.Rules.Payoffs.Select(payoff => payoff.Utility).Append(model.Rules.Terminal).All(Derivatives.IsAffine);
}
