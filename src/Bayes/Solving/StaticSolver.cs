namespace Bayes.Solving;

/// <summary>With a discount of 0 no choice depends on Emax, so zeros serve as the solution, and nothing is solved.</summary>
internal sealed class StaticSolver(IProblem problem) : ISolver
{
    public IProblem Problem => problem;

    public bool Load(ReadOnlySpan<double> parameters) => true;

    public void Sweep(double[] values) { }

    public bool Solve(ReadOnlySpan<double> parameters, double[] emax, double tolerance) => true;

    public bool AddGradient(
        ReadOnlySpan<double> parameters,
        double[] solution,
        double[] solutionGradient,
        double tolerance,
        Span<double> gradient
    ) => true;
}
