using Bayes.Formulas;

namespace Bayes.Likelihoods.Paths;

/// <summary>The formulas that a <see cref="PathSimulator"/> runs at a path's start and at each of its steps.</summary>
internal static class PathFormulas
{
    /// <summary>The log weight and first continuous states, from <see cref="PathLikelihoodData.Starts"/> and input scores.</summary>
    public static Expr[] Start(PathLikelihoodData data)
    {
        var weightColumn = data.Problem.Model.PeriodColumn + 1;
        var first = Enumerable.Range(0, weightColumn).Select(Expr.Column).ToArray();
        Expr AtStart(Expr formula) => formula.Replace(Op.Column, column => first[column]);
        foreach (var (d, state) in data.Problem.Grid.Continuous.Index())
        {
            if (state is { IsHidden: true, InitialNormal: { } distribution })
                first[state.Index] = AtStart(distribution.At(Expr.Input(d)));
        }

        var weightLn = Expr.Log(AtStart(data.Types.Probability) * Expr.Column(weightColumn));
        return [weightLn, .. data.Problem.Grid.Continuous.Select(state => first[state.Index])];
    }

    /// <summary>The results and the next continuous states, from <see cref="PathLikelihoodData.Stages"/> and the inputs.</summary>
    public static Expr[] Step(PathLikelihoodData data)
    {
        var rules = data.Rules;
        var variables = data.Problem.Variables;
        var inputs = variables.Inputs;
        var choices = Enumerable.Range(0, data.Problem.Model.ChoiceNames.Count).ToArray();
        var choiceMade = variables.Extra(0);
        var branchTaken = variables.Extra(1);
        Expr Realised(Expr formula) => variables.Of(formula).Replace(Op.Event, variables.EventScore);
        Expr OfChoiceMade(Expr formula) => Pick(choiceMade, choices.Select(choice => Realised(formula.Given(choice))));

        var scaledValues = choices.Select(choice => Expr.Input(inputs + choice) * (1 / variables.Of(rules.TasteScale))).ToArray();

        // A sole choice is certain, unless it has no finite value.
        var probabilitiesLn =
            choices.Length == 1
                ? [Expr.If(Expr.Less(Expr.Input(inputs), double.MinValue), double.NegativeInfinity, 0)]
                : Array.ConvertAll(scaledValues, value => value - Expr.Reduce(Op.LogAdd, scaledValues, 0));
        var branchProbabilities = rules.Branches.Select(branch => Realised(branch.Probability));
        var moveLn = data.Problem.Model.IncludesMoves
            ? Expr.If(Expr.Less(branchTaken, 0), 0, Expr.Log(Pick(branchTaken, branchProbabilities)))
            : 0;

        List<Expr> formulas = [Pick(choiceMade, probabilitiesLn) + moveLn + variables.Of(BreakdownLn(data))];
        foreach (var outcome in rules.Outcomes)
        {
            var total = outcome.Per is { } other ? outcome.Value * rules.Outcomes[other].Value : outcome.Value;
            formulas.Add(OfChoiceMade(Expr.If(outcome.When, outcome.InLogs ? Expr.Log(total) : total, 0)));
            formulas.Add(OfChoiceMade(Expr.If(outcome.When, 1 / outcome.ErrorSd!, 0)));
        }

        if (choices.Length > 1)
            formulas.AddRange(probabilitiesLn);
        foreach (var state in data.Problem.Grid.Continuous)
            formulas.Add(Pick(branchTaken, rules.Branches.Select(branch => Realised(branch.Next[state.Index]))));
        return [.. formulas];
    }

    /// <summary>Minus infinity where a continuous state makes the model break down, and otherwise 0.</summary>
    /// <remarks>The solver checks its knots, and a path can go beyond them, to where a probability is above 1.</remarks>
    private static Expr BreakdownLn(PathLikelihoodData data)
    {
        var tests =
            from requirement in data.Rules.Requirements
            let quantity = requirement.Quantity
            where data.ReadsContinuousState(quantity) && (quantity.Uses & ~(Uses.Parameter | Uses.Column)) == Uses.None
            select Expr.Or(Expr.Less(quantity, requirement.Min), Expr.Less(requirement.Max, quantity));
        return Expr.Sum(tests.Select(fails => Expr.If(fails, double.NegativeInfinity, 0)));
    }

    /// <summary>The formula that an index picks from some options; 0 if there are none.</summary>
    private static Expr Pick(Expr index, IEnumerable<Expr> options)
    {
        var all = options.ToArray();
        if (all is [])
            return 0;
        return all.Distinct().Count() == 1 ? all[0] : Expr.Pick(index, [.. all.Select((_, key) => (double)key)], all);
    }
}
