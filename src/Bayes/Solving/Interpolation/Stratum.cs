using Bayes.Numerics;
using Bayes.States;

namespace Bayes.Solving.Interpolation;

/// <summary>The points of one period that share an interpolant.</summary>
internal sealed record Stratum(int Layer, Layer Slots, Interpolant Interpolant)
{
    /// <summary>Null unless further states correct the interpolant's trend.</summary>
    public TrendCorrection? Correction { get; init; }

    /// <summary>The work of a fit and of some evaluations, in multiply-adds.</summary>
    public double Cost(int evaluations) => Interpolant.Cost(evaluations + (Correction?.Count ?? 0));

    /// <summary>Writes the interpolant's coefficients.</summary>
    public void Fit(double[] solution, double[] coefficients)
    {
        Interpolant.Fit(Slots.Of(solution), coefficients);
        Correction?.Apply(solution, coefficients);
    }

    /// <summary>The transpose of <see cref="Fit"/>: adds to the solution's adjoint, and overwrites that of the coefficients.</summary>
    public void FitTransposed(double[] coefficientAdjoints, double[] solutionAdjoint)
    {
        Correction?.ApplyTransposed(coefficientAdjoints, solutionAdjoint);
        Interpolant.FitTransposed(coefficientAdjoints, Slots.Of(solutionAdjoint));
    }
}
