using Bayes.Numerics;
using Four = System.Runtime.Intrinsics.Vector256<double>;

namespace Bayes.Inference.RandomCoefficients;

/// <summary>Everyone's Emax, by an exact solve at her own scores.</summary>
internal sealed class ExactPersonEmax(EstimationProblem estimation, double tolerance) : IPersonEmax
{
    private readonly Valuation valuation = estimation.NewValuation();
    private readonly int[] needed = estimation.ListedData.Needed;
    private readonly int people = estimation.Panel.People;
    private readonly int size = estimation.Model.RandomCoefficients.Count;
    private readonly int firstScore = estimation.Model.Values.Length;
    private readonly double[] point = new double[estimation.Model.ArgumentCount];
    private readonly double[] pointGradient = new double[estimation.Model.ArgumentCount];
    private readonly double[] start = new double[estimation.Problem.Size];
    private readonly double[] solutionGradient = new double[estimation.Problem.Size];

    /// <summary>Takes θ, and the solution from which every solve starts.</summary>
    public void Load(double[] arguments, double[] averageSolution)
    {
        arguments.CopyTo(point, 0);
        averageSolution.CopyTo(start, 0);
    }

    public void Fill(Four[] scores, double[] coefficients, double[] emax)
    {
        for (var person = 0; person < people; person++)
        {
            var isSolved = SolveFor(person, scores);
            for (var slot = 0; slot < needed.Length; slot++)
                emax[person * needed.Length + slot] = isSolved ? valuation.Values[needed[slot]] : double.NaN;
        }
    }

    /// <remarks>It takes one adjoint solve a person. Where that fails, her η̄ and θ̄ are NaN.</remarks>
    public void Reverse(
        Four[] scores,
        double[] coefficients,
        double[] weights,
        ConditionalLikelihood.Adjoints adjoints,
        Four[] scoreAdjoints
    )
    {
        for (var person = 0; person < people; person++)
        {
            if (weights[person] == 0)
                continue;
            Array.Clear(solutionGradient);
            Array.Clear(pointGradient);
            for (var slot = 0; slot < needed.Length; slot++)
                solutionGradient[needed[slot]] = adjoints.Emax[person * needed.Length + slot];
            if (
                !SolveFor(person, scores)
                || !valuation.Solver.AddGradient(point, valuation.Values, solutionGradient, tolerance, pointGradient)
            )
                Array.Fill(pointGradient, double.NaN);
            for (var index = 0; index < firstScore; index++)
                adjoints.Parameters[index] += pointGradient[index];
            for (var j = 0; j < size; j++)
                SmallMatrices.Entry(scoreAdjoints, size, person, j) += pointGradient[firstScore + j];
        }

        Array.Clear(adjoints.Emax);
    }

    private bool SolveFor(int person, Four[] scores)
    {
        for (var j = 0; j < size; j++)
            point[firstScore + j] = SmallMatrices.Entry(scores, size, person, j);
        valuation.MoveTo(point);
        start.CopyTo(valuation.Values, 0);
        return valuation.Solve(tolerance);
    }
}
