using Bayes.Formulas;
using Bayes.Solving;
using Bayes.States;

namespace Bayes.Likelihoods;

/// <summary>A panel reduced to what the likelihood needs: identical observations are counted, not repeated. Shared between threads.</summary>
internal sealed class Evidence
{
    public Evidence(DecisionProblem problem, Panel panel)
    {
        (Problem, Panel) = (problem, panel);
        var slotOfRow = problem.Space.Find(panel.States);
        Slots = [.. slotOfRow.Distinct().Order()];
        StateOfRow = Array.ConvertAll(slotOfRow, slot => Array.BinarySearch(Slots, slot));
        Observed = problem.Table.Select(Slots);
        Counts = [.. problem.Rules.Payoffs.Select(_ => new double[Slots.Length])];
        Totals = new double[Slots.Length];
        foreach (var (row, state) in StateOfRow.Index())
        {
            Counts[panel.Observations.Choices[row]][state]++;
            Totals[state]++;
        }

        Moves = problem.Model.IncludesMoves ? MoveTerm.Collect(problem.Rules, panel, Observed.States, StateOfRow) : [];
    }

    public DecisionProblem Problem { get; }

    public Panel Panel { get; }

    /// <summary>The slot of each distinct observed state.</summary>
    public int[] Slots { get; }

    public StateTable Observed { get; }

    /// <summary>For each row of the panel, its place in <see cref="Observed"/>.</summary>
    public int[] StateOfRow { get; }

    /// <summary>By choice and observed state.</summary>
    public double[][] Counts { get; }

    public double[] Totals { get; }

    public IReadOnlyList<MoveTerm> Moves { get; }

    /// <summary>The slots at which the likelihood reads expected Emax.</summary>
    public int[] Needed => [.. Observed.Successors.SelectMany(branch => branch).Distinct().Order()];

    /// <summary>Says why the data have no probability at some values.</summary>
    public InputException Explain(double[] parameters)
    {
        var (model, data) = (Problem.Model, Panel.Observations);
        const string Advice = " has probability 0 at these parameter values. Start elsewhere, with 'start' or --set.";
        foreach (var (choice, payoff) in Problem.Rules.Payoffs.Index())
        {
            var utility = Observed.States.Evaluate(payoff.Utility, parameters);
            foreach (var row in Enumerable.Range(0, Panel.Rows).Where(row => data.Choices[row] == choice && double.IsNegativeInfinity(utility[StateOfRow[row]])))
                return data.Error(row, $"chooses '{model.ChoiceNames[choice]}'", $", which{Advice}");
        }

        var byRow = new double[Panel.Rows];
        foreach (var term in Moves)
            term.AddByRow(parameters, byRow);
        return Array.FindIndex(byRow, value => !double.IsFinite(value)) is >= 0 and var impossible
            ? data.Error(impossible, $"is at {model.Describe(Panel.States.Row(impossible))}", $", and the move that leads there{Advice}")
            : Problem.Explain(parameters);
    }
}

/// <summary>All observed moves whose probability is one formula.</summary>
/// <param name="Chance">The formula.</param>
/// <param name="States">The distinct states moved from, with a last column of counts.</param>
/// <param name="Rows">The panel's rows that these moves arrive at.</param>
/// <param name="Places">For each of those, its row in <paramref name="States"/>.</param>
internal sealed record MoveTerm(Expr Chance, Table States, int[] Rows, int[] Places)
{
    /// <summary>Its part of the log likelihood, to be summed over <see cref="States"/>.</summary>
    public Expr Weighted => (States.Rows == 1 ? Rows.Length : Expr.Column(States.Columns.Length - 1)) * Expr.Apply(Op.Log, Chance);

    public static List<MoveTerm> Collect(Models.Rules rules, Panel panel, Table observed, int[] stateOfRow)
    {
        var (arrivals, sums) = (new OrderedDictionary<Expr, List<int>>(), new Dictionary<string, Expr>());
        void Add(Expr chance, int row)
        {
            if (!chance.Is(1) && !arrivals.TryAdd(chance, [row + 1]))
                arrivals[chance].Add(row + 1);
        }

        foreach (var (row, branches) in panel.Moves.Index().Where(move => move.Item is not null))
        {
            var key = string.Join(' ', branches!);
            Add(sums.TryGetValue(key, out var sum) ? sum : sums[key] = Expr.Sum(branches!.Select(branch => rules.Branches[branch].Chance)), row);
            foreach (var chain in rules.Chains)
            {
                var (grid, values) = (chain.State.Grid!, panel.States.Columns[chain.State.Index]);
                Add(chain.Matrix[grid.Nearest(values[row]) * chain.Size + grid.Nearest(values[row + 1])], row);
            }
        }

        return [.. arrivals.Select(term =>
        {
            var origins = term.Value.Select(row => term.Key.Uses.HasFlag(Uses.Column) ? stateOfRow[row - 1] : 0).ToArray();
            var counts = origins.CountBy(state => state).OrderBy(count => count.Key).ToArray();
            var states = Array.ConvertAll(counts, count => count.Key);
            return new MoveTerm(
                term.Key, new(states.Length, [.. observed.Select(states).Columns, Array.ConvertAll(counts, count => (double)count.Value)]),
                [.. term.Value], Array.ConvertAll(origins, state => Array.BinarySearch(states, state)));
        })];
    }

    public void AddByRow(ReadOnlySpan<double> parameters, double[] byRow)
    {
        var logs = States.Evaluate(Expr.Apply(Op.Log, Chance), parameters);
        for (var i = 0; i < Rows.Length; i++)
            byRow[Rows[i]] += logs[Places[i]];
    }
}
