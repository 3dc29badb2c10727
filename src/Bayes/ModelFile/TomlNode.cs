using System.Globalization;
using Bayes.Formulas;
using Bayes.Input;
using Tomlyn.Parsing;
using Tomlyn.Syntax;

namespace Bayes.ModelFile;

/// <summary>A TOML value that knows where it stands, and reads as the type asked for or says why it cannot.</summary>
internal sealed class TomlNode
{
    private readonly object value;
    private readonly Location keyLocation;

    /// <summary>Where a string's content starts, past its opening quotes. A formula's errors are located from there.</summary>
    private readonly Location textStart;

    private TomlNode(string key, string path, object value, Location location, Location keyLocation, Location textStart)
    {
        Key = key;
        Path = path;
        this.value = value;
        Location = location;
        this.keyLocation = keyLocation;
        this.textStart = textStart;
    }

    public string Key { get; }

    /// <summary>The dotted keys that lead here.</summary>
    public string Path { get; }

    public Location Location { get; }

    public Origin Origin => new(Key, Path, Location, keyLocation);

    public bool IsTable => value is OrderedDictionary<string, TomlNode>;

    public bool IsList => value is List<TomlNode>;

    public bool IsText => value is string;

    /// <summary>A table's entries, in the order written.</summary>
    public IEnumerable<TomlNode> Entries => Table.Values;

    public IReadOnlyList<TomlNode> Items => value as List<TomlNode> ?? throw Error("must be a list in square brackets.");

    public string Text => value as string ?? throw Error("must be text in quotes.");

    public bool Flag => value as bool? ?? throw Error("must be true or false.");

    public double Number => value is double number && !double.IsNaN(number) ? number : throw Error("must be a number, without quotes.");

    public double Finite => double.IsFinite(Number) ? Number : throw Error("must be a finite number.");

    public int Integer =>
        double.IsInteger(Number) && Math.Abs(Number) <= 1e9 ? (int)Number : throw Error("must be a whole number, at most a billion.");

    /// <summary>Text as it is, or a number or truth value as it would be written.</summary>
    public string Spelling =>
        value switch
        {
            double number => number.ToString("R", CultureInfo.InvariantCulture),
            bool flag => flag ? "true" : "false",
            _ => Text,
        };

    private OrderedDictionary<string, TomlNode> Table =>
        value as OrderedDictionary<string, TomlNode> ?? throw Error("must be a table of keys.");

    public TomlNode? this[string key] => Table.GetValueOrDefault(key);

    public static TomlNode Parse(SourceFile file)
    {
        DocumentSyntax document;
        try
        {
            // Text pasted from a word processor brings spaces that TOML does not know.
            var text = file.Text().Replace('\u00a0', ' ');
            TomlLimits.Require(text, file.Path);
            document = SyntaxParser.Parse(text, file.Path, validate: true);
        }
        catch (Tomlyn.TomlException error)
        {
            throw new InputException(file.Location, $"this is not valid TOML: {error.Message.ReplaceLineEndings(" ")}");
        }

        // Errors after the first mostly follow from it.
        if (document.Diagnostics.FirstOrDefault(message => message.Kind == DiagnosticMessageKind.Error) is { } first)
        {
            var cause = first.Message.ReplaceLineEndings(" ").TrimEnd('.');
            throw new InputException(
                Locate(first.Span, file.Path),
                $"this is not valid TOML: {cause}. Formulas, priors and other text go in straight quotes."
            );
        }

        var start = new Location(file.Path, 1);
        var root = new TomlNode("", "", new OrderedDictionary<string, TomlNode>(), start, start, start);
        root.AddAll(document.KeyValues);
        foreach (var table in document.Tables)
        {
            if (table is TableArraySyntax)
                throw new InputException(Locate(table.Name!.Span, file.Path), "a heading takes single square brackets.");
            var node = Parts(table.Name!).Aggregate(root, (parent, part) => parent.Descend(part));
            node.AddAll(table.Items);
        }

        return root;
    }

    public InputException Error(string predicate) => Origin.Error(predicate);

    public InputException KeyError(string message) => Origin.KeyError(message);

    public TomlNode Require(string key, string hint = "") =>
        this[key] ?? throw new InputException(Location, $"{(Path == "" ? "the model" : Wording.Quote(Path))} needs the key '{key}'{hint}.");

    /// <summary>The entries of a table within this one, if it is there.</summary>
    public IEnumerable<TomlNode> Section(string key) => this[key]?.Entries ?? [];

    /// <summary>Refuses any other key, since a misspelt one would silently leave a default in force.</summary>
    public TomlNode Allow(params string[] keys)
    {
        var errors = new InputErrors();
        var where = Path == "" ? "" : $" in [{Path}]";
        foreach (var entry in Entries.Where(entry => !keys.Contains(entry.Key)))
            errors.Add(entry.keyLocation, $"unknown key {Wording.Quote(entry.Key)}{where}. {Wording.Suggest(entry.Key, keys)}");
        errors.ThrowIfAny();
        return this;
    }

    public Formula Formula(string role) =>
        value switch
        {
            string text => new(text, textStart, role),
            bool flag => new(flag ? "1" : "0", Location, role),
            double.PositiveInfinity => new("1/0", Location, role),
            double.NegativeInfinity => new("-1/0", Location, role),
            double number when !double.IsNaN(number) => new(Spelling, Location, role),
            _ => throw Error("must be a number, or a formula in quotes."),
        };

    private static Location Locate(SourceSpan span, string file) => new(file, span.Start.Line + 1, span.Start.Column + 1);

    private static List<BareKeyOrStringValueSyntax> Parts(KeySyntax key) => [key.Key!, .. key.DotKeys.Select(dotted => dotted.Key!)];

    private static string Name(BareKeyOrStringValueSyntax part) =>
        (part is BareKeySyntax bare ? bare.Key?.Text : ((StringValueSyntax)part).Value) ?? "";

    private string PathTo(string key) => Path == "" ? key : $"{Path}.{key}";

    /// <summary>The table under one part of a dotted key, which is added if it is not there yet.</summary>
    private TomlNode Descend(BareKeyOrStringValueSyntax part)
    {
        var key = Name(part);
        var at = Locate(part.Span, Location.File);
        if (!Table.ContainsKey(key))
            Table[key] = new(key, PathTo(key), new OrderedDictionary<string, TomlNode>(), at, at, at);
        return Table[key];
    }

    private void AddAll(IEnumerable<KeyValueSyntax> pairs)
    {
        foreach (var pair in pairs)
        {
            var parts = Parts(pair.Key!);
            var parent = parts.SkipLast(1).Aggregate(this, (table, part) => table.Descend(part));
            var node = parent.Convert(Name(parts[^1]), pair.Value!, Locate(parts[^1].Span, Location.File));
            if (!parent.Table.TryAdd(node.Key, node))
                throw node.Error("is given twice.");
        }
    }

    private TomlNode Convert(string key, ValueSyntax syntax, Location keyAt)
    {
        var at = Locate(syntax.Span, Location.File);
        object content = syntax switch
        {
            StringValueSyntax text => text.Value ?? "",
            IntegerValueSyntax integer => (double)integer.Value,
            FloatValueSyntax number => number.Value,
            BooleanValueSyntax flag => flag.Value,
            ArraySyntax list => list.Items.Select(item => Convert(key, item.Value!, keyAt)).ToList(),
            InlineTableSyntax => new OrderedDictionary<string, TomlNode>(),
            _ => throw new InputException(at, $"{Wording.Quote(PathTo(key))} is a date or time, which a model file has no use for."),
        };
        var start = (syntax as StringValueSyntax)?.Token?.Text switch
        {
            ['"', '"', '"', '\n', ..] or ['\'', '\'', '\'', '\n', ..] => at with { Line = at.Line + 1, Column = 1 },
            ['"', '"', '"', ..] or ['\'', '\'', '\'', ..] => at with { Column = at.Column + 3 },
            _ => at with { Column = at.Column + 1 },
        };
        var node = new TomlNode(key, PathTo(key), content, at, keyAt, start);
        if (syntax is InlineTableSyntax inline)
            node.AddAll(inline.Items.Select(item => item.KeyValue!));
        return node;
    }
}
