using Bayes.Formulas;
using Bayes.Input;
using Bayes.Mcmc.Priors;
using Bayes.Numerics;

namespace Bayes.Models;

/// <summary>One entry of <c>[parameters]</c> that has a prior.</summary>
/// <param name="Names">One for each element.</param>
/// <param name="Block">The prior and the transform.</param>
/// <param name="Start">The values to start from, or to evaluate at.</param>
/// <param name="Declaration">Where it is declared.</param>
internal sealed record EstimatedParameter(string[] Names, ParameterBlock Block, double[] Start, Declaration Declaration)
{
    /// <summary>The prior that replaces the block's own, if its arguments are not plain numbers.</summary>
    public ConditionalPrior? Conditional { get; init; }
}

/// <summary>Binds the parameters into a scope, with values given by the user in place of the file's.</summary>
internal sealed class ParameterBinder(Scope scope, IReadOnlyDictionary<string, double> given, int shockCount, double[]? centring)
{
    /// <summary>The most by which a share printed with three decimals is off.</summary>
    private const double ShareRounding = 5e-4;

    private List<RandomCoefficientDeclaration> varying = [];

    public List<EstimatedParameter> Estimated { get; } = [];

    public List<RandomCoefficient> RandomCoefficients { get; } = [];

    public List<string> FixedNames { get; } = [];

    public List<string> Warnings { get; } = [];

    /// <summary>The estimated parameters' starts as the file has them.</summary>
    public List<double> DeclaredStarts { get; } = [];

    public ConditionalPriorBinder Conditional { get; } = new(scope, centring);

    private IReadOnlyList<ParameterDeclaration> Entries { get; set; } = [];

    public void Bind(IReadOnlyList<ParameterDeclaration> entries, InputErrors errors)
    {
        Entries = entries;
        varying = [.. entries.OfType<RandomCoefficientDeclaration>()];

        // Fixed values come first, so that priors can use them, and random coefficients last.
        foreach (var entry in entries.OfType<FixedParameterDeclaration>())
            errors.Try(() => BindFixed(entry));
        foreach (var entry in entries.OfType<EstimatedParameterDeclaration>())
            errors.Try(() => BindEstimated(entry));
        foreach (var entry in varying)
            errors.Try(() => new RandomCoefficientBinder(scope, Estimated, RandomCoefficients).Bind(entry));
        errors.ThrowIfAny();
        BindConditional();

        var known = Estimated.SelectMany(parameter => parameter.Names).Concat(FixedNames).ToList();
        foreach (var (name, value) in given)
        {
            if (!known.Contains(name))
                throw new InputException($"There is no parameter {Wording.Quote(name)} to set. {Wording.Suggest(name, known)}");
            if (!double.IsFinite(value))
                throw new InputException($"The value given for '{name}' must be a finite number.");
        }
    }

    private static string[] Names(Declaration entry, int? size) =>
        size is { } count ? [.. Enumerable.Range(1, count).Select(element => $"{entry.Name}[{element}]")] : [entry.Name];

    private static string[] LowerTriangleNames(Declaration entry, int order) =>
        [.. from row in Enumerable.Range(1, order) from column in Enumerable.Range(1, row - 1) select $"{entry.Name}[{row},{column}]"];

    private void BindFixed(FixedParameterDeclaration entry)
    {
        var names = Names(entry, entry.IsVector ? entry.Values.Length : null);
        FixedNames.AddRange(names);
        Declare(entry, names, [.. Override(names, entry.Values).Select(Expr.Constant)]);
    }

    private void BindEstimated(EstimatedParameterDeclaration entry)
    {
        var offset = Estimated.Sum(earlier => earlier.Names.Length);
        var parameter = WithPrior(entry);
        Estimated.Add(parameter);
        Declare(entry, parameter.Names, [.. parameter.Names.Select((_, element) => Expr.Parameter(offset + element))]);
    }

    private void BindConditional()
    {
        Conditional.Bind(Estimated, DeclaredStarts);
        foreach (var prior in Conditional.Priors)
        {
            var index = Estimated.FindIndex(parameter => parameter.Block == prior.Block);
            var start = Override(Estimated[index].Names, [.. DeclaredStarts.GetRange(prior.Offset, prior.Block.Size)]);
            Estimated[index] = Estimated[index] with { Start = WithoutRounding(prior.Block, start), Conditional = prior };
        }
    }

    private void Declare(Declaration entry, string[] names, Expr[] values)
    {
        if (names[0] != entry.Name)
            scope.DeclareElements(entry, values, Array.ConvertAll(names, name => name[entry.Name.Length..]));
        else
            scope.Declare(entry, "parameter", values[0]);
    }

    private double[] Override(string[] names, double[] values) => [.. names.Zip(values, given.GetValueOrDefault)];

    private EstimatedParameter WithPrior(EstimatedParameterDeclaration entry)
    {
        var start = entry.Start;
        var size = entry.Size ?? (start is { IsList: true } ? start.Items.Length : null);
        var block = BindPrior(entry, size);
        var names = block switch
        {
            CorrelationBlock matrix => LowerTriangleNames(entry, matrix.Order),
            DirichletBlock => Names(entry, block.Size),
            _ => Names(entry, size),
        };
        double[] values = start switch
        {
            null => block.DefaultStart(),
            { IsList: false } => [.. names.Select(_ => start.Items[0][0])],
            { IsMatrix: false } => [.. start.Items.Select(item => item[0])],
            _ when block is CorrelationBlock => [.. start.Items.SelectMany((row, i) => row.Take(i))],
            _ => throw start.Error("is a matrix, which only an lkj prior takes."),
        };
        if (values.Length != names.Length)
            throw start!.Error($"has {values.Length} values, but the parameter has {names.Length}.");
        values = WithoutRounding(block, values);
        if (!block.Supports(values))
            throw (start?.Origin ?? entry.Origin).Error($"starts where its prior has zero density: it must be {block.Support}.");
        DeclaredStarts.AddRange(values);
        return new(names, block, WithoutRounding(block, Override(names, values)), entry);
    }

    /// <summary>Shares that were printed with a few digits miss a sum of 1 by their rounding, and are scaled to it.</summary>
    private static double[] WithoutRounding(ParameterBlock block, double[] values)
    {
        var sum = values.Sum();
        var isRounded = block is DirichletBlock && !block.Supports(values) && Math.Abs(sum - 1) <= ShareRounding * values.Length;
        return isRounded ? Array.ConvertAll(values, share => share / sum) : values;
    }

    private ParameterBlock BindPrior(EstimatedParameterDeclaration entry, int? size)
    {
        var (family, arguments) = Conditional.Read(entry, Entries);
        return family switch
        {
            "dirichlet" => BindDirichlet(entry, arguments, size),
            "lkj" => BindLkj(entry, arguments),
            _ => BindIndependent(entry, family, arguments, size),
        };
    }

    private static DirichletBlock BindDirichlet(EstimatedParameterDeclaration entry, double[] concentrations, int? size)
    {
        if ((entry.Lower?.Origin ?? entry.Upper?.Origin ?? entry.Ordered?.Origin) is { } extra)
            throw extra.Error("cannot be combined with a dirichlet prior.");
        if (concentrations is [var common] && size is { } count)
            concentrations = [.. Enumerable.Repeat(common, count)];
        var hasValidLength = concentrations.Length >= 2 && concentrations.Length == (size ?? concentrations.Length);
        if (!hasValidLength || !concentrations.All(alpha => alpha > 0 && double.IsFinite(alpha)))
            throw entry.Prior.Error(0, "impossible arguments", "Give dirichlet one positive number for each of two or more shares.");
        return new(concentrations);
    }

    private CorrelationBlock BindLkj(EstimatedParameterDeclaration entry, double[] arguments)
    {
        Origin?[] keys = [entry.Lower?.Origin, entry.Upper?.Origin, entry.Ordered is { Value: true } ordered ? ordered.Origin : null];
        foreach (var key in keys.OfType<Origin>())
            Warnings.Add($"'{key.Path}' is ignored by an lkj prior. To restrict a correlation, give it a prior of its own in a matrix.");
        var order = entry.Size ?? varying.Find(vector => vector.Correlation?.Value == entry.Name)?.Size ?? shockCount;
        if (arguments is [> 0 and < 1e6 and var shape] && order is >= 2 and <= Quadrature.MaxDimensions)
            return new(order, shape);
        throw entry.Prior.Error(
            0,
            "impossible arguments",
            "Give lkj one positive number, and use it for the correlation of two or more [shocks], or of a vector that varies over people."
        );
    }

    /// <summary>The same univariate prior for each element, truncated to the entry's bounds.</summary>
    private static IndependentBlock BindIndependent(EstimatedParameterDeclaration entry, string family, double[] arguments, int? size)
    {
        var formula = entry.Prior;
        if (!Prior.Families.ContainsKey(family))
        {
            var advice = FormulaParser.IsName(family)
                ? Wording.Suggest(family, [.. Prior.Families.Keys, "dirichlet", "lkj"])
                : "A fixed value takes no quotes.";
            throw formula.Error(0, $"unknown distribution {Wording.Quote(family)}", advice);
        }

        if (Prior.ValidationError(family, arguments) is { } problem)
            throw formula.Error(0, "impossible arguments", $"For {family}, {problem}.");

        var untruncated = Prior.Of(family, arguments);
        var lower = entry.Lower?.Value ?? double.NegativeInfinity;
        var upper = entry.Upper?.Value ?? double.PositiveInfinity;
        if (Math.Max(lower, untruncated.Lower) >= Math.Min(upper, untruncated.Upper))
            throw entry.Error("has bounds that leave its prior no room.");
        var ordered = entry.Ordered?.Value ?? false;
        if (ordered && size is null)
            throw entry.Error("is ordered, so it needs a 'size'.");
        return new IndependentBlock(untruncated.Truncated(lower, upper), size ?? 1, ordered);
    }
}
