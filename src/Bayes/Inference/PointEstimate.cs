using Bayes.Inference;
using Bayes.Inference.Ccp;
using Bayes.Mcmc;

namespace Bayes;

/// <summary>How to compute a likelihood or find its top.</summary>
public sealed record EstimateOptions
{
    /// <summary>Where Emax comes from. The cache needs a chain, so <see cref="EmaxMethod.Ijc"/> means exact solution here.</summary>
    public EmaxMethod Method { get; init; } = EmaxMethod.Full;

    /// <summary>For <see cref="EmaxMethod.Ccp"/>: 1 is two-step Hotz-Miller, and more is nested pseudo-likelihood.</summary>
    public int CcpIterations { get; init; } = 1;

    /// <summary>Whether to leave the priors out, keeping only their bounds.</summary>
    public bool MaximumLikelihood { get; init; }

    /// <summary>Null for all cores. It never changes a result.</summary>
    public int? Threads { get; init; }

    internal int? Iterations =>
        Method != EmaxMethod.Ccp ? null
        : CcpIterations >= 1 ? CcpIterations
        : throw new InputException("`CcpIterations` must be at least 1.");
}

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
    public static LogLikelihood Evaluate(Model model, Panel panel, bool gradient = false, EstimateOptions? options = null)
    {
        var estimation = new EstimationProblem(model, panel);
        var iterations = options?.Iterations;
        var fixedProbabilities = iterations is null ? null : FirstStage.Estimate(estimation, model.Values, null, CancellationToken.None);
        for (var iteration = 1; iteration < iterations; iteration++)
            fixedProbabilities = FirstStage.Improve(estimation, fixedProbabilities!, model.Values);

        var solutionGradient = new double[gradient ? model.Values.Length : 0];
        var value = estimation.NewLikelihood(fixedProbabilities).Require(model.Values, solutionGradient);
        var byName = new OrderedDictionary<string, double>(model.ParameterNames.Zip(solutionGradient, KeyValuePair.Create));
        return new(value, gradient ? byName : null, model.IncludesMoves, estimation.Notes(fixedProbabilities is not null, model.Values));
    }
}

/// <summary>A parameter's estimate, and its standard error from the observed Hessian; NaN where that is singular.</summary>
public readonly record struct ParameterEstimate(double Estimate, double StandardError);

/// <summary>The posterior mode, or the maximum likelihood estimate.</summary>
public sealed class PointEstimate
{
    private PointEstimate(
        double logLikelihood,
        IReadOnlyDictionary<string, ParameterEstimate> parameters,
        List<string> warnings,
        List<string> notes
    )
    {
        LogLikelihood = logLikelihood;
        Parameters = parameters;
        Warnings = warnings;
        Notes = notes;
    }

    /// <summary>The log likelihood at the estimate.</summary>
    public double LogLikelihood { get; }

    /// <summary>By name, in the model's order.</summary>
    public IReadOnlyDictionary<string, ParameterEstimate> Parameters { get; }

    /// <summary>Reasons not to trust the estimate.</summary>
    public IReadOnlyList<string> Warnings { get; }

    /// <summary>What a reader must know about an approximation used.</summary>
    public IReadOnlyList<string> Notes { get; }

    /// <summary>Climbs from the model's <see cref="Model.ParameterValues"/>. The mode is that of the parameters on their own scale.</summary>
    /// <exception cref="InputException">The start has zero density.</exception>
    public static PointEstimate Find(Model model, Panel panel, EstimateOptions? options = null, CancellationToken cancellation = default)
    {
        var search = ModeSearch.Run(
            new(model, panel),
            options is { MaximumLikelihood: true } ? Penalty.None : Penalty.Prior,
            options?.Iterations,
            Parallelism.Options(options?.Threads, cancellation)
        );
        var values = model.Priors.Constrain(search.Maximum.Position);
        var covariance = model.Priors.CovarianceOfValues(search.Maximum.Shape);
        var flat = search.Maximum.Curvature.FlatDirections.SelectMany(direction => ModeSearch.Involved(model, direction)).ToHashSet();

        // At a bound the transform flattens the objective, and the delta method would give a standard error near zero.
        var logLikelihood = search.Estimation.NewLikelihood(search.FixedProbabilities).Require(values);
        var bounded = model.Priors.FreeValues.Where((_, i) => AtBound(model, search.Maximum.Shape, i)).ToList();
        List<string> warnings =
        [
            .. search.Warnings(model),
            .. bounded.Select(i => $"{model.ParameterNames[i]} is at a bound, where it has no standard error."),
        ];
        var estimates = model.ParameterNames.Select(
            (name, i) =>
                KeyValuePair.Create(
                    name,
                    new ParameterEstimate(values[i], flat.Contains(i) || bounded.Contains(i) ? double.NaN : Math.Sqrt(covariance[i, i]))
                )
        );
        return new(
            logLikelihood,
            new OrderedDictionary<string, ParameterEstimate>(estimates),
            warnings,
            search.Estimation.Notes(search.FixedProbabilities is not null, values)
        );
    }

    /// <summary>Whether a constrained coordinate has run off so far that hundreds of units of it no longer matter.</summary>
    private static bool AtBound(Model model, NormalApproximation shape, int coordinate)
    {
        var element = model.Priors.FreeValues[coordinate];
        var constrained = model.Priors.Constrain(shape.Centre)[element] != shape.Centre[coordinate];
        return constrained && shape.Covariance[coordinate * (shape.Dimension + 1)] > 1e5;
    }
}
