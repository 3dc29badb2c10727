using Bayes.Numerics;
using Four = System.Runtime.Intrinsics.Vector256<double>;

namespace Bayes.Inference.RandomCoefficients;

/// <summary>Everyone's Emax, by an exact solve at her own scores. One instance serves one thread.</summary>
internal sealed class PersonSolutions(EstimationProblem estimation, double tolerance)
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

    /// <summary>By person and then needed slot; NaN for a person at whose scores the model breaks down.</summary>
    public double[] Emax { get; } = new double[estimation.Panel.People * estimation.ListedData.Needed.Length];

    /// <summary>Laid out as <see cref="Emax"/> is.</summary>
    public double[] Adjoints { get; } = new double[estimation.Panel.People * estimation.ListedData.Needed.Length];

    /// <summary>Takes θ, and the solution from which every solve starts.</summary>
    public void Load(double[] arguments, double[] averageSolution)
    {
        arguments.CopyTo(point, 0);
        averageSolution.CopyTo(start, 0);
    }

    public void Solve(Four[] scores)
    {
        for (var person = 0; person < people; person++)
        {
            var isSolved = SolveFor(person, scores);
            for (var slot = 0; slot < needed.Length; slot++)
                Emax[person * needed.Length + slot] = isSolved ? valuation.Values[needed[slot]] : double.NaN;
        }
    }

    /// <summary>Carries <see cref="Adjoints"/> to the scores and to θ, by one adjoint solve a person, and leaves them at zero.</summary>
    /// <remarks>People without weight are skipped. A person whose adjoint cannot be solved makes both NaN.</remarks>
    public void Reverse(Four[] scores, double[] weights, Four[] scoreAdjoints, double[] gradient)
    {
        for (var person = 0; person < people; person++)
        {
            if (weights[person] == 0)
                continue;
            Array.Clear(solutionGradient);
            Array.Clear(pointGradient);
            for (var slot = 0; slot < needed.Length; slot++)
                solutionGradient[needed[slot]] = Adjoints[person * needed.Length + slot];
            if (
                !SolveFor(person, scores)
                || !valuation.Solver.AddGradient(point, valuation.Values, solutionGradient, tolerance, pointGradient)
            )
                Array.Fill(pointGradient, double.NaN);
            for (var index = 0; index < firstScore; index++)
                gradient[index] += pointGradient[index];
            for (var j = 0; j < size; j++)
                SmallMatrices.Entry(scoreAdjoints, size, person, j) += pointGradient[firstScore + j];
        }

        Array.Clear(Adjoints);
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
