namespace Bayes.Inference;

/// <summary>
/// What a likelihood costs, counted from the size of the problem in operations of very roughly a nanosecond. Automatic choices rest on
/// these counts and never on a clock, so that they are the same on every machine.
/// </summary>
internal static class Work
{
    /// <summary>In evaluations.</summary>
    public const int Gradient = 3;

    /// <summary>The cost of an evaluation above which it pays to do much arithmetic to save a few.</summary>
    public const double Costly = 5e6;

    /// <summary>The cost above which a few dozen evaluations are a noticeable part of a run.</summary>
    public const double VeryCostly = 5e8;

    /// <summary>That of the priors and the sampler, in a model of no size.</summary>
    private const double Overhead = 5000;
    private const int SweepsInInfiniteHorizon = 10;

    /// <summary>Models with random coefficients have methods of their own, and never count.</summary>
    public static bool IsCostly(EstimationProblem estimation) =>
        estimation.Model.RandomCoefficients is [] && OfEvaluation(estimation) > Costly;

    public static double OfSolve(EstimationProblem estimation)
    {
        var atGivenPrices = estimation.Problem.SweepCost * (estimation.Model.IsFinite ? 1 : SweepsInInfiniteHorizon);
        return estimation.ScenarioProblem.Economy?.ClearingCost(atGivenPrices) ?? atGivenPrices;
    }

    /// <summary>Of one exact likelihood, with any random coefficients integrated out.</summary>
    public static double OfEvaluation(EstimationProblem estimation)
    {
        var model = estimation.Model;
        var nodes = model.RandomCoefficients is [] ? 1 : model.CoefficientRule.Nodes(model);
        var points = model.SamplesCoefficients ? nodes : Math.Pow(nodes, model.RandomCoefficients.Count);
        return Overhead + points * (OfSolve(estimation) + estimation.Data.Cost);
    }

    /// <summary>Of one iteration of a chain, at most. The cache's savings are counted only where it surely makes them.</summary>
    public static double OfIteration(EstimationProblem estimation, SampleOptions options)
    {
        const int GradientsInNuts = 8;
        const int LikelihoodsInGibbs = 4;
        if (options.Sampler == Sampler.Nuts)
            return GradientsInNuts * Gradient * OfEvaluation(estimation);
        if (estimation.Model.RandomCoefficients is not [])
        {
            var solves = options.Method == EmaxMethod.Full ? estimation.Panel.People : 1;
            return Overhead + LikelihoodsInGibbs * (solves * OfSolve(estimation) + estimation.Data.Cost);
        }

        const int IterationsPerSolve = 10;
        var solveShare = options.Method == EmaxMethod.Ijc && IsSolveDominant(estimation) ? 1.0 / IterationsPerSolve : 1;
        return Overhead + solveShare * OfSolve(estimation) + estimation.Data.Cost;
    }

    /// <summary>Whether nearly all the cost is in solving, which the cache spares the chains.</summary>
    public static bool IsSolveDominant(EstimationProblem estimation) => OfSolve(estimation) > 10 * estimation.Data.Cost;
}
