using Bayes.Formulas;
using Bayes.Models;

namespace Bayes.Data;

/// <summary>The values that hidden states may have in a person's first row, and their probability given her observed state.</summary>
internal sealed class InitialHiddenStates
{
    private readonly List<StateVariable> drawn = [];
    private readonly Expr possible;

    public InitialHiddenStates(Model model)
    {
        foreach (var state in model.States.Where(state => state.IsHidden))
        {
            if (model.StartOf(state) is not { } distribution)
                continue;
            drawn.Add(state);
            Probability = Expr.Weigh(Probability, distribution.ProbabilityOf(state));
        }

        if (drawn.Aggregate(1.0, (count, state) => count * state.Grid!.Count) > 20_000)
            throw drawn[^1].Declaration.Error("makes more than 20,000 combinations of hidden states, which is too many to sum over.");
        possible = Probability.WithParametersUnknown();
    }

    public Expr Probability { get; } = 1;

    public IEnumerable<double[]> Completions(double[] observed)
    {
        if (drawn is [])
            return [observed];
        var rows = drawn.Aggregate<StateVariable, List<double[]>>([observed], (before, state) =>
            [
                .. before.SelectMany(row =>
                    state.Grid!.Values.Select(value => (double[])[.. row[..state.Index], value, .. row[(state.Index + 1)..]])
                ),
            ]
        );
        var verdicts = new Table(rows.Count, [.. observed.Select((_, column) => rows.Select(row => row[column]).ToArray())]).Evaluate(
            possible,
            []
        );
        return rows.Where((_, i) => verdicts[i] != 0);
    }
}
