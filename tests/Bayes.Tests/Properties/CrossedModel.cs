using Bayes.Mcmc;

namespace Bayes.Tests.Properties;

/// <summary>A small model with a random mix of all the <see cref="Features"/>.</summary>
/// <remarks>Each feature has its own random stream, so a failure can be narrowed down by leaving names out.</remarks>
internal sealed record CrossedModel(int Seed, IReadOnlySet<string> Names)
{
    /// <summary>The share of models that ignore what features exclude, and so test the refusals.</summary>
    private const double Reckless = 0.08;

    /// <summary>A mix that costs more than this is kept the less often the more it costs.</summary>
    private const double Affordable = 4;

    private const double MaxCost = 100;

    public static CrossedModel Draw(int seed)
    {
        var random = new RandomStream(seed);
        while (true)
        {
            var reckless = random.NextDouble() < Reckless;
            var names = new HashSet<string>();
            var cost = 1.0;
            foreach (var feature in Features.All)
            {
                var fits = feature.Needs.All(names.Contains) && (reckless || !feature.Excludes.Any(names.Contains));
                if (random.NextDouble() < feature.Probability && fits && names.Add(feature.Name))
                    cost *= feature.Cost;
            }

            if (cost <= MaxCost && random.NextDouble() < Math.Pow(Affordable / cost, 1.5))
                return new(seed, names);
        }
    }

    public ModelDraft Write(Presentation presentation)
    {
        var draft = new ModelDraft(Names, presentation);
        foreach (var feature in Features.All.Where(feature => Names.Contains(feature.Name)))
        {
            draft.Random = new(Seed, StreamOf(feature));
            feature.Add(draft);
        }

        return draft;
    }

    public override string ToString() =>
        $"seed {Seed}: {string.Join(", ", Features.All.Where(IsOptional).Select(feature => feature.Name))}";

    private static int StreamOf(Feature feature) => feature.Name.Aggregate(1, (hash, letter) => (hash * 31 + letter) % 1_000_003) + 1;

    private bool IsOptional(Feature feature) => feature.Probability < 1 && Names.Contains(feature.Name);
}
