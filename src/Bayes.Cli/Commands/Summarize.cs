using System.CommandLine;
using Bayes.Output;
using Bayes.Runs;

namespace Bayes.Cli.Commands;

/// <summary><c>bayes summary</c>: summarises chains, or exports them.</summary>
internal sealed class Summarize : CommandBase
{
    private readonly Func<string[]> paths;
    private readonly Func<OutputFormat?> format;
    private readonly Func<string?> output;
    private readonly Func<bool> strict;

    public Summarize()
        : base("summary", "Print the summary and diagnostics of a run folder, or of any chain CSV files.")
    {
        paths = Argument<string[]>("RUN", "A run folder, or chain files.", ArgumentArity.OneOrMore);
        format = OneOf<OutputFormat>("--format", "A table for a paper, or the draws as ArviZ's InferenceData. Default: text.");
        output = Option<string>("--out", "FILE", "Write to this file. Default for netcdf: posterior.nc beside the chains.");
        strict = Flag("--strict", "Exit with status 3 if a diagnostic fails.");
    }

    protected override int Run(Terminal terminal)
    {
        var run = paths() is [var only] && !File.Exists(only) && Path.GetExtension(only) != ".csv" ? Bayes.Run.Open(only) : null;
        var summary = run?.Summary ?? Summary.OfFiles(paths());
        var chosenFormat = format() ?? OutputFormat.Text;
        var file = output()
            ?? (
                chosenFormat == OutputFormat.Netcdf
                    ? Path.Combine(run?.Folder ?? Path.GetDirectoryName(paths()[0]) ?? "", "posterior.nc")
                    : null
            );
        if (file is not null)
            Destination.RequireFile(file, paths(), AsJson);
        if (output() is null && File.Exists(file) && !DerivedFiles.IsExport(file))
            throw new InputException(new(file), "Bayes did not write this file. Move it, or name another with --out.");
        string Table() => summary.ToTable(Enum.Parse<TableFormat>($"{chosenFormat}"));
        if (chosenFormat == OutputFormat.Netcdf)
            summary.SaveNetCdf(file!);
        else if (file is not null)
            OutputFile.WriteText(file, writer => writer.Write(Table()));

        if (AsJson)
            terminal.Print(RunOutput.ToJson(summary, run));
        else if (file is not null)
            Destination.Announce(terminal, file, $"Wrote {file}");
        else if (chosenFormat != OutputFormat.Text)
            terminal.Print(Table());
        else
            RunOutput.Print(terminal, summary, run);
        return RunOutput.PrintRemarks(terminal, summary, strict());
    }

    /// <summary>Each <see cref="TableFormat"/>, by the same name, and NetCDF.</summary>
    private enum OutputFormat
    {
        Text,
        Csv,
        Markdown,
        Latex,
        Netcdf,
    }
}
