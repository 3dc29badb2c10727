using Bayes.Mcmc;
using MathNet.Numerics.Distributions;
using static System.FormattableString;

namespace Bayes.Tests.Solving;

/// <summary>Choice probabilities on splines, where the best choice changes at thresholds of the shocks.</summary>
[Parallelizable(ParallelScope.All)]
public class SplineThresholdTests
{
    /// <summary>In the last period she eats all that she has, and so works if exp(e) > (A + 0.5) (exp(cost) - 1).</summary>
    [Test]
    public void LastPeriod_MatchesItsClosedForm()
    {
        var state = Solution.Solve(Worker(sd: 0.5, cost: 0.5, tasteScale: 0), where: "period == 2 and A == 1").Single();
        var expected = Normal.CDF(0, 0.5, -Math.Log(1.5 * (Math.Exp(0.5) - 1)));
        Assert.That(state.Probabilities[0], Is.EqualTo(expected).Within(1e-5));
    }

    [Test]
    public void RandomWorkers_MatchBruteForce([Range(0, 7)] int seed) => CheckWorker(seed);

    [Test]
    [Category("Long")]
    public void ManyRandomWorkers_MatchBruteForce([Range(8, 100)] int seed) => CheckWorker(seed);

    [Test]
    public void RandomJobs_MatchAnIntegralOverOneShock([Range(0, 15)] int seed) => CheckJobs(seed);

    [Test]
    [Category("Long")]
    public void ManyRandomJobs_MatchAnIntegralOverOneShock([Range(16, 200)] int seed) => CheckJobs(seed);

    private static Model Worker(double sd, double cost, double tasteScale) =>
        Model.Parse(
            Invariant(
                $"""
                periods = [1, 2]
                discount = 0.9
                taste_scale = {tasteScale}
                shocks.sd.e = {sd}
                define.y = "0.5 + work * exp(e)"
                controls.c.between = [0, "A + y"]
                choices.work.utility = "log(c) - {cost}"
                choices.rest.utility = "log(c)"
                [states.A]
                between = [0, 400]
                axis = "log(A + 0.5)"
                initial = 2
                next = "A + y - c"
                """
            )
        );

    private static void CheckWorker(int seed)
    {
        var random = new RandomStream(16, seed);
        var sd = 0.2 + random.NextDouble();
        var cost = 0.2 + 0.5 * random.NextDouble();
        var tasteScale = new[] { 0, 0, 0.01, 0.1 }[seed % 4];
        var assets = 3 * random.NextDouble();
        double LogSum(double a, double b) => Math.Max(a, b) + tasteScale * Math.Log(1 + Math.Exp(-Math.Abs(a - b) / (tasteScale + 1e-300)));
        static double Mean(int count, Func<double, double> of) =>
            Enumerable.Range(0, count).Select(i => 12 * (i + 0.5) / count - 6).Sum(z => Normal.PDF(0, 1, z) * of(z)) * 12 / count;

        // Next period's Emax, on a fine grid of log(A + 0.5).
        const double Step = 0.004;
        double Last(double cash) => Mean(400, z => LogSum(Math.Log(cash + Math.Exp(sd * z)) - cost, Math.Log(cash)));
        var emax = Enumerable.Range(0, 2200).Select(i => Last(0.5 * Math.Exp(Step * i))).ToArray();
        double First(double cash)
        {
            var best = double.NegativeInfinity;
            for (var i = 0; i < emax.Length && 0.5 * Math.Exp(Step * i) - 0.5 < cash; i++)
                best = Math.Max(best, Math.Log(cash + 0.5 - 0.5 * Math.Exp(Step * i)) + 0.9 * emax[i]);
            return best;
        }

        var rest = First(assets + 0.5);
        double Lead(double z) => First(assets + 0.5 + Math.Exp(sd * z)) - cost - rest;
        var expected =
            tasteScale == 0
                ? Normal.CDF(0, 1, -MathNet.Numerics.RootFinding.Bisection.FindRoot(Lead, -30, 30))
                : Mean(1000, z => 1 / (1 + Math.Exp(-Lead(z) / tasteScale)));
        var state = Solution.Solve(Worker(sd, cost, tasteScale), where: Invariant($"period == 1 and A == {assets}")).Single();
        Assert.That(state.Probabilities[0], Is.EqualTo(expected).Within(1e-3), $"sd {sd}, taste scale {tasteScale}");
    }

    /// <summary>She takes the best of some independent lognormal offers, unless the benefit is better.</summary>
    private static void CheckJobs(int seed)
    {
        var random = new RandomStream(17, seed);
        var jobs = Enumerable.Range(0, 2 + seed % 2).Select(_ => new Normal(random.NextDouble() - 0.5, 0.2 + random.NextDouble())).ToList();
        var lines = jobs.Select((job, j) => Invariant($"shocks.sd.e{j} = {job.StdDev}\nchoices.job{j}.utility = \"log(c)\""));
        var pay = jobs.Select((job, j) => Invariant($"job{j} * exp({job.Mean} + e{j})"));
        var model = Model.Parse(
            $"""
            periods = [1, 1]
            discount = 0
            taste_scale = 0
            controls.c.between = [0, "home + {string.Join(" + ", pay)}"]
            {string.Join('\n', lines)}
            choices.home.utility = "log(c)"
            """
        );
        double Probability(Normal job) =>
            Enumerable
                .Range(0, 4000)
                .Select(i => (i + 0.5) / 500)
                .Sum(x =>
                    jobs.Aggregate(job.Density(x) / 500, (product, other) => product * (other == job ? 1 : other.CumulativeDistribution(x)))
                );
        Assert.That(Solution.Solve(model).Single().Probabilities.SkipLast(1), Is.EqualTo(jobs.Select(Probability)).Within(1e-3));
    }
}
