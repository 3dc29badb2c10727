using Bayes.Formulas;

namespace Bayes.Shocks;

/// <summary>
/// How choice values become Emax and choice probabilities, as formulas. Input c is choice c's value with every shock at
/// zero, and minus infinity where it is unavailable. Values, gradients and SIMD all come from the formula engine.
/// </summary>
/// <remarks>
/// Choice c is worth V(c) = v(c) + r(c, ε), plus an extreme-value taste of scale τ. Here v(c) is input c, r is the random part,
/// and ε ~ N(μ, Σ), with μ = 0 until something is observed. Emax is the expected maximum over the choices, and P(c) is the
/// probability that c attains it.
/// </remarks>
/// <param name="distribution">The shocks' distribution.</param>
/// <param name="random">What the shocks add to each choice's utility.</param>
/// <param name="tasteScale">The scale of the logit tastes; 0 for none.</param>
/// <param name="nodes">The nodes in each integral; null for the default.</param>
internal abstract class ShockFamily(Gaussian distribution, Expr[] random, Expr tasteScale, int? nodes)
{
    public const int SobolPoints = 512;

    /// <summary>How many Sobol points one node of a Gauss-Legendre rule or a grid counts for.</summary>
    protected const int SobolPointsPerNode = 16;

    /// <summary>From this many on, the requested nodes are taken to be Sobol points already.</summary>
    private const int MinSobolPoints = 256;

    /// <summary>Below this log probability, nobody makes a choice.</summary>
    private const double NegligibleLn = -200;

    public Gaussian Distribution => distribution;

    public Expr[] RandomParts => random;

    public Expr TasteScale => tasteScale;

    /// <summary>The sets of choices whose tastes are correlated. Only a family with tastes has any.</summary>
    public IReadOnlyList<Nest> Nests { get; init; } = [];

    /// <summary>The scale of the tastes within each nest.</summary>
    public IEnumerable<Expr> NestScales => Nests.Select(nest => nest.Scale * tasteScale);

    /// <summary>The method, in words.</summary>
    public abstract string Description { get; }

    /// <summary>The nodes in each of its integrals; 0 if it is all closed forms.</summary>
    public int Nodes
    {
        get
        {
            var defaultNodes = DefaultNodes;
            return defaultNodes > 0 ? nodes ?? defaultNodes : 0;
        }
    }

    /// <summary>What <see cref="Nodes"/> is unless the user asks for more or fewer.</summary>
    public virtual int DefaultNodes => 0;

    /// <summary>The work at each node, as a multiple of that with independent shocks.</summary>
    public virtual double NodeCost => 1;

    /// <summary>What Hotz and Miller's correction is a multiple of.</summary>
    public virtual Expr Scale => tasteScale;

    protected int? RequestedNodes => nodes;

    /// <summary>Picks the most exact method that the structure of the utilities allows.</summary>
    public static ShockFamily For(
        Gaussian distribution,
        Expr[] utilities,
        Expr tasteScale,
        int? nodes,
        bool smoothed,
        IReadOnlyList<Nest>? nests = null
    )
    {
        var random = Array.ConvertAll(utilities, utility => !utility.HasShocks ? 0 : utility - utility.Replace(Op.Shock, _ => 0));
        var shocksByChoice = Array.ConvertAll(utilities, utility => utility.Leaves(Op.Shock).ToArray());
        if (!tasteScale.Is(0) || shocksByChoice.All(shocks => shocks is []))
            return new SmoothedLogit(distribution, random, tasteScale, nodes) { Nests = nests ?? [] };
        if (
            utilities is [var first, var second]
            && Linear.Of(second - first, distribution.Count) is { } difference
            && Linear.Of(first, distribution.Count) is not null
        )
            return new Probit(distribution, random, difference with { Constant = Expr.Input(1) - Expr.Input(0) }, nodes);
        var noneShared = shocksByChoice.SelectMany(shocks => shocks).CountBy(shock => shock).All(shock => shock.Value == 1);
        static bool IsMonotone(Expr utility) => !utility.HasShocks || MonotoneInverse.Of(utility, Expr.Input(0)) is not null;
        return noneShared && utilities.All(IsMonotone)
            ? new Thresholds(distribution, random, nodes, smoothed)
            : new SmoothedLogit(distribution, random, tasteScale, nodes);
    }

    /// <summary>Whether Emax is exact or has logit tastes inside it, so that its derivatives are accurate probabilities.</summary>
    public virtual bool HasSmoothEmax => !tasteScale.Is(0);

    /// <summary>The same method with another number of nodes.</summary>
    public abstract ShockFamily WithNodes(int count);

    /// <summary>The same shocks, integrated by the method that suits any utilities.</summary>
    public ShockFamily AsGeneral() => new SmoothedLogit(distribution, random, tasteScale, nodes) { Nests = Nests };

    /// <summary>Each choice's probability as the likelihood integrates it, scaled so that they sum to 1.</summary>
    public Expr[] Probabilities()
    {
        Expr Unscaled(int choice) =>
            Expr.If(Expr.Less(Expr.Input(choice), double.MinValue), 0, Expr.Exp(ProbabilityLn(choice, distribution)));
        var unscaled = Enumerable.Range(0, random.Length).Select(Unscaled).ToArray();
        var total = Expr.Sum(unscaled);
        return Array.ConvertAll(unscaled, probability => probability / total);
    }

    /// <summary>Where independent tastes are all that is random: every log P(c) = v(c)/τ - log Σ exp(v/τ), from one sum.</summary>
    public Expr[] LogitProbabilitiesLn()
    {
        Expr[] scaled = [.. random.Select((_, choice) => Expr.Input(choice) * (1 / tasteScale))];
        var logSum = Expr.Reduce(Op.LogAdd, scaled, 0);
        return Array.ConvertAll(scaled, value => value - logSum);
    }

    /// <summary>The expected value of the best choice.</summary>
    public abstract Expr Emax();

    /// <summary>The log probability of a choice when the shocks have some distribution, such as theirs given an observed wage.</summary>
    public abstract Expr ProbabilityLn(int choice, Gaussian conditional);

    /// <summary>The log of the joint probability of a choice and density of some outcomes.</summary>
    /// <remarks>
    /// p(c, y) = Πₖ p(yₖ | earlier outcomes) P(c | y), with exact outcomes first, and the shocks conditioned on each in turn.
    /// An exact outcome y = g(ε) reveals its shock, and has that shock's density at g⁻¹(y), over |g'| there. One that is linear in the
    /// shocks, with normal error, is a Kalman update: see <see cref="Gaussian.Observe"/>. An error in logs adds the Jacobian 1/y.
    /// Any other outcome stays inside the integral, as E[P(c | ε) p(yₖ | ε)], which is simulated.
    /// </remarks>
    /// <param name="choice">The choice.</param>
    /// <param name="observed">Each outcome observed with it, already given that choice, and its observed value.</param>
    public Expr ObservationLn(int choice, IEnumerable<(Outcome Outcome, Expr Value)> observed)
    {
        var (conditional, closedFormLn, simulatedLn) = Observe(observed);
        var choiceLn = simulatedLn.Is(0) ? ProbabilityLn(choice, conditional) : Simulator().ProbabilityLn(choice, conditional, simulatedLn);
        return closedFormLn + choiceLn;
    }

    /// <summary>The outcomes' part of <see cref="ObservationLn"/>; null if they read a shock, and so bear on the choice.</summary>
    public Expr? OutcomesLn(IEnumerable<(Outcome Outcome, Expr Value)> observed) =>
        observed.Any(pair => pair.Outcome.Value.HasShocks || pair.Outcome.ErrorSd?.HasShocks != false)
            ? null
            : Observe(observed).ClosedFormLn;

    /// <summary>The shocks' distribution given the outcomes that have a closed form, their log density, and that of the rest.</summary>
    private (Gaussian Conditional, Expr ClosedFormLn, Expr SimulatedLn) Observe(IEnumerable<(Outcome Outcome, Expr Value)> observed)
    {
        var conditional = distribution;
        var closedFormLn = Expr.Zero;
        var simulatedLn = Expr.Zero;
        foreach (var (outcome, value) in observed.OrderBy(pair => pair.Outcome.ErrorSd is not null))
        {
            Expr densityLn;
            if (outcome.ErrorSd is not { } sd)
            {
                var root = MonotoneInverse.Of(outcome.Value, value)!.Root;
                var derivative = Derivatives.Reverse([(outcome.Value, Expr.One)], Uses.Shock).Values.Single();
                var jacobian = Expr.Apply(Op.Abs, derivative.Replace(Op.Shock, _ => root));
                (conditional, densityLn) = conditional.ConditionOnShock(outcome.Value.Leaves(Op.Shock).Single(), root);
                closedFormLn += densityLn - Expr.Log(jacobian);
                continue;
            }

            var truth = outcome.InLogs ? Expr.Log(outcome.Value) : outcome.Value;
            var measured = outcome.InLogs ? Expr.Log(value) : value;
            truth = truth.Replace(Op.Shock, shock => conditional.IsKnown(shock) ? conditional.Mean[shock] : Expr.Shock(shock));
            closedFormLn -= outcome.InLogs ? measured : 0;
            if (!sd.HasShocks && Linear.Of(truth, distribution.Count) is { } linear)
            {
                (conditional, densityLn) = conditional.Observe(linear, measured, sd * sd);
                closedFormLn += densityLn;
            }
            else
            {
                simulatedLn += Gaussian.DensityLn(measured - truth, sd * sd);
            }
        }

        return (conditional, closedFormLn, simulatedLn);
    }

    /// <summary>
    /// The mean of a formula among those who make a choice. Exponential tilting of the shocks gives it exactly for a linear or
    /// log-linear formula, from choice probabilities alone.
    /// </summary>
    /// <remarks>
    /// Write P(c; m) for the probability when the shocks have the mean m. By Stein's lemma, E[a + b'ε | c] = a + d log P(c; tΣb)/dt at
    /// t = 0. Also E[exp(a + b'ε) | c] = exp(a + b'Σb/2) P(c; Σb)/P(c; 0). Any other formula is simulated.
    /// </remarks>
    public Expr MeanGivenChoice(int choice, Expr formula)
    {
        if (!formula.HasShocks)
            return formula;
        var probabilityLn = ProbabilityLn(choice, distribution);
        Expr mean;
        if (Linear.Of(formula, distribution.Count) is { } linear)
        {
            // A central difference of a ten-thousandth of a standard deviation.
            var step = 1e-4 / Expr.Sqrt(distribution.VarianceOf(linear) + 1e-200);
            var direction = distribution.CovarianceWith(linear);
            var aboveLn = ProbabilityLn(choice, distribution.Shifted(direction, step));
            var belowLn = ProbabilityLn(choice, distribution.Shifted(direction, -step));
            mean = linear.Constant + (aboveLn - belowLn) / (2 * step);
        }
        else if (Exponential.Of(formula, distribution.Count) is var (offset, factor, exponent))
        {
            var tiltedLn = ProbabilityLn(choice, distribution.Shifted(distribution.CovarianceWith(exponent), 1));
            mean = offset + factor * Expr.Exp(exponent.Constant + distribution.VarianceOf(exponent) / 2 + tiltedLn - probabilityLn);
        }
        else
        {
            mean = Simulator().SimulatedMean(choice, formula);
        }

        // Where nobody makes the choice, the mean is never used but must be a number.
        var isUnavailable = Expr.Less(Expr.Input(choice), double.MinValue);
        var isChosen = Expr.Less(NegligibleLn, probabilityLn);
        return Expr.If(isUnavailable, 0, Expr.If(isChosen, mean, formula.Replace(Op.Shock, _ => 0)));
    }

    /// <summary>A choice's value at given shocks.</summary>
    protected Expr Value(int choice, Func<int, Expr> shocks) => Expr.Input(choice) + random[choice].Replace(Op.Shock, shocks);

    /// <summary>The general method, for integrals that this family has no form for.</summary>
    private SmoothedLogit Simulator()
    {
        var points = Nodes is 0 or >= MinSobolPoints ? nodes : nodes * SobolPointsPerNode;
        return new(distribution, random, tasteScale, points ?? SobolPoints) { Nests = Nests };
    }
}
