using Bayes.Formulas;
using Bayes.Mcmc.Priors;

namespace Bayes.Models;

/// <summary>Binds the priors whose arguments read other estimated parameters or whole vectors, once each has its place.</summary>
/// <remarks>Until then such a parameter has a block with stand-in arguments, which has the right size and support.</remarks>
/// <param name="scope">Holds all parameters.</param>
/// <param name="centring">See <see cref="SolverOptions.Centring"/>.</param>
internal sealed class ConditionalPriorBinder(Scope scope, double[]? centring)
{
    /// <summary>The ends of a uniform's stand-in.</summary>
    private const double Far = 1e300;

    private readonly HashSet<Declaration> deferred = [];

    /// <summary>The parameters being bound, each of which reads the next.</summary>
    private readonly List<Declaration> path = [];

    /// <summary>Each after any that it depends on.</summary>
    public List<ConditionalPrior> Priors { get; } = [];

    /// <summary>The parameters whose prior has an estimated spread, so that the joint mode misleads.</summary>
    public List<string> WithEstimatedSpread { get; } = [];

    /// <summary>A prior's family and arguments: numbers, or stand-ins if it has to be bound later.</summary>
    public (string Family, double[] Arguments) Read(EstimatedParameterDeclaration entry, IReadOnlyList<ParameterDeclaration> entries)
    {
        Expr Resolve(NameUse use)
        {
            var isFixed = !entries.Any(other => other.Name == use.Name && other is not FixedParameterDeclaration);
            return isFixed && !IsWholeVector(use) ? scope.Resolve(use) : Expr.Parameter(0);
        }

        var (family, terms) = FormulaParser.ParseCall(entry.Prior, Resolve);
        if (terms.All(term => term.IsConstant))
            return (family, [.. terms.Select(term => term.Value)]);
        if (family == "lkj")
            throw entry.Prior.Error(0, "an estimated parameter or a vector is used", "The argument of lkj must be a fixed number.");
        deferred.Add(entry);
        return (family, [.. terms.Select((_, k) => family == "uniform" ? Far * (2 * k - 1) : 1)]);
    }

    /// <summary>Binds the priors that were left, and puts their medians in place of the stand-ins' among the file's starts.</summary>
    public void Bind(IReadOnlyList<EstimatedParameter> parameters, List<double> starts)
    {
        var owners = parameters.SelectMany(parameter => parameter.Names.Select(_ => parameter)).ToList();
        foreach (var parameter in parameters)
            Bind(parameter, owners, starts);
    }

    private static void RequirePositiveParents(Formula prior, string family, Expr[][] byElement, List<EstimatedParameter> owners)
    {
        var names = Prior.Families.GetValueOrDefault(family);
        foreach (var (k, term) in byElement.SelectMany(terms => terms.Index()).Where(term => term.Item.Op == Op.Parameter))
        {
            var name = names?[k] ?? "concentration+";
            if (name.EndsWith('+') && owners[term.Index].Block.Marginal(0) is { Lower: < 0 })
                throw owners[term.Index]
                    .Declaration.Error($"is the {name[..^1]} in {prior.Role}, so its own prior must keep it positive. Add lower = 0.");
        }
    }

    private bool IsWholeVector(NameUse use) => use.Index is null && (scope.Length(use.Name) is not null || scope.IsColumn(use.Name));

    private void Bind(EstimatedParameter parameter, List<EstimatedParameter> owners, List<double> starts)
    {
        var entry = (EstimatedParameterDeclaration)parameter.Declaration;
        if (path.Contains(entry))
        {
            var cycle = path.SkipWhile(other => other != entry).Append(entry).Select(other => other.Name);
            throw entry.Prior.Error(0, $"a cycle ({string.Join(" -> ", cycle)}) starts", "No prior can depend on its own parameter.");
        }

        if (!deferred.Remove(entry))
            return;
        var calls = parameter.Names.Select((_, element) => Parse(entry, element, parameter.Names.Length)).ToList();
        var family = calls[0].Name;
        Expr[][] byElement = [.. calls.Select(call => call.Arguments.ToArray())];
        var parents = byElement.SelectMany(terms => terms).Distinct().SelectMany(term => term.Leaves(Op.Parameter)).Distinct().ToList();
        if (parents.Any(parent => parent >= owners.Count))
            throw entry.Prior.Error(0, "a parameter that varies over people is used", "Use its mean or its sd.");
        if (path.Count == FormulaParser.MaxNesting)
            throw entry.Prior.Error(0, $"priors are nested more than {FormulaParser.MaxNesting} deep");
        RequirePositiveParents(entry.Prior, family, byElement, owners);
        path.Add(entry);
        parents.ForEach(parent => Bind(owners[parent], owners, starts));
        path.Remove(entry);

        var prior = Build(entry, parameter.Block, owners.IndexOf(parameter), family, byElement);
        Start(entry, prior, family, starts);
        Priors.Add(prior);
        var hasLocation = prior is ConditionalIndependent { Family.HasLocationAndScale: true };
        if (byElement.Any(terms => terms[(hasLocation ? ^1 : 0)..].Any(term => term.IsEstimated)))
            WithEstimatedSpread.Add(entry.Name);
    }

    /// <summary>One element's prior, in which a vector with no index stands for its own element of the same number.</summary>
    private (string Name, List<Expr> Arguments) Parse(EstimatedParameterDeclaration entry, int element, int size) =>
        FormulaParser.ParseCall(entry.Prior, use =>
        {
            if (!IsWholeVector(use))
                return scope.Resolve(use);
            if (scope.Length(use.Name) is { } length && length != size)
                throw use.Error(
                    $"the vector '{use.Name}' has {length} elements, but '{entry.Name}' has {size},",
                    $"Set size = {length}, or give an index, as in {use.Name}[1]."
                );
            return scope.Resolve(use with { Index = element + 1 });
        });

    private ConditionalPrior Build(EstimatedParameterDeclaration entry, ParameterBlock block, int offset, string family, Expr[][] byElement)
    {
        if (family == "dirichlet")
            return new ConditionalDirichlet(
                block,
                offset,
                new ParameterFormulas([.. byElement.Select((terms, i) => terms[i % terms.Length])])
            );

        var ordered = entry.Ordered is { Value: true };
        if (ordered && (family == "uniform" || byElement.Any(terms => !terms.SequenceEqual(byElement[0]))))
            throw entry.Ordered!.Error("needs one prior for all elements, with ends that are fixed.");
        var lower = entry.Lower?.Value ?? double.NegativeInfinity;
        var upper = entry.Upper?.Value ?? double.PositiveInfinity;
        if (family == "uniform")
        {
            var ends = byElement.SelectMany(terms => new[] { Expr.Max(terms[0], lower), Expr.Min(terms[1], upper) });
            return new ConditionalUniform(block, offset, new ParameterFormulas([.. ends]));
        }

        var whole = Prior.Of(family, [.. byElement[0].Select(_ => 1.0)]);
        var truncated = new TruncatedFamily(
            family,
            lower > whole.Lower ? lower : double.NegativeInfinity,
            upper < whole.Upper ? upper : double.PositiveInfinity
        );
        var arguments = new ParameterFormulas([.. byElement.SelectMany(terms => terms)]);
        return truncated is { HasLocationAndScale: true, IsTruncated: false } && !ordered && byElement.Any(terms => terms[^1].IsEstimated)
            ? new PartiallyCentred(block, offset, arguments, truncated, centring)
            : new ConditionalIndependent(block, offset, arguments, truncated, ordered);
    }

    private static void Start(EstimatedParameterDeclaration entry, ConditionalPrior prior, string family, List<double> starts)
    {
        var arguments = prior.Arguments.At([.. starts]);
        if (prior.ValidationError(arguments) is { } problem)
            throw entry.Prior.Error(0, "impossible arguments at the starting values", $"For {family}, {problem}.");
        foreach (var (element, value) in (entry.Start is null ? prior.DefaultStart(arguments) : []).Index())
            starts[prior.Offset + element] = value;
        if (!prior.Supports([.. starts]))
            throw (entry.Start?.Origin ?? entry.Origin).Error("starts where its prior has zero density, given the other starting values.");
    }
}
