using Bayes.Inference;
using Bayes.Inference.Ccp;

namespace Bayes;

/// <summary>The log likelihood at one point.</summary>
public sealed class LogLikelihood
{
    private LogLikelihood(double value, IReadOnlyDictionary<string, double>? gradient, bool includesMoves, IReadOnlyList<string> notes)
    {
        Value = value;
        Gradient = gradient;
        IncludesMoves = includesMoves;
        Notes = notes;
    }

    /// <summary>The log likelihood.</summary>
    public double Value { get; }

    /// <summary>Its derivative in each estimated parameter, on the parameter's own scale; null unless asked for.</summary>
    public IReadOnlyDictionary<string, double>? Gradient { get; }

    /// <summary>Whether the probabilities of the observed states' moves are in it.</summary>
    public bool IncludesMoves { get; }

    /// <summary>What a reader must know about an approximation used.</summary>
    public IReadOnlyList<string> Notes { get; }

    /// <summary>Evaluates at the model's <see cref="Model.ParameterValues"/>.</summary>
    /// <exception cref="InputException">The model breaks down there, or gives the data no probability.</exception>
    public static LogLikelihood Evaluate(Model model, Panel panel, bool gradient = false, EstimateOptions? options = null) =>
        Evaluate(model, panel, gradient, options, CancellationToken.None);

    /// <inheritdoc cref="Evaluate(Model, Panel, bool, EstimateOptions)"/>
    /// <exception cref="OperationCanceledException">It was cancelled.</exception>
    public static LogLikelihood Evaluate(Model model, Panel panel, bool gradient, EstimateOptions? options, CancellationToken cancellation)
    {
        var estimation = new EstimationProblem(model, panel, cancellation);
        var iterations = options?.Iterations;
        var fixedProbabilities = iterations is null ? null : FirstStage.Estimate(estimation, model.Values, null, cancellation);
        for (var iteration = 1; iteration < iterations; iteration++)
        {
            cancellation.ThrowIfCancellationRequested();
            fixedProbabilities = FirstStage.Improve(estimation, fixedProbabilities!, model.Values);
        }

        var derivatives = new double[gradient ? model.Values.Length : 0];
        var value = estimation.NewLikelihood(fixedProbabilities).Require(model.Values, derivatives);
        var byName = new OrderedDictionary<string, double>(model.ParameterNames.Zip(derivatives, KeyValuePair.Create));
        return new(
            value,
            gradient ? byName : null,
            model.IncludesMoves,
            estimation.Notes(fixedProbabilities is not null, model.Values, cancellation)
        );
    }
}
