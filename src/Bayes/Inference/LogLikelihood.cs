using Bayes.Forward;
using Bayes.Inference;
using Bayes.Inference.Ccp;
using Bayes.Numerics;

namespace Bayes;

/// <summary>The log likelihood at one point.</summary>
public sealed class LogLikelihood
{
    /// <summary>Above this work in a likelihood, in multiply-adds, refining its approximations would take several times as long.</summary>
    private const double MaxMeasuredCost = 5e7;

    private LogLikelihood(
        double value,
        IReadOnlyDictionary<string, double>? gradient,
        bool includesMoves,
        IReadOnlyList<string> notes,
        IReadOnlyList<string> warnings
    )
    {
        Warnings = warnings;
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

    /// <summary>Reasons not to trust the value.</summary>
    public IReadOnlyList<string> Warnings { get; }

    /// <summary>Evaluates at the model's <see cref="Model.ParameterValues"/>.</summary>
    /// <exception cref="InputException">The model breaks down there, or gives the data no probability.</exception>
    public static LogLikelihood Evaluate(Model model, Panel panel, bool gradient = false, EstimateOptions? options = null) =>
        Evaluate(model, panel, gradient, options, CancellationToken.None);

    /// <inheritdoc cref="Evaluate(Model, Panel, bool, EstimateOptions)"/>
    /// <exception cref="OperationCanceledException">It was cancelled.</exception>
    public static LogLikelihood Evaluate(Model model, Panel panel, bool gradient, EstimateOptions? options, CancellationToken cancellation)
    {
        var parallel = Parallelism.Options(options?.Threads, cancellation);
        using var threads = new ThreadBudget(parallel);
        var estimation = new EstimationProblem(model.ByPaths(options?.Method == EmaxMethod.Path), panel, cancellation);
        estimation = estimation.WithCoefficientRule(model.Values, cancellation);
        var iterations = estimation.HasFirstStage ? options?.Iterations : null;
        var fixedProbabilities = iterations is null ? null : FirstStage.Estimate(estimation, model.Values, null, cancellation);
        for (var iteration = 1; iteration < iterations; iteration++)
        {
            cancellation.ThrowIfCancellationRequested();
            fixedProbabilities = FirstStage.Improve(estimation, fixedProbabilities!, model.Values);
        }

        var derivatives = new double[gradient ? model.Values.Length : 0];
        var value = estimation.NewLikelihood(fixedProbabilities).Require(model.Values, derivatives);
        var byName = new OrderedDictionary<string, double>(model.ParameterNames.Zip(derivatives, KeyValuePair.Create));
        var remarks = new Remarks(estimation.Statements(fixedProbabilities is not null, model.Values, cancellation));
        var notes = remarks.Notes;
        List<string> warnings = [.. estimation.DataWarnings, .. estimation.ScenarioProblem.IntegrationWarnings, .. remarks.Warnings];
        warnings.AddRange(estimation.CoefficientAccuracy?.Warnings() ?? []);
        if (estimation.Problem.SweepCost + estimation.Data.Cost <= MaxMeasuredCost)
        {
            foreach (var refinement in Refinement.OfAll(new(estimation, [model.Values], parallel)))
                (refinement.MattersAtOnePoint ? warnings : notes).Add(refinement.StatementAtOnePoint);
        }
        else if (model.ShockNodes > 0 || estimation.Problem.IsApproximate)
        {
            notes.Add("The model is large, so finer approximations were not tried. `ModelCheck.Run` says what they would change.");
        }

        return new(value, gradient ? byName : null, model.IncludesMoves, notes, warnings);
    }
}
