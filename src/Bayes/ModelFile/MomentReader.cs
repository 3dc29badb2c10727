using Bayes.Formulas;
using Bayes.Models;

namespace Bayes.ModelFile;

/// <summary>Reads the entries of <c>[moments]</c>.</summary>
internal static class MomentReader
{
    public static MomentDeclaration Read(TomlNode entry)
    {
        entry.Allow("mean", "by", "regress", "on", "instruments", "absorb", "where", "observed", "se");
        var isMean = entry["mean"] is not null;
        if (isMean == entry["regress"] is not null)
            throw entry.Error("needs either 'mean' or 'regress'.");
        string[] others = isMean ? ["on", "instruments", "absorb"] : ["by"];
        if (others.Select(key => entry[key]).FirstOrDefault(node => node is not null) is { } misplaced)
            throw misplaced.Error(isMean ? "is for 'regress', not 'mean'." : "is for 'mean'. Give a regression 'where' or 'absorb'.");

        var role = $"moment '{entry.Key}'";
        Formula[] List(TomlNode? node) => node is null ? [] : node.IsList ? node.Formulas(role) : [node.Formula(role)];
        var (regressors, instruments) = (List(isMean ? null : entry.Require("on")), List(entry["instruments"]));
        if (!isMean && regressors is [])
            throw entry["on"]!.Error("is an empty list.");
        if (entry["instruments"] is { } node && instruments.Length < regressors.Length)
            throw node.Error("must have as many entries as 'on', or more. List the regressors that are their own instruments too.");
        return new(entry.Origin, entry[isMean ? "mean" : "regress"]!.Formula(role))
        {
            Regressors = regressors,
            Instruments = instruments,
            Groups = List(entry[isMean ? "by" : "absorb"]),
            Where = entry["where"]?.Formula(role),
            Published = (entry["observed"] ?? entry["se"]) is null ? null : ReadPublished(entry.Require("observed"), entry.Require("se")),
        };
    }

    private static (Declared<double[]>, double[]) ReadPublished(TomlNode observed, TomlNode se) =>
        se.Numbers().Length == observed.Numbers().Length && se.Numbers().All(error => error > 0)
            ? (new(observed.Origin, observed.Numbers()), se.Numbers())
            : throw se.Error("must have a positive number for each of 'observed'.");
}
