using System.Text.Json.Serialization;

namespace Bayes.Inference.Emulation;

/// <summary>What accepts or rejects each move on an emulator.</summary>
[JsonConverter(typeof(JsonStringEnumConverter<MoveTest>))]
internal enum MoveTest
{
    /// <summary>Nothing, since the emulator is accurate.</summary>
    None,

    /// <summary>The likelihood of a <see cref="ReducedProblem"/>.</summary>
    Reduced,

    /// <summary>The exact likelihood.</summary>
    Exact,
}

/// <summary>How a run uses an <see cref="EmulatedPosterior"/>, and what fits the same one again. Its JSON holds it.</summary>
/// <param name="Test">What corrects the chains.</param>
/// <param name="ErrorTarget">As given to the fit.</param>
/// <param name="Draws">Likewise.</param>
internal sealed record EmulatorUse(MoveTest Test, double ErrorTarget, double Draws)
{
    /// <summary>Whether the target acceptance is raised, since trajectories diverged at the usual one.</summary>
    [JsonIgnore(Condition = JsonIgnoreCondition.WhenWritingDefault)]
    public bool HasShortSteps { get; init; }
}
