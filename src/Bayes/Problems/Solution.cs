using Bayes.Formulas;
using Bayes.Forward;
using Bayes.Models;
using Bayes.Numerics;
using Bayes.Problems;
using Bayes.Solving;

namespace Bayes;

/// <summary>A model's solution: exact, if its states can be listed.</summary>
public static class Solution
{
    /// <summary>
    /// Solves a model at its <see cref="Model.ParameterValues"/>, and lists the reachable states by period and value. A
    /// random coefficient takes its median.
    /// </summary>
    /// <param name="model">The model.</param>
    /// <param name="panel">Data whose states are solved too, or null.</param>
    /// <param name="where">A formula of states that picks which to list, or null for all.</param>
    /// <exception cref="InputException">The model breaks down at these values.</exception>
    public static SolvedStates Solve(Model model, Panel? panel = null, string? where = null) =>
        Solve(model, panel, where, CancellationToken.None);

    /// <inheritdoc cref="Solve(Model, Panel, string)"/>
    /// <exception cref="OperationCanceledException">It was cancelled.</exception>
    public static SolvedStates Solve(Model model, Panel? panel, string? where, CancellationToken cancellation)
    {
        panel = panel?.For(model, cancellation);
        model = panel?.Model ?? model;
        var filter = Filter(model, where);
        using var threads = new ThreadBudget(Parallelism.Options(null, cancellation));

        // Nothing here has to be smooth in the parameters, so the states solved are placed by the very values and state asked about.
        var workload = Workload.AtPoints(1) with { States = Pinned(model, filter) };
        var problem = ProblemBuilder.Build(new(model, panel, null, null, followsData: false), panel, model.Values, workload, cancellation);
        return At(problem, model.Values, filter, cancellation);
    }

    /// <summary>A formula of states and parameters that picks which states to list.</summary>
    internal static Expr Filter(Model model, string? where) =>
        where is null ? Expr.One : model.Scope.Bind(new(where, new("`Where`"), "the filter"), Uses.Parameter | Uses.Column);

    /// <summary>Solves the baseline at some parameter values, and lists the states that pass a filter.</summary>
    internal static SolvedStates At(ScenarioProblem problem, double[] parameters, Expr filter, CancellationToken cancellation)
    {
        var model = problem.Model;
        var path = new ValueFunctionPath(problem);
        path.Solve(parameters);
        var point = path.ArgumentsIn(policy: false);
        var rule = path.RuleIn(model.FirstPeriod, policy: false);
        var values = path.ValuesIn(model.FirstPeriod, policy: false);
        cancellation.ThrowIfCancellationRequested();

        var pinned = problem.Baseline.IsApproximate ? Pinned(model, filter) : null;
        var candidates = pinned ?? problem.Baseline.SolvedStates;
        var passes = candidates.Evaluate(filter, point);
        var rows = problem.Baseline.Space?.ReachableSlots() ?? Enumerable.Range(0, candidates.Rows);
        var states = candidates.Select([.. rows.Where(row => Math.Abs(passes[row]) > 0)]);
        var listed = states.Rows == 0 ? [] : InOrder(model, states, point, rule.Decide(states, values));

        var remarks = problem.Remarks(parameters, path, cancellation);
        if (problem.Baseline.IsApproximate && pinned is null)
            remarks.Notes.Add("Only the states solved are listed. For any other, give `Where` every state's value, joined by 'and'.");
        return new(listed, remarks.Notes, remarks.Warnings) { Markets = path.SteadyState is { } state ? new(state) : null };
    }

    /// <summary>The one state that a filter names by giving every state's value; null if it does not.</summary>
    private static Table? Pinned(Model model, Expr filter)
    {
        var named = Expr.Nodes([filter])
            .Where(node => node is { Op: Op.Equal, Arguments: [{ Op: Op.Column }, { IsConstant: true }] })
            .ToLookup(node => node.Arguments[0].Index, node => node.Arguments[1].Value);
        double Matched(StateVariable state) =>
            !state.IsShown && state.Role!.Part == CovariatePart.Draw ? 0
            : named[state.Index].ToList() is [var value] ? state.Match(value)
            : double.NaN;

        var period = 0.0;
        if (model.IsFinite)
        {
            period = named[model.PeriodColumn].ToList() is [var value] ? value : double.NaN;
            if (!(double.IsInteger(period) && period >= model.FirstPeriod && period <= model.LastPeriod))
                return null;
        }

        double[] row = [.. model.States.Select(Matched), period];
        return row.Any(double.IsNaN) ? null : Table.Of([row], row.Length);
    }

    private static SolvedState[] InOrder(Model model, Table states, double[] point, Decisions decisions)
    {
        var periods = states.Columns[^1];
        var columns = model.States.Where(state => state.IsShown).Select(state => states.Evaluate(state.Value, point)).ToArray();
        var byPeriodAndValue = Comparer<int>.Create(
            (left, right) =>
                columns.Prepend(periods).Select(column => column[left].CompareTo(column[right])).FirstOrDefault(order => order != 0)
        );
        SolvedState At(int row) =>
            new(
                Array.ConvertAll(columns, column => column[row]),
                model.IsFinite ? (int)periods[row] : null,
                decisions.Emax[row],
                Array.ConvertAll(decisions.Probabilities, choice => choice[row]),
                Array.ConvertAll(decisions.Controls, control => control[row])
            );
        return [.. Enumerable.Range(0, states.Rows).Order(byPeriodAndValue).Select(At)];
    }
}
