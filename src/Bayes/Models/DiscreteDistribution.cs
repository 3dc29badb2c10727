using Bayes.Formulas;

namespace Bayes.Models;

/// <summary>Probabilities over a list of outcomes, and what must hold for them to be probabilities.</summary>
internal sealed record DiscreteDistribution(Expr[] Probabilities, Requirement[] Requirements)
{
    private const double SumTolerance = 1e-6;

    /// <summary>Rounding can leave a probability such as 1 - p - q just below zero.</summary>
    private const double MinProbability = -1e-12;

    /// <summary>The probability of the value that a state has.</summary>
    public Expr ProbabilityOf(StateVariable state)
    {
        var values = state.Grid!.Values.ToArray();
        var probabilities = Probabilities.ToArray();
        Array.Sort(values, probabilities);
        return Expr.Pick(Expr.Column(state.Index), values, probabilities);
    }

    /// <summary>Binds declared probabilities, which must be as many as the values that they are for.</summary>
    public static DiscreteDistribution Bind(ProbabilitiesDeclaration list, int count, Scope scope, Uses allowed)
    {
        if (list.Entries.Length != count)
            throw new InputException(
                list.Location,
                $"the {(list.AreLogits ? "logits" : "probabilities")} of {list.Subject} have {list.Entries.Length} entries, "
                    + $"but there are {count} values."
            );
        var entries = Array.ConvertAll(list.Entries, entry => scope.Bind(entry, allowed));
        return list.AreLogits ? FromLogits(list, entries) : FromProbabilities(list, entries);
    }

    /// <summary>Binds an event's one formula at each of its values.</summary>
    public static DiscreteDistribution BindFormula(EventDeclaration entry, int index, Scope scope, Uses allowed)
    {
        var list = entry.Probabilities!;
        Expr Resolve(NameUse use)
        {
            var value = scope.Resolve(use, allowed | Uses.Event);
            if (value.Leaves(Op.Event).Any(drawn => drawn != index))
                throw use.Error($"'{use.Name}' brings in another event, which is not allowed", "Events are independent of each other.");
            return value;
        }

        var formula = FormulaParser.Parse(list.Entries[0], Resolve);
        return FromProbabilities(list, Array.ConvertAll(entry.Values, value => formula.Replace(Op.Event, _ => value)));
    }

    /// <summary>The softmax pₖ = exp(lₖ - m) / Σⱼ exp(lⱼ - m), where m = max l guards against overflow.</summary>
    private static DiscreteDistribution FromLogits(ProbabilitiesDeclaration list, Expr[] logits)
    {
        var largest = Expr.Reduce(Op.Max, logits, Expr.Zero);
        var odds = Array.ConvertAll(logits, logit => Expr.Apply(Op.Exp, logit - largest));
        var total = Expr.Sum(odds);
        return new(
            Array.ConvertAll(odds, odd => odd / total),
            [new(largest, double.MinValue, double.MaxValue, list.Location, $"a logit of {list.Subject} is", "It must be a finite number.")]
        );
    }

    /// <summary>Renormalises to max(pₖ, 0) / Σⱼ pⱼ, unless the sum depends on an estimated parameter.</summary>
    private static DiscreteDistribution FromProbabilities(ProbabilitiesDeclaration list, Expr[] probabilities)
    {
        var total = Expr.Sum(probabilities);
        Requirement[] requirements =
        [
            new(
                Expr.Reduce(Op.Min, probabilities, Expr.Zero),
                MinProbability,
                double.MaxValue,
                list.Location,
                $"a probability of {list.Subject} is",
                "It must be from 0 to 1."
            ),
            new(
                total,
                1 - SumTolerance * 1.001,
                1 + SumTolerance * 1.001,
                list.Location,
                $"the probabilities of {list.Subject} sum to",
                "They must sum to 1."
            ),
        ];

        // At a discount near 1, even the rounding in 0.333333 would act as a second discount.
        return new(
            Array.ConvertAll(probabilities, probability => total.IsEstimated ? probability : Expr.Apply(Op.Max, probability, 0) / total),
            requirements
        );
    }
}
