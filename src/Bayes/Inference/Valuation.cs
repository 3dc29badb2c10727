using Bayes.Numerics;
using Bayes.Solving;

namespace Bayes;

/// <summary>A parameter point, and the vector of values from which its likelihood is computed.</summary>
public sealed class Valuation
{
    internal Valuation(ISolver solver)
    {
        Solver = solver;
        Point = new double[solver.ArgumentCount];
        Values = new double[solver.Size];
    }

    /// <summary>In the order of <see cref="Model.ParameterNames"/>.</summary>
    public ReadOnlySpan<double> Parameters => Point;

    /// <summary>
    /// Expected Emax by state, or the coefficients that approximate it, and then any prices. Its layout and level are the library's
    /// own, so treat it as a vector to be copied, averaged or regressed.
    /// </summary>
    public Span<double> Emax => Values;

    internal ISolver Solver { get; }

    internal double[] Point { get; }

    internal double[] Values { get; }

    /// <summary>Whether the values come from an exact solve at this point.</summary>
    internal bool IsExact { get; set; }

    /// <summary>Applies the Bellman operator to <see cref="Emax"/> once. False if the model breaks down here.</summary>
    public bool Sweep()
    {
        if (!IsValid())
            return false;
        Solver.Sweep(Values);
        return double.IsFinite(Simd.Sum(Values));
    }

    /// <summary>
    /// Replaces <see cref="Emax"/>, which serves as the starting guess, by the exact solution. False if the model breaks down here.
    /// </summary>
    public bool Solve() => Solve(BellmanSolver.SamplingTolerance);

    internal bool Solve(double tolerance) => IsExact = Solver.Solve(Point, Values, tolerance);

    /// <summary>Whether utilities and probabilities make sense at every state, observed or not.</summary>
    internal bool IsValid() => Solver.Load(Point);

    /// <summary>The same for a point that has passed at the observed states, without the work where that already settles it.</summary>
    internal bool IsValidAtUnobservedStates() => !Solver.Problem.CanFailAtUnobservedStates || IsValid();

    internal void MoveTo(ReadOnlySpan<double> parameters)
    {
        parameters.CopyTo(Point);
        IsExact = false;
    }
}
