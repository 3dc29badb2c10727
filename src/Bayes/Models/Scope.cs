using System.Runtime.CompilerServices;
using Bayes.Formulas;
using Bayes.Input;

namespace Bayes.Models;

/// <summary>The model's one namespace. It turns formulas into expressions, with definitions written out in place.</summary>
internal sealed class Scope : IFormulaExtension
{
    private readonly OrderedDictionary<string, Symbol> names = [];
    private readonly Dictionary<string, Expr> expanded = [];
    private readonly List<string> expanding = [];
    private readonly List<OptionDeclaration> options = [];
    private readonly Dictionary<string, Expr[]> derivedElements = [];

    /// <summary>Names that a policy may replace.</summary>
    public IEnumerable<string> Replaceable =>
        names
            .Where(name => name.Value.Kind is "parameter" or "definition" or "covariate")
            .SelectMany(name => name.Value.Option is null ? name.Value.Keys(name.Key) : name.Value.Keys(name.Key).Prepend(name.Key));

    /// <summary>Null in an infinite horizon.</summary>
    public Expr? Period => names.GetValueOrDefault("period")?.Values[0];

    public static void RequireName(Declaration entry, string kind)
    {
        if (!FormulaParser.IsName(entry.Name))
            throw entry.KeyError(
                $"{Wording.Quote(entry.Name)} cannot name a {kind}. "
                    + "Use letters, digits and '_', starting with a letter; 'and', 'or' and 'not' are taken."
            );
    }

    public void Declare(Declaration entry, string kind, Expr value) => Declare(entry, new(kind, [value]));

    public void DeclareOption(OptionDeclaration option, Expr level)
    {
        Declare(option, "choice's option", level);
        options.Add(option);
    }

    /// <summary>A covariate with an element for each value of an option. Without an index, it is that of the choice considered.</summary>
    /// <param name="entry">The covariate.</param>
    /// <param name="values">By value of the option.</param>
    /// <param name="option">The option.</param>
    /// <param name="level">The option's value under the choice considered.</param>
    /// <param name="choices">By value of the option: a choice that has it.</param>
    public void DeclareByOption(Declaration entry, Expr[] values, OptionDeclaration option, Expr level, int[] choices) =>
        Declare(
            entry,
            new("covariate", values, Array.ConvertAll(option.Labels, label => $"[{label}]")) { Option = new(option.Values, level, choices) }
        );

    /// <summary>A price or a total. Without an index, one that has elements is that of the person's own option or state.</summary>
    /// <param name="aggregate">The entry.</param>
    /// <param name="kind">Which of the two it is.</param>
    /// <param name="value">By position among all the elements of that kind.</param>
    public void DeclareAggregate(Aggregate aggregate, string kind, Func<int, Expr> value)
    {
        Expr[] values = [.. Enumerable.Range(aggregate.Offset, aggregate.Count).Select(value)];
        Declare(
            aggregate.Declaration,
            aggregate.Level is { } level
                ? new(kind, [], Lookup: use => ElementByOption(use, values, new(aggregate.Values, level, [])))
                : new(kind, values)
        );
    }

    /// <summary>The year of a policy, unless the model has its own use for that name.</summary>
    public void DeclareYear(Expr year)
    {
        Expr Lookup(NameUse use) =>
            use is { Formula.IsOfPolicy: true, Index: null }
                ? year
                : throw use.Error("'year' is a number that only a policy can use, but appears", "The model itself is a steady state.");
        names.TryAdd("year", new("year", [], Lookup: Lookup));
    }

    /// <summary>A vector or a matrix, whose elements' keys are its name and a suffix such as "[2]".</summary>
    public void DeclareElements(Declaration entry, Expr[] values, string[] suffixes) => Declare(entry, new("parameter", values, suffixes));

    /// <summary>A name whose value is built from other formulas, and so must be built again under a policy.</summary>
    public void DeclareDerived(Declaration entry, string kind, Func<Scope, Expr> derive) => Declare(entry, new(kind, [], Derive: derive));

    /// <summary>A column of a table, which resolves its own index.</summary>
    public void DeclareColumn(Declaration entry, Func<NameUse, Expr> lookup) => Declare(entry, new("table's column", [], Lookup: lookup));

    public bool IsColumn(string name) => names.GetValueOrDefault(name)?.Kind == "table's column";

    /// <summary>A vector of such values.</summary>
    public void DeclareDerivedElements(Declaration entry, string[] suffixes, Func<Scope, Expr[]> derive) =>
        Declare(entry, new("parameter", [], suffixes, DeriveElements: derive));

    /// <summary>Null if the name is not that of a vector.</summary>
    public int? VectorLength(string name) =>
        names.GetValueOrDefault(name) is { IsMatrix: false, Option: null } symbol ? symbol.Suffixes?.Length : null;

    /// <summary>The lower triangle of an lkj parameter; null if the name is not one.</summary>
    public Expr[]? Correlation(string name) => names.GetValueOrDefault(name) is { IsMatrix: true } symbol ? symbol.Values : null;

    /// <summary>A vector's number of elements; null if the name is not a vector's.</summary>
    public int? Length(string name) =>
        names.GetValueOrDefault(name) is { IsVector: true, IsMatrix: false } symbol ? symbol.Values.Length : null;

    public void Define(Declared<Formula> entry) => Declare(entry, new("definition", [], Definition: entry.Value));

    public void DeclarePeriod(Expr period) => names["period"] = new("period", [period]);

    /// <summary>
    /// This scope under a policy. A parameter's new value is in terms of the baseline. A definition's is in terms of the
    /// policy, where its own name means its old formula.
    /// </summary>
    public Scope Under(IReadOnlyDictionary<string, Formula> changes)
    {
        var changed = new Scope();
        changed.options.AddRange(options);
        foreach (var (name, symbol) in names)
        {
            Expr? New(string key) => changes.TryGetValue(key, out var change) ? Bind(change, ~Uses.None) : null;
            changed.names[name] = symbol switch
            {
                { Definition: not null } => symbol with { Replacement = changes.GetValueOrDefault(name) },
                { Option: { } option } => symbol with
                {
                    Values =
                    [
                        .. symbol.Keys(name).Select((key, i) => (New(key) ?? New(name))?.Given(option.Choices[i]) ?? symbol.Values[i]),
                    ],
                },
                { Derive: not null } => New(name) is { } value ? new(symbol.Kind, [value]) : symbol,
                { DeriveElements: not null } => symbol.WithElements([.. symbol.Keys(name).Select(New)]),
                _ => symbol with { Values = [.. symbol.Keys(name).Zip(symbol.Values, (key, old) => New(key) ?? old)] },
            };
        }

        return changed;
    }

    /// <summary>The parameters whose new values read something that the same policy also changes, and so see its old value.</summary>
    public IEnumerable<string> ReadingOldValues(IReadOnlyDictionary<string, Formula> changes) =>
        from change in changes
        where names.GetValueOrDefault(change.Key)?.Definition is null
        let others = Under(changes.Where(other => other.Key != change.Key).ToDictionary())
        where !others.Bind(change.Value, ~Uses.None).Equals(Bind(change.Value, ~Uses.None))
        select change.Key;

    /// <summary>Resolves a formula, refusing any kind of name that it may not depend on.</summary>
    public Expr Bind(Formula formula, Uses allowed) => FormulaParser.Parse(formula, use => Resolve(use, allowed), this);

    /// <summary>Text in quotes is the number of the option's value that it spells.</summary>
    Expr IFormulaExtension.Text(NameUse literal)
    {
        var known = options.Where(option => option.IsText).SelectMany(option => option.Labels.Zip(option.Values)).ToList();
        return known
            .Where(label => label.First.Equals(literal.Name, StringComparison.OrdinalIgnoreCase))
            .Select(label => label.Second)
            .Distinct()
            .ToList() switch
        {
            [var only] => only,
            [] => throw literal.Error(
                $"{Wording.Quote(literal.Name)} is not a value of any option",
                Wording.Suggest(literal.Name, known.Select(label => label.First))
            ),
            _ => throw literal.Error($"{Wording.Quote(literal.Name)} is a value of several options", "Write its position instead, from 1."),
        };
    }

    public Expr Resolve(NameUse use, Uses allowed)
    {
        var value = Resolve(use);
        var forbidden = value.Uses & ~allowed;
        if (forbidden == Uses.None)
            return value;
        var (kind, advice) = DescribeForbidden(forbidden, allowed);
        throw use.Error($"'{use.Name}' brings in {kind}, which is not allowed", advice);
    }

    public Expr Resolve(NameUse use)
    {
        if (!names.TryGetValue(use.Name, out var symbol))
        {
            throw use.Name == "period"
                ? use.Error("'period' has no meaning in an infinite horizon, but appears", "Set periods = [first, last].")
                : use.Unknown(names.Keys);
        }

        if (symbol.Lookup is { } lookup)
            return lookup(use);
        if (symbol.IsMatrix)
            throw use.Error($"the correlation matrix '{use.Name}' can be used only as a 'correlation', but appears");
        if (symbol.Derive is { } derive && use.Index is null)
            return BuildOnce(use, () => derive(this));
        if (symbol.Option is { } option)
            return ElementByOption(use, symbol.Values, option);
        if (symbol.DeriveElements is { } deriveElements)
        {
            derivedElements[use.Name] = derivedElements.GetValueOrDefault(use.Name) ?? deriveElements(this);
            symbol = symbol with { Values = derivedElements[use.Name] };
        }

        if (symbol.IsVector != (use.Index is not null))
            throw use.Error(
                symbol.IsVector
                    ? $"the vector '{use.Name}' needs an index, as in {use.Name}[1],"
                    : $"'{use.Name}' is not a vector but has an index"
            );
        if (use.Index is not { } index)
            return symbol.Definition is null ? symbol.Values[0] : Expand(use, symbol);

        var keys = Enumerable.Range(1, symbol.Values.Length).Select(key => (double)key).ToArray();
        if (index.IsConstant && !keys.Contains(index.Value))
            throw use.Error($"'{use.Name}' has elements 1 to {keys.Length}, but element {Wording.Show(index.Value)} is asked for");
        return Expr.Pick(index, keys, symbol.Values);
    }

    private static Expr ElementByOption(NameUse use, Expr[] values, OptionIndex option)
    {
        var index = use.Index ?? option.Level;
        if (index.IsConstant && !option.Values.Contains(index.Value))
            throw use.Error($"'{use.Name}' has no value for {Wording.Show(index.Value)}, which is asked for");
        var ordered = option.Values.Zip(values).OrderBy(element => element.First).ToList();
        return Expr.Pick(index, [.. ordered.Select(element => element.First)], [.. ordered.Select(element => element.Second)]);
    }

    private (string Kind, string Advice) DescribeForbidden(Uses forbidden, Uses allowed)
    {
        if (forbidden.HasFlag(Uses.Input))
            return ("a total", "Only a price's formula can use totals. Give people a price that 'equals' it.");
        if (forbidden.HasFlag(Uses.Event))
            return ("an event", "Events are drawn after the choice, so only a state's 'next' can use them.");
        if (forbidden.HasFlag(Uses.Control))
            return ("a control", "Controls can enter utilities, outcomes' values, measures and continuous states' moves.");
        if (forbidden.HasFlag(Uses.Shock))
            return ("a shock", "Shocks can enter utilities, outcomes' values, measures and continuous states' moves.");
        if (forbidden.HasFlag(Uses.Choice))
            return ("the choice", "");
        if (forbidden.HasFlag(Uses.Column))
            return ("a state, a covariate or the period", "");
        var advice = allowed.HasFlag(Uses.Event)
            ? "Let the parameter set the probabilities of an event instead, or make the state continuous."
            : "";
        var hasPrices = names.Values.Any(symbol => symbol.Kind is "price" or "total");
        return (hasPrices ? "an estimated parameter, a price or the year" : "an estimated parameter", advice);
    }

    private void Declare(Declaration entry, Symbol symbol)
    {
        RequireName(entry, symbol.Kind);
        if (entry.Name == "period")
            throw entry.KeyError($"'period' is reserved, and cannot name a {symbol.Kind}.");
        if (!names.TryAdd(entry.Name, symbol))
            throw entry.KeyError($"'{entry.Name}' names both a {names[entry.Name].Kind} and a {symbol.Kind}. Rename one of them.");
    }

    /// <summary>A definition's value. Within a policy's replacement for it, its own name means the old formula.</summary>
    private Expr Expand(NameUse use, Symbol symbol) =>
        ReferenceEquals(use.Formula, symbol.Replacement)
            ? FormulaParser.Parse(symbol.Definition!, Resolve, this)
            : BuildOnce(use, () => FormulaParser.Parse(symbol.Replacement ?? symbol.Definition!, Resolve, this));

    /// <summary>Builds a name's value once, refusing cycles.</summary>
    private Expr BuildOnce(NameUse use, Func<Expr> build)
    {
        if (expanded.TryGetValue(use.Name, out var known))
            return known;
        if (expanding.Contains(use.Name))
        {
            // Starting from its first name in ordinal order, a cycle gets the same message wherever it is entered.
            var cycle = expanding.SkipWhile(name => name != use.Name).ToList();
            var first = cycle.IndexOf(cycle.Min(StringComparer.Ordinal)!);
            throw (names[cycle[first]].Definition ?? use.Formula).Error(
                0,
                $"a cycle ({string.Join(" -> ", cycle.Skip(first).Concat(cycle.Take(first + 1)))}) starts"
            );
        }

        if (expanding.Count == FormulaParser.MaxNesting || !RuntimeHelpers.TryEnsureSufficientExecutionStack())
            throw use.Error($"definitions are nested more than {FormulaParser.MaxNesting} deep");

        expanding.Add(use.Name);
        try
        {
            var value = build();
            expanded[use.Name] = value;
            return value;
        }
        finally
        {
            expanding.RemoveAt(expanding.Count - 1);
        }
    }

    /// <summary>An option's values, its value under the choice considered, and for each value a choice that has it.</summary>
    private sealed record OptionIndex(double[] Values, Expr Level, int[] Choices);

    /// <summary>What a name stands for: values, a definition with perhaps a policy's replacement, or a derivation.</summary>
    private sealed record Symbol(
        string Kind,
        Expr[] Values,
        string[]? Suffixes = null,
        Formula? Definition = null,
        Formula? Replacement = null,
        Func<Scope, Expr>? Derive = null,
        Func<NameUse, Expr>? Lookup = null,
        Func<Scope, Expr[]>? DeriveElements = null
    )
    {
        /// <summary>If its elements are by option.</summary>
        public OptionIndex? Option { get; init; }

        public bool IsVector => Suffixes is not null;

        public bool IsMatrix => Option is null && Suffixes is [var suffix, ..] && suffix.Contains(',');

        public IEnumerable<string> Keys(string name) => Suffixes?.Select(suffix => name + suffix) ?? [name];

        /// <summary>A derived vector, with those of its elements replaced that are not null here.</summary>
        public Symbol WithElements(Expr?[] replacements) =>
            this with
            {
                DeriveElements = within => [.. DeriveElements!(within).Zip(replacements, (old, given) => given ?? old)],
            };
    }
}
