using Bayes.Numerics;

namespace Bayes.Solving.Interpolation;

/// <summary>Emax at any state, from a solution. Where states repeat, as discrete ones do, each is worked out once.</summary>
internal sealed class InterpolatedEmax(InterpolationDesign design, bool repeats = true)
{
    /// <summary>By stratum, once fitted.</summary>
    private readonly Dictionary<int, double[]> coefficients = [];

    /// <summary>Emax at each row of <see cref="states"/>.</summary>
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
        if (design.HasFurtherStates && design.SlotOf(state) is >= 0 and var slot)
            return solution[slot];
        if (repeats)
        {
            var row = states.Add(state);
            if (row < found.Count)
                return found[row];
        }

        var index = design.StratumOf(state);
        var stratum = design.Strata[index];
        if (!coefficients.TryGetValue(index, out var fitted))
        {
            fitted = new double[stratum.Interpolant.Terms];
            stratum.Fit(solution, fitted);
            coefficients[index] = fitted;
        }

        var emax = Simd.Dot(stratum.Interpolant.Basis(state, terms), fitted);
        if (repeats)
            found.Add(emax);
        return emax;
    }
}
