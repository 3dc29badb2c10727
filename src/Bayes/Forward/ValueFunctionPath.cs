using Bayes.Formulas;
using Bayes.Forward.Equilibrium;
using Bayes.Solving;

namespace Bayes.Forward;

/// <summary>
/// The decision rule in force in each period of a scenario, and the value function that people then look forward to, with and
/// without its policy. One instance serves one thread.
/// </summary>
internal sealed class ValueFunctionPath
{
    private readonly Scenario scenario;
    private readonly IDecisionRule baseline;
    private readonly IDecisionRule? changed;
    private readonly double[] baselineValues;
    private readonly double[] policyValues;

    /// <summary>In an infinite horizon, the value function in each period from the announcement until the rules stop changing.</summary>
    private readonly double[][] transition;
    private double[]? solved;

    /// <param name="problem">The scenario.</param>
    /// <param name="typical">As in <see cref="IProblem.NewDecisionRule"/>.</param>
    public ValueFunctionPath(ScenarioProblem problem, double[]? typical = null)
    {
        Problem = problem;
        scenario = problem.Scenario;
        baseline = problem.Baseline.NewDecisionRule(typical);
        changed = problem.Changed?.NewDecisionRule(typical);
        SteadyState = problem.Economy is { } economy ? new(economy) : null;
        ChangedSteadyState = problem.ChangedEconomy is { } changedEconomy ? new(changedEconomy) : null;
        var size = problem.Baseline.Size;
        baselineValues = new double[size];
        policyValues = new double[changed is null ? 0 : size];
        var periods = changed is null || scenario.Model.IsFinite ? 0 : (scenario.Until + 1 ?? scenario.From) - scenario.Announced;
        transition = Table.Blank(size, periods).Columns;
    }

    public ScenarioProblem Problem { get; }

    /// <summary>The equilibrium last solved for; null if the model has no markets.</summary>
    public SteadyState? SteadyState { get; }

    /// <summary>The same under any policy. People then live at its long-run prices.</summary>
    public SteadyState? ChangedSteadyState { get; }

    /// <summary>The point last solved at, with an arm's prices.</summary>
    public double[] ArgumentsIn(bool policy) => ((policy ? ChangedSteadyState : null) ?? SteadyState)?.Arguments ?? solved!;

    /// <summary>Solves the baseline and then, by backward induction from where the rules stop changing, the policy.</summary>
    /// <exception cref="InputException">The model breaks down at these parameters.</exception>
    public void Solve(double[] parameters)
    {
        if (parameters.Length < scenario.Model.ArgumentCount)
            parameters = scenario.Model.WithDefaultArguments(parameters);
        if (solved is not null && parameters.SequenceEqual(solved))
            return;
        solved = null;
        var arguments = SteadyState?.Clear(parameters).Arguments ?? parameters;
        baseline.Load(arguments);
        changed?.Load(ChangedSteadyState?.Clear(arguments).Arguments ?? arguments);
        baseline.Solve(baselineValues);
        if (changed is not null)
            SolvePolicy(changed);
        solved = parameters;
    }

    public IDecisionRule RuleIn(int period, bool policy) => policy && scenario.InForce(period) ? changed! : baseline;

    /// <summary>The value function that holds Emax in a period, as people then see it.</summary>
    public double[] ValuesIn(int period, bool policy)
    {
        if (!policy || period < scenario.Announced)
            return baselineValues;
        return period - scenario.Announced < transition.Length ? transition[period - scenario.Announced] : policyValues;
    }

    /// <summary>
    /// The one that people look forward to in a period. Until it is announced, they plan as if the policy will never come.
    /// </summary>
    public double[] ValuesAfter(int period, bool policy) => ValuesIn(period + 1, policy && period >= scenario.Announced);

    private void SolvePolicy(IDecisionRule rule)
    {
        if (!scenario.Model.IsFinite && scenario.Until is null)
            rule.Solve(policyValues);
        else
            baselineValues.CopyTo(policyValues, 0);
        var last = scenario.Model.LastPeriod ?? scenario.Announced + transition.Length - 1;
        for (var period = last; period >= scenario.Announced; period--)
            RuleIn(period, policy: true).StepBack(period, ValuesAfter(period, policy: true), ValuesIn(period, policy: true));
    }
}
