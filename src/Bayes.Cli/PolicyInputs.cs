using Bayes.Input;

namespace Bayes.Cli;

/// <summary>The options that pick policies: the model's own, those in another file, or one given on the command line.</summary>
internal sealed class PolicyInputs(CommandBase command)
{
    private readonly Func<string[]?> names = command.Option<string[]>(
        "--policy",
        "NAME",
        "A policy of the model or of --file, or the name to give a --change. Repeatable."
    );
    private readonly Func<string?> file = command.Option<string>(
        "--file",
        "FILE",
        "A TOML file of [policies.NAME] tables, to use instead of the model's."
    );
    private readonly Func<string[]?> changes = command.Option<string[]>(
        "--change",
        "name=formula",
        "A policy given here: replaces a parameter or a [define] entry. Repeatable."
    );
    private readonly Func<int?> from = command.Option<int?>("--from", "T", "The first period of --change or --sweep.");
    private readonly Func<int?> until = command.Option<int?>("--until", "T", "Its last period.");
    private readonly Func<int?> announced = command.Option<int?>(
        "--announced",
        "T",
        "The period in which people learn of it. Default: --from, a surprise."
    );
    private readonly Func<string[]?> held = command.Option<string[]>("--hold", "PRICE", "A price that keeps its old value. Repeatable.");

    /// <summary>Whether any policy was asked for.</summary>
    public bool AnyGiven => names() is [_, ..] || file() is not null || changes() is [_, ..] || held() is [_, ..] || HasTiming;

    public string? Path => file();

    private bool HasTiming => (from() ?? until() ?? announced()) is not null;

    /// <summary>The policies asked for; with none, all of the model's, or for a sweep an empty one to build on.</summary>
    public IReadOnlyList<Policy> Choose(Model model, bool sweeping = false) =>
        [.. Named(model, sweeping).Select(policy => policy.Holding(held() ?? []))];

    private List<Policy> Named(Model model, bool sweeping)
    {
        if (changes() is [_, ..] || (sweeping && names() is not [_, ..] && file() is null))
            return [FromChanges()];
        if (HasTiming)
            throw new InputException("--from, --until and --announced time a --change or a --sweep. A named policy has its own timing.");

        var known = file() is { } path ? Policy.Load(path) : model.Policies;
        Policy Find(string name) =>
            known.GetValueOrDefault(name)
            ?? throw new InputException($"There is no policy {Wording.Quote(name)}. {Wording.Suggest(name, known.Keys)}");
        return names() is [_, ..] wanted ? [.. wanted.Distinct().Select(Find)] : [.. known.Values];
    }

    private Policy FromChanges()
    {
        if (file() is not null || names()?.Length > 1)
            throw new InputException("--change states one policy of its own, so it takes no --file and at most one --policy, as its name.");
        var set = new Dictionary<string, string>();
        foreach (var (key, formula) in (changes() ?? []).Select(change => ModelInputs.Split("--change", change, "name=formula")))
            set[key] = formula;
        return Policy.Create(names()?.FirstOrDefault() ?? "change", set, from(), until(), announced());
    }
}
