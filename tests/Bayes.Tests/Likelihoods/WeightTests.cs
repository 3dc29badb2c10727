using Bayes.Inference;
using Bayes.Likelihoods;
using Bayes.Mcmc;
using Bayes.States;
using Bayes.Tests.Properties;

namespace Bayes.Tests.Likelihoods;

public class WeightTests
{
    private const string Static = """
        discount = 0
        parameters.taste = "normal(0, 30)"
        states.group = {}
        choices = { home.utility = 0, work.utility = "taste" }
        data.weight = "w"

        """;

    private const string Dynamic = """
        discount = 0.9
        data.weight = "w"
        parameters.pay = { prior = "normal(0, 2)", start = 0.3 }
        parameters.luck = { prior = "beta(2, 2)", start = 0.6 }
        states.stock = { range = [0, 3], initial = 0, next = "min(if(work, stock + step, 0), 3)" }
        events.step = { values = [0, 1], probabilities = ["1 - luck", "luck"] }
        choices = { home.utility = "0.2 * stock", work.utility = "pay + extra" }

        """;

    private const string Plain = Dynamic + "parameters.extra = 0";
    private const string Types = Dynamic + "states.extra = { values = [0, 1], hidden = true, initial.logits = [0, \"pay\"] }";
    private const string Mixed = Dynamic + "parameters.extra.varies = \"normal(0, luck)\"";

    private const string Hours = """
        discount = 0
        periods = [1, 2]
        data.weight = "w"
        parameters.pay = { prior = "normal(1, 1)", start = 1 }
        taste_scale = 0
        shocks.sd.mood = 0.3
        controls.hours.between = [0, 4]
        outcomes.hours = { value = "hours", error = "normal(0.2)" }

        """;

    private const string Smooth = Hours + "choices.live.utility = \"(pay + mood) * hours - hours^2 / 2\"";
    private const string Kinked = Hours + "choices.live.utility = \"(pay + mood) * hours - 0.3 * max(hours - 1, 0) - hours^2 / 2\"";

    private const string Saving = """
        discount = 0.9
        periods = [1, 2]
        data.weight = "w"
        parameters.thrift = { prior = "normal(1, 1)", start = 1 }
        states.assets = { between = [0, 8], hidden = true, initial.distribution = "lognormal(0, 0.2)", next = "assets + 1 - spending" }
        controls.spending.between = [0, "assets + 1"]
        choices.live.utility = "thrift^period * log(spending)"
        outcomes.spending = { value = "spending", error = "lognormal(0.2)" }
        """;

    private const string Small = "person,period,group,choice,w\n1,1,0,work,1\n1,2,0,home,3\n2,1,1,work,4\n2,2,1,work,0\n3,1,1,home,2\n";

    [TestCase(Plain, true, TestName = "Rows")]
    [TestCase(Types, false, TestName = "HiddenTypes")]
    [TestCase(Mixed, false, TestName = "RandomCoefficient")]
    [TestCase(Smooth, true, TestName = "Paths")]
    [TestCase(Kinked, true, TestName = "Piecewise")]
    [TestCase(Saving, false, TestName = "HiddenPaths")]
    public void Likelihood_IsTheWeightedSumOfRows(string text, bool byRow)
    {
        var model = Model.Parse(text);
        var rows = Simulate(model, people: 12);
        var random = new RandomStream(1);
        if (text is Plain or Types)
        {
            rows = rows.Where(row => rows.Number(row, "period") != 2 || rows.Number(row, "person") % 3 != 0);
            rows = rows.With("choice", row => random.NextDouble() < 0.2 ? "" : rows.Text(row, "choice"));
        }

        var weighted = rows.With("w", row => $"{(rows.Number(row, "person") + (byRow ? rows.Number(row, "period") : 0)) % 4}");
        var weights = weighted.Cells.Select(row => weighted.Number(row, "w")).ToArray();
        var unweighted = new Predictions(weights.Length, model.ChoiceNames.Count);
        new EstimationProblem(model, model.Panel(rows.Csv)).NewLikelihood().Predict(model.Values, unweighted);
        var expected = weights.Zip(unweighted.DensitiesLn, (weight, densityLn) => weight * densityLn).Sum() / weights.Average();

        var panel = model.Panel(weighted.Csv);
        var likelihood = new EstimationProblem(model, panel).NewLikelihood();
        var byPerson = new double[panel.People];
        likelihood.ByPerson(model.Values, byPerson);
        Assert.That(likelihood.Require(model.Values), Is.EqualTo(expected).Within(1e-9));
        Assert.That(byPerson.Sum(), Is.EqualTo(expected).Within(1e-9));
        if (text != Kinked)
            Differences.AssertGradient(model, panel, step: 1e-5);
    }

    /// <summary>Its nodes move with the parameters, so differences of its value also hold the change in the integral's error.</summary>
    [Test]
    public void PiecewiseGradient_IsTheWeightedSumOfRows()
    {
        var model = Model.Parse(Kinked);
        var rows = Simulate(model, people: 12);
        double Gradient(Rows data) => LogLikelihood.Evaluate(model, model.Panel(data.Csv), gradient: true).Gradient["pay"];
        double InPeriod(int period) => Gradient(rows.Where(row => rows.Number(row, "period") == period));
        var expected = (InPeriod(1) + 2 * InPeriod(2)) / 1.5;
        Assert.That(Gradient(rows.With("w", row => rows.Text(row, "period"))), Is.EqualTo(expected).Within(1e-8));
    }

    [Test]
    public void AdaptiveQuadrature_AgreesWithTheGrid()
    {
        var model = Model.Parse(Mixed.Replace("0.9", "0"));
        var rows = Simulate(model, people: 10);
        var panel = model.Panel(rows.With("w", row => $"{rows.Number(row, "person") % 3}").Csv);
        var adaptive = model.With(model.RequestedOptions with { CoefficientRule = new() { Adaptive = true } });
        var expected = new double[2];
        var found = new double[2];
        var value = new EstimationProblem(model, panel).NewLikelihood().Require(model.Values, expected);
        Assert.That(new EstimationProblem(adaptive, panel).NewLikelihood().Require(model.Values, found), Is.EqualTo(value).Within(1e-3));
        Assert.That(found, Is.EqualTo(expected).Within(1e-2));
        Assert.That(Files.Refusal(() => Posterior.Sample(model, panel, new() { Sampler = Sampler.Mh })), Does.Contain("cannot weight her"));
    }

    /// <summary>Weights of 0, 1 and 2 with a mean of 1 are people left out, kept and counted twice.</summary>
    [Test]
    public void RandomModels_MatchBruteForceOnRepeatedPeople()
    {
        foreach (var drawn in RandomModel.Generator.Cases(24))
        {
            var model = Model.Parse(drawn.Text);
            var rows = Simulate(model, people: 6);
            int Weight(string[] row) => (int)rows.Number(row, "person") % 3;
            var weighted = new Rows([.. rows.Header, "w"], [.. rows.Cells.Select(row => (string[])[.. row, $"{Weight(row)}"])]);
            var bruteForce = new BruteForce(drawn, model.ParameterValues);
            double Of(int weight) => bruteForce.LogLikelihood(rows.Where(row => Weight(row) == weight).Csv);
            var expected = (Of(1) + 2 * Of(2)) / rows.Cells.Average(Weight);
            var withWeights = Model.Parse("data.weight = \"w\"\n" + drawn.Text);
            Assert.That(LogLikelihood.Evaluate(withWeights, withWeights.Panel(weighted.Csv)).Value, Is.EqualTo(expected).Within(1e-7));
        }
    }

    [Test]
    public void Estimate_HasTheSandwichOfAWeightedShare()
    {
        var model = Model.Parse(Static);
        var result = PointEstimate.Find(model, model.Panel(Small), new() { MaximumLikelihood = true });

        // The weights are halved. The share is 1/2, the information 5/4, and the people's scores -1/2, 1 and -1/2.
        var taste = result.Parameters["taste"];
        Assert.That(taste.Estimate, Is.Zero.Within(1e-6));
        Assert.That(taste.StandardError, Is.EqualTo(Math.Sqrt(0.8)).Within(1e-6));
        Assert.That(taste.RobustStandardError, Is.EqualTo(0.8 * Math.Sqrt(1.5)).Within(1e-4));
        Assert.That(result.Notes, Has.Some.Contains("pseudo-posterior"));
    }

    [Test]
    public void HotzMiller_CountsAWeightOfTwoAsTwoPeople()
    {
        var model = Model.Parse(Plain);
        var rows = Simulate(model, people: 60);
        var weighted = rows.With("w", row => $"{2 * (rows.Number(row, "person") % 2)}");
        var odd = rows.Where(row => rows.Number(row, "person") % 2 == 1);
        var twice = odd with { Cells = [.. odd.Cells, .. odd.With("person", row => $"{odd.Number(row, "person") + 1}").Cells] };
        double Pay(Rows data) =>
            PointEstimate.Find(model, model.Panel(data.Csv), new() { Method = EmaxMethod.Ccp }).Parameters["pay"].Estimate;
        Assert.That(Pay(weighted), Is.EqualTo(Pay(twice)).Within(1e-6));
    }

    [Test]
    public void Population_StartsByTheWeightsOfFirstRows()
    {
        var model = Model.Parse(Static);
        Assert.That(new Population(model, model.Panel(Small)).Shares(model.Values), Is.EqualTo([1.0 / 7, 6.0 / 7]).Within(1e-12));
    }

    [Test]
    public void Run_WeightsItsFitAndItsScores()
    {
        var model = Model.Parse(Static.Replace("normal(0, 30)", "normal(1, 0.0001)"));
        var options = new SampleOptions
        {
            Seed = 1,
            Chains = 1,
            Draws = 200,
            Warmup = 100,
        };
        var run = Posterior.Sample(model, model.Panel(Small), options);
        var homeLn = -Math.Log(1 + Math.E);
        var workLn = 1 + homeLn;
        Assert.That(Fit.Of(run).Shares.First(share => share.Choice == "work").Observed, Is.EqualTo(5.0 / 7).Within(1e-12));
        Assert.That(LeaveOneOut.Of(run).Elpd, Is.EqualTo(2.5 * (homeLn + workLn)).Within(1e-3));
        Assert.That(run.Summary.Notes, Has.Some.Contains("pseudo-posterior"));

        var heldOut = Posterior.Sample(model, model.Panel(Small), options with { Holdout = "period == 2 or person == 2" });
        Assert.That(heldOut.Forecast!.LogScore, Is.EqualTo((3 * homeLn + 4 * workLn) * 3 / 7).Within(1e-3));

        var other = Posterior.Sample(model, model.Panel(Small.Replace("home,3", "home,2")), options);
        Assert.That(RunComparison.Of([run, other]).Warnings, Has.Some.Contains("different weights"));
    }

    [TestCase("", "home,-3", ":3: person 1 has weight -3 in period 2, but a weight cannot be negative")]
    [TestCase("", "home,", ":3: person 1 has no weight in period 2")]
    [TestCase("states.kind = { values = [0, 1], hidden = true, initial.logits = [0, 0] }", "home,3", ":3: person 1 has weight 3")]
    public void BadWeight_IsRefusedWithItsLine(string extra, string cells, string message) =>
        Assert.That(Files.Refusal(() => Model.Parse(Static + extra).Panel(Small.Replace("home,3", cells))), Does.Contain(message));

    private static Rows Simulate(Model model, int people) =>
        Rows.Of(
            SimulatedPanel.Draw(
                model,
                new()
                {
                    People = people,
                    Periods = model.IsFinite ? null : 4,
                    Seed = 1,
                }
            )
        );
}
