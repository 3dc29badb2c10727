using Bayes.Numerics;
using MathNet.Numerics;

namespace Bayes.Formulas;

/// <summary>Reverse differentiation that yields formulas, so derivatives run on the same SIMD blocks as values.</summary>
/// <remarks>
/// For L = Σₖ sₖ fₖ, with outputs fₖ and seeds sₖ, the adjoint of a node x is ∂L/∂x = Σ (∂L/∂y) ∂y/∂x over the nodes y that read it,
/// plus its seed if it is an output. Nodes are visited in reverse topological order, so each sum is complete before it is used.
/// Where y is inside an integral and x is outside, that term is also summed over the nodes of the integral's rule.
/// </remarks>
internal static class Derivatives
{
    /// <summary>The adjoint of each leaf of the varying kinds that the outputs depend on.</summary>
    public static OrderedDictionary<Expr, Expr> Reverse(
        IEnumerable<(Expr Output, Expr Seed)> weighted,
        Uses varying,
        Func<Expr, bool>? isLeaf = null
    )
    {
        // A term that leaves an integral's loop is marked with the rule, over whose nodes it must be summed.
        var contributions = new Dictionary<Expr, List<(Expr Adjoint, Quadrature? Leaving)>>();
        bool IsFixed(Expr node) => (node.Uses & varying) == 0;
        bool IsMarkedLeaf(Expr node) => isLeaf?.Invoke(node) == true;
        void Accumulate(Expr node, Expr adjoint, Quadrature? from)
        {
            if (IsFixed(node) || adjoint.Is(0))
                return;
            contributions.TryAdd(node, []);
            contributions[node].Add((adjoint, node.Rule is null ? from : null));
        }

        foreach (var (output, seed) in weighted)
            Accumulate(output, seed, null);

        var leafAdjoints = new OrderedDictionary<Expr, Expr>();
        var nodes = Expr.Nodes([.. contributions.Keys], node => IsFixed(node) || IsMarkedLeaf(node));
        foreach (var node in Enumerable.Reverse(nodes))
        {
            if (!contributions.TryGetValue(node, out var terms))
                continue;
            var adjoint = Expr.Sum(
                terms
                    .GroupBy(term => term.Leaving, term => term.Adjoint)
                    .Select(group => group.Key is { } rule ? Expr.SumOver(rule, Expr.Sum(group)) : Expr.Sum(group))
            );
            if (node.Arguments is [] || IsMarkedLeaf(node))
            {
                leafAdjoints[node] = adjoint;
                continue;
            }

            // Zero must absorb: a branch not taken has a zero adjoint, and may have a NaN partial derivative.
            for (var i = 0; i < node.Arguments.Length; i++)
                Accumulate(node.Arguments[i], Expr.AbsorbingProduct(adjoint, Partial(node, i)), node.Rule);
        }

        return leafAdjoints;
    }

    /// <summary>Whether a formula that is finite at one parameter point is finite at every one, short of overflow.</summary>
    public static bool IsTotal(Expr formula) =>
        Expr.Nodes([formula])
            .Where(node => node.IsEstimated)
            .All(node =>
                node.Op switch
                {
                    Op.Log or Op.Sqrt or Op.Power => false,
                    Op.Divide => !node.Arguments[1].IsEstimated || node.Arguments[1].Uses == Uses.Parameter,
                    Op.If => !node.Arguments[0].IsEstimated,
                    _ => true,
                }
            );

    /// <summary>Whether a formula is a constant plus a multiple of each parameter.</summary>
    public static bool IsAffine(Expr formula) =>
        Expr.Nodes([formula])
            .Where(node => node.IsEstimated)
            .All(node =>
                node.Op switch
                {
                    Op.Parameter or Op.Add or Op.Subtract => true,
                    Op.Multiply or Op.AbsorbingProduct => !(node.Arguments[0].IsEstimated && node.Arguments[1].IsEstimated),
                    Op.Divide => !node.Arguments[1].IsEstimated,
                    Op.If => !node.Arguments[0].IsEstimated,
                    _ => false,
                }
            );

    /// <summary>A partial derivative of log Φ₂(a, b; ρ).</summary>
    /// <remarks>
    /// With σ = √(1 - ρ²) and z = (b - ρa)/σ, it is φ(a) Φ(z)/Φ₂ in a, likewise in b, and φ(a) φ(z)/(σ Φ₂) in ρ.
    /// The ratios are taken in logs, so that they survive in the tails.
    /// </remarks>
    private static Expr BivariatePartial(Expr node, int argument)
    {
        var limit = node.Arguments[argument % 2];
        var other = node.Arguments[1 - argument % 2];
        var rho = node.Arguments[2];
        var inverseSd = 1 / Expr.Sqrt(Expr.Max(1 - rho * rho, 1e-20));
        var conditionalScore = inverseSd * other - inverseSd * rho * limit;
        var ratioLn = -0.5 * limit * limit - Constants.LogSqrt2Pi - node;
        return argument < 2
            ? Expr.Exp(ratioLn + Expr.Apply(Op.LogNormalCdf, conditionalScore))
            : Constants.InvSqrt2Pi * inverseSd * Expr.Exp(ratioLn - 0.5 * conditionalScore * conditionalScore);
    }

    /// <summary>The derivative of a node in one of its arguments.</summary>
    /// <remarks>
    /// For y = log Σ exp(xᵢ) it is exp(xᵢ - y), or 0 where xᵢ is minus infinity. For y = log Φ(x) it is φ(x) exp(-y), and for
    /// y = Φ⁻¹(x) it is 1/φ(y). At a tie, min and max follow their first argument. Step functions have the derivative 0.
    /// </remarks>
    private static Expr Partial(Expr node, int argument)
    {
        var a = node.Arguments[0];
        var b = node.Arguments[^1];
        var first = argument == 0;
        return node.Op switch
        {
            Op.Add or Op.Sum => 1,
            Op.LogSum or Op.LogAdd => Expr.If(Expr.Less(first ? a : b, double.MinValue), 0, Expr.Exp((first ? a : b) - node)),
            Op.LogNormalCdf => Expr.Exp(-0.5 * a * a - Constants.LogSqrt2Pi - node),
            Op.Subtract => first ? 1 : -1,
            Op.Multiply or Op.AbsorbingProduct => first ? b : a,
            Op.Divide => first ? 1 / b : -node / b,
            Op.Power => first
                ? Expr.AbsorbingProduct(b, Expr.Apply(Op.Power, a, b - 1))
                : Expr.AbsorbingProduct(node, Expr.Apply(Op.Log, a)),
            Op.Min => first ? Expr.Apply(Op.LessOrEqual, a, b) : Expr.Apply(Op.Less, b, a),
            Op.Max => first ? Expr.Apply(Op.LessOrEqual, b, a) : Expr.Apply(Op.Less, a, b),
            Op.Abs => Expr.Apply(Op.Less, 0, a) - Expr.Apply(Op.Less, a, 0),
            Op.Exp => node,
            Op.Log => 1 / a,
            Op.Sqrt => 0.5 / node,
            Op.Logistic => node * Expr.Apply(Op.Logistic, -a),
            Op.NormalCdf => Constants.InvSqrt2Pi * Expr.Apply(Op.Exp, -0.5 * a * a),
            Op.NormalQuantile => Constants.Sqrt2Pi * Expr.Exp(0.5 * node * node),
            Op.LogBivariateCdf => BivariatePartial(node, argument),
            Op.If when !first => argument == 1 ? Expr.If(a, 1, 0) : Expr.If(a, 0, 1),
            _ => 0,
        };
    }
}
