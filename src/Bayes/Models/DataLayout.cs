using Bayes.Formulas;
using Bayes.Input;
using Bayes.ModelFile;

namespace Bayes.Models;

/// <summary>The <c>[data]</c> table: where the panel is, and what its columns are called.</summary>
internal sealed record DataLayout(Location Location, string? File, string Person, string Period, string Choice, Formula? Where, bool? Moves)
{
    public static DataLayout Read(TomlNode root)
    {
        var table = root["data"]?.Allow("file", "person", "period", "choice", "where", "moves");
        var file = table?["file"] is { } name
            ? Path.Combine(Path.GetDirectoryName(root.Location.File) ?? "", name.Text.Replace('\\', '/'))
            : null;
        bool? moves = table?["moves"] is not { } node
            ? null
            : node.Text switch
            {
                "include" => true,
                "omit" => false,
                _ => throw node.Error("must be \"include\" or \"omit\"."),
            };
        return new(
            (table?["file"] ?? table ?? root).Location,
            file,
            table?["person"]?.Text ?? "person",
            table?["period"]?.Text ?? "period",
            table?["choice"]?.Text ?? "choice",
            table?["where"]?.Formula("[data] where"),
            moves
        );
    }
}
