using System.Text.Json.Serialization;
using Bayes.Inference.Emulation;

namespace Bayes.Inference.Tuning;

/// <summary>What a run chose for itself, and what it may still change. Its JSON holds it.</summary>
/// <param name="Statements">The choices and their reasons, in words.</param>
internal sealed record Choices(string[] Statements)
{
    /// <summary>Null if a length was given.</summary>
    public LengthRule? Length { get; init; }

    /// <summary>Whether the chains began with their thinning open.</summary>
    public bool AnyThinning { get; init; }

    /// <summary>Whether the cache may give way to full solution.</summary>
    public bool MayDropCache { get; init; }

    /// <summary>Whether a mixture may take the place of one Student t.</summary>
    public bool MayFitProposal { get; init; }

    /// <summary>Null unless the chains move on an emulator of the posterior.</summary>
    [JsonIgnore(Condition = JsonIgnoreCondition.WhenWritingNull)]
    public EmulatorUse? Emulator { get; init; }
}
