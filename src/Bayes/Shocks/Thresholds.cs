using Bayes.Formulas;
using Bayes.Numerics;

namespace Bayes.Shocks;

/// <summary>
/// Each choice is monotone in a shock of its own, or has none. Given the chosen one's value, every other shock must fall
/// short of a threshold, which is an <see cref="Orthant"/>.
/// </summary>
/// <remarks>
/// Each shock is standardised and signed as a score Zⱼ, so that choice j's value Vⱼ(Zⱼ) rises with it. Its threshold tⱼ(x) is the
/// score at which Vⱼ = x. The values of some choices are then all below x with the probability F(x) = P(Zⱼ ≤ tⱼ(x) for each j).
/// The floor m is the best value among the other choices that are certain.
/// </remarks>
/// <param name="distribution">The shocks' distribution.</param>
/// <param name="random">What the shocks add to each choice's utility.</param>
/// <param name="nodes">The nodes in each integral; null for the default.</param>
/// <param name="smoothed">
/// A log-normal wage is never below zero, so far from the truth some choices are impossible and a maximiser cannot start.
/// This rounds that corner off, for finding a start only.
/// </param>
internal sealed class Thresholds(Gaussian distribution, Expr[] random, int? nodes, bool smoothed)
    : ShockFamily(distribution, random, 0, nodes)
{
    /// <summary>Standard deviations beyond which a tail is ignored; it holds one part in a billion.</summary>
    private const double TailCutoff = 6;
    private const int LegendreNodes = 24;

    /// <summary>An alternative's shock that moves against the chosen one's makes a steeper step.</summary>
    private const int CorrelatedNodes = 32;

    /// <summary>Thresholds are clamped to this, so that the range of integration is finite.</summary>
    private const double MaxScore = 200;

    private int? largestCluster;

    public override string Description =>
        Nodes == 0 ? "closed forms for one shock with a threshold"
        : IsSimulated ? $"thresholds on correlated shocks, by GHK with {Nodes} points"
        : $"thresholds on {(LargestCluster == 1 ? "independent" : "correlated")} shocks, with {Nodes} Gauss-Legendre nodes";

    public override int DefaultNodes => ClosedFormEmax() is not null ? 0 : DefaultRuleSize;

    /// <remarks>Three correlated shocks have a rule of their own inside each node.</remarks>
    public override double NodeCost => LargestCluster == Orthant.MaxIntegratedCluster ? 0.7 * ClusterNodes : 1;

    private int ClusterNodes => Math.Clamp(RuleSize / 8, 2, 16);

    private int RuleSize => RequestedNodes ?? DefaultRuleSize;

    private int DefaultRuleSize =>
        IsSimulated ? SobolPoints
        : LargestCluster == 1 ? LegendreNodes
        : CorrelatedNodes;

    private IEnumerable<int> Choices => Enumerable.Range(0, RandomParts.Length);

    private int LargestCluster => largestCluster ??= FindLargestCluster();

    private bool IsSimulated => LargestCluster > Orthant.MaxIntegratedCluster;

    public override ShockFamily WithNodes(int count) => new Thresholds(Distribution, RandomParts, count, smoothed);

    /// <summary>Emax is a lower bound plus the integral, from there up, of the probability that some choice's value is higher.</summary>
    /// <remarks>
    /// Emax = L + ∫ (1 - F(x)) dx from L to H, where L = maxⱼ Vⱼ(-5) and H = maxⱼ Vⱼ(6). The first coordinate of the rule gives x,
    /// and any others are the uniform draws of GHK.
    /// </remarks>
    public override Expr Emax()
    {
        if (smoothed)
            return new Thresholds(Distribution, RandomParts, RequestedNodes, smoothed: false).Emax();
        if (ClosedFormEmax() is { } closed)
            return closed;
        var choices = UncertainChoices(Distribution);
        var low = MaxValue(Choices, Distribution, 1 - TailCutoff);
        var middle = MaxValue(Choices, Distribution, 0);
        var high = MaxValue(Choices, Distribution, TailCutoff);
        var rule = Rule(1 + Draws(Distribution, choices));
        var (level, jacobian) = LogSpaced(rule.Coordinate(0), low, high, middle - low + 0.003 * (high - low));
        var below = AllBelow(level, Distribution, choices).Probability(draw => rule.Coordinate(1 + draw));
        return low + Expr.SumOver(rule, rule.Weight() * jacobian * (1 - below));
    }

    /// <summary>The log probability that a choice is above the floor and above every uncertain alternative.</summary>
    /// <remarks>
    /// With F over the alternatives, a choice whose value V is certain has P = 1[m ≤ V] F(V)/k, where k certain choices tie at V.
    /// One that is the only uncertain choice has
    /// P = Φ(-t(m)). Otherwise see <see cref="IntegratedLn"/>.
    /// </remarks>
    public override Expr ProbabilityLn(int choice, Gaussian conditional)
    {
        var alternatives = UncertainChoices(conditional).Where(alternative => alternative != choice).ToList();
        var floor = MaxValue(Choices.Except([choice, .. alternatives]), conditional, 0);
        if (!UncertainChoices(conditional).Contains(choice))
        {
            var value = ValueAt(choice, conditional, 0);
            var draws = Draws(conditional, alternatives);
            var rule = draws > 0 ? Rule(draws) : null;
            var othersBelowLn = AllBelow(value, conditional, alternatives).ProbabilityLn(draw => rule!.Coordinate(draw));
            var aboveFloorLn = floor.IsConstant ? 0 : Expr.Log(Expr.Apply(Op.LessOrEqual, floor, value));
            var ties = Expr.Sum(
                Choices.Except([choice, .. alternatives]).Select(other => Expr.Apply(Op.Equal, ValueAt(other, conditional, 0), value))
            );
            return aboveFloorLn
                - Expr.Log(1 + ties)
                + (rule is null ? othersBelowLn : Expr.LogSumOver(rule, rule.WeightLn() + othersBelowLn));
        }

        return alternatives is []
            ? Expr.Apply(Op.LogNormalCdf, -Score(choice, conditional, floor))
            : IntegratedLn(choice, conditional, alternatives, floor);
    }

    /// <summary>Maps the unit interval onto a range, with spacing that grows from the low end, where sharp steps lie.</summary>
    /// <remarks>For a resolution s, x(u) = low - s + s exp(g u), where g = log(1 + (high - low)/s). The Jacobian is g s exp(g u).</remarks>
    private static (Expr Point, Expr Jacobian) LogSpaced(Expr unit, Expr low, Expr high, Expr resolution)
    {
        var scale = resolution + 1e-100;
        var growth = Expr.Log(1 + (high - low) / scale);
        var shifted = scale * Expr.Exp(growth * unit);
        return (low - scale + shifted, growth * shifted);
    }

    /// <summary>
    /// Integrates over the chosen one's score, on the range where the integrand matters, which moves out with an unlikely choice.
    /// </summary>
    /// <remarks>
    /// P = ∫ φ(z) F(V(z) | z) dz over z above t(m), where V and t are the choice's value and threshold, and F is over the alternatives
    /// given its shock. The range ends at the radius √(6² + d² + max(t(m), 0)²). The deficit d is the fewer of the standard deviations by
    /// which the choice must rise, or the strongest alternative fall, for it to be best; it is 0 if it is best already. The range starts
    /// where the choice matches the floor and the alternatives at minus that radius, or at -6 if that is higher.
    /// </remarks>
    private Expr IntegratedLn(int choice, Gaussian conditional, List<int> alternatives, Expr floor)
    {
        Expr ScoreToMatch(Expr z) =>
            Expr.Clamp(Score(choice, conditional, Expr.Max(floor, MaxValue(alternatives, conditional, z))), MaxScore);
        var thresholds = alternatives.Select(alternative => Score(alternative, conditional, ValueAt(choice, conditional, 0)));
        var alternativeLead = -Expr.Reduce(Op.Min, [.. thresholds], 0);
        var floorScore = Expr.Max(floor.IsConstant ? 0 : Expr.Clamp(Score(choice, conditional, floor), MaxScore), 0);
        var deficit = Expr.Max(Expr.Min(ScoreToMatch(0), alternativeLead), 0);
        var radius = Expr.Sqrt(TailCutoff * TailCutoff + deficit * deficit + floorScore * floorScore);
        var start = ScoreToMatch(-radius);
        var low = Expr.Max(start, -TailCutoff);
        var high = Expr.Max(radius, low + 0.1);
        var resolution = Expr.Max(ScoreToMatch(0) - start, 0.3);

        var shock = Shock(choice);
        var rule = Rule(1 + Draws(conditional.ConditionOnShock(shock, Expr.Input(0)).Conditional, alternatives));
        var (z, jacobian) = LogSpaced(rule.Coordinate(0), low, high, resolution);
        var givenScore = conditional
            .ConditionOnShock(shock, conditional.Mean[shock] + Sign(choice) * conditional.Sd(shock) * z)
            .Conditional;
        var othersBelowLn = AllBelow(ValueAt(choice, givenScore, 0), givenScore, alternatives)
            .ProbabilityLn(draw => rule.Coordinate(1 + draw));
        return Expr.LogSumOver(rule, rule.WeightLn() + Expr.Log(jacobian) + Gaussian.DensityLn(z, 1) + othersBelowLn);
    }

    /// <summary>With one shock, entering linearly or log-linearly, Emax is the floor plus a partial expectation.</summary>
    /// <remarks>
    /// With the choice's input v, the shock's sd σ and z = t(m), Emax = Φ(z) m + Φ(-z) v + E[r 1[Z ≥ z]]. For r = b ε, the last term is
    /// |b| σ φ(z). For r = A + B exp(a + b ε), it is A Φ(-z) + B exp(a + k²/2) Φ(k - z), where the tilt k is b σ times the score's sign.
    /// </remarks>
    private Expr? ClosedFormEmax()
    {
        if (UncertainChoices(Distribution) is not [var choice])
            return null;
        var floor = MaxValue(Choices.Except([choice]), Distribution, 0);
        var z = Score(choice, Distribution, floor);
        var sd = Distribution.Sd(Shock(choice));
        Expr UpperTail(Expr score) => Expr.Apply(Op.NormalCdf, -score);
        var deterministic = Expr.AbsorbingProduct(UpperTail(-z), floor) + Expr.AbsorbingProduct(UpperTail(z), Expr.Input(choice));
        if (Linear.Of(RandomParts[choice], Distribution.Count) is { } linear)
            return deterministic + Expr.Apply(Op.Abs, linear.Coefficients[Shock(choice)]) * sd * Gaussian.Density(z);
        if (Exponential.Of(RandomParts[choice], Distribution.Count) is not { } exponential)
            return null;
        var tilt = exponential.Exponent.Coefficients[Shock(choice)] * sd * Sign(choice);
        var meanExponential = Expr.Exp(exponential.Exponent.Constant + tilt * tilt / 2);
        return deterministic + exponential.Offset * UpperTail(z) + exponential.Factor * meanExponential * UpperTail(z - tilt);
    }

    /// <summary>The event that every alternative's value falls short of a level.</summary>
    private Orthant AllBelow(Expr level, Gaussian conditional, List<int> alternatives)
    {
        Expr Correlation(int i, int j) =>
            conditional.Covariance[Shock(i)][Shock(j)] * (Sign(i) * Sign(j) / (conditional.Sd(Shock(i)) * conditional.Sd(Shock(j))));
        Expr[] Row(int i) => [.. alternatives.Select(j => i == j ? 1 : Correlation(Math.Min(i, j), Math.Max(i, j)))];
        var limits = alternatives.Select(alternative => Score(alternative, conditional, level));
        int? clusterNodes = IsSimulated ? null : ClusterNodes;
        return new([.. limits], [.. alternatives.Select(Row)], clusterNodes);
    }

    private int FindLargestCluster()
    {
        var shocks = UncertainChoices(Distribution).ConvertAll(Shock);
        var covariance = shocks.Select(i => shocks.Select(j => Distribution.Covariance[i][j]).ToArray());
        return Orthant.Clusters([.. covariance]).Max(cluster => cluster.Length);
    }

    /// <summary>How many dimensions have to be simulated.</summary>
    private int Draws(Gaussian conditional, List<int> alternatives) => AllBelow(Expr.Input(0), conditional, alternatives).Draws;

    /// <summary>A simulated model's rule size is in Sobol points, of which a sixteenth serves as Gauss-Legendre nodes.</summary>
    private Quadrature Rule(int dimensions) =>
        Quadrature.Uniform(
            dimensions,
            (dimensions > 1, IsSimulated) switch
            {
                (true, false) => SobolPointsPerNode * RuleSize,
                (false, true) => Math.Max(8, RuleSize / SobolPointsPerNode),
                _ => RuleSize,
            }
        );

    private int Shock(int choice) => RandomParts[choice].Leaves(Op.Shock).Single();

    private List<int> UncertainChoices(Gaussian conditional) =>
        [.. Choices.Where(choice => RandomParts[choice].HasShocks && !conditional.IsKnown(Shock(choice)))];

    private Expr Sign(int choice) => MonotoneInverse.Of(RandomParts[choice], Expr.Input(choice))!.Sign;

    /// <summary>
    /// The shock at which a choice's value reaches a level. The value's own parts are joined first, so a loop subtracts once.
    /// </summary>
    /// <remarks>At the level x, it is (log(x - v - A) - a)/b for r = A + exp(a + b ε), and (x - v)/b for r = b ε.</remarks>
    private Expr Root(int choice, Expr level)
    {
        Expr InverseCoefficient(Linear form) => MonotoneInverse.Reciprocal(form.Coefficients[Shock(choice)], Sign(choice));
        if (Exponential.Of(RandomParts[choice], Distribution.Count) is var (offset, factor, exponent) && factor.Is(1))
        {
            var excess = PositivePart(level - (Expr.Input(choice) + offset), 0.01 * Expr.Exp(exponent.Constant));
            return (Expr.Log(excess) - exponent.Constant) * InverseCoefficient(exponent);
        }

        if (Linear.Of(RandomParts[choice], Distribution.Count) is { } linear)
            return (level - Expr.Input(choice)) * InverseCoefficient(linear);
        return MonotoneInverse.Of(RandomParts[choice], level - Expr.Input(choice))!.Root;
    }

    /// <summary>max(x, 0), or if smoothed, (x + √(x² + s²))/2, with x bounded below so that the sum does not cancel.</summary>
    private Expr PositivePart(Expr value, Expr smoothing)
    {
        if (!smoothed)
            return Expr.Max(value, 0);
        var bounded = Expr.Max(value, -1e6 * smoothing);
        return (bounded + Expr.Sqrt(bounded * bounded + smoothing * smoothing)) / 2;
    }

    /// <summary>The threshold: the score that a choice needs to reach a level.</summary>
    private Expr Score(int choice, Gaussian conditional, Expr level) =>
        (Root(choice, level) - conditional.Mean[Shock(choice)]) * (Sign(choice) / conditional.Sd(Shock(choice)));

    /// <summary>A choice's value at a score.</summary>
    private Expr ValueAt(int choice, Gaussian conditional, Expr z) =>
        Value(choice, shock => conditional.Mean[shock] + Sign(choice) * conditional.Sd(shock) * z);

    /// <summary>The highest value among some choices, each at the same score.</summary>
    private Expr MaxValue(IEnumerable<int> choices, Gaussian conditional, Expr z) =>
        Expr.Reduce(Op.Max, [.. choices.Select(choice => ValueAt(choice, conditional, z))], double.NegativeInfinity);
}
