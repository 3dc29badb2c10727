using Bayes.Inference;

namespace Bayes.Tests.Moments;

[Parallelizable(ParallelScope.All)]
public class MomentTests
{
    private const string Workers = """
        discount = 0.9
        periods = [1, 4]
        [parameters]
        pay = { prior = "normal(0, 2)", start = 0.3 }
        growth = { prior = "normal(0, 1)", start = 0.15 }
        home_value = { prior = "normal(1, 2)", start = 1.8 }
        error = { prior = "lognormal(-1, 1)", start = 0.3 }
        [states.experience]
        range = [0, 4]
        initial = 0
        next = "experience + work"
        [states.skilled]
        values = [0, 1]
        [define]
        offer = "exp(pay + growth * experience + 0.2 * skilled)"
        [choices.home]
        utility = "home_value"
        [choices.work]
        utility = "offer"
        [outcomes.wage]
        value = "offer"
        when = "work"
        error = "lognormal(error)"

        """;

    private const string Enough = """
        [moments]
        work = { mean = "work", by = ["period"] }
        wages = { regress = "log(wage)", on = ["experience", "skilled"], where = "work" }
        spread = { mean = "wage^2", where = "work" }

        """;

    private const string Simulated = "rich = { mean = \"wage > 1.8\", where = \"work\" }";

    private static Panel Data(Model model, int people, int seed = 1) =>
        SimulatedPanel.Draw(model, new() { People = people, Seed = seed }).ToPanel();

    private static Model OnMoments(string text) => Model.Parse(text).WithLikelihood(LikelihoodKind.Moments);

    /// <summary>The values are from exact propagation in a program written for this model alone.</summary>
    [Test]
    public void Participation_HasItsKnownQuasiLikelihood()
    {
        var model = Model.Load(Files.Shared("reference", "participation-moments", "model.toml"));
        double[] at = [0.6, 0.08, 0.025, 0.35, 0.3, 7.5, 2, 2, 1.5, -0.3, 0.2];
        model = model.With(model.ParameterNames.Zip(at).ToDictionary()).WithLikelihood(LikelihoodKind.Moments);
        var found = LogLikelihood.Evaluate(model, Panel.Load(model), gradient: true);
        Assert.That(found.Value, Is.EqualTo(-16.2822882368).Within(1e-8));
        Assert.That(found.Gradient["type_constant"], Is.EqualTo(10.6194650625).Within(1e-4));
    }

    /// <summary>
    /// The values are R's: <c>lm</c> and <c>AER::ivreg</c> with dummies, and <c>sandwich::vcovCL</c> with no small-sample factor.
    /// </summary>
    [Test]
    public void DifferenceInDifferencesAndGrouping_AreRs()
    {
        var model = Model.Load(Files.Example("tax-reform"));
        var fit = MomentFit.At(model, Panel.Load(model)).Moments;
        var (first, second) = (fit["difference_in_differences[treated]"], fit["grouping[log((1 - tax) * wage)]"]);
        double[] expected = [0.197543640356, 0.010631937009, 0.808027661504, 0.050656853319];
        Assert.That(
            new[] { first.Observed, first.StandardError, second.Observed, second.StandardError },
            Is.EqualTo(expected).Within(1e-9)
        );
    }

    /// <summary>A person's influence is the derivative of the statistic in her weight, even where the instruments are not valid.</summary>
    [Test]
    public void StandardError_IsThatOfTheInfluences()
    {
        const string Regression =
            "[moments.m]\nregress = \"log(wage)\"\non = \"experience\"\ninstruments = [\"period\", \"period * skilled\"]\n";
        var model = Model.Parse(Workers + Regression + "absorb = \"person\"\n[data]\nweight = \"weight\"");
        using var text = new StringWriter();
        SimulatedPanel.Draw(Model.Parse(Workers), new() { People = 12, Seed = 2 }).Write(text);
        var lines = text.ToString().Split('\n', StringSplitOptions.RemoveEmptyEntries);
        FittedMoment With(int person, string weight) =>
            MomentFit
                .At(
                    model.WithPaths(1),
                    model.Panel(
                        string.Join(
                            '\n',
                            lines.Select(
                                (line, i) =>
                                    $"{line},{(i == 0 ? "weight" : line.StartsWith($"{person},", StringComparison.Ordinal) ? weight : "1")}"
                            )
                        )
                    )
                )
                .Moments["m[experience]"];
        var influences = Enumerable
            .Range(1, 12)
            .Select(person => (With(person, "1.0001").Observed - With(person, "0.9999").Observed) / 2e-4);
        Assert.That(
            With(0, "1").StandardError,
            Is.EqualTo(Math.Sqrt(influences.Sum(influence => influence * influence))).Within(1e-4).Percent
        );
    }

    [TestCase(Enough, false)]
    [TestCase(
        Enough
            + "m = { regress = \"wage\", on = [\"experience\"], instruments = [\"period^2\", \"period * "
            + "skilled\"], absorb = [\"skilled\"] }",
        false
    )]
    [TestCase(Enough + "m = { regress = \"work\", on = [\"experience\"], absorb = [\"skilled\", \"period\"] }", false)]
    [TestCase(Enough + Simulated, true)]
    [TestCase(Enough + "m = { regress = \"log(wage / lag(wage))\", on = [\"experience\"] }", true)]
    [TestCase(Enough + "m = { regress = \"work\", on = [\"experience\"], absorb = [\"person\"] }", true)]
    public void Moments_FitAtTheTruth_AndHaveTheirGradient(string moments, bool areSimulated)
    {
        var model = OnMoments(Workers + moments);
        var estimation = new EstimationProblem(model, Data(model, 1500));
        Assert.That(estimation.SimulatesMoments, Is.EqualTo(areSimulated));
        AssertFitAndGradient(estimation);
    }

    /// <summary>The people of each model start as the data do, and are seen in their own periods.</summary>
    [TestCase("bus", "use = { mean = \"replace\", by = \"mileage > 30\" }\nwear = { mean = \"mileage\" }")]
    [TestCase("search", "done = { mean = \"accept\" }\npay = { mean = \"wage\", where = \"accept\" }")]
    [TestCase("skills", "pay = { mean = \"log(wage)\", by = \"white\" }\nstudy = { mean = \"school\", by = \"period > 3\" }")]
    [TestCase("saving-and-work", "use = { mean = \"log(consumption)\", by = \"period > 15\" }\nworks = { mean = \"work\" }")]
    [TestCase("family-work", "works = { mean = \"work\", by = \"period > 5\" }")]
    public void OtherKindsOfModel_FitAtTheTruth_AndHaveTheirGradient(string example, string moments)
    {
        using var scratch = new Scratch();
        scratch.CopyIn(Path.GetDirectoryName(Files.Example(example)), "copy");
        var file = scratch.Write("copy/model.toml", $"{File.ReadAllText(Files.Example(example))}\n[moments]\n{moments}");
        var model = Model.Load(file).WithLikelihood(LikelihoodKind.Moments);
        AssertFitAndGradient(new(model, Panel.Load(model)));
    }

    [Test]
    public void RepeatedCrossSections_AndSimulatedMoments_RecoverTheTruth([Values(Enough, Enough + Simulated)] string moments)
    {
        var truth = OnMoments(Workers + moments);
        using var text = new StringWriter();
        SimulatedPanel.Draw(truth, new() { People = 4000, Seed = 1 }).Write(text);
        var once = text.ToString().Split('\n').Where((_, line) => line == 0 || (line - 1) / 4 % 4 == (line - 1) % 4);
        var model = truth.With(("pay", 0), ("growth", 0.05), ("home_value", 1), ("error", 0.5)).WithPaths(3);
        var found = PointEstimate.Find(model, model.Panel(string.Join('\n', once)));
        foreach (var (name, value) in truth.ParameterNames.Zip(truth.ParameterValues))
            Assert.That(found.Parameters[name].Estimate, Is.EqualTo(value).Within(4 * found.Parameters[name].StandardError), name);
        Assert.That(found.Notes, Has.One.Contains("over-identification").And.One.Contains("quasi-"));
    }

    /// <summary>One share p with error s makes a logit's constant log(p/(1 - p)), with error s/(p (1 - p)).</summary>
    [Test]
    public void PublishedMoments_NeedNoPanel()
    {
        using var scratch = new Scratch();
        const string Text = """
            discount = 0
            periods = [1, 1]
            parameters.taste = "normal(0, 10)"
            choices = { no.utility = 0, yes.utility = "taste" }
            moments.share = { mean = "yes", observed = 0.8, se = 0.004 }
            policies.none.set = { taste = 0 }
            """;
        var file = scratch.Write("model.toml", Text);
        var found = Tool.Json("sample", file, "--likelihood", "moments", "--seed", 1, "--out", scratch["run"])["parameters"]["taste"];
        Assert.That((double)found["mean"], Is.EqualTo(Math.Log(4)).Within(0.003));
        Assert.That((double)found["sd"], Is.EqualTo(0.025).Within(0.002));
        var fit = Tool.Json("moments", scratch["run"]);
        Assert.That((double)fit["moments"]["share"]["model"], Is.EqualTo(0.8).Within(0.002));
        Assert.That((double)fit["sensitivity"]["taste"]["share"], Is.EqualTo(1).Within(1e-6));
        Assert.That(Tool.Run("evidence", scratch["run"]).Error, Does.Contain("quasi-posterior"));
    }

    [Test]
    public void Run_IsAuditedResumedAndTested([Values(Enough, Enough + Simulated)] string moments)
    {
        using var scratch = new Scratch();
        var model = OnMoments(Workers + moments).WithPaths(4);
        var panel = Data(model, 400);
        var options = new SampleOptions
        {
            Seed = 1,
            Chains = 2,
            Warmup = 300,
            Draws = 400,
        };
        var whole = Posterior.Sample(model, panel, options with { Threads = 1 });
        Posterior.Sample(model, panel, options with { Draws = 200, Folder = scratch["run"] });
        Posterior.Sample(model, panel, options with { Folder = scratch["run"], Resume = true });
        var resumed = Run.Open(scratch["run"]);
        Assert.That(
            resumed.Summary.Parameters.Select(one => one.Mean),
            Is.EqualTo(whole.Summary.Parameters.Select(one => one.Mean)).Within(1e-6)
        );
        Assert.That(resumed.Audit.Passed);
        var fit = MomentFit.Of(resumed);
        Assert.That(fit.DegreesOfFreedom, Is.EqualTo(fit.Moments.Count - 4));

        // The error's variance is told by log E[w²] - 2 E[log w].
        Assert.That(fit.Sensitivities["error"]["spread"], Is.Positive);
        Assert.That(fit.Sensitivities["error"]["wages[constant]"], Is.Negative);
        Assert.That(File.ReadAllText(Report.Write(resumed)), Does.Contain("moves most with"));
        Assert.That(RunComparison.Of([whole, resumed]).Warnings, Has.One.Contains("quasi-posterior"));
    }

    [Test]
    public void WrongModel_IsRejected_AndMomentsThatAddNothingAreDropped()
    {
        var panel = Data(Model.Parse(Workers.Replace("0.2 * skilled", "0.4 * skilled")), 1000);
        var model = OnMoments(Workers + Enough + "rest = { mean = \"home\", where = \"period == 2\" }\nalways = { mean = 3 }");
        var found = PointEstimate.Find(model, panel);
        Assert.That(found.Warnings, Has.One.Contains("does not fit"));
        Assert.That(found.Notes, Has.One.Contains("rest and always"));
        Assert.That(LogLikelihood.Evaluate(model, Data(model, 40)).Warnings, Has.One.Contains("too many"));
    }

    [TestCase("m = { mean = \"work\" }", "too few moments: 1")]
    [TestCase("m = { mean = \"work\", where = \"period > 9\" }", "'moments.m' is empty")]
    [TestCase("m = { regress = \"work\", on = [\"period\", \"2 * period\"] }", "'moments.m' is a regression without full rank")]
    [TestCase("m = { regress = \"work\", on = \"skilled\", absorb = \"person\" }", "without full rank")]
    [TestCase("m = { regress = \"work\", on = [\"skilled\", \"period\"], instruments = \"period\" }", "as many entries")]
    [TestCase("m = { mean = \"offer\" }", "'offer' is not seen in the data")]
    [TestCase("m = { mean = \"work\", on = \"period\" }", "is for 'regress'")]
    [TestCase("m = { mean = \"work\", by = \"skilled\", observed = 0.5, se = 0.1 }", "must have 2 numbers")]
    [TestCase("m = { mean = \"work\", observed = 0.5 }", "needs the key 'se'")]
    [TestCase("", "has no moments")]
    public void Fault_IsNamed(string moment, string expected)
    {
        var panel = Data(Model.Parse(Workers), 100);
        Assert.That(Files.Refusal(() => PointEstimate.Find(OnMoments($"{Workers}[moments]\n{moment}"), panel)), Does.Contain(expected));
    }

    /// <summary>
    /// Each of 400 intervals covers with probability 0.9. Those of one panel may move together, which allows an sd of 0.03.
    /// </summary>
    [Test]
    [Category("Long")]
    public void Intervals_CoverAtTheirRate()
    {
        var model = OnMoments(Workers + Enough);
        IEnumerable<bool> Covers(int seed) =>
            Posterior
                .Sample(
                    model,
                    Data(model, 600, seed),
                    new()
                    {
                        Seed = seed,
                        Chains = 2,
                        Draws = 1000,
                        Warmup = 400,
                    }
                )
                .Summary.Parameters.Zip(model.ParameterValues, (found, truth) => found.Q5 < truth && truth < found.Q95);
        var rate = Enumerable.Range(1, 100).SelectMany(Covers).Average(covers => covers ? 1.0 : 0);
        TestContext.Out.WriteLine($"Coverage: {rate}");
        Assert.That(rate, Is.EqualTo(0.9).Within(2 * 0.03));
    }

    /// <summary>At the truth, -2 log L is chi-squared, with as many degrees of freedom as there are moments.</summary>
    private static void AssertFitAndGradient(EstimationProblem estimation)
    {
        var (likelihood, values, count) = (estimation.NewLikelihood(), estimation.Model.Values, estimation.Moments.Observed.Kept.Count);
        var gradient = new double[values.Length];
        Assert.That(-2 * likelihood.Require(values, gradient), Is.LessThan(MathNet.Numerics.Distributions.ChiSquared.InvCDF(count, 0.999)));
        foreach (var (index, name) in estimation.Model.ParameterNames.Index())
        {
            double At(double shift) => likelihood.Require([.. values.Select((value, i) => i == index ? value + shift : value)]);
            var expected = (At(1e-5) - At(-1e-5)) / 2e-5;
            Assert.That(gradient[index], Is.EqualTo(expected).Within(1e-3 * (1 + Math.Abs(expected))), name);
        }
    }
}
