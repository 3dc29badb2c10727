using System.Text.Encodings.Web;
using System.Text.Json;
using System.Text.Json.Nodes;

namespace Bayes.Cli;

/// <summary>Results go to standard output; progress, notes and warnings to standard error.</summary>
internal sealed record Terminal(TextWriter Out, TextWriter Error, bool IsInteractive, CancellationToken Cancellation)
{
    private static readonly JsonSerializerOptions JsonStyle = new()
    {
        WriteIndented = true,
        Encoder = JavaScriptEncoder.UnsafeRelaxedJsonEscaping,
    };

    /// <summary>While true, an interruption waits for a checkpoint instead of ending the process.</summary>
    public bool HasWorkToSave { get; set; }

    /// <summary>Null where the stages of a set-up are not shown.</summary>
    public SetupDisplay? Setup { get; set; }

    public void Print(string text = "")
    {
        Out.WriteLine(Sanitise(text.TrimEnd('\n')));
        Out.Flush();
    }

    public void Print(TextTable table) => Print(table.Render(TableFormat.Text));

    /// <summary>Prints nothing for a model without prices or totals.</summary>
    public void Print(MarketValues? markets)
    {
        if (markets is not null)
            Print($"\n{markets.ToTable().Render(TableFormat.Text)}");
    }

    public void Print(JsonObject document) => Print(document.ToJsonString(JsonStyle));

    public void PrintError(string text) => Error.WriteLine(Sanitise(Flags.Translate(text)));

    public void PrintRemarks(IEnumerable<string> warnings, IEnumerable<string> notes)
    {
        foreach (var line in notes.Select(note => $"Note: {note}").Concat(warnings.Select(warning => $"Warning: {warning}")))
            PrintError(line);
    }

    /// <summary>Text from the user's files must not send control sequences to the terminal.</summary>
    private static string Sanitise(string text) =>
        text.Any(IsUnsafeControl) ? string.Concat(text.Select(letter => IsUnsafeControl(letter) ? '?' : letter)) : text;

    private static bool IsUnsafeControl(char letter) => char.IsControl(letter) && letter is not ('\n' or '\r');
}
