using Bayes.Numerics;
using Four = System.Runtime.Intrinsics.Vector256<double>;

namespace Bayes.Inference.RandomCoefficients;

/// <summary>Everyone's Emax, by an exact solve at her own scores.</summary>
internal sealed class ExactPersonEmax(EstimationProblem estimation, double tolerance) : IPersonEmax
{
    private readonly PersonSolver solver = new(estimation.PersonProblems, estimation.NewValuation(), tolerance);
    private readonly int people = estimation.Panel.People;
    private readonly int size = estimation.Model.RandomCoefficients.Count;
    private readonly int firstScore = estimation.Model.Values.Length;
    private readonly double[] point = new double[estimation.Model.ArgumentCount];
    private readonly double[] pointGradient = new double[estimation.Model.ArgumentCount];
    private readonly double[] start = new double[estimation.Problem.Size];

    /// <summary>Takes θ, and the solution from which every solve starts.</summary>
    public void Load(double[] arguments, double[] averageSolution)
    {
        arguments.CopyTo(point, 0);
        averageSolution.CopyTo(start, 0);
    }

    public void Fill(Four[] scores, double[] coefficients, double[] emax)
    {
        for (var person = 0; person < people; person++)
            solver.Fill(person, PointOf(person, scores), start, emax);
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
            Array.Clear(pointGradient);
            if (!solver.AddGradient(person, PointOf(person, scores), start, adjoints.Emax, pointGradient))
                Array.Fill(pointGradient, double.NaN);
            for (var index = 0; index < firstScore; index++)
                adjoints.Parameters[index] += pointGradient[index];
            for (var j = 0; j < size; j++)
                SmallMatrices.Entry(scoreAdjoints, size, person, j) += pointGradient[firstScore + j];
        }

        Array.Clear(adjoints.Emax);
    }

    private double[] PointOf(int person, Four[] scores)
    {
        for (var j = 0; j < size; j++)
            point[firstScore + j] = SmallMatrices.Entry(scores, size, person, j);
        return point;
    }
}
