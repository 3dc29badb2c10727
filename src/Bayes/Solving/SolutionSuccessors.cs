using Bayes.States;

namespace Bayes.Solving;

/// <summary>Successors that are slots of the solution, so that the continuation values are the solution itself: B = I.</summary>
internal sealed class SolutionSuccessors(StateTable table, int[] slots) : ISuccessors, IContinuation
{
    /// <summary>For a table of just the states asked about.</summary>
    public SolutionSuccessors(StateTable table)
        : this(table, [.. Enumerable.Range(0, table.States.Rows)]) { }

    public StateTable Table => table;

    public int[] Rows => slots;

    public double Cost => 0;

    public int[] Needed(IEnumerable<int> successors) => [.. successors.Distinct().Order()];

    public IContinuation NewContinuation() => this;

    public void Load(ReadOnlySpan<double> parameters) { }

    public double[] Evaluate(double[] solution) => solution;

    public double[] BeginReverse(double[] solutionGradient)
    {
        Array.Clear(solutionGradient);
        return solutionGradient;
    }

    public void EndReverse(ReadOnlySpan<double> parameters, double[] solution, double[] solutionGradient, Span<double> gradient) { }
}
