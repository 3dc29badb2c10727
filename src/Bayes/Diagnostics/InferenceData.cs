using System.Text.RegularExpressions;
using Bayes.Output;
using PureHDF;

namespace Bayes.Diagnostics;

/// <summary>Writes draws as ArviZ's InferenceData: a netCDF-4 file, which is HDF5 with dimension scales.</summary>
internal static partial class InferenceData
{
    private static readonly Dictionary<string, string> ArvizNames = new()
    {
        ["accept_stat__"] = "acceptance_rate",
        ["stepsize__"] = "step_size",
        ["treedepth__"] = "tree_depth",
        ["n_leapfrog__"] = "n_steps",
        ["divergent__"] = "diverging",
    };

    public static void Write(Draws draws, string path)
    {
        // A vector is written as one variable if its elements are all there, in order.
        var parameters = draws
            .ParameterNames.GroupBy(name => Element().Replace(name, ""))
            .SelectMany(vector =>
                vector.SequenceEqual(vector.Select((_, i) => $"{vector.Key}[{i + 1}]"))
                    ? [(vector.Key, vector.ToArray(), IsVector: true)]
                    : vector.Select(name => (name, new[] { name }, IsVector: false))
            );
        var statistics = draws.StatisticNames.Select(name =>
            (ArvizNames.GetValueOrDefault(name, name.TrimEnd('_')), new[] { name }, false)
        );
        var file = new H5File { ["posterior"] = Group(draws, parameters), ["sample_stats"] = Group(draws, statistics) };
        AtomicFile.Write(path, stream => file.Write(stream, new H5WriteOptions(DefaultStringLength: 16)));
    }

    private static H5Group Group(Draws draws, IEnumerable<(string Name, string[] Columns, bool IsVector)> variables)
    {
        var group = new H5Group { Attributes = { ["inference_library"] = "Bayes" } };
        H5ObjectReference[] Dimension(string name, int length, int first) =>
            [
                new(
                    (H5Dataset)(
                        group[name] = new H5Dataset(Enumerable.Range(first, length).Select(i => (long)i).ToArray())
                        {
                            Attributes = { ["CLASS"] = "DIMENSION_SCALE" },
                        }
                    )
                ),
            ];
        var chain = Dimension("chain", draws.Chains, 0);
        var draw = Dimension("draw", draws.PerChain, 0);
        foreach (var (name, columns, isVector) in variables)
        {
            var key = name.Replace('/', '_') + (group.ContainsKey(name) ? "_" : "");
            var values = Enumerable.Range(0, draws.Total).SelectMany(index => columns.Select(column => draws.At(column, index))).ToArray();
            H5ObjectReference[][] dimensions = isVector ? [chain, draw, Dimension($"{key}_dim_0", columns.Length, 1)] : [chain, draw];
            ulong[] shape = [(ulong)draws.Chains, (ulong)draws.PerChain, (ulong)columns.Length];
            group[key] = new H5Dataset(values, fileDims: shape[..dimensions.Length]) { Attributes = { ["DIMENSION_LIST"] = dimensions } };
        }

        return group;
    }

    [GeneratedRegex(@"\[[0-9]+\]$")]
    private static partial Regex Element();
}
