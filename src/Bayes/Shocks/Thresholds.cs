using Bayes.Formulas;
using Bayes.Numerics;

namespace Bayes.Shocks;

/// <summary>
/// Each choice is monotone in a shock of its own, or has none. Given the chosen one's value, every other shock must fall
/// short of a threshold, which is an <see cref="Orthant"/>.
/// </summary>
/// <param name="law">The shocks' distribution.</param>
/// <param name="random">What the shocks add to each choice's utility.</param>
/// <param name="nodes">The integration effort; null for the default.</param>
/// <param name="smoothed">
/// A log-normal wage is never below zero, so far from the truth some choices are impossible and a climb cannot start. This
/// rounds that corner off, for finding a start only.
/// </param>
internal sealed class Thresholds(Gaussian law, Expr[] random, int? nodes, bool smoothed) : ShockFamily(law, random, 0, nodes)
{
    /// <summary>Standard deviations beyond which a tail is ignored; it holds one part in a billion.</summary>
    private const double Far = 6;
    private const int LegendreNodes = 24;

    /// <summary>A rival's shock that moves against her own makes a steeper step.</summary>
    private const int CorrelatedNodes = 32;

    private int? largestCluster;

    public override string Description =>
        Nodes == 0 ? "closed forms for one shock with a threshold"
        : IsSimulated ? $"thresholds on correlated shocks, by GHK with {Nodes} points"
        : $"thresholds on {(LargestCluster == 1 ? "independent" : "correlated")} shocks, with {Nodes} Gauss-Legendre nodes";

    public override int DefaultNodes => ClosedEmax() is not null ? 0 : DefaultEffort;

    private int SolverOptions => NodesAsked ?? DefaultEffort;

    private int DefaultEffort =>
        IsSimulated ? SobolPoints
        : LargestCluster == 1 ? LegendreNodes
        : CorrelatedNodes;

    private IEnumerable<int> Choices => Enumerable.Range(0, Random.Length);

    private int LargestCluster =>
        largestCluster ??= Orthant
            .Clusters([.. Uncertain(Law).Select(one => Uncertain(Law).Select(other => Law.Covariance[Shock(one)][Shock(other)]).ToArray())])
            .Max(cluster => cluster.Length);

    private bool IsSimulated => LargestCluster > Orthant.MaxIntegratedCluster;

    /// <summary>Emax is a floor plus the integral, from there up, of the chance that some choice's value is higher.</summary>
    public override Expr Emax()
    {
        if (smoothed)
            return new Thresholds(Law, Random, NodesAsked, smoothed: false).Emax();
        if (ClosedEmax() is { } closed)
            return closed;
        var choices = Uncertain(Law);
        var low = Best(Choices, Law, 1 - Far);
        var middle = Best(Choices, Law, 0);
        var high = Best(Choices, Law, Far);
        var rule = Rule(1 + Draws(Law, choices));
        var (level, width) = Stretch(rule.Coordinate(0), low, high, middle - low + 0.003 * (high - low));
        var below = Shortfall(level, Law, choices).Probability(draw => rule.Coordinate(1 + draw));
        return low + Expr.SumOver(rule, rule.Weight() * width * (1 - below));
    }

    public override Expr ProbabilityLn(int choice, Gaussian given)
    {
        var rivals = Uncertain(given).Where(rival => rival != choice).ToList();
        var floor = Best(Choices.Except([choice, .. rivals]), given, 0);
        if (!Uncertain(given).Contains(choice))
        {
            var value = At(choice, given, 0);
            var rule = Draws(given, rivals) is > 0 and var draws ? Rule(draws) : null;
            var winsLn = Shortfall(value, given, rivals).ProbabilityLn(draw => rule!.Coordinate(draw));
            return (floor.IsConstant ? 0 : Expr.Log(Expr.Apply(Op.LessOrEqual, floor, value)))
                + (rule is null ? winsLn : Expr.LogSumOver(rule, rule.WeightLn() + winsLn));
        }

        return rivals is [] ? Expr.Apply(Op.LogNormalCdf, -Score(choice, given, floor)) : OverOwnShock(choice, given, rivals, floor);
    }

    /// <summary>Maps the unit interval onto a range, with spacing that grows from the low end, where sharp steps lie. Also gives the slope.</summary>
    private static (Expr Point, Expr Width) Stretch(Expr unit, Expr low, Expr high, Expr fineness)
    {
        var fine = fineness + 1e-100;
        var growth = Expr.Log(1 + (high - low) / fine);
        var above = fine * Expr.Exp(growth * unit);
        return (low - fine + above, growth * above);
    }

    /// <summary>Integrates over the range of her own shock where the integrand matters, which moves out with an unlikely choice.</summary>
    private Expr OverOwnShock(int choice, Gaussian given, List<int> rivals, Expr floor)
    {
        Expr ToBeat(Expr z) => Expr.Clamp(Score(choice, given, Expr.Max(floor, Best(rivals, given, z))), 200);
        var behind = -Expr.Reduce(Op.Min, [.. rivals.Select(rival => Score(rival, given, At(choice, given, 0)))], 0);
        var alone = Expr.Max(floor.IsConstant ? 0 : Expr.Clamp(Score(choice, given, floor), 200), 0);
        var unlikely = Expr.Max(Expr.Min(ToBeat(0), behind), 0);
        var reach = Expr.Sqrt(Far * Far + unlikely * unlikely + alone * alone);
        var start = ToBeat(-reach);
        var low = Expr.Max(start, -Far);

        var own = Shock(choice);
        var rule = Rule(1 + Draws(given.ConditionOnShock(own, Expr.Input(0)).Law, rivals));
        var (z, width) = Stretch(rule.Coordinate(0), low, Expr.Max(reach, low + 0.1), Expr.Max(ToBeat(0) - start, 0.3));
        var after = given.ConditionOnShock(own, given.Mean[own] + Sign(choice) * given.Sd(own) * z).Law;
        var winsLn = Shortfall(At(choice, after, 0), after, rivals).ProbabilityLn(draw => rule.Coordinate(1 + draw));
        return Expr.LogSumOver(rule, rule.WeightLn() + Expr.Log(width) + Gaussian.DensityLn(z, 1) + winsLn);
    }

    /// <summary>With one shock, entering linearly or log-linearly, Emax is the floor plus a partial expectation.</summary>
    private Expr? ClosedEmax()
    {
        if (Uncertain(Law) is not [var choice])
            return null;
        var floor = Best(Choices.Except([choice]), Law, 0);
        var z = Score(choice, Law, floor);
        var sd = Law.Sd(Shock(choice));
        Expr Beyond(Expr score) => Expr.Apply(Op.NormalCdf, -score);
        var rest = Expr.Weigh(Beyond(-z), floor) + Expr.Weigh(Beyond(z), Expr.Input(choice));
        if (Linear.Of(Random[choice], Law.Count) is { } linear)
            return rest + Expr.Apply(Op.Abs, linear.Coefficients[Shock(choice)]) * sd * Gaussian.Density(z);
        if (Exponential.Of(Random[choice], Law.Count) is not { } power)
            return null;
        var tilt = power.Exponent.Coefficients[Shock(choice)] * sd * Sign(choice);
        return rest + power.Offset * Beyond(z) + power.Factor * Expr.Exp(power.Exponent.Constant + tilt * tilt / 2) * Beyond(z - tilt);
    }

    /// <summary>The event that every rival's value falls short of a level.</summary>
    private Orthant Shortfall(Expr level, Gaussian given, List<int> rivals)
    {
        Expr Correlation(int one, int other) =>
            given.Covariance[Shock(one)][Shock(other)] * (Sign(one) * Sign(other) / (given.Sd(Shock(one)) * given.Sd(Shock(other))));
        return new(
            [.. rivals.Select(rival => Score(rival, given, level))],
            [
                .. rivals.Select(one =>
                    rivals.Select(other => one == other ? 1 : Correlation(Math.Min(one, other), Math.Max(one, other))).ToArray()
                ),
            ],
            IsSimulated ? null : Math.Clamp(SolverOptions / 8, 2, 16)
        );
    }

    /// <summary>How many dimensions have to be simulated.</summary>
    private int Draws(Gaussian given, List<int> rivals) => Shortfall(Expr.Input(0), given, rivals).Draws;

    /// <summary>A simulated model's effort is in Sobol points, of which a sixteenth serves as Gauss-Legendre nodes.</summary>
    private Quadrature Rule(int dimensions) =>
        Quadrature.Uniform(
            dimensions,
            (dimensions > 1, IsSimulated) switch
            {
                (true, false) => 16 * SolverOptions,
                (false, true) => Math.Max(8, SolverOptions / 16),
                _ => SolverOptions,
            }
        );

    private int Shock(int choice) => Random[choice].Leaves(Op.Shock).Single();

    private List<int> Uncertain(Gaussian given) => [.. Choices.Where(choice => Random[choice].HasShocks && !given.IsKnown(Shock(choice)))];

    private Expr Sign(int choice) => MonotoneInverse.Of(Random[choice], Expr.Input(choice))!.Sign;

    /// <summary>The shock at which a choice's value reaches a level. The value's own parts are joined first, so a loop subtracts once.</summary>
    private Expr Root(int choice, Expr level) =>
        Exponential.Of(Random[choice], Law.Count) is { Factor: var factor } power && factor.Is(1)
            ? (
                Expr.Log(Positive(level - (Expr.Input(choice) + power.Offset), 0.01 * Expr.Exp(power.Exponent.Constant)))
                - power.Exponent.Constant
            ) * MonotoneInverse.Reciprocal(power.Exponent.Coefficients[Shock(choice)], Sign(choice))
        : Linear.Of(Random[choice], Law.Count) is { } linear
            ? (level - Expr.Input(choice)) * MonotoneInverse.Reciprocal(linear.Coefficients[Shock(choice)], Sign(choice))
        : MonotoneInverse.Of(Random[choice], level - Expr.Input(choice))!.Root;

    private Expr Positive(Expr value, Expr corner) =>
        smoothed && Expr.Max(value, -1e6 * corner) is var bounded
            ? (bounded + Expr.Sqrt(bounded * bounded + corner * corner)) / 2
            : Expr.Max(value, 0);

    /// <summary>How many standard deviations of good luck a choice needs to reach a level.</summary>
    private Expr Score(int choice, Gaussian given, Expr level) =>
        (Root(choice, level) - given.Mean[Shock(choice)]) * (Sign(choice) / given.Sd(Shock(choice)));

    /// <summary>A choice's value with so many standard deviations of good luck.</summary>
    private Expr At(int choice, Gaussian given, Expr z) => Value(choice, shock => given.Mean[shock] + Sign(choice) * given.Sd(shock) * z);

    private Expr Best(IEnumerable<int> choices, Gaussian given, Expr z) =>
        Expr.Reduce(Op.Max, [.. choices.Select(choice => At(choice, given, z))], double.NegativeInfinity);
}
