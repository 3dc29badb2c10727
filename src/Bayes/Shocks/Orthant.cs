using Bayes.Formulas;
using Bayes.Numerics;
using MathNet.Numerics;

namespace Bayes.Shocks;

/// <summary>
/// The probability that some standard normals all fall below their limits. It is a product over the clusters that are
/// correlated with one another. A small cluster is integrated by a short rule of its own, and a large one is simulated.
/// </summary>
/// <remarks>Below, h is a cluster's limits, and R its correlation matrix, with entries ρᵢⱼ.</remarks>
/// <param name="limits">Each one's limit.</param>
/// <param name="correlation">Their correlations; independence shows as the constant 0.</param>
/// <param name="nodes">The nodes in a small cluster's rule; null to simulate every cluster.</param>
internal sealed class Orthant(Expr[] limits, Expr[][] correlation, int? nodes)
{
    public const int MaxIntegratedCluster = 3;

    /// <summary>Limits are clamped to this before a truncated draw, so that their probability does not underflow.</summary>
    private const double MaxScore = 30;

    /// <summary>Keeps a tie between correlations from falling on round starting values.</summary>
    private const double TieBreak = 0.0123;

    private readonly List<int[]> clusters = Clusters(correlation);

    /// <summary>How many uniform draws it needs.</summary>
    public int Draws => clusters.Where(IsSimulated).Sum(cluster => cluster.Length - 1);

    /// <summary>The connected components of the graph that joins correlated variables.</summary>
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
        ByCluster(uniform, Plackett, Expr.Exp).Aggregate(Expr.One, (product, probability) => product * probability);

    /// <summary>With a small relative error, however unlikely it is, which is what a likelihood needs.</summary>
    public Expr ProbabilityLn(Func<int, Expr> uniform) => Expr.Sum(ByCluster(uniform, IntegratedLn, probabilityLn => probabilityLn));

    private static Expr Cdf(Expr z) => Expr.Apply(Op.NormalCdf, z);

    private static Expr BivariateLn(Expr first, Expr second, Expr rho) =>
        Expr.Apply(Op.LogBivariateCdf, Expr.Min(first, 1e6), Expr.Min(second, 1e6), rho);

    private bool IsSimulated(int[] cluster) => cluster.Length > (nodes is null ? 1 : MaxIntegratedCluster);

    private IEnumerable<Expr> ByCluster(Func<int, Expr> uniform, Func<int[], Expr> integrated, Func<Expr, Expr> fromLog)
    {
        var usedDraws = 0;
        foreach (var cluster in clusters)
        {
            yield return IsSimulated(cluster) ? fromLog(SimulatedLn(cluster, step => uniform(usedDraws + step))) : integrated(cluster);
            usedDraws += IsSimulated(cluster) ? cluster.Length - 1 : 0;
        }
    }

    /// <summary>
    /// One draw of the GHK simulator: each falls below its limit given those before it, which are drawn from below theirs.
    /// </summary>
    /// <remarks>
    /// With L L' = R, step i has the limit aᵢ = (hᵢ - Σₖ Lᵢₖ ηₖ)/Lᵢᵢ, summed over the earlier steps, and draws the truncated normal
    /// ηᵢ = Φ⁻¹(uᵢ Φ(aᵢ)) from a uniform uᵢ. The result is Σᵢ log Φ(aᵢ), whose exponential has the probability as its mean.
    /// </remarks>
    private Expr SimulatedLn(int[] cluster, Func<int, Expr> uniform)
    {
        var total = Expr.Zero;
        var truncated = new List<Expr>();
        foreach (var (step, row) in new Gaussian([], correlation).Cholesky(cluster).Index())
        {
            var score = (limits[cluster[step]] - Expr.Sum(truncated.Zip(row, (value, loading) => loading * value))) * (1 / row[step]);
            total += Expr.Apply(Op.LogNormalCdf, score);
            truncated.Add(step + 1 < cluster.Length ? Gaussian.Quantile(uniform(step) * Cdf(Expr.Clamp(score, MaxScore))) : 0);
        }

        return total;
    }

    /// <summary>
    /// Of three, the one least correlated with the others is integrated over, and the others' probability given it is exact.
    /// </summary>
    /// <remarks>
    /// With that one numbered 0, Φ₃ = Φ(h₀) ∫ φ(x) Φ₂((h₁ - ρ₀₁η)/s₁, (h₂ - ρ₀₂η)/s₂; (ρ₁₂ - ρ₀₁ρ₀₂)/(s₁s₂)) dx, where
    /// sⱼ = √(1 - ρ₀ⱼ²) and η = Φ⁻¹(Φ(x) Φ(h₀)) is a normal truncated above at h₀.
    /// </remarks>
    private Expr IntegratedLn(int[] cluster)
    {
        if (cluster is [var only])
            return Expr.Apply(Op.LogNormalCdf, limits[only]);
        if (cluster is [var one, var other])
            return BivariateLn(limits[one], limits[other], correlation[one][other]);

        // Opposite each of the three is the correlation of the other two. They are rotated so that the largest is opposite the first.
        Expr Opposite(int k) => correlation[cluster[(k + 1) % 3]][cluster[(k + 2) % 3]];
        Expr Magnitude(int k) => Expr.Apply(Op.Abs, Opposite(k)) + TieBreak * k;
        Expr Rotated(Func<int, Expr> part, int shift) =>
            Expr.If(
                Expr.Less(Expr.Max(Magnitude(1), Magnitude(2)), Magnitude(0)),
                part(shift),
                Expr.If(Expr.Less(Magnitude(2), Magnitude(1)), part((shift + 1) % 3), part((shift + 2) % 3))
            );
        var z = Enumerable.Range(0, 3).Select(shift => Rotated(k => limits[cluster[k]], shift)).ToArray();
        var opposite = Enumerable.Range(0, 3).Select(shift => Rotated(Opposite, shift)).ToArray();
        var inverseSd1 = 1 / Expr.Sqrt(1 - opposite[2] * opposite[2]);
        var inverseSd2 = 1 / Expr.Sqrt(1 - opposite[1] * opposite[1]);
        var partialCorrelation = (opposite[0] - opposite[1] * opposite[2]) * inverseSd1 * inverseSd2;
        var firstProbability = Cdf(Expr.Clamp(z[0], MaxScore));

        // On the normal's own scale GHK's integrand is smooth, so a few Gauss-Hermite nodes beat hundreds of draws.
        var terms =
            from node in Quadrature.Hermite(nodes!.Value + 2)
            let truncated = Gaussian.Quantile(Arithmetic.NormalCdf(node.Point) * firstProbability)
            let limit1 = inverseSd1 * z[1] - inverseSd1 * opposite[2] * truncated
            let limit2 = inverseSd2 * z[2] - inverseSd2 * opposite[1] * truncated
            select Math.Log(node.Weight) + BivariateLn(limit1, limit2, partialCorrelation);
        return Expr.Apply(Op.LogNormalCdf, z[0]) + Expr.Reduce(Op.LogAdd, [.. terms], 0);
    }

    /// <summary>
    /// Plackett's (1954) identity: the probability under independence, plus its growth as the correlations rise to their values.
    /// </summary>
    /// <remarks>
    /// Let R(t) have the correlations rᵢⱼ = t ρᵢⱼ. Then Φ₃ = Πᵢ Φ(hᵢ) + ∫₀¹ Σ ρᵢⱼ φ₂(hᵢ, hⱼ; rᵢⱼ) Φ((hₖ - mₖ)/sₖ) dt, summed over the
    /// three pairs (i, j), with k the third. Given the pair at its limits, the third has the variance sₖ² = det R(t)/(1 - rᵢⱼ²) and the
    /// mean mₖ = ((rᵢₖ - rᵢⱼrⱼₖ) hᵢ + (rⱼₖ - rᵢⱼrᵢₖ) hⱼ)/(1 - rᵢⱼ²). The rule is Gauss-Legendre in u, where t = u (2 - c u)/(2 - c)
    /// and c = 1 - √det R.
    /// </remarks>
    private Expr Plackett(int[] cluster)
    {
        if (cluster.Length < 3)
            return cluster is [var only] ? Cdf(limits[only]) : Expr.Exp(IntegratedLn(cluster));
        var z = Array.ConvertAll(cluster, one => Expr.Clamp(limits[one], 9));
        Expr Rho(int i, int j) => correlation[cluster[i]][cluster[j]];
        Expr Determinant(Expr t) =>
            1 - t * t * (Rho(0, 1) * Rho(0, 1) + Rho(0, 2) * Rho(0, 2) + Rho(1, 2) * Rho(1, 2) - 2 * t * Rho(0, 1) * Rho(0, 2) * Rho(1, 2));

        // Near a singular matrix the integrand steepens at the end, and the nodes concentrate there to match.
        var concentration = 1 - Expr.Sqrt(Determinant(1));
        var rule = Quadrature.Uniform(1, nodes!.Value);
        var terms = new List<Expr>();
        (int, int, int)[] pairs = [(0, 1, 2), (0, 2, 1), (1, 2, 0)];
        foreach (var (weight, unit) in rule.Columns[0].Zip(rule.Columns[2]))
        {
            var t = unit * (2 - concentration * unit) / (2 - concentration);
            var dt = weight * 2 * (1 - concentration * unit) / (2 - concentration);
            foreach (var (i, j, k) in pairs)
            {
                var rij = t * Rho(i, j);
                var rik = t * Rho(i, k);
                var rjk = t * Rho(j, k);
                var variance = 1 - rij * rij;
                var density =
                    dt
                    * Rho(i, j)
                    / (Constants.Pi2 * Expr.Sqrt(variance))
                    * Expr.Exp(-0.5 / variance * (z[i] * z[i] + z[j] * z[j]) + rij / variance * (z[i] * z[j]));
                var inverseSd = Expr.Sqrt(variance / Determinant(t));
                var conditionalScore =
                    inverseSd * z[k] + inverseSd * (rij * rjk - rik) / variance * z[i] + inverseSd * (rij * rik - rjk) / variance * z[j];
                terms.Add(density * Cdf(conditionalScore));
            }
        }

        return z.Aggregate(Expr.One, (product, limit) => product * Cdf(limit)) + Expr.Sum(terms);
    }
}
