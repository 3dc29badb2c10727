using Bayes.Formulas;
using Bayes.Mcmc;
using Bayes.Mcmc.Priors;
using Bayes.Numerics;
using Bayes.Tests.Runs;
using MathNet.Numerics.LinearAlgebra;

namespace Bayes.Tests.Shocks;

[Parallelizable(ParallelScope.All)]
public class ShockTests
{
    /// <summary>Two choices with additive shocks, for which there are closed forms.</summary>
    private const string Additive = """
        discount = 0.9
        periods = [1, 4]
        taste_scale = 0
        [parameters]
        base = { prior = "normal(0, 5)", start = 0.3 }
        growth = { prior = "normal(0, 1)", start = 0.3 }
        wage_sd = { prior = "lognormal(0, 1)", start = 0.8 }
        rho = { prior = "uniform(-1, 1)", start = 0.4 }
        [states.years]
        range = [0, 3]
        initial = 0
        next = "years + work"
        [shocks]
        sd = { e = "wage_sd", h = 1.5 }
        correlation = [[1, "rho"], ["rho", 1]]
        [define]
        offer = "base + growth * years + e"
        [choices.home]
        utility = "1 + h"
        [choices.work]
        utility = "offer"
        [outcomes.wage]
        value = "offer"
        when = "work"

        """;

    /// <summary>A choice that is never open changes nothing, but takes the model off the two-choice closed forms.</summary>
    private const string Third = "\n[choices.never]\navailable = \"years > 9\"\nutility = \"log(years - 9)\"\n";

    private static readonly string Uncorrelated = Additive.Replace("{ prior = \"uniform(-1, 1)\", start = 0.4 }", "0");

    private static readonly Dictionary<string, (string Text, string Method)> Forms = new()
    {
        ["probit"] = (Additive, "two choices with additive"),
        ["probit with error"] = (Additive + "error = \"normal(wage_sd / 2)\"", "two choices with additive"),
        ["two correlated"] = (Additive + Third, "correlated shocks, with 32"),
        ["independent"] = (Uncorrelated + Third, "independent shocks"),
        ["log-normal"] = (
            Additive.Replace("\"base + growth * years + e\"", "\"exp(base + growth * years + e)\"") + "error = \"lognormal(0.2)\"",
            "correlated shocks, with 32"
        ),
        ["falling and concave"] = (
            Uncorrelated.Replace("1 + h", "1 - h").Replace("utility = \"offer\"", "utility = \"2 * sqrt(0.1 + exp(offer)) - 1.5\""),
            "independent shocks"
        ),
        ["one shock"] = (
            Uncorrelated.Replace("h = 1.5", "h = 0").Replace("utility = \"offer\"", "utility = \"exp(offer) - 1\"")
                + "error = \"normal(0.3)\"",
            "one shock with a threshold"
        ),
        ["three correlated"] = (
            Additive
                .Replace("h = 1.5", "h = 1.5, s = 1")
                .Replace("[[1, \"rho\"], [\"rho\", 1]]", "[[1, \"rho\", 0.2], [\"rho\", 1, -0.5], [0.2, -0.5, 1]]")
                + "[choices.study]\nutility = \"0.5 - s\"",
            "correlated shocks, with 32"
        ),
        ["four correlated"] = (
            Additive
                .Replace("h = 1.5", "h = 1.5, s = 1, t = 1")
                .Replace(
                    "[[1, \"rho\"], [\"rho\", 1]]",
                    "[[1, \"rho\", 0.2, 0], [\"rho\", 1, -0.5, 0], [0.2, -0.5, 1, 0.3], [0, 0, 0.3, 1]]"
                ) + "[choices.study]\nutility = \"0.5 - s\"\n[choices.travel]\nutility = \"t\"",
            "GHK"
        ),
        ["smoothed"] = (Additive.Replace("1 + h", "1 + max(h, -99)"), "the smoothed logit"),
        ["logit on top"] = (Additive.Replace("taste_scale = 0", "taste_scale = \"wage_sd\""), "logit tastes averaged"),
        ["infinite"] = (
            Uncorrelated.Replace("periods = [1, 4]", "").Replace("years + work", "work * min(years + 1, 3)") + Third,
            "independent shocks"
        ),
    };

    public static IEnumerable<string> Kinds => Forms.Keys;

    [TestCase("two correlated", 12, 64, 2e-3)]
    [TestCase("smoothed", 64, 16_384, 0.15)]
    public void Simulators_ConvergeToTheClosedForms(string kind, int few, int many, double allowed)
    {
        var closed = Model.Parse(Additive);
        var panel = Simulate(Model.Parse(Additive));
        (double Loglik, double Emax) Errors(int nodes)
        {
            var model = Model.Parse(Forms[kind].Text).WithNodes(nodes);
            return (
                Math.Abs(LogLikelihood.Evaluate(model, panel).Value - LogLikelihood.Evaluate(closed, panel).Value),
                Math.Abs(Solution.Solve(model)[0].Emax - Solution.Solve(closed)[0].Emax)
            );
        }

        var coarse = Errors(few);
        var fine = Errors(many);
        Assert.That(fine.Loglik, Is.LessThan(allowed).And.LessThan(coarse.Loglik / 4));
        Assert.That(fine.Emax, Is.LessThan(allowed / 50).And.LessThan(coarse.Emax / 4));
    }

    [Test]
    public void Bivariate_MatchesAFineSum_AtAnyCorrelationAndInTheTails(
        [Values(-0.9999, -0.95, -0.81, -0.79, -0.3, 0, 0.5, 0.79, 0.81, 0.99)] double rho
    )
    {
        double[] limits = [-30, -9, -7, -4, -1.5, -0.2, 0, 1.4, 4.1, 12];
        foreach (var (a, b) in limits.SelectMany(a => limits.Where(b => b >= a).Select(b => (a, b))))
        {
            // The midpoint rule in the log of the distance below the limit, which resolves any scale.
            var terms = Enumerable
                .Range(0, 20_000)
                .Select(k => Math.Exp(-20 + (k + 0.5) * 0.0012))
                .Select(t =>
                    Math.Log(t * 0.0012)
                    - (a - t) * (a - t) / 2
                    - Math.Log(2 * Math.PI) / 2
                    + Arithmetic.Apply(Op.LogNormalCdf, (b - rho * (a - t)) / Math.Sqrt(1 - rho * rho), 0)
                );
            var expected = Bayes.Mcmc.Diagnostics.Statistics.LogSumExp([.. terms]);
            Assert.That(BivariateNormal.ProbabilityLn(b, a, rho), Is.EqualTo(expected).Within(expected > -14 ? 1e-6 : 0.01), $"{a}, {b}");
        }
    }

    /// <summary>At limits of zero the probability is 1/8 plus the arcsines of the correlations over 4 pi.</summary>
    [TestCase(-0.38, -0.37, 0.41, 1e-4)]
    [TestCase(0.9, 0.8, 0.85, 2e-3)]
    [TestCase(-0.8, 0.1, 0.3, 2e-3)]
    public void ThreeCorrelatedShocks_MatchTheOrthantFormula(double first, double second, double third, double allowed)
    {
        var orthant = new Bayes.Shocks.Orthant(
            [0, 0, 0],
            [
                [1, first, second],
                [first, 1, third],
                [second, third, 1],
            ],
            4
        );
        var expected = 0.125 + (Math.Asin(first) + Math.Asin(second) + Math.Asin(third)) / (4 * Math.PI);
        Assert.That(orthant.Probability(_ => 0).Value, Is.EqualTo(expected).Within(allowed / 10));
        Assert.That(Math.Exp(orthant.ProbabilityLn(_ => 0).Value), Is.EqualTo(expected).Within(allowed));
    }

    [TestCaseSource(nameof(Kinds))]
    public void Method_FollowsFromTheStructure_AndItsGradientMatchesDifferences(string kind)
    {
        var model = Model.Parse(Forms[kind].Text);
        Assert.That(ModelCheck.Run(model).Integration, Does.Contain(Forms[kind].Method));
        Differences.AssertGradient(model, Simulate(model));
    }

    /// <summary>The simulator draws shocks and takes the best choice, so it shares no integral with what it checks.</summary>
    [TestCaseSource(nameof(Kinds))]
    public void SharesWagesAndTheLikelihood_AgreeWithSimulatedPeople(string kind)
    {
        var model = Model.Parse(Forms[kind].Text);
        var policy = Policy.Create("p", new Dictionary<string, string> { ["base"] = "base + 0.2" });
        var coarse = kind is "smoothed" or "logit on top" or "four correlated";
        var exact = PolicyEffects.At(model, policy, new() { Periods = 4 });
        var simulated = PolicyEffects.At(model, policy, new() { Periods = 4, People = 100_000 });
        foreach (var (name, paths) in simulated.Measures)
            Assert.That(
                exact[name].Policy.Mean,
                Is.EqualTo(paths.Policy.Mean).Within(5 * paths.Policy.SimulationError + (coarse ? 0.006 : 1e-4)),
                name
            );

        foreach (
            var (found, truth) in PointEstimate
                .Find(model, Simulate(model, coarse ? 400 : 1500))
                .Parameters.Values.Zip(model.ParameterValues)
        )
            Assert.That(found.Estimate, Is.EqualTo(truth).Within(4 * found.StandardError));
    }

    [TestCase(0.1, 14)]
    [TestCase(1.5, 18)]
    [TestCase(15, 130)]
    public void ChoiceEightSdOut_HasItsExactLikelihoodAndGradient(double sd, double lead)
    {
        var text = Additive
            .Replace("\"rho\"", "0")
            .Replace("[1, 4]", "[1, 1]")
            .Replace("h = 1.5", FormattableString.Invariant($"h = {sd}"));
        foreach (var (row, shift) in new[] { ("home,", lead), ("work,", -lead) })
        {
            LogLikelihood Evaluate(string source) =>
                Model.Parse(source).With(("base", shift)) is var model
                    ? LogLikelihood.Evaluate(model, model.Panel($"years,choice,wage\n0,{row}"), gradient: true)
                    : null;
            var closed = Evaluate(text);
            var integrated = Evaluate(text + Third);
            Assert.That(closed.Value, Is.LessThan(-32));
            Assert.That(integrated.Value, Is.EqualTo(closed.Value).Within(0.02), row);
            Assert.That(integrated.Gradient["base"], Is.EqualTo(closed.Gradient["base"]).Within(1).Percent, row);
        }
    }

    [Test]
    public void NormalDistribution_IsRightFarIntoItsTails()
    {
        double[] points = [.. Enumerable.Range(-370, 450).Select(i => i / 10.0)];
        var table = new Table(points.Length, [points]);
        Assert.That(
            table.Evaluate(Expr.Apply(Op.NormalCdf, Expr.Column(0)), []),
            Is.EqualTo(points.Select(Arithmetic.NormalCdf)).Within(1e-7).Percent
        );
        Assert.That(
            table.Evaluate(Expr.Apply(Op.LogNormalCdf, Expr.Column(0)), []),
            Is.EqualTo(points.Select(x => Math.Log(Arithmetic.NormalCdf(x)))).Within(1e-9)
        );
        Assert.That(
            table.Evaluate(Bayes.Shocks.Gaussian.Quantile(Expr.Apply(Op.NormalCdf, Expr.Column(0))), [])[80..410],
            Is.EqualTo(points[80..410]).Within(1e-7)
        );
    }

    [Test]
    public void HotzMiller_CoversTwoAdditiveShocksAndRefusesMore()
    {
        var model = Model.Parse(Additive);
        var ccp = new EstimateOptions { Method = EmaxMethod.Ccp, CcpIterations = 30 };
        var panel = Simulate(model);
        Assert.That(
            PointEstimate.Find(model, panel, ccp).Parameters.Values.Select(found => found.Estimate),
            Is.EqualTo(PointEstimate.Find(model, panel).Parameters.Values.Select(found => found.Estimate)).Within(1e-4)
        );
        Assert.That(Files.Refusal(() => PointEstimate.Find(Model.Parse(Additive + Third), panel, ccp)), Does.Contain("ccp cannot invert"));
    }

    [Test]
    public void FiniteHorizonRun_UsesAFittedCacheSaysItsRefinementAndResumes()
    {
        using var scratch = new Scratch();
        var model = Model.Parse(Forms["independent"].Text).WithNodes(16);
        var panel = Simulate(model);
        var options = new SampleOptions
        {
            Seed = 1,
            Chains = 2,
            Warmup = 300,
            Draws = 200,
            Resume = true,
        };
        var run = Posterior.Sample(model, panel, options with { Folder = scratch["whole"], Threads = 1 });
        Posterior.Sample(model, panel, options with { Folder = scratch["parts"], Draws = 50 });
        Posterior.Sample(Model.Parse(Forms["independent"].Text), panel, options with { Folder = scratch["parts"] });
        ResumeTests.AssertSameRun(scratch["parts"], scratch["whole"]);
        Assert.That(run.CacheSettings, Is.Not.Empty.And.All.Contain("fit to"));
        Assert.That(run.Summary.Notes.Concat(run.Summary.Warnings), Has.Some.Contain("Doubling the 16 integration nodes"));
    }

    [Test]
    public void Lkj_HasTheStatedJacobianGradientAndMarginals()
    {
        var block = new CorrelationBlock(4, 2);
        var space = new ParameterSpace([block]);
        var free = new[] { 0.3, -0.5, 0.8, 0.1, -0.2, 0.6 };
        var values = new double[6];
        var derivatives = new double[6];
        var gradient = new double[6];
        double[] Shifted(int i, double by) => [.. free.Select((value, k) => k == i ? value + by : value)];
        var numeric = Matrix<double>.Build.Dense(6, 6, (row, i) =>
            (space.Constrain(Shifted(i, 1e-6))[row] - space.Constrain(Shifted(i, -1e-6))[row]) / 2e-6
        );
        Assert.That(space.Constrain(free, values), Is.EqualTo(Math.Log(numeric.Determinant())).Within(1e-6));
        Assert.That(space.Unconstrain(values), Is.EqualTo(free).Within(1e-12));

        space.DensityLn(values, derivatives);
        space.UnconstrainedGradient(free, values, derivatives, jacobian: true, gradient);
        double Total(double[] at) => space.Constrain(at, values) + space.DensityLn(values, []);
        Assert.That(gradient, Is.EqualTo(free.Select((_, i) => (Total(Shifted(i, 1e-6)) - Total(Shifted(i, -1e-6))) / 2e-6)).Within(1e-6));

        // Every correlation has variance 1 / (2 shape + order - 1).
        var random = new RandomStream(1);
        var draws = Enumerable.Range(0, 20_000).Select(_ => block.Draw(random)).ToList();
        Assert.That(Enumerable.Range(0, 6).Select(i => draws.Average(draw => draw[i] * draw[i])), Is.All.EqualTo(1.0 / 7).Within(0.005));
    }

    [TestCase("taste_scale = 0\n", "", "needs the key 'taste_scale'")]
    [TestCase("[\"rho\", 1]]", "[0.2, 1]]", "must be symmetric")]
    [TestCase("\"rho\"", "1.2", "not positive definite")]
    [TestCase("years + work", "years + (e > 0)", "'e' brings in a shock")]
    public void Mistakes_AreRefused(string right, string wrong, string message) =>
        Assert.That(Files.Refusal(() => Model.Parse(Additive.Replace(right, wrong))), Does.Contain(message));

    [Test]
    public void OutcomeOfTwoShocksWithoutError_HasNoLikelihood()
    {
        var model = Model.Parse(Additive.Replace("value = \"offer\"", "value = \"offer + h\""));

        Assert.That(Files.Refusal(() => LogLikelihood.Evaluate(model, Simulate(model))), Does.Contain("monotone in exactly one shock"));
    }

    /// <summary>One wage in four is blanked, so that the chosen option's own shock has to be integrated out too.</summary>
    private static Panel Simulate(Model model, int people = 100)
    {
        using var text = new StringWriter();
        SimulatedPanel
            .Draw(
                model,
                new()
                {
                    People = people,
                    Periods = 4,
                    Seed = 1,
                }
            )
            .Write(text);
        return model.Panel(
            string.Join(
                '\n',
                text.ToString().Split('\n').Select((line, i) => i % 4 == 3 && line != "" ? line[..(line.LastIndexOf(',') + 1)] : line)
            )
        );
    }
}
