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
        bool IsCorrelation(EstimatedParameter parameter) =>
            parameter is { Names: [var name], Conditional: null }
            && parameter.Block.Marginal(0) is { Lower: <= -1, Upper: >= 1 }
            && pairs[name].Count() == 1;

        var blocks = new List<ParameterBlock>();
        var index = 0;
        while (index < parameters.Count)
        {
            var correlations = parameters.Skip(index).Take(3).Where(IsCorrelation).ToList();
            var shocks = correlations.SelectMany(correlation => pairs[correlation.Names[0]].Single()).Distinct();
            var isTriple = correlations.Count == 3 && shocks.Count() == 3;
            blocks.Add(isTriple ? new CorrelationTripleBlock(correlations.ConvertAll(one => one.Block)) : parameters[index].Block);
            index += isTriple ? 3 : 1;
        }

        return blocks;
    }

    /// <summary>The shocks' joint normal distribution, with mean 0 and covariance Σᵢⱼ = Rᵢⱼ σᵢ σⱼ.</summary>
    /// <remarks>The sds are multiplied in a fixed order, so that Σᵢⱼ and Σⱼᵢ are the same formula.</remarks>
    public Gaussian BindDistribution()
    {
        var entries = declared.Shocks.ToList();
        if (entries.Count >= Quadrature.MaxDimensions)
            throw declared.Shocks.Origin.Error($"declares {entries.Count} shocks, and the limit is {Quadrature.MaxDimensions - 1}.");
        var sds = entries.ConvertAll(entry => scope.Bind(entry.Value, OfState));
        foreach (var (entry, sd) in entries.Zip(sds).Where(shock => !shock.Second.Is(0)))
            requirements.Add(PositiveSd(sd, entry.Location, $"the sd of shock '{entry.Name}' is"));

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
            var (family, arguments) = FormulaParser.ParseCall(error, use => scope.Resolve(use, OfState | Uses.Choice));
            if (family is not ("normal" or "lognormal") || arguments is not [var errorSd])
                throw error.Error(0, "expected normal(sd) or lognormal(sd)");
            outcome = outcome with { ErrorSd = errorSd, InLogs = family == "lognormal" };
        }

        foreach (var (choice, isAvailable) in available.Index().Where(choice => !when.Given(choice.Index).Is(0)))
        {
            var given = outcome.Given(choice);
            var recorded = Expr.AbsorbingProduct(isAvailable, when.Given(choice));
            if (given.ErrorSd is { } sd)
            {
                var positive = PositiveSd(sd, entry.MeasurementError!.Location, $"the error sd of outcome '{entry.Name}' is");
                requirements.Add(positive.Given(choice, recorded));
            }
        }

        return outcome;
    }

    /// <summary>The limits keep the variance from underflow and overflow.</summary>
    private static Requirement PositiveSd(Expr sd, Location location, string subject) =>
        new(sd, 1e-150, 1e150, location, subject, "It must be positive.");

    /// <summary>The index of the outcome that a <c>per</c> key names.</summary>
    private int Divisor(Declared<string> per)
    {
        var outcomes = declared.Outcomes.ToList();
        var index = outcomes.FindIndex(other => other.Name == per.Value && other.Per is null);
        if (index >= 0)
            return index;
        var candidates = outcomes.Where(other => other.Per is null).Select(other => other.Name);
        throw per.Error($"must name another outcome, with no 'per' of its own. {Wording.Suggest(per.Value, candidates)}");
    }

    private Expr[][] BindCorrelation(int size)
    {
        Expr[][] FromLowerTriangle(Func<int, int, Expr> below) =>
            [
                .. Enumerable
                    .Range(0, size)
                    .Select(i => Enumerable.Range(0, size).Select(j => i == j ? 1 : below(Math.Max(i, j), Math.Min(i, j))).ToArray()),
            ];
        if (declared.Correlation is not { } node)
            return FromLowerTriangle((_, _) => 0);
        if (node.Parameter is { } name)
        {
            if (scope.Correlation(name) is not { } triangle || triangle.Length != size * (size - 1) / 2)
                throw node.Error($"must be a matrix, or name a parameter with an lkj prior of size {size}.");
            return FromLowerTriangle((i, j) => triangle[CorrelationBlock.Index(i, j)]);
        }

        if (node.Rows.Length != size || node.Rows.Any(row => row.Length != size))
            throw node.Error($"must have {size} rows of {size}, in the order of 'sd'.");
        var entries = Array.ConvertAll(node.Rows, row => Array.ConvertAll(row, entry => scope.Bind(entry, OfState)));
        var matrix = FromLowerTriangle((i, j) => entries[i][j]);
        if (!matrix.SelectMany(row => row).SequenceEqual(entries.SelectMany(row => row)))
            throw node.Error("must be symmetric, with ones on its diagonal.");

        // The matrix is positive definite exactly when the diagonal of its Cholesky factor is positive.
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
