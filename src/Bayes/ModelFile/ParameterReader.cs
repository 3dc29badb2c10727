using Bayes.Models;

namespace Bayes.ModelFile;

/// <summary>Reads an entry of <c>[parameters]</c>.</summary>
internal static class ParameterReader
{
    private const int MaxVectorLength = 10_000;

    public static ParameterDeclaration Read(TomlNode entry)
    {
        if (entry.IsTable && entry["varies"] is { } varies)
            return ReadVarying(entry.Allow("varies", "size", "correlation"), varies);
        if (entry.Key.EndsWith("__", StringComparison.Ordinal))
            throw entry.KeyError("a parameter's name cannot end in two underscores, which mark the sampler's own columns in a chain file.");
        var role = $"the prior of '{entry.Key}'";
        if (entry.IsText)
            return new EstimatedParameterDeclaration(entry.Origin, entry.Formula(role));
        if (!entry.IsTable)
            return new FixedParameterDeclaration(entry.Origin, entry.Numbers(), entry.IsList);

        entry.Allow("prior", "start", "lower", "upper", "size", "ordered", "varies");
        var size = entry["size"]?.Integer;
        var length = size ?? (entry["start"] is { IsList: true } list ? list.Items.Count : 1);
        if (length is < 1 or > MaxVectorLength)
            throw entry.Error($"must have a size from 1 to {MaxVectorLength}.");
        var prior = entry.Require("prior", " (a fixed parameter is written name = 0.5)").Formula(role);
        return new EstimatedParameterDeclaration(entry.Origin, prior)
        {
            Start = entry["start"] is { } start ? ReadStart(start) : null,
            Size = size,
            Lower = entry["lower"] is { } lower ? new(lower.Origin, lower.Number) : null,
            Upper = entry["upper"] is { } upper ? new(upper.Origin, upper.Number) : null,
            Ordered = entry["ordered"] is { } ordered ? new(ordered.Origin, ordered.Flag) : null,
        };
    }

    private static RandomCoefficientDeclaration ReadVarying(TomlNode entry, TomlNode varies)
    {
        var size = entry["size"]?.Integer;
        if (size is < 1 or > RandomCoefficientBinder.MaxCoefficients)
            throw entry.Error($"varies over people, so it must have a size from 1 to {RandomCoefficientBinder.MaxCoefficients}.");
        return new(entry.Origin, varies.Formula($"the distribution of '{entry.Key}'"))
        {
            Size = size,
            Correlation = entry["correlation"] is { } name ? new(name.Origin, name.Text) : null,
        };
    }

    private static StartDeclaration ReadStart(TomlNode start)
    {
        var isMatrix = start.IsList && start.Items is [{ IsList: true }, ..];
        var items = isMatrix ? start.Items.Select(row => row.Numbers()) : start.Numbers().Select(number => new[] { number });
        return new(start.Origin, [.. items], start.IsList, isMatrix);
    }
}
