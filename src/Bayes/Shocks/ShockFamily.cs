using Bayes.Formulas;

namespace Bayes.Shocks;

/// <summary>
/// How choice values become Emax and choice probabilities, as formulas. Input c is choice c's value with every shock at
/// zero, and minus infinity where it is closed. Values, gradients and SIMD all come from the formula engine.
/// </summary>
/// <param name="law">The shocks' distribution.</param>
/// <param name="random">What the shocks add to each choice's utility.</param>
/// <param name="tasteScale">The scale of the logit tastes; 0 for none.</param>
/// <param name="nodes">The integration effort; null for the default.</param>
internal abstract class ShockFamily(Gaussian law, Expr[] random, Expr tasteScale, int? nodes)
{
    public const int SobolPoints = 512;

    public Gaussian Law => law;

    public Expr[] Random => random;

    public Expr TasteScale => tasteScale;

    /// <summary>The method, in words.</summary>
    public abstract string Description { get; }

    /// <summary>The nodes in each of its integrals; 0 if it is all closed forms.</summary>
    public int Nodes => DefaultNodes is > 0 and var usual ? nodes ?? usual : 0;

    /// <summary>What <see cref="Nodes"/> is unless the user asks for more or fewer.</summary>
    public virtual int DefaultNodes => 0;

    /// <summary>What Hotz and Miller's correction is a multiple of.</summary>
    public virtual Expr Scale => tasteScale;

    protected int? NodesAsked => nodes;

    /// <summary>Picks the most exact method that the structure of the utilities allows.</summary>
    public static ShockFamily For(Gaussian law, Expr[] utilities, Expr tasteScale, int? nodes, bool smoothed)
    {
        var random = Array.ConvertAll(utilities, utility => !utility.HasShocks ? 0 : utility - utility.Replace(Op.Shock, _ => 0));
        var own = Array.ConvertAll(utilities, utility => utility.Leaves(Op.Shock).ToArray());
        if (!tasteScale.Is(0) || own.All(shocks => shocks is []))
            return new SmoothedLogit(law, random, tasteScale, nodes);
        if (
            utilities is [var first, var second]
            && Linear.Of(second - first, law.Count) is { } gap
            && Linear.Of(first, law.Count) is not null
        )
            return new Probit(law, random, gap with { Constant = Expr.Input(1) - Expr.Input(0) }, nodes);
        var separate = own.SelectMany(shocks => shocks).CountBy(shock => shock).All(shock => shock.Value == 1);
        return separate && utilities.All(utility => !utility.HasShocks || MonotoneInverse.Of(utility, Expr.Input(0)) is not null)
            ? new Thresholds(law, random, nodes, smoothed)
            : new SmoothedLogit(law, random, tasteScale, nodes);
    }

    public abstract Expr Emax();

    /// <summary>The log probability of a choice when the shocks have some law, such as their own given an observed wage.</summary>
    public abstract Expr ProbabilityLn(int choice, Gaussian given);

    /// <summary>The log of the joint probability of a choice and density of some outcomes.</summary>
    /// <param name="choice">The choice.</param>
    /// <param name="seen">Each outcome observed with it, already given that choice, and its observed value.</param>
    public Expr ObservationLn(int choice, IEnumerable<(Outcome Outcome, Expr Value)> seen)
    {
        var given = law;
        var total = Expr.Zero;
        var unresolved = Expr.Zero;
        foreach (var (outcome, value) in seen.OrderBy(one => one.Outcome.ErrorSd is not null))
        {
            Expr densityLn;
            if (outcome.ErrorSd is not { } sd)
            {
                var root = MonotoneInverse.Of(outcome.Value, value)!.Root;
                var slope = Derivatives.Reverse([(outcome.Value, Expr.One)], Uses.Shock).Values.Single().Replace(Op.Shock, _ => root);
                (given, densityLn) = given.ConditionOnShock(outcome.Value.Leaves(Op.Shock).Single(), root);
                total += densityLn - Expr.Log(Expr.Apply(Op.Abs, slope));
                continue;
            }

            var (truth, measured) = outcome.InLogs ? (Expr.Log(outcome.Value), Expr.Log(value)) : (outcome.Value, value);
            truth = truth.Replace(Op.Shock, shock => given.IsKnown(shock) ? given.Mean[shock] : Expr.Shock(shock));
            total -= outcome.InLogs ? measured : 0;
            if (!sd.HasShocks && Linear.Of(truth, law.Count) is { } linear)
            {
                (given, densityLn) = given.Observe(linear, measured, sd * sd);
                total += densityLn;
            }
            else
            {
                unresolved += Gaussian.DensityLn(measured - truth, sd * sd);
            }
        }

        return total + (unresolved.Is(0) ? ProbabilityLn(choice, given) : Simulator().ProbabilityLn(choice, given, unresolved));
    }

    /// <summary>
    /// The mean of a formula among those who make a choice. Tilting the shocks' law gives it exactly for a linear or
    /// log-linear formula, from choice probabilities alone.
    /// </summary>
    public Expr MeanAmong(int choice, Expr formula)
    {
        if (!formula.HasShocks)
            return formula;
        var probabilityLn = ProbabilityLn(choice, law);
        Expr mean;
        if (Linear.Of(formula, law.Count) is { } linear)
        {
            // Stein's lemma, by a central difference of a ten-thousandth of a standard deviation.
            var step = 1e-4 / Expr.Sqrt(law.VarianceOf(linear) + 1e-200);
            mean =
                linear.Constant
                + (ProbabilityLn(choice, law.Shifted(law.With(linear), step)) - ProbabilityLn(choice, law.Shifted(law.With(linear), -step)))
                    / (2 * step);
        }
        else if (Exponential.Of(formula, law.Count) is { Exponent: var exponent } power)
        {
            var tiltedLn = ProbabilityLn(choice, law.Shifted(law.With(exponent), 1));
            mean = power.Offset + power.Factor * Expr.Exp(exponent.Constant + law.VarianceOf(exponent) / 2 + tiltedLn - probabilityLn);
        }
        else
        {
            mean = Simulator().SimulatedMean(choice, formula);
        }

        // Where nobody makes the choice, the mean is never used but must be a number.
        return Expr.If(
            Expr.Less(Expr.Input(choice), double.MinValue),
            0,
            Expr.If(Expr.Less(-200, probabilityLn), mean, formula.Replace(Op.Shock, _ => 0))
        );
    }

    /// <summary>A choice's value at given shocks.</summary>
    protected Expr Value(int choice, Func<int, Expr> shocks) => Expr.Input(choice) + random[choice].Replace(Op.Shock, shocks);

    private SmoothedLogit Simulator() => new(law, random, tasteScale, (Nodes >= 256 || Nodes == 0 ? nodes : nodes * 16) ?? SobolPoints);
}

/// <summary>One entry of <c>[outcomes]</c>.</summary>
/// <param name="Value">Its true value.</param>
/// <param name="When">Not zero where it is recorded.</param>
/// <param name="ErrorSd">The sd of its measurement error; null if it is seen exactly.</param>
/// <param name="InLogs">Whether that error is added to its log.</param>
/// <param name="Per">Another outcome, if the error is in the product of the two, which is then divided by that one as observed.</param>
internal sealed record Outcome(Expr Value, Expr When, Expr? ErrorSd, bool InLogs, int? Per = null)
{
    /// <summary>Whether its error has no closed form given the shocks' law, so that its density is averaged over draws of them.</summary>
    public bool IsSimulated(Gaussian law) =>
        ErrorSd is { } sd && (sd.HasShocks || Linear.Of(InLogs ? Expr.Log(Value) : Value, law.Count) is null);

    /// <summary>As observed, at a standard normal score of its error.</summary>
    public Expr Measured(Expr score) => InLogs ? Value * Expr.Exp((ErrorSd ?? 0) * score) : Value + (ErrorSd ?? 0) * score;

    public Outcome Given(int choice) => new(Value.Given(choice), When.Given(choice), ErrorSd?.Given(choice), InLogs, Per);
}
