using MathNet.Numerics.Distributions;
using MathNet.Numerics.LinearAlgebra;
using static System.FormattableString;

namespace Bayes.Inference;

/// <summary>The test of over-identification near an estimate from moments, and how much each moment moves each parameter there.</summary>
/// <remarks>
/// With r = L⁻¹g and G = L⁻¹ ∂m/∂x, Hansen's J is the least |r - G d|² over steps d, which leaves out the pull of the priors. The
/// estimate moves with the data's moments by Λ = (G'G)⁻¹G'L⁻¹ (Andrews, Gentzkow and Shapiro 2017).
/// </remarks>
internal sealed class MomentDiagnostics
{
    private const double Step = 1e-5;
    private const double MinProbability = 0.01;

    /// <param name="estimation">One whose likelihood is of moments.</param>
    /// <param name="position">The estimate, in unconstrained coordinates.</param>
    public MomentDiagnostics(EstimationProblem estimation, double[] position)
    {
        var (moments, priors, likelihood) = (estimation.Moments!, estimation.Model.Priors, estimation.NewLikelihood());
        double[] Residuals(int coordinate, double step)
        {
            var values = priors.Constrain([.. position.Select((value, i) => i == coordinate ? value + step : value)]);
            var parts = new double[2 * moments.Observed.Kept.Count];
            if (double.IsFinite(likelihood.Evaluate(values)))
                likelihood.Likelihood.ByPerson(parts);
            else
                Array.Fill(parts, double.NaN);
            return [.. parts.Chunk(2).Select(pair => pair[0] * Math.Sqrt(2))];
        }

        var columns = position.Select((_, i) => Residuals(i, -Step).Zip(Residuals(i, Step), (low, high) => (low - high) / (2 * Step)));
        var jacobian = Matrix<double>
            .Build.DenseOfColumns(columns.Select(column => column.ToArray()))
            .Map(entry => double.IsFinite(entry) ? entry : 0);
        var norms = jacobian.ColumnNorms(2) + 1e-300;
        var scaled = jacobian.MapIndexed((_, column, entry) => entry / norms[column]);
        var inverse = scaled.PseudoInverse();
        var residuals = Vector<double>.Build.Dense(Residuals(0, 0));
        Statistic = Math.Pow((residuals - scaled * (inverse * residuals)).L2Norm(), 2);
        DegreesOfFreedom = residuals.Count - position.Length;

        // Both are in standard errors, so the scale of a coordinate cancels.
        double[] Row(Vector<double> row) =>
            [.. moments.Observed.WhitenTransposed([.. row / row.L2Norm()]).Zip(moments.Observed.Errors, (weight, error) => weight * error)];
        Sensitivities = [.. inverse.EnumerateRows().Select(Row)];
    }

    public double Statistic { get; }

    public int DegreesOfFreedom { get; }

    /// <summary>NaN if the moments are no more than the parameters.</summary>
    public double Probability =>
        DegreesOfFreedom > 0 && double.IsFinite(Statistic) ? 1 - ChiSquared.CDF(DegreesOfFreedom, Statistic) : double.NaN;

    /// <summary>
    /// By free parameter and moment: the change in the estimate, in its standard errors, when the moment rises by one of its own.
    /// </summary>
    public double[][] Sensitivities { get; }

    public bool Rejects => Probability < MinProbability;

    public string Statement =>
        DegreesOfFreedom <= 0
            ? "There are as many moments as parameters, so they cannot test the model."
            : Invariant(
                $"The test of over-identification has J = {Statistic:F1} on {DegreesOfFreedom} degrees of freedom, p = {Probability:G2}."
            ) + (Rejects ? " The model does not fit these moments, and the intervals assume that it does." : "");

    /// <summary>Null unless the likelihood is of moments.</summary>
    public static MomentDiagnostics? Of(ModeSearch search) =>
        search.Estimation.Moments is null ? null : new(search.Estimation, search.Maximum.Position);
}
