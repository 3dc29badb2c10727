namespace Bayes.Models;

/// <summary>How the likelihood integrates over random coefficients. It is chosen once for a problem, so the likelihood is smooth.</summary>
/// <remarks>It is stored in a run's JSON, under these names.</remarks>
/// <param name="Adaptive">Whether each person has nodes of her own, placed by her posterior. Otherwise everyone shares one grid.</param>
/// <param name="Level">How many times the model's number of nodes is raised by half.</param>
/// <param name="EmaxKnots">With adaptive nodes, the values of each coefficient at which Emax is solved; 0 if none is needed.</param>
internal sealed record CoefficientRule(bool Adaptive = false, int Level = 0, int EmaxKnots = 0)
{
    private const double Growth = 1.5;

    /// <summary>The nodes for each coefficient. They stop growing where the grid would be too large.</summary>
    public int Nodes(Model model)
    {
        var nodes = model.CoefficientNodes;
        var scaled = (int)Math.Round(nodes * Math.Pow(Growth, Level)) | 1;
        return Level == 0 ? nodes : Math.Min(scaled, ScoreGrid.MaxNodes(model.RandomCoefficients.Count));
    }

    /// <summary>The nodes for all coefficients together, before any corners are left out.</summary>
    public double Points(Model model) => Math.Pow(Nodes(model), model.RandomCoefficients.Count);

    public string Describe(Model model) =>
        Adaptive
            ? $"{Nodes(model)} values of each random coefficient, placed by each person's posterior"
            : $"a grid of {Nodes(model)} values of each random coefficient";
}
