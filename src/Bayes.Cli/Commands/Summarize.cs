using System.CommandLine;

namespace Bayes.Cli.Commands;

internal sealed class Summarize : Verb
{
    private readonly Func<string[]> paths;
    private readonly Func<TableFormat?> format;
    private readonly Func<bool> strict;

    public Summarize()
        : base("summary", "Print the summary and diagnostics of a run folder, or of any chain CSV files.")
    {
        paths = Argument<string[]>("RUN", "A run folder, or chain files.", ArgumentArity.OneOrMore);
        format = OneOf<TableFormat>("--format", "The form of the table. Default: text.");
        strict = Flag("--strict", "Exit with status 3 if a diagnostic fails.");
    }

    protected override int Run(Terminal terminal)
    {
        var run = paths() is [var only] && !File.Exists(only) && Path.GetExtension(only) != ".csv" ? Bayes.Run.Open(only) : null;
        var summary = run?.Summary ?? Summary.OfFiles(paths());
        if (AsJson)
            terminal.Print(RunOutput.ToJson(summary, run));
        else if (format() is { } form and not TableFormat.Text)
            terminal.Print(summary.ToTable(form));
        else
            RunOutput.Print(terminal, summary, run);
        return RunOutput.Conclude(terminal, summary, strict());
    }
}
