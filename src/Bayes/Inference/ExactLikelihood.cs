using Bayes.Likelihoods;
using Bayes.Numerics;
using Bayes.Solving;

namespace Bayes.Inference;

/// <summary>The log likelihood from a fresh solution at each point, with its exact gradient. One instance serves one thread.</summary>
/// <param name="estimation">The model and data.</param>
/// <param name="fixedProbabilities">First-stage probabilities for the Hotz-Miller pseudo-likelihood, or null for the true one.</param>
/// <param name="tolerance">How exactly to solve.</param>
/// <param name="guess">Where each solve starts; null for the previous solution.</param>
internal class ExactLikelihood(
    EstimationProblem estimation,
    FixedProbabilities? fixedProbabilities = null,
    double tolerance = BellmanSolver.TightTolerance,
    WarmStart? guess = null
)
{
    private double[]? solutionGradient;

    public EstimationProblem Estimation => estimation;

    /// <summary>The point last evaluated, and its solution.</summary>
    public Valuation Valuation { get; } = estimation.NewValuation(fixedProbabilities);

    public ILikelihood Likelihood { get; } = estimation.Data.NewLikelihood();

    /// <summary>Minus infinity where the model breaks down. The gradient is skipped if it is empty.</summary>
    public virtual double Evaluate(ReadOnlySpan<double> parameters, Span<double> gradient = default)
    {
        var value = Solve(parameters) ? Likelihood.Value(Valuation.Values) : double.NegativeInfinity;
        gradient.Clear();
        return gradient.IsEmpty || (double.IsFinite(value) && AddGradient(gradient, null)) ? value : double.NegativeInfinity;
    }

    /// <summary>As <see cref="Evaluate"/>, for values that the user chose: a breakdown is an error that says why.</summary>
    public double Require(double[] parameters, Span<double> gradient = default)
    {
        if (Evaluate(parameters, gradient) is var value && double.IsFinite(value))
            return value;
        throw double.IsFinite(Evaluate(parameters))
            ? new(
                estimation.Model.Source.Location,
                "the log likelihood has no finite slope at these parameter values, as at sqrt(0). Start elsewhere, with 'start' or `ParameterValues`."
            )
            : Explain(Valuation.Point.ToArray());
    }

    /// <summary>Each person's log likelihood.</summary>
    public virtual void ByPerson(double[] parameters, Span<double> totals)
    {
        Require(parameters);
        Likelihood.ByPerson(totals);
    }

    public virtual void Predict(double[] parameters, Predictions predictions)
    {
        Require(parameters);
        PredictAsSolved(predictions);
    }

    /// <summary>For each person, the posterior mean of each of <see cref="EstimationProblem.LatentQuantities"/> in her first row.</summary>
    public virtual double[][] LatentMeans(double[] parameters)
    {
        Require(parameters);
        return Likelihood.PosteriorMeans(parameters, estimation.LatentQuantities.Select(unknown => unknown.Formula));
    }

    /// <summary>Fills <see cref="Valuation"/> alone. False where the model breaks down.</summary>
    public bool Solve(ReadOnlySpan<double> parameters)
    {
        Valuation.MoveTo(parameters);
        guess?.Fill(Valuation);
        return Valuation.Solve(tolerance) && Likelihood.Load(Valuation.Point);
    }

    protected bool AddGradient(Span<double> gradient, double[]? personWeights)
    {
        Likelihood.Differentiate(
            Valuation.Point,
            Valuation.Values,
            gradient,
            solutionGradient ??= new double[Valuation.Values.Length],
            personWeights
        );
        return Valuation.Solver.AddGradient(Valuation.Point, Valuation.Values, solutionGradient, tolerance, gradient)
            && double.IsFinite(Simd.Sum(gradient));
    }

    protected void PredictAsSolved(Predictions predictions)
    {
        Likelihood.ByRow(predictions.DensitiesLn);
        Likelihood.Predict(Valuation.Point, predictions.Probabilities);
    }

    private InputException Explain(double[] parameters)
    {
        if (!Valuation.IsValid() || !Valuation.Solve(tolerance))
            return estimation.Problem.Explain(parameters);
        estimation.Population.Shares(parameters);
        if (
            estimation.Problem.IsApproximate
            && Breakdown.Find(estimation.Model, estimation.Problem.Rules, parameters, estimation.Panel.States) is { } unsolved
        )
            return unsolved;
        var model = estimation.Model;
        var data = estimation.Panel.Observations;
        var byRow = new double[estimation.Panel.Rows];
        Likelihood.Load(parameters);
        Likelihood.Value(Valuation.Values);
        Likelihood.ByRow(byRow);
        if (Array.FindIndex(byRow, value => !double.IsFinite(value)) is not (>= 0 and var row))
            return estimation.Problem.Explain(parameters);
        var deed = data.Choices[row] < 0 ? "is seen" : $"chooses '{model.ChoiceNames[data.Choices[row]]}'";
        var with = model.IncludesMoves || data.Outcomes.Length > 0 ? ", with its outcomes and the move that leads to it," : "";
        return data.Error(
            row,
            deed,
            $", which{with} has probability 0 at these parameter values. Start elsewhere, with 'start' or `ParameterValues`."
        );
    }
}
