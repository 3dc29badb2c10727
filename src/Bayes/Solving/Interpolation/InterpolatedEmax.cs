using Bayes.Numerics;

namespace Bayes.Solving.Interpolation;

/// <summary>Emax at any state, from a solution. Where states repeat, as discrete ones do, each is worked out once.</summary>
internal sealed class InterpolatedEmax(InterpolationDesign design, bool repeats = true)
{
    private readonly Dictionary<int, double[]> coefficients = [];
    private readonly List<double> found = [];
    private readonly double[] terms = new double[design.MaxTerms];
    private RowIndex states = new(1);
    private double[] solution = [];

    /// <summary>Must follow any change in the solution.</summary>
    public void SetSolution(double[] values)
    {
        solution = values;
        states = new(design.Points.Columns.Length);
        coefficients.Clear();
        found.Clear();
    }

    public double At(ReadOnlySpan<double> state)
    {
        if (repeats && states.Add(state) is var row && row < found.Count)
            return found[row];
        var index = design.StratumOf(state);
        var stratum = design.Strata[index];
        if (!coefficients.TryGetValue(index, out var fitted))
            stratum.Interpolant.Fit(stratum.Slots.Of(solution), coefficients[index] = fitted = new double[stratum.Interpolant.Terms]);
        var emax = Simd.Dot(stratum.Interpolant.Basis(state, terms), fitted);
        if (repeats)
            found.Add(emax);
        return emax;
    }
}
