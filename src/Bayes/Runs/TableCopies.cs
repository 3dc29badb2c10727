using Bayes.Input;

namespace Bayes.Runs;

/// <summary>A run's copy of one of its model's tables.</summary>
/// <param name="Name">The table's name.</param>
/// <param name="File">The copy's name in the run's folder.</param>
/// <param name="Sha256">The hash of its content.</param>
internal sealed record TableCopy(string Name, string File, string Sha256);

/// <summary>Keeps a model's tables with its run, so that the folder stands alone.</summary>
internal static class TableCopies
{
    /// <summary>Null if the model has no tables. The copies are numbered, since names may differ only in letter case.</summary>
    public static TableCopy[]? Of(Model model)
    {
        static string Extension(SourceFile source) =>
            Path.GetExtension(source.Path) is { Length: > 1 and < 10 } extension && extension[1..].All(char.IsAsciiLetterOrDigit)
                ? extension.ToLowerInvariant()
                : ".csv";
        var copies = model.Declaration.Tables.Select(
            (table, i) => new TableCopy(table.Name, $"table-{i + 1}{Extension(table.Source)}", table.Source.Hash)
        );
        return model.Declaration.Tables.Count == 0 ? null : [.. copies];
    }

    /// <summary>Each copy's path, and what it should hold.</summary>
    public static IEnumerable<(string File, SourceFile Source)> Files(RunRecord record, RunFolder folder, Model model) =>
        (record.Tables ?? []).Zip(model.Declaration.Tables, (copy, table) => (folder.In(Path.GetFileName(copy.File)), table.Source));

    public static SourceFile Open(RunRecord record, RunFolder folder, string name) =>
        record.Tables?.FirstOrDefault(copy => copy.Name == name) is { } found
            ? RunFolder.ReadCopy(folder.In(Path.GetFileName(found.File)), found.Sha256)
            : throw new InputException(new(folder.RecordFile), $"this record is damaged: it lists no copy of table '{name}'.");

    /// <summary>Adds an error for each table that is not as it was when the run began.</summary>
    public static void RequireUnchanged(RunRecord earlier, RunFolder folder, Model model, InputErrors errors)
    {
        foreach (var table in model.Declaration.Tables)
        {
            if (earlier.Tables?.FirstOrDefault(copy => copy.Name == table.Name) is { } kept && kept.Sha256 != table.Source.Hash)
                errors.Add(
                    table.Source.Location,
                    $"table '{table.Name}' has changed since the run began, so it cannot be resumed. "
                        + $"The run's own is {folder.In(kept.File)}."
                );
        }
    }
}
