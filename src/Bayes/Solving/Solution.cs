using Bayes.Formulas;
using Bayes.Solving;
using Bayes.States;

namespace Bayes;

/// <summary>Emax and the choice probabilities at one state.</summary>
public sealed class SolvedState
{
    internal SolvedState(double[] values, int? period, double emax, double[] probabilities) =>
        (Values, Period, Emax, Probabilities) = (values, period, emax, probabilities);

    /// <summary>The state, in the order of <see cref="Model.StateNames"/>.</summary>
    public IReadOnlyList<double> Values { get; }

    /// <summary>The period; null in an infinite horizon.</summary>
    public int? Period { get; }

    /// <summary>The expected value of acting optimally from here, before the taste shocks are seen.</summary>
    public double Emax { get; }

    /// <summary>In the order of <see cref="Model.ChoiceNames"/>.</summary>
    public IReadOnlyList<double> Probabilities { get; }
}

/// <summary>A model's exact solution.</summary>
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
    public static IReadOnlyList<SolvedState> Solve(Model model, Panel? panel = null, string? where = null)
    {
        panel = panel?.For(model);
        var filter = where is null ? Expr.One : model.Scope.Bind(new(where, new("--where"), "the filter"), Uses.Parameter | Uses.Column);
        var space = new StateSpace(
            model,
            panel is null ? [new Population(model, null).States] : [panel.Histories.States, new Population(model, panel).States]
        );
        var point = model.WithAveragePerson(model.Values);
        var bellman = Exact(new(space, model.Rules), point);
        var (keep, columns) = (
            space.States.Evaluate(filter, point),
            model.States.Select(state => space.States.Evaluate(state.Value, point)).ToArray()
        );
        var byValue = Comparer<int>.Create(
            (left, right) => columns.Select(column => column[left].CompareTo(column[right])).FirstOrDefault(order => order != 0)
        );
        return
        [
            .. space.Layers.SelectMany(
                (layer, index) =>
                    Enumerable
                        .Range(layer.Start, layer.Count)
                        .Where(slot => Math.Abs(keep[slot]) > 0 && space.IsReachable(index, slot))
                        .Order(byValue)
                        .Select(slot => new SolvedState(
                            Array.ConvertAll(columns, column => column[slot]),
                            model.IsFinite ? model.FirstPeriod + index : null,
                            bellman.Emax[slot],
                            Array.ConvertAll(bellman.Probabilities, choice => choice[slot])
                        ))
            ),
        ];
    }

    /// <summary>The operator at its fixed point, with absolute Emax and the choice probabilities in place.</summary>
    internal static Bellman Exact(DecisionProblem problem, double[] parameters)
    {
        var (bellman, emax) = (new Bellman(problem, absolute: true), new double[problem.Space.Size]);
        if (!new Solver(bellman).Solve(parameters, emax, Solver.Tight))
            throw problem.Explain(parameters);
        bellman.Sweep(emax, emax, withProbabilities: true);
        return bellman;
    }
}
