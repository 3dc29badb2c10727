using Bayes.Inference;
using Bayes.Inference.Ccp;

namespace Bayes.Tests.Shocks;

[Parallelizable(ParallelScope.All)]
public class NestTests
{
    private const string Static = """
        discount = 0
        periods = [1, 1]
        [parameters]
        likeness = 0.5
        [choices.buy]
        options = { brand = [1, 2, 3] }
        utility = "0.3 * brand"
        [nests.cheap]
        choices = ["buy_1", "buy_2"]
        scale = "likeness"
        """;

    [Test]
    public void SolutionLikelihoodAndGradient_MatchBruteForce([Range(1, 24)] int seed) =>
        AssertMatchesBruteForce(new(seed, seed % 3 == 0 ? "type" : ""), 1e-8);

    [Test]
    public void BesideNormalVariation_TheyMatchItsIntegral([Values(1, 2)] int seed, [Values("shock", "coefficient")] string extra) =>
        AssertMatchesBruteForce(new(seed, extra), 1e-4);

    [Test]
    [Category("Long")]
    public void ManyModels_MatchBruteForce([Range(25, 300)] int seed)
    {
        AssertMatchesBruteForce(new(seed, seed % 3 == 0 ? "type" : ""), 1e-8);
        HotzMiller_HasExactGradientAndIteratesToTheLikelihood(seed);
    }

    [Test]
    public void HotzMiller_HasExactGradientAndIteratesToTheLikelihood([Range(1, 3)] int seed)
    {
        var random = new NestedModel(seed);
        var model = Model.Parse(random.Text);
        var csv = Simulate(model, 60);
        var iterated = LogLikelihood.Evaluate(model, model.Panel(csv), options: new() { Method = EmaxMethod.Ccp, CcpIterations = 15 });
        Assert.That(iterated.Value, Is.EqualTo(random.LogLikelihood(model.ParameterValues, csv)).Within(1e-6));

        var estimation = new EstimationProblem(model, model.Panel(csv));
        var pseudo = new Objective(new(estimation, FirstStage.Estimate(estimation, model.Values, null, default)), Penalty.None);
        var start = estimation.Start();
        var gradient = new double[start.Length];
        pseudo.Evaluate(start, gradient);
        double At(int i, double shift) => pseudo.Evaluate([.. start.Select((value, k) => k == i ? value + shift : value)], new double[3]);
        for (var i = 0; i < start.Length; i++)
            Assert.That(gradient[i], Is.EqualTo((At(i, 1e-5) - At(i, -1e-5)) / 2e-5).Within(1e-4));
    }

    [Test]
    public void Interpolation_AtEveryState_IsExact([Range(1, 2)] int seed)
    {
        var random = new NestedModel(seed);
        var model = Model.Parse(random.Text).WithSolver(EmaxSolver.Interpolate);
        var csv = Simulate(model, 40);
        var found = LogLikelihood.Evaluate(model, model.Panel(csv));
        Assert.That(found.Value, Is.EqualTo(random.LogLikelihood(model.ParameterValues, csv)).Within(1e-5));
    }

    [Test]
    public void SimulatedPeople_ChooseByTheClosedForm([Values(0.02, 0.5, 1)] double likeness)
    {
        const int People = 60_000;
        var rows = Simulate(Model.Parse(Static).With(("likeness", likeness)), People).Trim().Split('\n');
        var column = Array.IndexOf(rows[0].Trim().Split(','), "brand");
        var within = Math.Exp(0.3 / likeness) + Math.Exp(0.6 / likeness);
        var nest = Math.Pow(within, likeness) / (Math.Pow(within, likeness) + Math.Exp(0.9));
        double[] expected = [nest * Math.Exp(0.3 / likeness) / within, nest * Math.Exp(0.6 / likeness) / within, 1 - nest];
        foreach (var (index, probability) in expected.Index())
        {
            var share = rows.Count(row => row.Trim().Split(',')[column] == $"{index + 1}") / (double)People;
            Assert.That(share, Is.EqualTo(probability).Within(4 * Math.Sqrt(probability * (1 - probability) / People)));
        }
    }

    [Test]
    public void SmallChangeOfScale_MovesFewSimulatedPeople([Values(0.5, 1)] double likeness)
    {
        string[] Rows(double scale) => Simulate(Model.Parse(Static).With(("likeness", scale)), 2000).Split('\n');
        Assert.That(Rows(likeness).Zip(Rows(likeness - 0.01)).Count(pair => pair.First != pair.Second), Is.InRange(1, 40));
    }

    [Test]
    public void PolicyOnTheScale_HasTheClosedFormEffect()
    {
        var policy = Policy.Create("apart", new Dictionary<string, string> { ["likeness"] = "1" });
        var effects = PolicyEffects.At(Model.Parse(Static), policy, new());
        var before = Math.Log(Math.Sqrt(Math.Exp(0.6) + Math.Exp(1.2)) + Math.Exp(0.9));
        var after = Math.Log(Math.Exp(0.3) + Math.Exp(0.6) + Math.Exp(0.9));
        Assert.That(effects.LifetimeValue.Effect.Mean, Is.EqualTo(after - before).Within(1e-12));
    }

    [TestCase("\"buy_2\"]", "\"buy_22\"]", "model.toml:9:21: nest 'cheap' lists 'buy_22', which is not a choice.")]
    [TestCase("\"buy_2\"]", "\"buy_1\"]", "choice 'buy_1' is in nest 'cheap' already")]
    [TestCase("[\"buy_1\", \"buy_2\"]", "[]", "is an empty list")]
    [TestCase("likeness = 0.5", "likeness = 1.5", "the scale of nest 'cheap' is 1.5. It must be above 0, and at most 1.")]
    [TestCase("likeness = 0.5", "likeness = 0", "the scale of nest 'cheap' is 0.")]
    [TestCase("scale = \"likeness\"", "scale = \"1 / brand\"", "brings in the choice")]
    [TestCase("discount = 0", "discount = 0\ntaste_scale = 0", "'taste_scale' is 0")]
    [TestCase("[parameters]", "[controls]\nhours.between = [0, 1]\n[parameters]", "cannot be used with controls")]
    public void BadNest_IsRefused(string old, string replacement, string message) =>
        Assert.That(Files.Refusal(() => Model.Parse(Static.Replace(old, replacement))), Does.Contain(message));

    private static void AssertMatchesBruteForce(NestedModel random, double tolerance)
    {
        var model = Model.Parse(random.Text);
        var solution = random.Solve(model.ParameterValues);
        foreach (var state in random.Extra is "" or "shock" ? Solution.Solve(model).ToList() : [])
        {
            var (emax, probabilities) = solution(state.Period ?? 1, (int)state.Values[0]);
            Assert.That(state.Emax, Is.EqualTo(emax).Within(tolerance));
            Assert.That(state.Probabilities, Is.EqualTo(probabilities).Within(tolerance));
        }

        var csv = Simulate(model, 30);
        var found = LogLikelihood.Evaluate(model, model.Panel(csv), gradient: true);
        Assert.That(found.Value, Is.EqualTo(random.LogLikelihood(model.ParameterValues, csv)).Within(10 * tolerance));
        foreach (var (i, name) in model.ParameterNames.Index())
        {
            double At(double shift) => random.LogLikelihood([.. model.Values.Select((value, k) => k == i ? value + shift : value)], csv);
            var expected = (At(1e-5) - At(-1e-5)) / 2e-5;
            Assert.That(found.Gradient[name], Is.EqualTo(expected).Within((1e-5 + 10 * tolerance) * (1 + Math.Abs(expected))), name);
        }
    }

    private static string Simulate(Model model, int people)
    {
        using var text = new StringWriter();
        var options = new SimulateOptions { People = people, Seed = 1 };
        SimulatedPanel.Draw(model, options with { Periods = model.IsFinite ? null : 4 }).Write(text);
        return text.ToString();
    }
}
