using Bayes.Formulas;
using Bayes.Mcmc.Priors;
using Bayes.Numerics;
using Bayes.Shocks;

namespace Bayes.Models;

/// <summary>Binds the entries of <c>[parameters]</c> that vary over people, once every estimated parameter is in the scope.</summary>
internal sealed class RandomCoefficientBinder(Scope scope, IReadOnlyList<EstimatedParameter> estimated, List<RandomCoefficient> bound)
{
    public const int MaxCoefficients = Quadrature.MaxDimensions;

    /// <summary>Where the scores start in a parameter vector.</summary>
    private int ScoreOffset => estimated.Sum(parameter => parameter.Names.Length);

    public void Bind(RandomCoefficientDeclaration entry)
    {
        var total = bound.Count + (entry.Size ?? 1);
        if (total > MaxCoefficients)
            throw entry.Error($"brings the parameters that vary over people to {total}, and the limit is {MaxCoefficients}.");
        var firstScore = ScoreOffset + bound.Count;
        var coefficients = Elements(entry, firstScore, scope);
        RequireValidPopulation(entry, coefficients);
        bound.AddRange(coefficients);
        RequireLinearInScores();

        // A policy that moves the population's mean or sd moves each person's value, and she keeps her rank.
        Expr[] Values(Scope within) => Array.ConvertAll(Elements(entry, firstScore, within), coefficient => coefficient.Value);
        if (entry.Size is null)
            scope.DeclareDerived(entry, "parameter", within => Values(within)[0]);
        else
            scope.DeclareDerivedElements(entry, Array.ConvertAll(coefficients, element => element.Name[entry.Name.Length..]), Values);
    }

    private static RandomCoefficient[] Elements(RandomCoefficientDeclaration entry, int firstScore, Scope within)
    {
        var factor = CorrelationFactor(entry, within);
        RandomCoefficient Element(int index)
        {
            var population = NormalOrLognormal.Read(entry.Distribution, use => within.Resolve(AtElement(use, entry, index, within)));
            var loadings = factor?[index] ?? [Expr.One];
            var first = firstScore + index + 1 - loadings.Length;
            var score = Expr.Sum(loadings.Select((loading, k) => loading * Expr.Parameter(first + k)));
            return new(entry, entry.Size is null ? entry.Name : $"{entry.Name}[{index + 1}]", population, loadings, score);
        }

        return [.. Enumerable.Range(0, entry.Size ?? 1).Select(Element)];
    }

    /// <summary>In the distribution of a vector, a vector without an index stands for the element at hand.</summary>
    private static NameUse AtElement(NameUse use, RandomCoefficientDeclaration entry, int index, Scope within)
    {
        if (use.Index is not null || within.VectorLength(use.Name) is not { } length)
            return use;
        if (length == entry.Size)
            return use with { Index = index + 1 };
        throw entry.Size is null
            ? use.Error($"'{use.Name}' is a vector", $"Give '{entry.Name}' size = {length}, or use one element, as in {use.Name}[1].")
            : use.Error($"'{use.Name}' has {length} elements, but '{entry.Name}' has {entry.Size},");
    }

    /// <summary>The rows of L; null if the elements are independent.</summary>
    private static Expr[][]? CorrelationFactor(RandomCoefficientDeclaration entry, Scope within)
    {
        if (entry.Correlation is not { } name)
            return null;
        if (entry.Size is not { } size || size < 2)
            throw name.Error("is among the elements of one vector, so it needs a 'size' of 2 or more.");
        if (within.Correlation(name.Value) is not { } triangle || triangle.Length != size * (size - 1) / 2)
            throw name.Error($"must name a parameter with an lkj prior of size {size}, as in {entry.Name}_correlation = \"lkj(2)\".");
        int[] order = [.. Enumerable.Range(0, size)];
        Expr Entry(int i, int j) => i == j ? Expr.One : triangle[CorrelationBlock.Index(Math.Max(i, j), Math.Min(i, j))];
        return new Gaussian([], Array.ConvertAll(order, i => Array.ConvertAll(order, j => Entry(i, j)))).Cholesky(order);
    }

    private void RequireValidPopulation(RandomCoefficientDeclaration entry, RandomCoefficient[] coefficients)
    {
        var offset = 0;
        foreach (var parameter in estimated)
        {
            bool IsUnboundedSd(int element) =>
                coefficients.Any(coefficient => coefficient.Sd.Equals(Expr.Parameter(offset + element)))
                && parameter.Block.Marginal(element) is { Lower: < 0 };
            if (Enumerable.Range(0, parameter.Names.Length).Any(IsUnboundedSd))
                throw parameter.Declaration.Error($"is the sd of '{entry.Name}', so its prior must keep it positive. Add lower = 0.");
            if (parameter.Declaration.Name == entry.Correlation?.Value && !parameter.Block.Supports(parameter.Start))
                throw parameter.Declaration.Error($"is set to values that are not {parameter.Block.Support}.");
            offset += parameter.Names.Length;
        }
    }

    /// <summary>The methods for many coefficients take them to be jointly normal.</summary>
    private void RequireLinearInScores()
    {
        bool ReadsScore(Expr formula) => formula.Leaves(Op.Parameter).Any(index => index >= ScoreOffset);
        if (ScoreGrid.IsSampled(bound.Count) && bound.Find(other => ReadsScore(other.Mean) || ReadsScore(other.Sd)) is { } nested)
            throw nested.Declaration.Error(
                $"has a mean or sd that varies over people too, which at most {ScoreGrid.MaxProductDimensions} random coefficients allow. "
                    + "Use 'correlation', or combine independent ones in [define]."
            );
    }
}
