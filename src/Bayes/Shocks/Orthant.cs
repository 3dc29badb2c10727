using Bayes.Formulas;
using Bayes.Numerics;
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
    public const int MaxIntegratedCluster = 3;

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
    public Expr Probability(Func<int, Expr> uniform) =>
        Each(uniform, Plackett, Expr.Exp).Aggregate(Expr.One, (product, probability) => product * probability);

    /// <summary>With a small relative error, however unlikely it is, which is what a likelihood needs.</summary>
    public Expr ProbabilityLn(Func<int, Expr> uniform)
    {
        return Expr.Sum(Each(uniform, IntegratedLn, probabilityLn => probabilityLn));
    }

    private static Expr Below(Expr z) => Expr.Apply(Op.NormalCdf, z);

    private static Expr PairLn(Expr first, Expr second, Expr rho) =>
        Expr.Apply(Op.LogBivariateCdf, Expr.Min(first, 1e6), Expr.Min(second, 1e6), rho);

    private bool IsSimulated(int[] cluster) => cluster.Length > (nodes is null ? 1 : MaxIntegratedCluster);

    private IEnumerable<Expr> Each(Func<int, Expr> uniform, Func<int[], Expr> integrated, Func<Expr, Expr> fromLog)
    {
        var used = 0;
        foreach (var cluster in clusters)
        {
            yield return IsSimulated(cluster) ? fromLog(SimulatedLn(cluster, step => uniform(used + step))) : integrated(cluster);
            used += IsSimulated(cluster) ? cluster.Length - 1 : 0;
        }
    }

    /// <summary>GHK: each falls below its limit given those before it, which are drawn from below theirs.</summary>
    private Expr SimulatedLn(int[] cluster, Func<int, Expr> uniform)
    {
        var total = Expr.Zero;
        var drawn = new List<Expr>();
        foreach (var (step, row) in new Gaussian([], correlation).Cholesky(cluster).Index())
        {
            var score = (limits[cluster[step]] - Expr.Sum(drawn.Zip(row, (value, loading) => loading * value))) * (1 / row[step]);
            total += Expr.Apply(Op.LogNormalCdf, score);
            drawn.Add(step + 1 < cluster.Length ? Gaussian.Quantile(uniform(step) * Below(Expr.Clamp(score, 30))) : 0);
        }

        return total;
    }

    /// <summary>Of three, the one least tied to the others is integrated over, and the others' chance given it is exact.</summary>
    private Expr IntegratedLn(int[] cluster)
    {
        if (cluster is [var only])
            return Expr.Apply(Op.LogNormalCdf, limits[only]);
        if (cluster is [var one, var other])
            return PairLn(limits[one], limits[other], correlation[one][other]);

        // Each of the three faces the correlation of the other two. An offset keeps a tie from falling on round starting values.
        Expr Facing(int k) => correlation[cluster[(k + 1) % 3]][cluster[(k + 2) % 3]];
        Expr Size(int k) => Expr.Apply(Op.Abs, Facing(k)) + 0.0123 * k;
        Expr Turned(Func<int, Expr> part, int by) =>
            Expr.If(
                Expr.Less(Expr.Max(Size(1), Size(2)), Size(0)),
                part(by),
                Expr.If(Expr.Less(Size(2), Size(1)), part((by + 1) % 3), part((by + 2) % 3))
            );
        var z = Enumerable.Range(0, 3).Select(by => Turned(k => limits[cluster[k]], by)).ToArray();
        var facing = Enumerable.Range(0, 3).Select(by => Turned(Facing, by)).ToArray();
        var first = 1 / Expr.Sqrt(1 - facing[2] * facing[2]);
        var second = 1 / Expr.Sqrt(1 - facing[1] * facing[1]);
        var partial = (facing[0] - facing[1] * facing[2]) * first * second;
        var share = Below(Expr.Clamp(z[0], 30));

        // On the normal's own scale GHK's integrand is smooth, so a few Gauss-Hermite nodes beat hundreds of draws.
        var terms =
            from node in Quadrature.Hermite(nodes!.Value + 2)
            let drawn = Gaussian.Quantile(Arithmetic.NormalCdf(node.Point) * share)
            select Math.Log(node.Weight)
                + PairLn(first * z[1] - first * facing[2] * drawn, second * z[2] - second * facing[1] * drawn, partial);
        return Expr.Apply(Op.LogNormalCdf, z[0]) + Expr.Reduce(Op.LogAdd, [.. terms], 0);
    }

    /// <summary>Plackett's (1954) identity: the chance under independence, plus its growth as the correlations rise to their values.</summary>
    private Expr Plackett(int[] cluster)
    {
        if (cluster.Length < 3)
            return cluster is [var only] ? Below(limits[only]) : Expr.Exp(IntegratedLn(cluster));
        var z = Array.ConvertAll(cluster, one => Expr.Clamp(limits[one], 9));
        Expr Rho(int i, int j) => correlation[cluster[i]][cluster[j]];
        Expr Determinant(Expr t) =>
            1 - t * t * (Rho(0, 1) * Rho(0, 1) + Rho(0, 2) * Rho(0, 2) + Rho(1, 2) * Rho(1, 2) - 2 * t * Rho(0, 1) * Rho(0, 2) * Rho(1, 2));

        // Near a singular matrix the integrand steepens at the end, and the nodes crowd there to match.
        var crowding = 1 - Expr.Sqrt(Determinant(1));
        var rule = Quadrature.Uniform(1, nodes!.Value);
        var terms = new List<Expr>();
        (int, int, int)[] pairs = [(0, 1, 2), (0, 2, 1), (1, 2, 0)];
        foreach (var (weight, unit) in rule.Columns[0].Zip(rule.Columns[2]))
        {
            var t = unit * (2 - crowding * unit) / (2 - crowding);
            var width = weight * 2 * (1 - crowding * unit) / (2 - crowding);
            foreach (var (i, j, k) in pairs)
            {
                var r = t * Rho(i, j);
                var withI = t * Rho(i, k);
                var withJ = t * Rho(j, k);
                var rest = 1 - r * r;
                var density =
                    width
                    * Rho(i, j)
                    / (Constants.Pi2 * Expr.Sqrt(rest))
                    * Expr.Exp(-0.5 / rest * (z[i] * z[i] + z[j] * z[j]) + r / rest * (z[i] * z[j]));
                var precision = Expr.Sqrt(rest / Determinant(t));
                terms.Add(
                    density
                        * Below(
                            precision * z[k] + precision * (r * withJ - withI) / rest * z[i] + precision * (r * withI - withJ) / rest * z[j]
                        )
                );
            }
        }

        return z.Aggregate(Expr.One, (product, limit) => product * Below(limit)) + Expr.Sum(terms);
    }
}
