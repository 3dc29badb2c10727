using Bayes.Formulas;
using Bayes.Models;

namespace Bayes.Data;

/// <summary>The values that hidden states may have in a person's first row, and their probability given her observed state.</summary>
internal sealed class InitialHiddenStates
{
    private readonly List<StateVariable> drawn = [];
    private readonly Expr possible;

    /// <param name="model">The model.</param>
    /// <param name="withObserved">Whether the observed states that move are drawn too, as they are before her first row.</param>
    public InitialHiddenStates(Model model, bool withObserved = false)
    {
        foreach (var state in model.States.Where(state => state.IsHidden || (withObserved && !state.IsTrait)))
        {
            if (model.InitialDistributionOf(state) is not { } distribution)
                continue;
            drawn.Add(state);
            Probability = Expr.AbsorbingProduct(Probability, distribution.ProbabilityOf(state));
        }

        if (drawn.Aggregate(1.0, (count, state) => count * state.Grid!.Count) > 20_000)
            throw drawn[^1].Declaration.Error("makes more than 20,000 combinations of hidden states, which is too many to sum over.");
        possible = Probability.WithParametersUnknown();
    }

    /// <summary>The product of the hidden states' initial probabilities, as a formula of the whole state.</summary>
    public Expr Probability { get; } = 1;

    /// <summary>An observed state with each combination of hidden values whose probability can be positive.</summary>
    public IEnumerable<double[]> Completions(double[] observed)
    {
        if (drawn is [])
            return [observed];
        List<double[]> rows = [observed];
        foreach (var state in drawn)
            rows = [.. rows.SelectMany(row => state.Grid!.Values.Select(value => WithValue(row, state.Index, value)))];
        var table = new Table(rows.Count, [.. observed.Select((_, column) => rows.Select(row => row[column]).ToArray())]);
        var isPossible = table.Evaluate(possible, []);
        return rows.Where((_, i) => isPossible[i] != 0);
    }

    private static double[] WithValue(double[] row, int column, double value) => [.. row[..column], value, .. row[(column + 1)..]];
}
