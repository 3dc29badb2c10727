using Bayes.Numerics;

namespace Bayes.Formulas;

/// <summary>The leaves by which an integrand reads the node of a quadrature rule.</summary>
internal static class QuadratureLeaves
{
    public static Expr Weight(this Quadrature rule) => Expr.Node(rule, 0);

    public static Expr WeightLn(this Quadrature rule) => Expr.Node(rule, 1);

    public static Expr Coordinate(this Quadrature rule, int dimension) => Expr.Node(rule, 2 + dimension);
}
