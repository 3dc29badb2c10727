using System.Collections.ObjectModel;
using Bayes.Formulas;
using Bayes.Problems;
using Bayes.Solving;
using Bayes.Solving.Tabular;
using Bayes.States;

namespace Bayes;

/// <summary>Emax and the choice probabilities at one state.</summary>
public sealed class SolvedState
{
    internal SolvedState(double[] values, int? period, double emax, double[] probabilities, double[] controls)
    {
        Values = values;
        Period = period;
        Emax = emax;
        Probabilities = probabilities;
        Controls = controls;
    }

    /// <summary>The state, in the order of <see cref="Model.StateNames"/>.</summary>
    public IReadOnlyList<double> Values { get; }

    /// <summary>The period; null in an infinite horizon.</summary>
    public int? Period { get; }

    /// <summary>The expected value of acting optimally from here, before the taste shocks are seen.</summary>
    public double Emax { get; }

    /// <summary>In the order of <see cref="Model.ChoiceNames"/>.</summary>
    public IReadOnlyList<double> Probabilities { get; }

    /// <summary>Each control's mean over shocks and choices, in the order of <see cref="Model.ControlNames"/>.</summary>
    public IReadOnlyList<double> Controls { get; }
}

/// <summary>Solved states, by period and value.</summary>
public sealed class SolvedStates : ReadOnlyCollection<SolvedState>
{
    internal SolvedStates(SolvedState[] states, IReadOnlyList<string> notes)
        : base(states) => Notes = notes;

    /// <summary>What a reader must know about an approximation used.</summary>
    public IReadOnlyList<string> Notes { get; }
}

/// <summary>A model's solution: exact, if its states can be listed.</summary>
public static class Solution
{
    /// <summary>
    /// Solves a model at its <see cref="Model.ParameterValues"/>, and lists the reachable states by period and value. A
    /// parameter that varies over people takes its median.
    /// </summary>
    /// <param name="model">The model.</param>
    /// <param name="panel">Data whose states are solved too, or null.</param>
    /// <param name="where">A formula of states that picks which to list, or null for all.</param>
    /// <exception cref="InputException">The model breaks down at these values.</exception>
    public static SolvedStates Solve(Model model, Panel? panel = null, string? where = null)
    {
        panel = panel?.For(model);
        var filter = where is null ? Expr.One : model.Scope.Bind(new(where, new("`Where`"), "the filter"), Uses.Parameter | Uses.Column);
        Table[] seeds = panel is null
            ? [new Population(model, null).States]
            : [panel.Histories.States, new Population(model, panel).States];
        var point = model.WithZeroScores(model.Values);
        if (StateSpace.IfWithinReach(model, seeds) is not { } space)
            return Approximate(model, panel, filter, point);
        var bellman = Exact(new(space, model.Rules), point);
        var reached = space.Layers.SelectMany(
            (layer, index) => Enumerable.Range(layer.Start, layer.Count).Where(slot => space.IsReachable(index, slot))
        );
        return List(model, space.States, reached, filter, (bellman.Emax, bellman.Probabilities), []);
    }

    /// <summary>A problem's solution at values that the user chose.</summary>
    internal static double[] Values(IProblem problem, double[] parameters) =>
        new double[problem.Size] is var values && problem.NewSolver().Solve(parameters, values, BellmanSolver.SamplingTolerance)
            ? values
            : throw problem.Explain(parameters);

    /// <summary>The operator at its fixed point, with absolute Emax and the choice probabilities in place.</summary>
    internal static TabularBellman Exact(TabularProblem problem, double[] parameters)
    {
        var bellman = new TabularBellman(problem, absolute: true);
        var emax = new double[problem.Space.Size];
        if (!new BellmanSolver(bellman).Solve(parameters, emax, BellmanSolver.TightTolerance))
            throw problem.Explain(parameters);
        bellman.Sweep(emax, emax, withProbabilities: true);
        return bellman;
    }

    private static SolvedStates Approximate(Model model, Panel? panel, Expr filter, double[] point)
    {
        var scenario = ApproximationBuilder.Fit(new(model, panel, null, null), panel, model.Anchor);
        var problem = scenario.Baseline;
        var values = Values(problem, point);
        var pinned = Pinned(model, filter);
        var states = pinned ?? problem.Points;
        string[] notes =
        [
            .. scenario.Accuracy(point),
            .. pinned is null
                ? ["Only the states solved are listed. For any other, give `Where` every state's value, joined by 'and'."]
                : Array.Empty<string>(),
        ];
        return List(model, states, Enumerable.Range(0, states.Rows), filter, problem.Decide(states, point, values), notes);
    }

    /// <summary>The one state that a filter names by giving every state's value; null if it does not.</summary>
    private static Table? Pinned(Model model, Expr filter)
    {
        var named = Expr.Nodes([filter])
            .Where(node => node is { Op: Op.Equal, Arguments: [{ Op: Op.Column }, { IsConstant: true }] })
            .ToLookup(node => node.Arguments[0].Index, node => node.Arguments[1].Value);
        double[] row =
        [
            .. model.States.Select(state => named[state.Index].ToList() is [var value] ? state.Match(value) : double.NaN),
            !model.IsFinite ? 0
            : named[model.PeriodColumn].ToList() is [var period]
            && double.IsInteger(period)
            && period >= model.FirstPeriod
            && period <= model.LastPeriod
                ? period
            : double.NaN,
        ];
        return row.Any(double.IsNaN) ? null : Table.Of([row], row.Length);
    }

    private static SolvedStates List(
        Model model,
        Table states,
        IEnumerable<int> rows,
        Expr filter,
        (double[] Emax, double[][] Means) solved,
        string[] notes
    )
    {
        var point = model.WithZeroScores(model.Values);
        var keep = states.Evaluate(filter, point);
        var columns = model.States.Select(state => states.Evaluate(state.Value, point)).ToArray();
        var byValue = Comparer<int>.Create(
            (left, right) =>
                columns
                    .Prepend(states.Columns[^1])
                    .Select(column => column[left].CompareTo(column[right]))
                    .FirstOrDefault(order => order != 0)
        );
        return new(
            [
                .. rows.Where(row => Math.Abs(keep[row]) > 0)
                    .Order(byValue)
                    .Select(row => new SolvedState(
                        Array.ConvertAll(columns, column => column[row]),
                        model.IsFinite ? (int)states.Columns[^1][row] : null,
                        solved.Emax[row],
                        Array.ConvertAll(solved.Means[..model.ChoiceNames.Count], choice => choice[row]),
                        Array.ConvertAll(solved.Means[model.ChoiceNames.Count..], control => control[row])
                    )),
            ],
            notes
        );
    }
}
