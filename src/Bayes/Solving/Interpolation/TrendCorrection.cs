using Bayes.Formulas;
using Bayes.Mcmc;
using Bayes.Numerics;

namespace Bayes.Solving.Interpolation;

/// <summary>
/// Regresses an interpolant's errors at the further states on its polynomial trend, and adds the fit to that trend. Errors that vary
/// at random cancel in a likelihood. This lessens those that vary smoothly with the state, which bias the values of choices.
/// </summary>
/// <remarks>
/// Further state k has the terms φₖ, of which xₖ is the trend's. With coefficients c, the trend's gain H⁻¹ Σₖ xₖ (Vₖ - φₖ'c), where
/// H = Σ xx' over those states and the fitted points. The points have no error, and hold the fit down where the others do not reach.
/// </remarks>
internal sealed class TrendCorrection
{
    private readonly Interpolant interpolant;
    private readonly Table states;
    private readonly int[] slots;

    /// <summary>The Cholesky factor of H.</summary>
    private readonly double[] factor;

    private TrendCorrection(Interpolant interpolant, Table states, int[] slots, double[] factor)
    {
        this.interpolant = interpolant;
        this.states = states;
        this.slots = slots;
        this.factor = factor;
    }

    public int Count => slots.Length;

    /// <summary>Null if the further states are fewer than the points, or H is singular to rounding.</summary>
    /// <param name="stratum">The interpolant and its points.</param>
    /// <param name="states">By slot.</param>
    /// <param name="further">The slots of the stratum's further states.</param>
    public static TrendCorrection? For(Stratum stratum, Table states, int[] further)
    {
        var size = stratum.Interpolant.TrendTerms;
        if (further.Length < stratum.Slots.Count)
            return null;
        var moments = new double[size * size];
        var trend = new double[size];
        foreach (var slot in further.Concat(Enumerable.Range(stratum.Slots.Start, stratum.Slots.Count)))
        {
            stratum.Interpolant.Trend(states.Row(slot), trend);
            for (var k = 0; k < size; k++)
                Simd.AddMultiple(trend[k], trend.AsSpan(0, k + 1), moments.AsSpan(k * size, k + 1));
        }

        return Cholesky.Factor(moments, size) ? new(stratum.Interpolant, states, further, moments) : null;
    }

    public void Apply(double[] solution, double[] coefficients)
    {
        var state = new double[states.Columns.Length];
        var terms = new double[interpolant.Terms];
        var gain = new double[interpolant.TrendTerms];
        foreach (var slot in slots)
        {
            var error = solution[slot] - Simd.Dot(Basis(slot, state, terms), coefficients);
            Simd.AddMultiple(error, TrendOf(terms), gain);
        }

        Cholesky.Solve(factor, gain);
        Simd.AddMultiple(1, gain, TrendOf(coefficients));
    }

    /// <summary>With the trend's adjoint b, error k has the adjoint ρₖ = xₖ'H⁻¹b. Vₖ gains that, and the coefficients -Σₖ ρₖ φₖ.</summary>
    public void ApplyTransposed(double[] coefficientAdjoints, double[] solutionAdjoint)
    {
        var state = new double[states.Columns.Length];
        var terms = new double[interpolant.Terms];
        var solved = TrendOf(coefficientAdjoints).ToArray();
        Cholesky.Solve(factor, solved);
        foreach (var slot in slots)
        {
            Basis(slot, state, terms);
            var errorAdjoint = Simd.Dot(TrendOf(terms), solved);
            solutionAdjoint[slot] += errorAdjoint;
            Simd.AddMultiple(-errorAdjoint, terms, coefficientAdjoints.AsSpan(0, terms.Length));
        }
    }

    private Span<double> TrendOf(double[] terms) => terms.AsSpan(interpolant.Terms - interpolant.TrendTerms, interpolant.TrendTerms);

    private Span<double> Basis(int slot, double[] state, double[] terms)
    {
        for (var column = 0; column < state.Length; column++)
            state[column] = states.Columns[column][slot];
        return interpolant.Basis(state, terms);
    }
}
