using Bayes.Formulas;
using Bayes.Input;
using Bayes.Models;
using Bayes.Numerics;
using Bayes.Solving;
using static System.FormattableString;

namespace Bayes.Inference.RandomCoefficients;

/// <summary>The error of a rule for the random coefficients at one point, and the choice of a rule by it.</summary>
/// <remarks>
/// With eᵢ the change in person i's log likelihood when something is made more exact, an error is max(|Σ eᵢ|, √Σ eᵢ²). The second part is
/// the size that the first takes at other parameter values, where people's errors cancel differently. The error of points a distance h
/// apart oscillates with that period as the population's mean moves, so it adds about (2π/h)² times itself to a curvature of at most N, for
/// N people. Half of that ratio is the relative error of a standard error, which can be large where the value's is not.
/// </remarks>
/// <param name="Rule">The rule measured.</param>
/// <param name="Point">The parameter values.</param>
/// <param name="NodeError">From half as many nodes again. It is infinite if either rule has no likelihood.</param>
/// <param name="EmaxError">From an exact solve for each person, in place of interpolation.</param>
/// <param name="RelativeSeError">What the errors of a shared grid or of interpolation may do to standard errors.</param>
internal sealed record CoefficientAccuracy(CoefficientRule Rule, double[] Point, double NodeError, double EmaxError, double RelativeSeError)
{
    public const double Limit = 0.05;

    /// <summary>The error of draws is noise, and is measured as the difference of two rules that both have it.</summary>
    private const double SampledLimit = 0.15;

    /// <summary>In multiply-adds: the solves of one likelihood, beyond which the draws are not doubled.</summary>
    private const double MaxSampledCost = 2e10;
    private const double SeLimit = 0.025;

    /// <summary>Where Emax or a graph of histories is needed, a person's own node costs about this many shared ones.</summary>
    private const double OwnNodeCost = 20;

    /// <summary>No rule is raised beyond so many nodes times people, each of which takes a double for each thread.</summary>
    private const double MaxPersonNodes = 4e7;
    private const int MaxLevel = 10;
    private const int MaxEmaxSolves = 60_000;
    private const double MaxEmaxCoefficients = 1e7;

    private static readonly int[] KnotCounts = [5, 9, 13, 19, 27, 37, 55, 81, 121, 201];

    public bool IsAccurate => Error <= 1;

    private double OwnLimit { get; init; } = Limit;

    /// <summary>As a share of its limit.</summary>
    private double Error => Math.Max((NodeError + EmaxError) / OwnLimit, RelativeSeError / SeLimit);

    /// <summary>The error of the problem's own rule.</summary>
    public static CoefficientAccuracy Measure(EstimationProblem estimation, double[] point, CancellationToken cancellation) =>
        new Trials(estimation, point, cancellation).Measure(estimation.Model.CoefficientRule);

    /// <summary>The first accurate rule from the problem's own onwards, or else the one with the least error.</summary>
    /// <remarks>Where the problem's own has no likelihood it is kept, so that the reason is reported.</remarks>
    public static CoefficientAccuracy Choose(EstimationProblem estimation, double[] point, CancellationToken cancellation)
    {
        var current = estimation.Model.CoefficientRule;
        var trials = new Trials(estimation, point, cancellation);
        var best = trials.Measure(current);
        if (best.IsAccurate || !double.IsFinite(trials.ByPerson(current).Totals.Sum()))
            return best;
        if (estimation.Model.SamplesCoefficients)
            return WithMoreDraws(estimation, trials, best);

        var knots = Math.Max(current.EmaxKnots, estimation.Model.Rules.Discount.Is(0) ? 0 : KnotCounts[0]);
        foreach (var candidate in Candidates(estimation).SkipWhile(rule => rule != current with { EmaxKnots = 0 }))
        {
            if (candidate.Adaptive)
                knots = trials.EmaxKnots(candidate with { EmaxKnots = knots });
            var rule = candidate.Adaptive ? candidate with { EmaxKnots = knots } : candidate;

            // More nodes cannot mend the interpolation.
            var hasSameKnots = rule.Adaptive && best.Rule.Adaptive && rule.EmaxKnots == best.Rule.EmaxKnots;
            if (hasSameKnots && best.NodeError < Math.Max(Limit / 2, best.EmaxError - Limit))
                continue;
            var measured = trials.Measure(rule);
            if (measured.IsAccurate)
                return measured;
            if (measured.Error < best.Error)
                best = measured;
        }

        return best;
    }

    /// <summary>None if the rule is accurate.</summary>
    /// <param name="where">What <see cref="Point"/> is, in words.</param>
    public string[] Warnings(string where = "these values") =>
        IsAccurate ? [] : [$"The integral over the random coefficients is not accurate at {where}, by any rule that was tried."];

    public string Statement(Model model)
    {
        var unit = model.SamplesCoefficients ? "draws" : "nodes";
        var nodes = $"The likelihood is integrated on {Rule.Describe(model)}. More {unit} change its log by {Show(NodeError)}";
        var emax = $", and exact solves in place of Emax interpolated between {Rule.EmaxKnots} values by {Show(EmaxError)}";
        var verdict = Invariant($"{(NodeError + EmaxError <= OwnLimit ? "within" : "above")} the limit of {OwnLimit}.");
        var statement = $"{nodes}{(Rule.EmaxKnots > 0 ? emax : "")}, {verdict}";
        if (IsAccurate)
            return statement;
        return RelativeSeError is > SeLimit and < 1
            ? $"{statement} Standard errors from it may be off by {Show(100 * RelativeSeError)}%."
            : $"{statement} Estimates and standard errors from it may be wrong.";
    }

    private static string Show(double error) => double.IsFinite(error) ? Wording.TwoDigits(error) : "an amount that is not finite";

    /// <summary>Doubles the draws until they are accurate, or twice as many could not be measured at a bearable cost.</summary>
    private static CoefficientAccuracy WithMoreDraws(EstimationProblem estimation, Trials trials, CoefficientAccuracy measured)
    {
        var model = estimation.Model;
        bool Fits(CoefficientRule rule) =>
            rule.Nodes(model) < ScoreGrid.MaxNodes(model.RandomCoefficients.Count)
            && rule.Points(model) * estimation.Panel.People <= MaxPersonNodes / 2
            && rule.Points(model) * SampledLikelihood.SolveCost(estimation) <= MaxSampledCost;
        while (!measured.IsAccurate && Fits(Finer(measured.Rule)))
            measured = trials.Measure(Finer(measured.Rule));
        return measured;
    }

    /// <summary>Rules in order of cost: shared grids while they are cheaper, then adaptive nodes, and then the other grids.</summary>
    /// <remarks>A hidden state whose values depend on a random coefficient needs a shared grid.</remarks>
    private static List<CoefficientRule> Candidates(EstimationProblem estimation)
    {
        var model = estimation.Model;
        bool CanBeMeasured(CoefficientRule rule) => Finer(rule).Nodes(model) > 1.2 * rule.Nodes(model);
        bool Fits(CoefficientRule rule) => rule.Points(model) * estimation.Panel.People <= MaxPersonNodes;
        var grids = Enumerable
            .Range(0, MaxLevel + 1)
            .Select(level => new CoefficientRule(Adaptive: false, level))
            .TakeWhile(rule => rule.Level == 0 || (CanBeMeasured(rule) && Fits(rule)))
            .ToList();
        var hidden = estimation.LatentQuantities.SkipLast(model.RandomCoefficients.Count).Select(latent => latent.Formula);
        if (Expr.Nodes([.. hidden]).Any(node => node.Op == Op.Parameter && node.Index >= model.Values.Length))
            return grids;

        var sharesWork = !model.Rules.Discount.Is(0) || estimation.ListedData.Graph is not null;
        var cheapPoints = grids[0].Points(model) * (sharesWork ? OwnNodeCost : 1);
        var cheap = grids.Count(rule => rule.Points(model) <= cheapPoints);
        return [.. grids[..cheap], .. grids.Take(4).Select(rule => rule with { Adaptive = true }), .. grids[cheap..]];
    }

    private static CoefficientRule Finer(CoefficientRule rule) => rule with { Level = rule.Level + 1 };

    private static double Size(double[] errors)
    {
        var size = Math.Max(Math.Abs(Simd.Sum(errors)), Math.Sqrt(Simd.Dot(errors, errors)));
        return double.IsNaN(size) ? double.PositiveInfinity : size;
    }

    /// <summary>Evaluates rules at one point, each at most once.</summary>
    private sealed class Trials(EstimationProblem estimation, double[] point, CancellationToken cancellation)
    {
        private readonly Dictionary<CoefficientRule, (double[] Totals, double EmaxError)> evaluated = [];

        public CoefficientAccuracy Measure(CoefficientRule rule)
        {
            // The largest grid has none above it, so it is held against one below, which overstates its error.
            var isLargest = Finer(rule).Nodes(estimation.Model) == rule.Nodes(estimation.Model);
            var other = isLargest ? rule with { Level = -1 } : Finer(rule);
            var (totals, emaxError) = ByPerson(rule);
            var nodeError = Size([.. ByPerson(other).Totals.Zip(totals, (finer, own) => finer - own)]);
            var seError = rule.Adaptive ? EmaxSeError(rule) : SeError(nodeError, ScoreGrid.Spacing(rule.Nodes(estimation.Model)));
            return new(rule, point, nodeError, emaxError, seError)
            {
                OwnLimit = estimation.Model.SamplesCoefficients ? SampledLimit : Limit,
            };
        }

        /// <summary>The fewest knots, from the rule's own up, that leave half of the limit to the nodes; or else the most.</summary>
        public int EmaxKnots(CoefficientRule rule)
        {
            var dimensions = estimation.Model.RandomCoefficients.Count;
            bool Fits(double solves) => solves <= MaxEmaxSolves && solves * estimation.ListedData.Needed.Length <= MaxEmaxCoefficients;
            foreach (var knots in KnotCounts.Where(knots => knots > rule.EmaxKnots && Fits(Math.Pow(knots, dimensions))))
            {
                if (rule.EmaxKnots == 0 || (ByPerson(rule).EmaxError <= Limit / 2 && EmaxSeError(rule) <= SeLimit))
                    break;
                rule = rule with { EmaxKnots = knots };
            }

            return rule.EmaxKnots;
        }

        public (double[] Totals, double EmaxError) ByPerson(CoefficientRule rule)
        {
            if (evaluated.TryGetValue(rule, out var known))
                return known;
            cancellation.ThrowIfCancellationRequested();
            var likelihood = MixedLikelihood.For(estimation, rule, BellmanSolver.SamplingTolerance);
            if (!double.IsFinite(likelihood.Evaluate(point)))
                return evaluated[rule] = (Array.ConvertAll(likelihood.Totals, _ => double.NaN), 0);
            return evaluated[rule] = (likelihood.Totals, likelihood is AdaptiveLikelihood adaptive ? Size(adaptive.EmaxErrors()) : 0);
        }

        private double EmaxSeError(CoefficientRule rule) =>
            rule.EmaxKnots == 0 ? 0 : SeError(ByPerson(rule).EmaxError, ScoreEmax.Spacing(rule.EmaxKnots));

        private double SeError(double error, double spacing) => error * Math.Pow(2 * Math.PI / spacing, 2) / estimation.Panel.People / 2;
    }
}
