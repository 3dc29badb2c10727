using Bayes.Formulas;
using Bayes.Likelihoods;
using Bayes.Solving;

namespace Bayes.Estimation;

/// <summary>The log likelihood from a fresh solution at each point, with its exact gradient. One instance serves one thread.</summary>
/// <param name="study">The model and data.</param>
/// <param name="held">First-stage probabilities for the Hotz-Miller pseudo-likelihood, or null for the true one.</param>
/// <param name="tolerance">How exactly to solve.</param>
/// <param name="guess">Where each solve starts; null for the previous solution.</param>
internal sealed class ExactLikelihood(Study study, HeldChoices? held = null, double tolerance = Solver.Tight, Guess? guess = null)
{
    private readonly Likelihood likelihood = new(study.Evidence);
    private Adjoint? adjoint;
    private double[]? emaxSlopes;

    public Study Study => study;

    /// <summary>The point last evaluated, and its solution.</summary>
    public Valuation Valuation { get; } = study.NewValuation(held);

    /// <summary>Minus infinity where the model breaks down. The gradient is skipped if it is empty.</summary>
    public double Evaluate(ReadOnlySpan<double> parameters, Span<double> gradient = default)
    {
        Valuation.MoveTo(parameters);
        guess?.Fill(Valuation);
        if (!likelihood.Load(parameters) || !Valuation.Solve(tolerance))
            return double.NegativeInfinity;
        if (gradient.IsEmpty)
            return likelihood.Value(Valuation.Values);

        gradient.Clear();
        var value = likelihood.Differentiate(parameters, Valuation.Values, gradient, emaxSlopes ??= new double[Valuation.Values.Length]);
        var differentiable = double.IsFinite(value) && (adjoint ??= new(Valuation.Solver)).Add(parameters, Valuation.Values, emaxSlopes, tolerance, gradient);
        return differentiable && double.IsFinite(Simd.Sum(gradient)) ? value : double.NegativeInfinity;
    }

    public void Predict(double[] parameters, Predictions predictions)
    {
        Require(parameters);
        likelihood.Predict(parameters, Valuation.Values, predictions);
    }

    /// <summary>As <see cref="Evaluate"/>, for values that the user chose: a breakdown is an error that says why.</summary>
    public double Require(double[] parameters, Span<double> gradient = default)
    {
        if (Evaluate(parameters, gradient) is var value && double.IsFinite(value))
            return value;
        if (double.IsFinite(Evaluate(parameters)))
            throw new InputException(study.Model.Source.Location, "the log likelihood has no finite slope at these parameter values, as at sqrt(0). Start elsewhere, with 'start' or --set.");
        throw Valuation.IsSound() ? study.Evidence.Explain(parameters) : study.Problem.Explain(parameters);
    }
}
