using Bayes.Formulas;
using Bayes.Numerics;
using static System.FormattableString;

namespace Bayes.Likelihoods.Moments;

/// <summary>The quasi-likelihood -g'V⁻¹g/2 of Chernozhukov and Hong (2003), where g is the data's moments less the model's.</summary>
/// <remarks>With S people simulated for each in the data, V is widened by 1 + 1/S (McFadden 1989).</remarks>
/// <param name="observed">The data's side.</param>
/// <param name="predicted">The model's.</param>
/// <param name="hasPanel">Whether the data are people, and not only published values.</param>
internal sealed class MomentLikelihoodData(ObservedMoments observed, IModelMoments predicted, bool hasPanel) : ILikelihoodData
{
    public ObservedMoments Observed => observed;

    public IModelMoments Predicted => predicted;

    public int[] Needed => predicted.Needed;

    public double Cost => predicted.Cost;

    /// <summary>The factor by which simulation widens V.</summary>
    public double Inflation => predicted.Copies == 0 || !hasPanel ? 1 : 1 + 1.0 / predicted.Copies;

    public IEnumerable<string> Notes =>
        [
            Invariant($"This is a quasi-likelihood of {observed.Kept.Count} moments, and any posterior a quasi-posterior: ")
                + "its intervals are confidence intervals in large samples, and use only what the moments say.",
            .. observed.Statements,
            .. predicted.Copies == 0 ? [] : new[] { Simulation },
        ];

    private string Simulation =>
        hasPanel
            ? Invariant($"The model's moments are simulated on {predicted.Copies} people for each in the data, and their error widens ")
                + Invariant($"intervals by {100 * (Math.Sqrt(Inflation) - 1):0.#}%. Use `Paths` for more.")
            : Invariant($"The model's moments are simulated on {predicted.Copies:N0} people, whose error is not counted. ")
                + "Use `Paths` for ten times as many as the published values rest on.";

    public ILikelihood NewLikelihood() => new MomentLikelihood(this);
}

/// <summary>One thread's workspace for a <see cref="MomentLikelihoodData"/>.</summary>
internal sealed class MomentLikelihood(MomentLikelihoodData data) : ILikelihood
{
    private readonly IMomentEvaluator evaluator = data.Predicted.NewEvaluator();
    private double[] arguments = [];
    private Statistic[] statistics = [];

    /// <summary>L⁻¹g, for V = LL'.</summary>
    private double[] residuals = [];

    /// <summary>The model's moments, as of the last evaluation; empty if they could not be worked out.</summary>
    public double[] Values { get; private set; } = [];

    public bool Load(ReadOnlySpan<double> parameters)
    {
        arguments = parameters.ToArray();
        return true;
    }

    public double Value(double[] solution)
    {
        statistics = evaluator.Evaluate(arguments, solution) ?? [];
        Values = [.. statistics.SelectMany(statistic => statistic.Values)];
        if (Values is [])
            return double.NegativeInfinity;
        residuals = data.Observed.Whiten([
            .. data.Observed.Values.Zip(Values, (seen, model) => (seen - model) / Math.Sqrt(data.Inflation)),
        ]);
        var value = -Simd.Dot(residuals, residuals) / 2;
        return double.IsFinite(value) ? value : double.NegativeInfinity;
    }

    /// <summary>People have no parts of their own. These sum to 0, and their scores' outer product is the information G'V⁻¹G.</summary>
    public void ByPerson(Span<double> totals)
    {
        totals.Clear();
        for (var k = 0; k < 2 * residuals.Length; k++)
            totals[k % totals.Length] += (k % 2 == 0 ? 1 : -1) * residuals[k / 2] / Math.Sqrt(2);
    }

    public void ByRow(Span<double> densitiesLn) => ByPerson(densitiesLn);

    public void Differentiate(
        ReadOnlySpan<double> parameters,
        double[] solution,
        Span<double> gradient,
        double[] solutionGradient,
        double[]? personWeights = null
    )
    {
        var weights = data.Observed.WhitenTransposed(Array.ConvertAll(residuals, residual => residual / Math.Sqrt(data.Inflation)));
        var adjoints = statistics.Select(
            (statistic, index) => statistic.Reverse(weights.AsSpan(data.Observed.Offsets[index], statistic.Values.Length))
        );
        var byArgument = new double[arguments.Length];
        Array.Clear(solutionGradient);
        evaluator.Reverse(arguments, solution, [.. adjoints], byArgument, solutionGradient);
        Simd.Add(gradient, byArgument, gradient);
    }

    public void Predict(ReadOnlySpan<double> parameters, double[][] probabilities) => throw NoRows();

    public double[][] PosteriorMeans(double[] parameters, IEnumerable<Expr> formulas) => throw NoRows();

    private static NotSupportedException NoRows() => new("Moments say nothing of single rows, which need the likelihood of the data.");
}
