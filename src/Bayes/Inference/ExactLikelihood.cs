using Bayes.Likelihoods;
using Bayes.Likelihoods.Moments;
using Bayes.Numerics;
using Bayes.Solving;

namespace Bayes.Inference;

/// <summary>The log likelihood from a fresh solution at each point, with its exact gradient. One instance serves one thread.</summary>
/// <remarks>
/// With ℓ(θ, V) the log likelihood and V = T(θ, V), dℓ/dθ = ∂ℓ/∂θ + λ'∂T/∂θ, where (I - ∂T/∂V)'λ = ∂ℓ/∂V.
/// The likelihood gives both partial derivatives, and the solver adds the term in λ.
/// </remarks>
/// <param name="estimation">The model and data.</param>
/// <param name="fixedProbabilities">First-stage probabilities for the Hotz-Miller pseudo-likelihood, or null for the true one.</param>
/// <param name="tolerance">How exactly to solve.</param>
/// <param name="warmStart">Where each solve starts; null for the previous solution.</param>
internal class ExactLikelihood(
    EstimationProblem estimation,
    FixedProbabilities? fixedProbabilities = null,
    double tolerance = BellmanSolver.TightTolerance,
    WarmStart? warmStart = null
)
{
    /// <summary>∂ℓ/∂V, laid out as the solution is.</summary>
    private double[]? solutionGradient;
    private double lastValue;

    public EstimationProblem Estimation => estimation;

    /// <summary>The point last evaluated, and its solution.</summary>
    public Valuation Valuation { get; } = estimation.NewValuation(fixedProbabilities);

    public ILikelihood Likelihood { get; } = estimation.Data.NewLikelihood();

    /// <summary>Minus infinity where the model breaks down. The gradient is skipped if it is empty.</summary>
    public virtual double Evaluate(ReadOnlySpan<double> parameters, Span<double> gradient = default)
    {
        lastValue = Solve(parameters) ? Likelihood.Value(Valuation.Values) : double.NegativeInfinity;
        lastValue += TaylorCorrection.Sum(estimation.Corrections, parameters);
        return gradient.IsEmpty ? lastValue : Differentiate(gradient);
    }

    /// <summary>Writes the gradient at the point last evaluated, in a model without random coefficients, and returns the value.</summary>
    public double Differentiate(Span<double> gradient)
    {
        gradient.Clear();
        foreach (var correction in estimation.Corrections)
            correction.AddGradient(Valuation.Point, gradient);
        return double.IsFinite(lastValue) && AddGradient(gradient, personWeights: null) ? lastValue : double.NegativeInfinity;
    }

    /// <summary>As <see cref="Evaluate"/>, for values that the user chose: a breakdown is an error that says why.</summary>
    public double Require(double[] parameters, Span<double> gradient = default)
    {
        var value = Evaluate(parameters, gradient);
        if (double.IsFinite(value))
            return value;
        if (!double.IsFinite(Evaluate(parameters)))
            throw Explain(Valuation.Point.ToArray());
        var rareMoves = estimation.Model is { Markets: not null, IsFinite: false }
            ? ", or where people almost never leave some states"
            : "";
        throw new InputException(
            estimation.Model.Source.Location,
            $"the log likelihood has no finite gradient at these parameter values, as at sqrt(0){rareMoves}. "
                + "Start elsewhere, with 'start' or `ParameterValues`."
        );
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
        return Likelihood.PosteriorMeans(parameters, estimation.LatentQuantities.Select(latent => latent.Formula));
    }

    /// <summary>Fills <see cref="Valuation"/> alone. False where the model breaks down.</summary>
    public bool Solve(ReadOnlySpan<double> parameters)
    {
        Valuation.MoveTo(parameters);
        warmStart?.Fill(Valuation);
        return Valuation.Solve(tolerance) && Likelihood.Load(Valuation.Point);
    }

    /// <summary>Adds dℓ/dθ at the point last evaluated, with people weighted if weights are given. False if it is not finite.</summary>
    protected bool AddGradient(Span<double> gradient, double[]? personWeights)
    {
        solutionGradient ??= new double[Valuation.Values.Length];
        Likelihood.Differentiate(Valuation.Point, Valuation.Values, gradient, solutionGradient, personWeights);
        return Valuation.Solver.AddGradient(Valuation.Point, Valuation.Values, solutionGradient, tolerance, gradient)
            && double.IsFinite(Simd.Sum(gradient));
    }

    protected void PredictAsSolved(Predictions predictions)
    {
        Likelihood.ByRow(predictions.DensitiesLn);
        Likelihood.Predict(Valuation.Point, predictions.Probabilities);
    }

    /// <summary>Why the likelihood is not finite: a fault of the model if there is one, and otherwise the first impossible row.</summary>
    private InputException Explain(double[] parameters)
    {
        if (!Valuation.IsValid() || !Valuation.Solve(tolerance))
            return estimation.ScenarioProblem.Explain(parameters);

        var arguments = estimation.ScenarioProblem.Economy is { } economy
            ? economy.With(estimation.Model.WithDefaultArguments(parameters), Valuation.Values.AsSpan(estimation.Problem.Size))
            : parameters;

        // This throws if the initial distribution is at fault.
        estimation.Population.Shares(arguments);
        if (
            (estimation.Problem.IsApproximate || estimation.Model.Rules.Discount.Is(0))
            && Breakdown.Find(estimation.Model, estimation.Problem.Rules, arguments, estimation.Panel.States) is { } unsolved
        )
            return unsolved;
        return (estimation.Moments is null ? ImpossibleRow(parameters) : UndefinedMoment(arguments))
            ?? estimation.ScenarioProblem.Explain(parameters);
    }

    private InputException? UndefinedMoment(double[] arguments)
    {
        var (moments, model) = (estimation.Moments!, estimation.Model);
        var likelihood = new MomentLikelihood(moments);
        likelihood.Load(arguments);
        likelihood.Value(Valuation.Values[..estimation.Problem.Size]);
        if (
            likelihood.Values is []
            || moments.Observed.Kept.FirstOrDefault(kept => !double.IsFinite(likelihood.Values[kept]), -1) is not (>= 0 and var value)
        )
            return null;
        var moment = model.Moments[moments.Observed.Offsets.FindLastIndex(offset => offset <= value)];
        var cause = moment.IsMean
            ? "none of the model's people is in that cell, or a formula is undefined"
            : "the regression lacks full rank";
        return moment.Declaration.Error($"has no {moments.Observed.Names[value]} in the model at these parameter values: {cause}.");
    }

    private InputException? ImpossibleRow(double[] parameters)
    {
        var model = estimation.Model;
        var data = estimation.Panel.Observations;
        var byRow = new double[estimation.Panel.Rows];
        Likelihood.Load(parameters);
        Likelihood.Value(Valuation.Values);
        Likelihood.ByRow(byRow);
        var row = Array.FindIndex(byRow, value => !double.IsFinite(value));
        if (row < 0)
            return null;

        var action = data.Choices[row] < 0 ? "is seen" : $"chooses '{model.ChoiceNames[data.Choices[row]]}'";
        var alongWith = model.IncludesMoves || data.Outcomes.Length > 0 ? ", with its outcomes and the move that leads to it," : "";
        return data.Error(
            row,
            action,
            $", which{alongWith} has probability 0 at these parameter values. Start elsewhere, with 'start' or `ParameterValues`."
        );
    }
}
