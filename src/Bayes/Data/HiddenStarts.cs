using Bayes.Formulas;
using Bayes.Models;

namespace Bayes.Data;

/// <summary>The values that hidden states may have in a person's first row, and their probability given her observed state.</summary>
internal sealed class HiddenStarts
{
    private readonly List<StateVariable> drawn = [];
    private readonly Expr possible;

    public HiddenStarts(Model model)
    {
        foreach (var state in model.States.Where(state => state.IsHidden))
        {
            if (model.StartOf(state) is not { } lottery)
                continue;
            drawn.Add(state);
            Chance = Expr.Weigh(Chance, lottery.ChanceOf(state));
        }

        if (drawn.Aggregate(1.0, (count, state) => count * state.Grid!.Count) > 20_000)
            throw drawn[^1].Entry.Error("makes more than 20,000 combinations of hidden states, which is too many to sum over.");
        possible = Chance.WithParametersUnknown();
    }

    public Expr Chance { get; } = 1;

    public IEnumerable<double[]> Around(double[] observed)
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
