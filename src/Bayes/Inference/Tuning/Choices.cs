namespace Bayes.Inference.Tuning;

/// <summary>What a run chose for itself, and what it may still change. Its JSON holds it.</summary>
/// <param name="Length">Null if a length was given.</param>
/// <param name="MayDropCache">Whether a cache that fails its audit may give way to full solution.</param>
/// <param name="Statements">The choices and their reasons, in words.</param>
/// <param name="AnyThinning">Whether the chains began with their thinning open.</param>
internal sealed record Choices(LengthRule? Length, bool MayDropCache, string[] Statements, bool AnyThinning);
