namespace Bayes.Analysis;

/// <summary>All that an analysis needs of a posterior, wherever its draws came from.</summary>
/// <param name="Model">The model.</param>
/// <param name="Panel">The data that it was estimated on.</param>
/// <param name="Draws">The draws.</param>
/// <param name="Seed">Seeds any replicated data.</param>
internal sealed record PosteriorDraws(Model Model, Panel Panel, Draws Draws, long Seed);
