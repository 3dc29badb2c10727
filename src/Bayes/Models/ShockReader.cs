using Bayes.Formulas;
using Bayes.Input;
using Bayes.Mcmc.Priors;
using Bayes.ModelFile;
using Bayes.Numerics;
using Bayes.Shocks;

namespace Bayes.Models;

/// <summary>Reads <c>[shocks]</c> and <c>[outcomes]</c>, and adds what must hold of them to a list of requirements.</summary>
internal sealed class ShockReader(TomlNode root, Scope scope, List<Requirement> requirements)
{
    private const Uses OfState = Uses.Parameter | Uses.Column;

    public static IEnumerable<TomlNode> Declared(TomlNode root) =>
        root["shocks"]?.Allow("sd", "correlation", "nodes").Require("sd").Entries ?? [];

    /// <summary>The parameters' priors, with any three in a row that are the correlations among three shocks joined into one.</summary>
    public static List<ParameterBlock> Blocks(TomlNode root, IReadOnlyList<EstimatedParameter> parameters)
    {
        var rows = root["shocks"]?["correlation"] is { IsList: true } matrix ? matrix.Items : [];
        var pairs = rows.SelectMany(
                (row, i) =>
                    (row.IsList ? row.Items : [])
                        .Take(i)
                        .Select((entry, j) => (Name: entry.IsText ? entry.Text.Trim() : "", Shocks: new[] { i, j }))
            )
            .ToLookup(pair => pair.Name, pair => pair.Shocks);
        var blocks = new List<ParameterBlock>();
        for (var at = 0; at < parameters.Count; at += blocks[^1] is TriangleBlock ? 3 : 1)
        {
            var three = parameters
                .Skip(at)
                .Take(3)
                .Where(one =>
                    one is { Names.Length: 1 } && one.Block.Marginal(0) is { Lower: <= -1, Upper: >= 1 } && pairs[one.Names[0]].Count() == 1
                )
                .ToList();
            var closes = three.Count == 3 && three.SelectMany(one => pairs[one.Names[0]].Single()).Distinct().Count() == 3;
            blocks.Add(closes ? new TriangleBlock(three.ConvertAll(one => one.Block)) : parameters[at].Block);
        }

        return blocks;
    }

    public Gaussian ReadLaw()
    {
        var entries = Declared(root).ToList();
        if (entries.Count >= Quadrature.MaxDimensions)
            throw root["shocks"]!.Error($"declares {entries.Count} shocks, and the limit is {Quadrature.MaxDimensions - 1}.");
        var sds = entries.ConvertAll(entry => scope.Bind(entry.Formula($"the sd of shock '{entry.Key}'"), OfState));
        foreach (var (entry, sd) in entries.Zip(sds).Where(shock => !shock.Second.Is(0)))
            requirements.Add(new(sd, 1e-150, 1e150, entry.Location, $"the sd of shock '{entry.Key}' is", "It must be positive."));

        var correlation = ReadCorrelation(entries.Count);
        return new(
            [.. sds.Select(_ => Expr.Zero)],
            [.. correlation.Select((row, i) => row.Select((entry, j) => entry * (sds[Math.Min(i, j)] * sds[Math.Max(i, j)])).ToArray())]
        );
    }

    /// <param name="entry">The outcome.</param>
    /// <param name="bind">Resolves a formula that may hold shocks.</param>
    /// <param name="available">Each choice's availability.</param>
    public Outcome ReadOutcome(TomlNode entry, Func<Formula, Expr> bind, IReadOnlyList<Expr> available)
    {
        entry.Allow("value", "when", "column", "error", "per");
        var value = bind(entry.Require("value").Formula($"the value of outcome '{entry.Key}'"));
        var when = entry["when"] is { } test ? scope.Bind(test.Formula($"'when' of outcome '{entry.Key}'"), Uses.Column | Uses.Choice) : 1;
        var outcome = new Outcome(value, when, null, InLogs: false, entry["per"] is { } per ? Divisor(per) : null);
        if (entry["error"]?.Formula($"the error of outcome '{entry.Key}'") is { } error)
        {
            outcome = FormulaParser.ParseCall(error, use => scope.Resolve(use, OfState | Uses.Choice))
                is
                    ("normal" or "lognormal", [var sd])
                    and var (kind, _)
                ? outcome with
                {
                    ErrorSd = sd,
                    InLogs = kind == "lognormal",
                }
                : throw error.Error(0, "expected normal(sd) or lognormal(sd)");
        }

        foreach (var (choice, open) in available.Index().Where(choice => !when.Given(choice.Index).Is(0)))
        {
            var given = outcome.Given(choice);
            var recorded = Expr.Weigh(open, when.Given(choice));
            if (given.ErrorSd is { } sd)
                requirements.Add(
                    new Requirement(
                        sd,
                        1e-150,
                        1e150,
                        entry["error"]!.Location,
                        $"the error sd of outcome '{entry.Key}' is",
                        "It must be positive."
                    ).Given(choice, recorded)
                );
            else if (MonotoneInverse.Of(given.Value, Expr.Input(0)) is null)
                throw entry.Error(
                    "has no 'error', so wherever it is recorded its value must be monotone in exactly one shock. Add error = \"normal(sd)\", or narrow 'when'."
                );
        }

        return outcome;
    }

    /// <summary>Two outcomes that are both seen exactly cannot reveal the same shock.</summary>
    public void RequireDistinct(IReadOnlyList<Outcome> outcomes, int choices)
    {
        for (var choice = 0; choice < choices; choice++)
        {
            var revealed = outcomes
                .Select(outcome => outcome.Given(choice))
                .Where(given => given.ErrorSd is null && !given.When.Is(0))
                .SelectMany(given => given.Value.Leaves(Op.Shock));
            if (revealed.CountBy(shock => shock).Any(shock => shock.Value > 1))
                throw root["outcomes"]!.Error("has two outcomes that reveal the same shock exactly. Give one of them an 'error'.");
        }
    }

    private int Divisor(TomlNode per)
    {
        var outcomes = root.Section("outcomes").ToList();
        return outcomes.FindIndex(other => other.Key == per.Text && other["per"] is null) is >= 0 and var index
            ? index
            : throw per.Error(
                $"must name another outcome, with no 'per' of its own. {Wording.Suggest(per.Text, outcomes.Where(other => other["per"] is null).Select(other => other.Key))}"
            );
    }

    private Expr[][] ReadCorrelation(int size)
    {
        Expr[][] Build(Func<int, int, Expr> below) =>
            [
                .. Enumerable
                    .Range(0, size)
                    .Select(i => Enumerable.Range(0, size).Select(j => i == j ? 1 : below(Math.Max(i, j), Math.Min(i, j))).ToArray()),
            ];
        if (root["shocks"]?["correlation"] is not { } node)
            return Build((_, _) => 0);
        if (node.IsText)
        {
            return scope.Correlation(node.Text) is { } triangle && triangle.Length == size * (size - 1) / 2
                ? Build((i, j) => triangle[CorrelationBlock.Place(i, j)])
                : throw node.Error($"must be a matrix, or name a parameter with an lkj prior of size {size}.");
        }

        if (node.Items.Count != size || node.Items.Any(row => row.Items.Count != size))
            throw node.Error($"must have {size} rows of {size}, in the order of 'sd'.");
        var entries = node
            .Items.Select(row => row.Items.Select(item => scope.Bind(item.Formula("the correlation of the shocks"), OfState)).ToArray())
            .ToArray();
        var matrix = Build((i, j) => entries[i][j]);
        if (!matrix.SelectMany(row => row).SequenceEqual(entries.SelectMany(row => row)))
            throw node.Error("must be symmetric, with ones on its diagonal.");

        var pivots = new Gaussian([], matrix).Cholesky([.. Enumerable.Range(0, size)]).Select(row => row[^1]);
        requirements.Add(
            new(
                Expr.Reduce(Op.Min, [.. pivots], 1),
                1e-7,
                2,
                node.Location,
                "the shocks' correlation matrix is not positive definite",
                "No shock can be an exact combination of the others."
            )
            {
                ShowsValue = false,
            }
        );
        return matrix;
    }
}
