using Bayes.Formulas;
using Bayes.Forward;
using Bayes.Inference;
using Bayes.Inference.Caching;
using Bayes.Input;
using Bayes.Mcmc;
using Bayes.Numerics;
using MathNet.Numerics.LinearAlgebra;

namespace Bayes;

/// <summary>A parameter's estimate, and its standard error from the observed Hessian; NaN where that is singular.</summary>
public readonly record struct ParameterEstimate(double Estimate, double StandardError)
{
    /// <summary>The sandwich standard error, clustered by person, which allows for weights and for a wrong model.</summary>
    public double RobustStandardError { get; init; } = double.NaN;
}

/// <summary>The posterior mode, or the maximum likelihood estimate.</summary>
public sealed class PointEstimate
{
    private const int DrawsMeasured = 8;
    private const int MinClusters = 30;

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

    /// <summary>By name, in the model's order, and then any derived quantities.</summary>
    public IReadOnlyDictionary<string, ParameterEstimate> Parameters { get; }

    /// <summary>Reasons not to trust the estimate.</summary>
    public IReadOnlyList<string> Warnings { get; }

    /// <summary>What a reader must know about an approximation used.</summary>
    public IReadOnlyList<string> Notes { get; }

    /// <summary>
    /// Maximises from the model's <see cref="Model.ParameterValues"/>. The mode is that of the parameters on their own scale.
    /// </summary>
    /// <exception cref="InputException">The start has zero density.</exception>
    public static PointEstimate Find(Model model, Panel panel, EstimateOptions? options = null, CancellationToken cancellation = default)
    {
        var parallel = Parallelism.Options(options?.Threads, cancellation);
        using var threads = new ThreadBudget(parallel);
        var search = ModeSearch.Run(
            new(model.ByPaths(options?.Method == EmaxMethod.Path), panel, cancellation),
            options is { MaximumLikelihood: true } ? Penalty.None : Penalty.Prior,
            options?.Iterations,
            parallel
        );
        var values = model.Priors.Constrain(search.Maximum.Position);
        var covariance = model.Priors.CovarianceOfValues(search.Maximum.Laplace);
        var flat = search
            .Maximum.Curvature.FlatDirections.SelectMany(direction => ModeSearch.ParametersAlong(model, direction))
            .ToHashSet();
        var logLikelihood = search.Estimation.NewLikelihood(search.FixedProbabilities).Require(values);

        // At a bound the transform flattens the objective, and the delta method would give a standard error near zero.
        var bounded = model.Priors.FreeIndices.Where((_, i) => AtBound(model, search.Maximum.Laplace, i)).ToList();
        List<string> warnings =
        [
            .. search.Estimation.DataWarnings,
            .. search.Warnings(model),
            .. bounded.Select(i => $"{model.ParameterNames[i]} is at a bound, where it has no standard error."),
        ];

        // Moments are weighted by their own clustered covariance, so their sandwich is its bread.
        var robust = model.UsesMoments
            ? covariance
            : model.Priors.CovarianceOfValues(search.Maximum.Position, Sandwich.Covariance(search, parallel));
        ParameterEstimate Estimate(int i) =>
            flat.Contains(i) || bounded.Contains(i)
                ? new(values[i], double.NaN)
                : new(values[i], Math.Sqrt(covariance[i, i])) { RobustStandardError = Math.Sqrt(robust[i, i]) };
        var estimates = model.ParameterNames.Select((name, i) => KeyValuePair.Create(name, Estimate(i)));
        var undetermined = flat.Union(bounded).ToHashSet();
        var derived = model.Derived.Names.Select(
            (name, k) => KeyValuePair.Create(name, ByDeltaMethod(model.Derived.Formula(k), values, covariance, robust, undetermined))
        );
        var remarks = new Remarks(search.Estimation.Statements(search.FixedProbabilities is not null, values, cancellation));
        var notes = remarks.Notes;
        warnings.AddRange(remarks.Warnings);
        if (options is not { MaximumLikelihood: true } && model.WithEstimatedSpread is not [])
            warnings.Add(
                $"The prior of {Wording.List(model.WithEstimatedSpread)} has an estimated spread, which the joint mode understates "
                    + "and can shrink to nothing, along with the standard errors. Sample the posterior instead."
            );
        if (MomentDiagnostics.Of(search) is { Rejects: false } test)
            notes.Add(test.Statement);
        if (!model.UsesMoments && panel.People < Math.Max(MinClusters, 2 * model.Priors.Dimension))
            notes.Add($"Robust standard errors need many people, and with {panel.People} they are likely to be too small.");
        MeasureApproximations(search, isRegular: flat.Count == 0 && bounded is [], warnings, notes, parallel);
        return new(logLikelihood, new OrderedDictionary<string, ParameterEstimate>(estimates.Concat(derived)), warnings, notes);
    }

    /// <summary>A formula at the estimate. It has no standard errors if one of its parameters has none.</summary>
    /// <remarks>Var f = g' V g, where g = ∂f/∂θ.</remarks>
    private static ParameterEstimate ByDeltaMethod(
        ParameterFormulas formula,
        double[] values,
        Matrix<double> covariance,
        Matrix<double> robust,
        HashSet<int> undetermined
    )
    {
        var gradient = new double[values.Length];
        formula.Reverse(values, [1], gradient);
        var column = Vector<double>.Build.Dense(gradient);
        double Error(Matrix<double> variance) =>
            undetermined.Overlaps(formula.Parameters) ? double.NaN : Math.Sqrt(Math.Max(0, column * (variance * column)));
        return new(formula.At(values)[0], Error(covariance)) { RobustStandardError = Error(robust) };
    }

    /// <summary>
    /// As a run does at its draws, at draws from the normal approximation. Where that is improper, or reaches points at which the
    /// model breaks down, they are measured at the estimate alone.
    /// </summary>
    private static void MeasureApproximations(
        ModeSearch search,
        bool isRegular,
        List<string> warnings,
        List<string> notes,
        ParallelOptions parallel
    )
    {
        var priors = search.Estimation.Model.Priors;
        double[] Draw(int index) => priors.Constrain(PolynomialEmulator.DesignPoint(search.Maximum.Laplace, index, spread: 1));
        var overDraws = isRegular
            ? Refinement.OfAll(new(search.Estimation, [.. Enumerable.Range(0, DrawsMeasured).Select(Draw)], parallel))
            : null;
        if (overDraws is not null && overDraws.All(refinement => double.IsFinite(refinement.Spread)))
        {
            foreach (var refinement in overDraws)
                (refinement.Matters ? warnings : notes).Add(refinement.Statement);
            return;
        }

        foreach (var refinement in Refinement.OfAll(new(search.Estimation, [priors.Constrain(search.Maximum.Position)], parallel)))
            (refinement.MattersAtOnePoint ? warnings : notes).Add(refinement.StatementAtOnePoint);
    }

    /// <summary>Whether a constrained coordinate has run off so far that hundreds of units of it no longer matter.</summary>
    private static bool AtBound(Model model, NormalApproximation laplace, int coordinate)
    {
        var element = model.Priors.FreeIndices[coordinate];
        var constrained = model.Priors.Constrain(laplace.Centre)[element] != laplace.Centre[coordinate];
        var variance = laplace.Covariance[coordinate * (laplace.Dimension + 1)];
        return constrained && variance > 1e5;
    }
}
