using Bayes.Inference;
using Bayes.Mcmc.Samplers;

namespace Bayes;

/// <summary>One mode of a posterior, described by the draws that are nearest to it.</summary>
public sealed class PosteriorMode
{
    private PosteriorMode(double weight, IReadOnlyDictionary<string, double> means)
    {
        Weight = weight;
        Means = means;
    }

    /// <summary>Its share of the draws.</summary>
    public double Weight { get; }

    /// <summary>The mean of each parameter and derived quantity over those draws.</summary>
    public IReadOnlyDictionary<string, double> Means { get; }

    /// <summary>The heaviest first. A mode that no draw is nearest to is left out.</summary>
    internal static PosteriorMode[] Of(Draws draws, Model model, PosteriorShape shape)
    {
        var modes = new StudentMixture(shape.Modes);
        int Nearest(int draw) => shape.Modes.Length == 1 ? 0 : modes.Classify(model.Priors.Unconstrain(draws.Point(draw)));
        double Mean(string name, IEnumerable<int> members) => members.Average(draw => draws.At(name, draw));
        return
        [
            .. from members in Enumerable.Range(0, draws.Total).GroupBy(Nearest)
            orderby members.Count() descending
            let means = draws.ParameterNames.ToDictionary(name => name, name => Mean(name, members))
            select new PosteriorMode((double)members.Count() / draws.Total, means),
        ];
    }

    /// <summary>A column for each mode.</summary>
    internal static TextTable ToTable(IReadOnlyList<PosteriorMode> modes, Summary summary) =>
        new(
            ["", .. modes.Select((_, k) => $"mode {k + 1}")],
            [
                ["weight", .. modes.Select(mode => new Cell(mode.Weight, 3))],
                .. summary.Parameters.Select(row =>
                    (Cell[])[row.Name, .. modes.Select(mode => Cell.RoundedBy(mode.Means[row.Name], row.Sd))]
                ),
            ]
        );
}
