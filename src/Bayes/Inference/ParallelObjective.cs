using Bayes.Input;
using Bayes.Numerics;
using Bayes.Solving;

namespace Bayes.Inference;

/// <summary>An <see cref="Objective"/> at many points at once.</summary>
/// <param name="searched">Every solve starts from its last solution, so the number of threads changes no digit.</param>
/// <param name="fixedProbabilities">Hotz and Miller's probabilities, or null.</param>
/// <param name="penalty">What is added to the log likelihood.</param>
/// <param name="parallel">The threads to use.</param>
internal sealed class ParallelObjective(
    ExactLikelihood searched,
    FixedProbabilities? fixedProbabilities,
    Penalty penalty,
    ParallelOptions parallel
)
{
    /// <summary>The posterior that samplers explore, with solves that start from the solution at a position.</summary>
    public static ParallelObjective Around(
        EstimationProblem estimation,
        FixedProbabilities? fixedProbabilities,
        double[] position,
        ParallelOptions parallel
    )
    {
        var likelihood = estimation.NewLikelihood(fixedProbabilities);
        likelihood.Evaluate(estimation.Model.Priors.Constrain(position));
        return new(likelihood, fixedProbabilities, Penalty.PriorAndJacobian, parallel);
    }

    /// <summary>Null where the objective is not finite.</summary>
    public double[]?[] Gradients(double[][] points) => Array.ConvertAll(ValuesAndGradients(points), one => one.Gradient);

    public (double Value, double[]? Gradient)[] ValuesAndGradients(double[][] points, SetupStage? stage = null) =>
        At(points, (objective, point) =>
        {
            var gradient = new double[point.Length];
            var value = objective.Evaluate(point, gradient);
            stage?.Advance();
            return (value, double.IsFinite(value) ? gradient : null);
        });

    public double[] Values(double[][] points) => At(points, (objective, point) => objective.Evaluate(point, []));

    private T[] At<T>(double[][] points, Func<Objective, double[], T> evaluate)
    {
        var results = new T[points.Length];
        Parallelism.For(points.Length, parallel, () => searched.Estimation.NewLikelihood(fixedProbabilities), (k, likelihood) =>
        {
            searched.Valuation.Values.CopyTo(likelihood.Valuation.Values, 0);
            results[k] = evaluate(new(likelihood, penalty), points[k]);
        });
        return results;
    }
}
