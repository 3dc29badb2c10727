using Bayes.Numerics;
using MathNet.Numerics;

namespace Bayes.Formulas;

/// <summary>Reverse differentiation that yields formulas, so derivatives run on the same SIMD blocks as values.</summary>
internal static class Derivatives
{
    /// <summary>For each leaf of some kinds that matters, the derivative of the sum of outputs, each weighted by its seed.</summary>
    public static OrderedDictionary<Expr, Expr> Reverse(
        IEnumerable<(Expr Output, Expr Seed)> weighted,
        Uses varying,
        Func<Expr, bool>? isLeaf = null
    )
    {
        // A flow that leaves an integral's loop is marked with the rule, over whose nodes it must be summed.
        var inflows = new Dictionary<Expr, List<(Expr Adjoint, Quadrature? Leaving)>>();
        void Flow(Expr node, Expr adjoint, Quadrature? from)
        {
            if ((node.Uses & varying) == 0 || adjoint.Is(0))
                return;
            inflows.TryAdd(node, []);
            inflows[node].Add((adjoint, node.Rule is null ? from : null));
        }

        foreach (var (output, seed) in weighted)
            Flow(output, seed, null);

        var slopes = new OrderedDictionary<Expr, Expr>();
        foreach (
            var node in Enumerable.Reverse(
                Expr.Nodes([.. inflows.Keys], node => (node.Uses & varying) == 0 || isLeaf?.Invoke(node) == true)
            )
        )
        {
            if (!inflows.TryGetValue(node, out var terms))
                continue;
            var adjoint = Expr.Sum(
                terms
                    .GroupBy(term => term.Leaving, term => term.Adjoint)
                    .Select(same => same.Key is { } rule ? Expr.SumOver(rule, Expr.Sum(same)) : Expr.Sum(same))
            );
            if (node.Arguments is [] || isLeaf?.Invoke(node) == true)
            {
                slopes[node] = adjoint;
                continue;
            }

            // Weigh, not multiply: a branch not taken has a zero adjoint, and may have a NaN partial derivative.
            for (var i = 0; i < node.Arguments.Length; i++)
                Flow(node.Arguments[i], Expr.Weigh(adjoint, Partial(node, i)), node.Rule);
        }

        return slopes;
    }

    /// <summary>Whether a formula that is finite at one parameter point is so at all, short of overflow.</summary>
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
                    Op.Multiply or Op.Weigh => !(node.Arguments[0].IsEstimated && node.Arguments[1].IsEstimated),
                    Op.Divide => !node.Arguments[1].IsEstimated,
                    Op.If => !node.Arguments[0].IsEstimated,
                    _ => false,
                }
            );

    private static Expr BivariatePartial(Expr node, int argument)
    {
        var own = node.Arguments[argument % 2];
        var other = node.Arguments[1 - argument % 2];
        var rho = node.Arguments[2];
        var precision = 1 / Expr.Sqrt(Expr.Max(1 - rho * rho, 1e-20));
        var rest = precision * other - precision * rho * own;
        var ownLn = -0.5 * own * own - Constants.LogSqrt2Pi - node;
        return argument < 2
            ? Expr.Exp(ownLn + Expr.Apply(Op.LogNormalCdf, rest))
            : Constants.InvSqrt2Pi * precision * Expr.Exp(ownLn - 0.5 * rest * rest);
    }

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
            Op.Multiply or Op.Weigh => first ? b : a,
            Op.Divide => first ? 1 / b : -node / b,
            Op.Power => first ? Expr.Weigh(b, Expr.Apply(Op.Power, a, b - 1)) : Expr.Weigh(node, Expr.Apply(Op.Log, a)),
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
