using Bayes.Formulas;
using Bayes.Input;
using Bayes.Models;

namespace Bayes.ModelFile;

/// <summary>Reads a model file into a <see cref="ModelDeclaration"/>. It checks keys and types, and leaves formulas as text.</summary>
internal static class ModelFileReader
{
    private const int Format = 1;
    private const int MaxPeriods = 100_000;
    private const int MaxOutcomes = 60;

    private static readonly string[] Keys =
    [
        "format",
        "title",
        "discount",
        "periods",
        "terminal",
        "taste_scale",
        "parameters",
        "states",
        "events",
        "shocks",
        "define",
        "derived",
        "tables",
        "choices",
        "nests",
        "outcomes",
        "data",
        "measures",
        "policies",
        "controls",
        "solver",
        "covariates",
        "columns",
        "totals",
        "prices",
        "moments",
    ];

    /// <exception cref="InputException">The file is not TOML, or has keys or types that a model file does not.</exception>
    public static ModelDeclaration Read(SourceFile source, Func<string, SourceFile>? openTable = null)
    {
        var root = TomlNode.Parse(source);
        CheckTopLevel(root, source);

        // What fails is left out, so that several errors can be reported at once, and the declaration is then thrown away.
        var errors = new InputErrors();
        T? Try<T>(Func<T> read) => errors.Each([read], step => step()).FirstOrDefault();
        Section<T> Section<T>(string key, Func<TomlNode, T> read) => new((root[key] ?? root).Origin, errors.Each(root.Section(key), read));

        var shocks = root["shocks"]?.Allow("sd", "correlation", "nodes");
        var declaration = new ModelDeclaration(root.Origin, source)
        {
            Title = root["title"]?.Text ?? Path.GetFileName(Path.GetDirectoryName(Path.GetFullPath(source.Path))) ?? "",
            Periods = ReadPeriods(root["periods"]),
            SolverOptions = ReadSolverOptions(root),
            Parameters = Section("parameters", ParameterReader.Read),
            States = Section("states", StateReader.Read),
            Covariates = Try(() => CovariateReader.Read(root))!,
            Columns = Section("columns", entry => entry.Declare($"column '{entry.Key}'")),
            Data = Try(() => ReadDataLayout(root))!,
            Policies = Section("policies", ReadPolicy),
            Definitions = Section("define", entry => entry.Declare($"the definition of '{entry.Key}'")),
            Derived = Section("derived", entry => entry.Declare($"the derived quantity '{entry.Key}'")),
            Tables = Section("tables", entry => TableReader.Read(entry, openTable)),
            Discount = Try(() => root.Require("discount").Declare("the discount"))!,
            TasteScale = Try(() => ReadTasteScale(root)),
            Terminal = Try(() => ReadTerminal(root)),
            Events = Section("events", StateReader.ReadEvent),
            Shocks = new((shocks ?? root).Origin, errors.Each(shocks?.Require("sd").Entries ?? [], ReadShock)),
            Correlation = Try(() => ReadCorrelation(shocks?["correlation"])),
            Controls = Section("controls", ReadControl),
            Choices = Section("choices", ReadChoice),
            Nests = Section("nests", ReadNest),
            Measures = Section("measures", entry => entry.Declare($"measure '{entry.Key}'")),
            Outcomes = Section("outcomes", ReadOutcome),
            Totals = Section("totals", MarketReader.ReadTotal),
            Prices = Section("prices", MarketReader.ReadPrice),
            Moments = Section("moments", MomentReader.Read),
        };
        errors.ThrowIfAny();
        var hasCovariates = declaration.Covariates is not [] || declaration.Data.Chosen is not null;
        return hasCovariates ? declaration with { States = CovariateBinder.WithColumns(declaration) } : declaration;
    }

    /// <summary>An entry of <c>[policies]</c>.</summary>
    public static Policy ReadPolicy(TomlNode entry)
    {
        entry.Allow("set", "from", "until", "announced", "hold");
        var changes = entry
            .Section("set")
            .ToDictionary(change => change.Key, change => change.Formula($"the new value of {Wording.Quote(change.Key)}"));
        return new(entry.Key, entry.Location, changes, entry["from"]?.Integer, entry["until"]?.Integer, entry["announced"]?.Integer)
        {
            Held = [.. entry["hold"]?.Items.Select(item => item.Text) ?? []],
        };
    }

    private static void CheckTopLevel(TomlNode root, SourceFile source)
    {
        if (root["format"] is { Integer: not Format } format)
        {
            var advice = format.Integer > Format ? " Install a newer Bayes." : "";
            throw format.KeyError(
                $"this model file is in format {format.Integer}, but this version of Bayes reads format {Format}.{advice}"
            );
        }

        if (!root.Entries.Any())
            throw new InputException(source.Location, "the model file is empty.");
        root.Allow(Keys);
        if (!root.Section("choices").Any())
            throw new InputException(root.Location, "the model has no choices. Add a [choices.NAME] table with a 'utility' for each.");
        if (root.Section("outcomes").Count() > MaxOutcomes)
            throw root["outcomes"]!.Error($"has more than {MaxOutcomes} entries.");
    }

    private static (int First, int Last)? ReadPeriods(TomlNode? node)
    {
        if (node is null)
            return null;
        var (first, last) = node.Bounds();
        if (last - first >= MaxPeriods)
            throw node.Error("spans more than 100,000 periods. Leave it out for an infinite horizon.");
        return (first, last);
    }

    private static Declared<Formula>? ReadTasteScale(TomlNode root)
    {
        const string Hint = ", since it has [shocks]: 0 for no logit tastes on top of them";
        var node = root["shocks"] is null ? root["taste_scale"] : root.Require("taste_scale", Hint);
        return node?.Declare("the taste scale");
    }

    private static Declared<Formula>? ReadTerminal(TomlNode root)
    {
        if (root["terminal"] is not { } node)
            return null;
        if (root["periods"] is null)
            throw node.KeyError("'terminal' needs a finite horizon. Set periods = [first, last].");
        return node.Declare("the terminal value");
    }

    private static Declared<Formula> ReadShock(TomlNode entry) => entry.Declare($"the sd of shock '{entry.Key}'");

    private static CorrelationDeclaration? ReadCorrelation(TomlNode? node)
    {
        if (node is null)
            return null;
        if (node.IsText)
            return new(node.Origin, node.Text, []);
        return new(node.Origin, null, [.. node.Items.Select(row => row.Formulas("the correlation of the shocks"))]);
    }

    private static ControlDeclaration ReadControl(TomlNode entry) =>
        new(entry.Origin, entry.Allow("between").Require("between").Interval());

    private static ChoiceDeclaration ReadChoice(TomlNode entry) =>
        new(
            entry.Allow("utility", "available", "stop", "code", "options").Origin,
            entry.Require("utility").Declare($"the utility of choice '{entry.Key}'"),
            entry["available"]?.Declare($"the availability of choice '{entry.Key}'"),
            entry["stop"]?.Flag ?? false,
            entry["code"]?.Spelling.Trim(),
            [.. entry.Section("options").Select(CovariateReader.ReadOption)]
        );

    private static NestDeclaration ReadNest(TomlNode entry)
    {
        var choices = entry.Allow("choices", "scale").Require("choices");
        if (choices.Items.Count == 0)
            throw choices.Error("is an empty list.");
        return new(
            entry.Origin,
            [.. choices.Items.Select(item => new Declared<string>(item.Origin, item.Text))],
            entry.Require("scale").Declare($"the scale of nest '{entry.Key}'")
        );
    }

    private static OutcomeDeclaration ReadOutcome(TomlNode entry) =>
        new(
            entry.Allow("value", "when", "column", "error", "per").Origin,
            entry.Require("value").Formula($"the value of outcome '{entry.Key}'"),
            entry["when"]?.Declare($"'when' of outcome '{entry.Key}'"),
            entry["column"]?.Text ?? entry.Key,
            entry["error"]?.Declare($"the error of outcome '{entry.Key}'"),
            entry["per"] is { } per ? new(per.Origin, per.Text) : null
        );

    private static DataLayout ReadDataLayout(TomlNode root)
    {
        var table = root["data"]?.Allow("file", "person", "period", "choice", "where", "moves", "labelled", "chosen", "weight");
        var folder = Path.GetDirectoryName(root.Location.File) ?? "";
        bool? moves = table?["moves"]?.Text switch
        {
            null => null,
            "include" => true,
            "omit" => false,
            _ => throw table["moves"]!.Error("must be \"include\" or \"omit\"."),
        };
        return new(
            (table?["file"] ?? table ?? root).Location,
            table?["file"] is { } name ? Path.Combine(folder, name.Text.Replace('\\', '/')) : null,
            table?["person"]?.Text ?? "person",
            table?["period"]?.Text ?? "period",
            table?["choice"]?.Text ?? "choice",
            table?["where"]?.Formula("[data] where"),
            moves,
            root.Section("data").Select(entry => entry.Key).ToHashSet()
        )
        {
            Chosen = table?["chosen"]?.Text,
            Weight = table?["weight"]?.Text,
            Labelled = (table?.Section("labelled") ?? []).ToDictionary(entry => entry.Key, ReadLabelReading),
        };
    }

    private static LabelReading ReadLabelReading(TomlNode entry) =>
        entry.Text switch
        {
            "values" => LabelReading.Values,
            "labels" => LabelReading.Labels,
            "missing" => LabelReading.Missing,
            _ => throw entry.Error("must be \"labels\", \"values\" or \"missing\"."),
        };

    private static SolverOptions ReadSolverOptions(TomlNode root)
    {
        var table = root["solver"]?.Allow("method", "points", "paths");
        var nodes = root["shocks"]?["nodes"];
        var options = new SolverOptions(nodes?.Integer, ReadSolver(table?["method"]), table?["points"]?.Integer, table?["paths"]?.Integer);
        options.Validate(nodes?.Location, table?["points"]?.Location, table?["paths"]?.Location);
        return options;
    }

    private static EmaxSolver? ReadSolver(TomlNode? node)
    {
        if (node is null)
            return null;
        var solvers = Enum.GetValues<EmaxSolver>().ToDictionary(solver => Wording.Spell(solver));
        return solvers.TryGetValue(node.Text, out var known)
            ? known
            : throw node.Error($"cannot be {Wording.Quote(node.Text)}. {Wording.Suggest(node.Text, solvers.Keys)}");
    }
}
