using Bayes.Formulas;
using MathNet.Numerics;

namespace Bayes.Shocks;

/// <summary>
/// The chance that some standard normals all fall below their limits. It is a product over the clusters that are
/// correlated with one another. A small cluster is integrated by a short rule of its own, and a large one is simulated.
/// </summary>
/// <param name="limits">Each one's limit.</param>
/// <param name="correlation">Their correlations; independence shows as the constant 0.</param>
/// <param name="nodes">The nodes in a small cluster's rule; null to simulate every cluster.</param>
internal sealed class Orthant(Expr[] limits, Expr[][] correlation, int? nodes)
{
    public const int LargestIntegrated = 3;

    private readonly List<int[]> clusters = Clusters(correlation);

    /// <summary>How many uniform draws it needs.</summary>
    public int Draws => clusters.Where(IsSimulated).Sum(cluster => cluster.Length - 1);

    public static List<int[]> Clusters(Expr[][] covariance)
    {
        var found = new List<int[]>();
        foreach (var (one, row) in covariance.Index())
        {
            var linked = found.FindAll(cluster => cluster.Any(other => !row[other].Is(0)));
            found.RemoveAll(linked.Contains);
            found.Add([.. linked.SelectMany(cluster => cluster).Append(one).Order()]);
        }

        return found;
    }

    /// <summary>With a small absolute error, which is what Emax needs.</summary>
    public Expr Chance(Func<int, Expr> uniform) =>
        Each(uniform, Plackett, Expr.Exp).Aggregate(Expr.One, (product, chance) => product * chance);

    /// <summary>With a small relative error, however unlikely it is, which is what a likelihood needs.</summary>
    public Expr ChanceLn(Func<int, Expr> uniform)
    {
        // On the normal's own scale GHK's integrand is smooth, so a few Gauss-Hermite nodes beat hundreds of draws.
        var rule = Array.ConvertAll(Quadrature.Hermite(nodes ?? 1), node =>
            (Expr.Constant(Arithmetic.NormalCdf(node.Point)), Math.Log(node.Weight))
        );
        return Expr.Sum(Each(uniform, cluster => InTurnLn(cluster, [], _ => rule), chanceLn => chanceLn));
    }

    private static Expr Below(Expr z) => Expr.Apply(Op.NormalCdf, z);

    private bool IsSimulated(int[] cluster) => cluster.Length > (nodes is null ? 1 : LargestIntegrated);

    private IEnumerable<Expr> Each(Func<int, Expr> uniform, Func<int[], Expr> integrated, Func<Expr, Expr> fromLog)
    {
        var used = 0;
        foreach (var cluster in clusters)
        {
            yield return IsSimulated(cluster) ? fromLog(InTurnLn(cluster, [], step => [(uniform(used + step), 0)])) : integrated(cluster);
            used += IsSimulated(cluster) ? cluster.Length - 1 : 0;
        }
    }

    /// <summary>GHK: each falls below its limit given those before it, which are drawn from below theirs.</summary>
    private Expr InTurnLn(int[] cluster, Expr[] drawn, Func<int, (Expr Uniform, double WeightLn)[]> rule)
    {
        var (step, factor) = (drawn.Length, new Gaussian([], correlation).Cholesky(cluster)[drawn.Length]);
        var score = (limits[cluster[step]] - Expr.Sum(drawn.Zip(factor, (value, loading) => loading * value))) * (1 / factor[step]);
        if (step == cluster.Length - 1)
            return Expr.Apply(Op.LogNormalCdf, score);
        var share = Below(Expr.Clamp(score, 30));
        var rest = rule(step).Select(node => node.WeightLn + InTurnLn(cluster, [.. drawn, Gaussian.Quantile(node.Uniform * share)], rule));
        return Expr.Apply(Op.LogNormalCdf, score) + Expr.Reduce(Op.LogAdd, [.. rest], 0);
    }

    /// <summary>Plackett's (1954) identity: the chance under independence, plus its growth as the correlations rise to their values.</summary>
    private Expr Plackett(int[] cluster)
    {
        if (cluster is [var only])
            return Below(limits[only]);
        var z = Array.ConvertAll(cluster, one => Expr.Clamp(limits[one], 9));
        Expr Rho(int i, int j) => Math.Max(i, j) < cluster.Length ? correlation[cluster[i]][cluster[j]] : 0;
        Expr Determinant(Expr t) =>
            1 - t * t * (Rho(0, 1) * Rho(0, 1) + Rho(0, 2) * Rho(0, 2) + Rho(1, 2) * Rho(1, 2) - 2 * t * Rho(0, 1) * Rho(0, 2) * Rho(1, 2));

        // Near a singular matrix the integrand steepens at the end, and the nodes crowd there to match.
        var (crowding, rule, terms) = (1 - Expr.Sqrt(Determinant(1)), Quadrature.Uniform(1, nodes!.Value), new List<Expr>());
        (int, int, int)[] pairs = cluster.Length == 2 ? [(0, 1, 2)] : [(0, 1, 2), (0, 2, 1), (1, 2, 0)];
        foreach (var (weight, unit) in rule.Columns[0].Zip(rule.Columns[2]))
        {
            var (t, width) = (unit * (2 - crowding * unit) / (2 - crowding), weight * 2 * (1 - crowding * unit) / (2 - crowding));
            foreach (var (i, j, k) in pairs)
            {
                var (r, withI, withJ) = (t * Rho(i, j), t * Rho(i, k), t * Rho(j, k));
                var rest = 1 - r * r;
                var density =
                    width
                    * Rho(i, j)
                    / (Constants.Pi2 * Expr.Sqrt(rest))
                    * Expr.Exp(-0.5 / rest * (z[i] * z[i] + z[j] * z[j]) + r / rest * (z[i] * z[j]));
                var precision = Expr.Sqrt(rest / Determinant(t));
                terms.Add(
                    k == cluster.Length
                        ? density
                        : density
                            * Below(
                                precision * z[k]
                                    + precision * (r * withJ - withI) / rest * z[i]
                                    + precision * (r * withI - withJ) / rest * z[j]
                            )
                );
            }
        }

        return z.Aggregate(Expr.One, (product, limit) => product * Below(limit)) + Expr.Sum(terms);
    }
}
