using System.Collections.Concurrent;
using Bayes.Forward;
using Bayes.Inference;
using Bayes.Problems;

namespace Bayes;

/// <summary>
/// A model and its data, prepared once and then evaluated at any parameter values. Its members may be called from several threads at
/// once, and each result depends on the values given alone.
/// </summary>
/// <remarks>
/// Values are in the order of <see cref="Model.ParameterNames"/>, on the parameters' own scale. Where Emax is interpolated, the states
/// solved stay where the model file's starting values put them, so the likelihood is smooth in the values.
/// </remarks>
public sealed class PreparedProblem
{
    private readonly ScenarioProblem problem;
    private readonly EstimationProblem? estimation;

    /// <summary>Workspaces that no call is using.</summary>
    private readonly ConcurrentBag<ExactLikelihood> idle = [];

    /// <summary>The solution at the model's own values, which starts every solve; null where a solve needs no start.</summary>
    private readonly double[]? warmStart;

    private PreparedProblem(Model model, Panel? panel, CancellationToken cancellation)
    {
        Model = model;
        estimation = panel is null
            ? null
            : new EstimationProblem(model, panel, cancellation).WithCoefficientRule(model.Values, cancellation);
        problem = estimation?.ScenarioProblem
            ?? ProblemBuilder.Build(new(model, null, null, null), null, model.Anchor, Workload.Estimation(null), cancellation);
        if (estimation is null || model.IsFinite)
            return;
        var valuation = estimation.NewValuation();
        valuation.MoveTo(model.Values);
        warmStart = valuation.Solve() ? valuation.Values : new double[valuation.Values.Length];
    }

    /// <summary>The model.</summary>
    public Model Model { get; }

    /// <summary>Lists or places the states, and lays the data over them.</summary>
    /// <param name="model">The model.</param>
    /// <param name="panel">The data; null if only solutions are wanted.</param>
    /// <param name="cancellation">Stops the work.</param>
    /// <exception cref="InputException">The model or the data are at fault.</exception>
    public static PreparedProblem Build(Model model, Panel? panel = null, CancellationToken cancellation = default) =>
        new(model, panel, cancellation);

    /// <summary>The log likelihood; minus infinity where the model breaks down, so that an optimiser or a sampler can go on.</summary>
    /// <exception cref="ArgumentException">There is not one value for each parameter.</exception>
    /// <exception cref="InvalidOperationException">It was built without a panel.</exception>
    public double LogLikelihood(IReadOnlyList<double> values, CancellationToken cancellation = default) =>
        Evaluate(values, [], cancellation);

    /// <summary>The log likelihood and its exact gradient; minus infinity and NaN where either cannot be computed.</summary>
    /// <inheritdoc cref="LogLikelihood" path="/exception"/>
    public (double LogLikelihood, double[] Gradient) LogLikelihoodAndGradient(
        IReadOnlyList<double> values,
        CancellationToken cancellation = default
    )
    {
        var gradient = new double[Model.Values.Length];
        var value = Evaluate(values, gradient, cancellation);
        if (!double.IsFinite(value))
            Array.Fill(gradient, double.NaN);
        return (value, gradient);
    }

    /// <summary>Emax and the choice probabilities by state, as <see cref="Solution"/> lists them.</summary>
    /// <param name="values">The parameters' values.</param>
    /// <param name="where">A formula of states that picks which to list, or null for all.</param>
    /// <param name="cancellation">Stops the work.</param>
    /// <exception cref="InputException">The model breaks down at these values.</exception>
    public SolvedStates Solve(IReadOnlyList<double> values, string? where = null, CancellationToken cancellation = default) =>
        Solution.At(problem, Checked(values), Solution.Filter(Model, where), cancellation);

    /// <summary>What a reader must know about the data, and the measured error of any approximation at some values.</summary>
    /// <remarks>Those that open with "Do not trust" are what other results list as warnings.</remarks>
    /// <exception cref="InputException">The model breaks down at these values.</exception>
    public IReadOnlyList<string> Notes(IReadOnlyList<double> values, CancellationToken cancellation = default) =>
        estimation?.Statements(hotzMiller: false, Checked(values), cancellation)
        ?? ApproximationCheck.Statements(problem, Checked(values), cancellation);

    private double Evaluate(IReadOnlyList<double> values, Span<double> gradient, CancellationToken cancellation)
    {
        if (estimation is null)
            throw new InvalidOperationException("This problem was built without a panel, so it has no likelihood.");
        var point = Checked(values);
        cancellation.ThrowIfCancellationRequested();
        if (!point.All(double.IsFinite))
            return double.NegativeInfinity;

        var likelihood = idle.TryTake(out var spare) ? spare : estimation.NewLikelihood();
        warmStart?.CopyTo(likelihood.Valuation.Values, 0);
        var value = likelihood.Evaluate(point, gradient);
        idle.Add(likelihood);
        return value;
    }

    private double[] Checked(IReadOnlyList<double> values) =>
        values.Count == Model.Values.Length
            ? [.. values]
            : throw new ArgumentException(
                $"The model has {Model.Values.Length} parameters, but {values.Count} values were given.",
                nameof(values)
            );
}
