using Bayes.Formulas;
using Bayes.Input;
using Bayes.Mcmc.Priors;
using Bayes.Numerics;
using Bayes.Shocks;

namespace Bayes.Models;

/// <summary>Binds <c>[shocks]</c> and <c>[outcomes]</c>, and adds what must hold of them to a list of requirements.</summary>
internal sealed class ShockBinder(ModelDeclaration declared, Scope scope, List<Requirement> requirements)
{
    private const Uses OfState = Uses.Parameter | Uses.Column;

    /// <summary>The parameters' priors, with any three in a row that are the correlations among three shocks joined into one.</summary>
    public static List<ParameterBlock> Blocks(ModelDeclaration declared, IReadOnlyList<EstimatedParameter> parameters)
    {
        var rows = declared.Correlation?.Rows ?? [];
        var pairs = rows.SelectMany((row, i) => row.Take(i).Select((entry, j) => (Name: entry.Text.Trim(), Shocks: new[] { i, j })))
            .ToLookup(pair => pair.Name, pair => pair.Shocks);
        var blocks = new List<ParameterBlock>();
        for (var at = 0; at < parameters.Count; at += blocks[^1] is CorrelationTripleBlock ? 3 : 1)
        {
            var three = parameters
                .Skip(at)
                .Take(3)
                .Where(one =>
                    one is { Names.Length: 1 } && one.Block.Marginal(0) is { Lower: <= -1, Upper: >= 1 } && pairs[one.Names[0]].Count() == 1
                )
                .ToList();
            var closes = three.Count == 3 && three.SelectMany(one => pairs[one.Names[0]].Single()).Distinct().Count() == 3;
            blocks.Add(closes ? new CorrelationTripleBlock(three.ConvertAll(one => one.Block)) : parameters[at].Block);
        }

        return blocks;
    }

    public Gaussian BindDistribution()
    {
        var entries = declared.Shocks.ToList();
        if (entries.Count >= Quadrature.MaxDimensions)
            throw declared.Shocks.Origin.Error($"declares {entries.Count} shocks, and the limit is {Quadrature.MaxDimensions - 1}.");
        var sds = entries.ConvertAll(entry => scope.Bind(entry.Value, OfState));
        foreach (var (entry, sd) in entries.Zip(sds).Where(shock => !shock.Second.Is(0)))
            requirements.Add(new(sd, 1e-150, 1e150, entry.Location, $"the sd of shock '{entry.Name}' is", "It must be positive."));

        var correlation = BindCorrelation(entries.Count);
        return new(
            [.. sds.Select(_ => Expr.Zero)],
            [.. correlation.Select((row, i) => row.Select((entry, j) => entry * (sds[Math.Min(i, j)] * sds[Math.Max(i, j)])).ToArray())]
        );
    }

    /// <param name="entry">The outcome.</param>
    /// <param name="bind">Resolves a formula that may hold shocks.</param>
    /// <param name="available">Each choice's availability.</param>
    public Outcome BindOutcome(OutcomeDeclaration entry, Func<Formula, Expr> bind, IReadOnlyList<Expr> available)
    {
        var value = bind(entry.Value);
        var when = entry.When is { } test ? scope.Bind(test.Value, Uses.Column | Uses.Choice) : 1;
        var outcome = new Outcome(value, when, null, InLogs: false, entry.Per is { } per ? Divisor(per) : null);
        if (entry.MeasurementError?.Value is { } error)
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
            var recorded = Expr.AbsorbingProduct(open, when.Given(choice));
            if (given.ErrorSd is { } sd)
                requirements.Add(
                    new Requirement(
                        sd,
                        1e-150,
                        1e150,
                        entry.MeasurementError!.Location,
                        $"the error sd of outcome '{entry.Name}' is",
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
                throw declared.Outcomes.Origin.Error("has two outcomes that reveal the same shock exactly. Give one of them an 'error'.");
        }
    }

    private int Divisor(Declared<string> per)
    {
        var outcomes = declared.Outcomes.ToList();
        return outcomes.FindIndex(other => other.Name == per.Value && other.Per is null) is >= 0 and var index
            ? index
            : throw per.Error(
                $"must name another outcome, with no 'per' of its own. {Wording.Suggest(per.Value, outcomes.Where(other => other.Per is null).Select(other => other.Name))}"
            );
    }

    private Expr[][] BindCorrelation(int size)
    {
        Expr[][] Build(Func<int, int, Expr> below) =>
            [
                .. Enumerable
                    .Range(0, size)
                    .Select(i => Enumerable.Range(0, size).Select(j => i == j ? 1 : below(Math.Max(i, j), Math.Min(i, j))).ToArray()),
            ];
        if (declared.Correlation is not { } node)
            return Build((_, _) => 0);
        if (node.Parameter is { } name)
        {
            return scope.Correlation(name) is { } triangle && triangle.Length == size * (size - 1) / 2
                ? Build((i, j) => triangle[CorrelationBlock.Index(i, j)])
                : throw node.Error($"must be a matrix, or name a parameter with an lkj prior of size {size}.");
        }

        if (node.Rows.Length != size || node.Rows.Any(row => row.Length != size))
            throw node.Error($"must have {size} rows of {size}, in the order of 'sd'.");
        var entries = Array.ConvertAll(node.Rows, row => Array.ConvertAll(row, entry => scope.Bind(entry, OfState)));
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
