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
        var parameters = draws.ParameterNames.GroupBy(name => TrailingIndex().Replace(name, "")).SelectMany(Variables);
        var statistics = draws.StatisticNames.Select(name => new Variable(
            ArvizNames.GetValueOrDefault(name, name.TrimEnd('_')),
            [name],
            IsVector: false
        ));
        var file = new H5File { ["posterior"] = Group(draws, parameters), ["sample_stats"] = Group(draws, statistics) };

        // HDF5 is written out of order, which a pipe would not allow.
        using var content = new MemoryStream();
        file.Write(content, new H5WriteOptions(DefaultStringLength: 16));
        OutputFile.Write(path, content.WriteTo);
    }

    /// <summary>A vector is written as one variable if its elements are all there, in order.</summary>
    private static IEnumerable<Variable> Variables(IGrouping<string, string> elements)
    {
        var complete = elements.SequenceEqual(elements.Select((_, i) => $"{elements.Key}[{i + 1}]"));
        if (complete)
            return [new(elements.Key, [.. elements], IsVector: true)];
        return elements.Select(name => new Variable(name, [name], IsVector: false));
    }

    private static H5Group Group(Draws draws, IEnumerable<Variable> variables)
    {
        var group = new H5Group { Attributes = { ["inference_library"] = "Bayes" } };
        H5ObjectReference[] AddDimension(string name, int length, int first)
        {
            var labels = Enumerable.Range(first, length).Select(i => (long)i).ToArray();
            var scale = new H5Dataset(labels) { Attributes = { ["CLASS"] = "DIMENSION_SCALE" } };
            group[name] = scale;
            return [new(scale)];
        }

        var chain = AddDimension("chain", draws.Chains, 0);
        var draw = AddDimension("draw", draws.PerChain, 0);
        string Unused(string name) => group.ContainsKey(name) ? Unused(name + "_") : name;

        // A slash would start a group. Names that need no change are given out first.
        foreach (
            var (name, columns, isVector) in variables.OrderBy(variable => variable.Name.Contains('/') || group.ContainsKey(variable.Name))
        )
        {
            var key = Unused(name.Replace('/', '_'));
            var values = Enumerable.Range(0, draws.Total).SelectMany(index => columns.Select(column => draws.At(column, index))).ToArray();
            H5ObjectReference[][] dimensions = isVector
                ? [chain, draw, AddDimension(Unused($"{key}_dim_0"), columns.Length, 1)]
                : [chain, draw];
            ulong[] shape = [(ulong)draws.Chains, (ulong)draws.PerChain, (ulong)columns.Length];
            var isFlag = columns is ["divergent__"];
            object data = isFlag ? Array.ConvertAll(values, flag => (sbyte)(flag > 0 ? 1 : 0)) : values;
            var dataset = new H5Dataset(data, fileDims: shape[..dimensions.Length]) { Attributes = { ["DIMENSION_LIST"] = dimensions } };

            // netCDF has no booleans, and this is how xarray marks the bytes that stand for them.
            if (isFlag)
                dataset.Attributes["dtype"] = "bool";
            group[key] = dataset;
        }

        return group;
    }

    [GeneratedRegex(@"\[[0-9]+\]$")]
    private static partial Regex TrailingIndex();

    /// <summary>A netCDF variable, laid out by chain, draw and (for a vector) element, and the columns that fill it.</summary>
    private sealed record Variable(string Name, string[] Columns, bool IsVector);
}
