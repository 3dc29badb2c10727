using Bayes.Input;
using Bayes.Mcmc.Diagnostics;

namespace Bayes;

/// <summary>The kept draws of some chains, all of one length.</summary>
public sealed class Draws
{
    /// <summary>The log likelihood that the chain used at each draw, which the audit holds against the exact one.</summary>
    internal const string LoglikColumn = "loglik__";

    private readonly OrderedDictionary<string, double[][]> columns = [];

    /// <summary>Chains of unequal length, as those of a run still going are, are cut to the shortest.</summary>
    internal Draws(IReadOnlyList<string> names, IReadOnlyList<double[][]> chains, int derived = 0)
    {
        Chains = chains.Count;
        PerChain = chains.Min(chain => chain[0].Length);
        Dropped = chains.Sum(chain => chain[0].Length - PerChain);
        foreach (var (column, name) in names.Index())
            columns[name] = [.. chains.Select(chain => chain[column].Length == PerChain ? chain[column] : chain[column][..PerChain])];
        ParameterNames = [.. names.Where(name => !name.EndsWith("__", StringComparison.Ordinal))];
        EstimatedNames = [.. ParameterNames.SkipLast(derived)];
    }

    /// <summary>
    /// The parameters, and then any derived quantities. The sampler's own columns, whose names end in two underscores, can be read too.
    /// </summary>
    public IReadOnlyList<string> ParameterNames { get; }

    /// <summary>The number of chains.</summary>
    public int Chains { get; }

    /// <summary>The number of draws in each chain.</summary>
    public int PerChain { get; }

    /// <summary>The number of NUTS transitions that diverged; null for other samplers.</summary>
    public int? Divergences => Has("divergent__") ? this["divergent__"].Count(flag => flag > 0) : null;

    /// <summary><see cref="ParameterNames"/> without the derived quantities.</summary>
    internal IReadOnlyList<string> EstimatedNames { get; }

    /// <summary><see cref="ParameterNames"/> without those derived quantities that are constant, or undefined at some draw.</summary>
    internal IReadOnlyList<string> PlottedNames =>
        [
            .. EstimatedNames,
            .. from name in ParameterNames.Skip(EstimatedNames.Count)
            let values = this[name]
            where values.All(double.IsFinite) && values.Any(value => value != values[0])
            select name,
        ];

    internal int Total => Chains * PerChain;

    internal int Dropped { get; }

    internal IEnumerable<string> StatisticNames => columns.Keys.Except(ParameterNames);

    /// <summary>All draws of a parameter, chain after chain.</summary>
    public IReadOnlyList<double> this[string name] => Statistics.Pool(ByChain(name));

    /// <summary>One chain's draws of a parameter; chains count from 0.</summary>
    public IReadOnlyList<double> this[string name, int chain] => ByChain(name)[chain].AsReadOnly();

    internal bool Has(string name) => columns.ContainsKey(name);

    internal double[][] ByChain(string name) =>
        columns.TryGetValue(name, out var chains)
            ? chains
            : throw new KeyNotFoundException($"There is no parameter '{name}'. {Wording.Suggest(name, ParameterNames)}");

    /// <summary>Up to so many draws, spread evenly over all chains, as indices for <see cref="At"/> and <see cref="Point"/>.</summary>
    /// <remarks>The midpoints of n equal strata of the N draws: ⌊(k + ½) N / n⌋, for k = 0 … n - 1.</remarks>
    internal int[] EvenlySpaced(int wanted)
    {
        var count = Math.Min(wanted, Total);
        return [.. Enumerable.Range(0, count).Select(k => (int)((2L * k + 1) * Total / (2L * count)))];
    }

    internal double At(string name, int draw) => columns[name][draw / PerChain][draw % PerChain];

    internal double[] Point(int draw) => [.. EstimatedNames.Select(name => At(name, draw))];
}
