using MathNet.Numerics.Distributions;

namespace Bayes.Tests.Inference;

public class AuditTests
{
    // Tilting a standard normal by exp(slope x) moves its mean by the slope.
    [TestCase(0.03, true)]
    [TestCase(0.08, false)]
    public void LinearError_ShiftsTheMeanByItsSlope(double slope, bool passes)
    {
        var audit = Tilted(slope, 2000);
        Assert.That(audit.LargestShiftInSd, Is.EqualTo(slope).Within(0.5).Percent);
        Assert.That(audit.Passed, Is.EqualTo(passes));

        // Each term is about slope x², whose sd is the slope times the root of 2.
        Assert.That(audit.LargestShiftError, Is.EqualTo(slope * Math.Sqrt(2.0 / 2000)).Within(3).Percent);
    }

    [TestCase(0.045, "passed")]
    [TestCase(0.08, "FAILED")]
    public void NarrowVerdict_OnFewDraws_StandsButAsksForMore(double slope, string verdict)
    {
        var audit = Tilted(slope, 12);
        Assert.That(audit.Finding, Does.StartWith(verdict).And.Contain("limit 0.05, Monte Carlo error 0.0"));
        Assert.That(audit.Reservation, Does.Contain("`Draws = 100`"));
    }

    [TestCase(0.01, 12)]
    [TestCase(0.08, 100)]
    [TestCase(0.5, 12)]
    public void ClearVerdict_CastsNoDoubt(double slope, int draws) => Assert.That(Tilted(slope, draws).Reservation, Is.Null);

    [TestCase(0.5, true)]
    [TestCase(2, false)]
    public void Finding_NamesTheParameter_OnlyWhileTheWeightsAreEven(double slope, bool named) =>
        Assert.That(Tilted(slope, 100).Finding, named ? Does.Contain("for gain") : Does.Not.Contain("gain"));

    private static Audit Tilted(double slope, int draws)
    {
        double[] scores = [.. Enumerable.Range(0, draws).Select(slice => Normal.InvCDF(0, 1, (slice + 0.5) / draws))];
        return new(["gain"], [.. scores.Select(score => new[] { score })], [.. scores.Select(score => slope * score)], [1]);
    }
}
