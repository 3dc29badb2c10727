using Bayes.Data;
using Bayes.Mcmc;

namespace Bayes.Likelihoods.Paths;

/// <summary>What a step in one parameter adds to the <see cref="PathDraws"/> of the same names.</summary>
internal sealed record ScoreChange(double[][] Scores, double[] Scales);

/// <summary>The scores of some paths, ε = m + T z for standard normal draws z and a triangular T.</summary>
/// <param name="Count">The number of paths.</param>
/// <param name="Scores">By dimension and path: a score for each first continuous state, then each period's shocks and events.</param>
internal sealed record PathDraws(int Count, double[][] Scores)
{
    /// <summary>By path: -z'z/2.</summary>
    public double[] StandardLn { get; init; } = [];

    /// <summary>The diagonal of T.</summary>
    public double[] Scales { get; init; } = [];

    /// <summary>By parameter.</summary>
    public ScoreChange[] Changes { get; init; } = [];
}

/// <summary>Paths that serve one spell alone.</summary>
/// <param name="Spell">Its periods.</param>
/// <param name="ByType">As many for each of its possible types.</param>
internal sealed record OwnPaths(SpellPeriod[] Spell, PathDraws[] ByType)
{
    /// <summary>By type: what they were drawn from.</summary>
    public ScorePosterior[] Posteriors { get; init; } = [];

    /// <summary>At least so many paths, split evenly among the types. The stream is the spell's own.</summary>
    public static OwnPaths Draw(SpellPeriod[] spell, ScorePosterior[] posteriors, int count, int stream)
    {
        var random = new RandomStream(count, stream);
        var each = PathLikelihoodData.WholeVectors((count + posteriors.Length - 1) / posteriors.Length);
        return new(spell, Array.ConvertAll(posteriors, posterior => posterior.Draw(each, random))) { Posteriors = posteriors };
    }
}
