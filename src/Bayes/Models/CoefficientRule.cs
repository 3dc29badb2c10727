using System.Numerics;
using System.Text.Json.Serialization;
using static System.FormattableString;

namespace Bayes.Models;

/// <summary>How the likelihood integrates over random coefficients. It is chosen once for a problem, so the likelihood is smooth.</summary>
/// <remarks>It is stored in a run's JSON, under these names.</remarks>
/// <param name="Adaptive">Whether each person has nodes of her own, placed by her posterior. Otherwise everyone shares one grid.</param>
/// <param name="Level">How many times the model's number of nodes is raised by half, or its number of draws doubled.</param>
/// <param name="EmaxKnots">With adaptive nodes, the values of each coefficient at which Emax is solved; 0 if none is needed.</param>
internal sealed record CoefficientRule(bool Adaptive = false, int Level = 0, int EmaxKnots = 0)
{
    public const int MinDraws = 16;
    private const double Growth = 1.5;

    /// <summary>With draws, the parameter values at which each person's posterior is approximated; null for the model's own.</summary>
    [JsonIgnore(Condition = JsonIgnoreCondition.WhenWritingNull)]
    public double[]? Anchor { get; init; }

    /// <summary>With draws, whether a polynomial may stand in for Emax, as it does only on the way to the mode.</summary>
    [JsonIgnore]
    public bool IsRough { get; init; }

    /// <summary>The nodes for each coefficient, or the draws for all of them. They stop growing where they would be too many.</summary>
    public int Nodes(Model model)
    {
        var nodes = model.CoefficientNodes;
        var limit = ScoreGrid.MaxNodes(model.RandomCoefficients.Count);
        if (model.SamplesCoefficients)
            return (int)Math.Clamp(Math.ScaleB(BitOperations.RoundUpToPowerOf2((uint)nodes), Level), MinDraws, limit);
        var scaled = (int)Math.Round(nodes * Math.Pow(Growth, Level)) | 1;
        return Level == 0 ? nodes : Math.Min(scaled, limit);
    }

    /// <summary>The nodes for all coefficients together, before any corners are left out.</summary>
    public double Points(Model model) => ScoreGrid.Points(model.RandomCoefficients.Count, Nodes(model));

    public string Describe(Model model) =>
        model.SamplesCoefficients
            ? Invariant($"{Nodes(model):N0} quasi-random draws of each person's coefficients, placed by her posterior")
        : Adaptive ? $"{Nodes(model)} values of each random coefficient, placed by each person's posterior"
        : $"a grid of {Nodes(model)} values of each random coefficient";
}
