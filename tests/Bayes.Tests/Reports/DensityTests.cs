using Bayes.Reports;
using MathNet.Numerics.Distributions;

namespace Bayes.Tests.Reports;

public class DensityTests
{
    /// <summary>The draws are exact quantiles, so the only error is that of smoothing.</summary>
    [TestCase(0)]
    [TestCase(0.3)]
    [TestCase(0.5)]
    public void NarrowModes_KeepTheirHeights(double farShare)
    {
        const int Draws = 8000;
        static IEnumerable<double> Quantiles(double mean, int count) =>
            Enumerable.Range(0, count).Select(i => Normal.InvCDF(mean, 0.25, (i + 0.5) / count));
        var far = (int)(farShare * Draws);
        var density = Density.Of(Quantiles(6, Draws - far).Concat(Quantiles(18, far)));
        Assert.That(density.Values.Max(), Is.EqualTo((1 - farShare) * Normal.PDF(0, 0.25, 0)).Within(15).Percent);
    }
}
