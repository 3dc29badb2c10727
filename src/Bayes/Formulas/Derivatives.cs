using MathNet.Numerics;

namespace Bayes.Formulas;

/// <summary>Reverse differentiation that yields formulas, so derivatives run on the same SIMD blocks as values.</summary>
internal static class Derivatives
{
    /// <summary>For each parameter that matters, the derivative of the sum of outputs, each weighted by its seed.</summary>
    public static List<(int Parameter, Expr Slope)> Reverse(IEnumerable<(Expr Output, Expr Seed)> weighted)
    {
        var inflows = new Dictionary<Expr, List<Expr>>();
        void Flow(Expr node, Expr adjoint)
        {
            if (node.IsEstimated && !adjoint.Is(0) && !inflows.TryAdd(node, [adjoint]))
                inflows[node].Add(adjoint);
        }

        foreach (var (output, seed) in weighted)
            Flow(output, seed);

        var slopes = new List<(int, Expr)>();
        foreach (var node in Enumerable.Reverse(Expr.Nodes([.. inflows.Keys], node => !node.IsEstimated)))
        {
            if (!inflows.TryGetValue(node, out var terms))
                continue;
            var adjoint = Expr.Sum(terms);
            if (node.Op == Op.Parameter)
                slopes.Add((node.Index, adjoint));

            // Weigh, not multiply: a branch not taken has a zero adjoint, and may have a NaN partial derivative.
            for (var i = 0; i < node.Arguments.Length; i++)
                Flow(node.Arguments[i], Expr.Weigh(adjoint, Partial(node, i)));
        }

        return slopes;
    }

    /// <summary>Whether a formula is a constant plus a multiple of each parameter.</summary>
    public static bool IsAffine(Expr formula) => Expr.Nodes([formula]).Where(node => node.IsEstimated).All(node => node.Op switch
    {
        Op.Parameter or Op.Add or Op.Subtract => true,
        Op.Multiply or Op.Weigh => !(node.Arguments[0].IsEstimated && node.Arguments[1].IsEstimated),
        Op.Divide => !node.Arguments[1].IsEstimated,
        Op.If => !node.Arguments[0].IsEstimated,
        _ => false,
    });

    private static Expr Partial(Expr node, int argument)
    {
        var (a, b, first) = (node.Arguments[0], node.Arguments[^1], argument == 0);
        return node.Op switch
        {
            Op.Add => 1,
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
            Op.If when !first => argument == 1 ? Expr.If(a, 1, 0) : Expr.If(a, 0, 1),
            _ => 0,
        };
    }
}
