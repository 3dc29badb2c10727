using System.Text.Json;
using System.Text.Json.Serialization;
using Bayes.Inference;
using Bayes.Mcmc;
using Bayes.Mcmc.Samplers;

namespace Bayes.Runs;

/// <summary>A <see cref="PosteriorShape"/> as a run's JSON holds it, in unconstrained coordinates.</summary>
/// <param name="Centre">Of the normal approximation at the heaviest mode.</param>
/// <param name="Covariance">Likewise.</param>
/// <param name="Warnings">About the data, the search and the proposal.</param>
internal sealed record ModeRecord(double[] Centre, double[] Covariance, string[] Warnings)
{
    /// <summary>Null if there is no other.</summary>
    [JsonIgnore(Condition = JsonIgnoreCondition.WhenWritingNull)]
    public ComponentRecord[]? OtherModes { get; init; }

    [JsonIgnore(Condition = JsonIgnoreCondition.WhenWritingNull)]
    public ComponentRecord[]? Relabellings { get; init; }

    [JsonIgnore(Condition = JsonIgnoreCondition.WhenWritingNull)]
    public ComponentRecord[]? Proposal { get; init; }

    public static ModeRecord Of(PosteriorShape shape, string[] warnings)
    {
        static ComponentRecord Record(MixtureComponent one) => new(one.Weight, one.Normal.Centre, one.Normal.Covariance);
        static ComponentRecord[]? Records(IReadOnlyList<MixtureComponent> all) => all is [] ? null : [.. all.Select(Record)];
        return new(shape.Laplace.Centre, shape.Laplace.Covariance, warnings)
        {
            OtherModes = Records(shape.Modes[1..]),
            Relabellings = Records(shape.Relabellings),
            Proposal = Records(shape.Proposal?.Components ?? []),
        };
    }

    /// <exception cref="JsonException">The record is damaged.</exception>
    public PosteriorShape ToShape()
    {
        MixtureComponent Component(ComponentRecord one) =>
            one.Centre.Length == Centre.Length
            && one.Covariance.Length == Centre.Length * Centre.Length
            && NormalApproximation.From(one.Centre, one.Covariance) is { } normal
                ? new(one.Weight, normal)
                : throw new JsonException();
        MixtureComponent[] Components(ComponentRecord[]? records) => Array.ConvertAll(records ?? [], Component);
        return new(
            Components([new(1, Centre, Covariance), .. OtherModes ?? []]),
            Components(Relabellings),
            Proposal is null or [] ? null : new(Components(Proposal))
        );
    }
}

/// <summary>A mode or a part of a proposal. A mode's weight is its Laplace mass over the heaviest's.</summary>
internal sealed record ComponentRecord(double Weight, double[] Centre, double[] Covariance);
