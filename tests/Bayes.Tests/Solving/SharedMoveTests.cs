using Bayes.Inference;
using Bayes.Solving.Tabular;

namespace Bayes.Tests.Solving;

[Parallelizable(ParallelScope.All)]
public class SharedMoveTests
{
    private const string Small = """
        discount = 0.9
        [parameters]
        rate = { prior = "beta(2, 2)", start = 0.3 }
        [states.wear]
        range = [0, 5]
        initial = 0
        next = "min(keep * wear + step, 5)"
        [events.other]
        values = [0, 1]
        logits = [0, 0]
        [events.step]
        range = [0, 2]
        probability = "if(step == 1, 2, 1) * rate^step * (1 - rate)^(2 - step)"
        [choices]
        keep.utility = "-0.3 * wear"
        renew.utility = -1
        """;

    [Test]
    public void SolutionLikelihoodAndPolicy_MatchBruteForce([Range(1, 2)] int seed)
    {
        var random = new ManyBranchModel(seed);
        var model = Model.Parse(random.Text);
        var csv = Simulate(model);
        var estimation = new EstimationProblem(model, model.Panel(csv));
        Assert.That(((TabularProblem)estimation.Problem).SharedMoves, Is.Not.Null);

        var solution = random.Solve(model.Values);
        foreach (var state in Solution.Solve(model, where: "id == 1 or id == 140"))
        {
            var (emax, probabilities) = solution(state.Period ?? 1, random.Read(state.Values[0], state.Values[1], state.Values[2]));
            Assert.That(state.Emax, Is.EqualTo(emax).Within(1e-9));
            Assert.That(state.Probabilities[1], Is.EqualTo(probabilities[1]).Within(1e-9));
        }

        var found = LogLikelihood.Evaluate(model, estimation.Panel, gradient: true);
        Assert.That(found.Value, Is.EqualTo(random.LogLikelihood(model.Values, csv)).Within(1e-7));
        foreach (var (i, name) in model.ParameterNames.Index())
        {
            double At(double shift) => random.LogLikelihood([.. model.Values.Select((value, k) => k == i ? value + shift : value)], csv);
            Assert.That(found.Gradient[name], Is.EqualTo((At(1e-5) - At(-1e-5)) / 2e-5).Within(1e-5), name);
        }

        var policy = Policy.Create("slower", new Dictionary<string, string> { ["cost"] = "0", ["drift"] = "0.5" });
        var acting = PolicyEffects.At(model, policy, new() { Periods = ManyBranchModel.Periods })["act"];
        Assert.That(acting.Baseline.ByPeriod.Select(period => period.Mean), Is.EqualTo(random.ActingShares(model.Values)).Within(1e-9));
        Assert.That(acting.Policy.ByPeriod.Select(period => period.Mean), Is.EqualTo(random.ActingShares([0, -0.8, 0.5])).Within(1e-9));
    }

    [Test]
    public void SimulatedPeopleAndHotzMiller_MatchBruteForce([Values(4)] int seed)
    {
        const int People = 20_000;
        var random = new ManyBranchModel(seed);
        var model = Model.Parse(random.Text);
        var rows = Simulate(model, People).Split('\n').Select(row => row.Trim().Split(',')).ToList();
        foreach (var (index, expected) in random.ActingShares(model.Values).Index())
        {
            var share = rows.Count(row => row.Contains("act") && row[1] == $"{index + 1}") / (double)People;
            Assert.That(share, Is.EqualTo(expected).Within(4 * Math.Sqrt(expected * (1 - expected) / People)));
        }

        var csv = Simulate(model);
        var iterated = LogLikelihood.Evaluate(model, model.Panel(csv), options: new() { Method = EmaxMethod.Ccp, CcpIterations = 10 });
        Assert.That(iterated.Value, Is.EqualTo(random.LogLikelihood(model.Values, csv)).Within(1e-6));
    }

    [Test]
    [Category("Long")]
    public void ManyModels_MatchBruteForce([Range(3, 60)] int seed)
    {
        SolutionLikelihoodAndPolicy_MatchBruteForce(seed);
        SimulatedPeopleAndHotzMiller_MatchBruteForce(seed);
    }

    [TestCase("min(stock * (1 - act) + draw, 39)", "stock * (1 - act) + draw", "state 'stock' moves to 40 after choice 'wait', draw = 1")]
    [TestCase("1 - stays, 1)", "1 - stays, 1 + (stock == 7))", "the probabilities of event 'draw' sum to")]
    public void BrokenLawOfMotion_IsRefused(string old, string replacement, string message)
    {
        var model = Model.Parse(new ManyBranchModel(5).Text.Replace(old, replacement));
        Assert.That(Files.Refusal(() => Solution.Solve(model)), Does.Contain(message));
    }

    [Test]
    public void Formula_IsTheListOfItsValues()
    {
        var model = Model.Parse(Small);
        var listed = Model.Parse(
            Small.Replace("range = [0, 2]", "values = [0, 1, 2]").Replace("probability = ", "probabilities = [0.49, 0.42, 0.09] # ")
        );
        var expected = Solution.Solve(listed).Select(state => state.Emax);
        Assert.That(Solution.Solve(model).Select(state => state.Emax), Is.EqualTo(expected).Within(1e-9));
        Assert.That(model.IncludesMoves);
        Differences.AssertGradient(model, model.Panel(Simulate(model)));
    }

    [TestCase("range = [0, 2]", "range = [0, 2]\nvalues = [0, 1, 2]", "event 'step' has both 'values' and 'range'")]
    [TestCase("range = [0, 2]", "range = [0, 2]\nlogits = [0, 0, 0]", "event 'step' has both 'probability' and 'logits'")]
    [TestCase("range = [0, 2]", "range = [0, 1000000000]", "has more than 20000 values")]
    [TestCase("range = [0, 2]", "range = [0, 1]", "the probabilities of event 'step' sum to 0.91")]
    [TestCase("probability = ", "probability = [1, 0, 0] # ", "must be one formula")]
    [TestCase("rate^step", "rate^other", "'other' brings in another event")]
    public void BadEvent_IsRefused(string old, string replacement, string message) =>
        Assert.That(Files.Refusal(() => Solution.Solve(Model.Parse(Small.Replace(old, replacement)))), Does.Contain(message));

    private static string Simulate(Model model, int people = 40)
    {
        using var text = new StringWriter();
        var options = new SimulateOptions { People = people, Seed = 1 };
        SimulatedPanel.Draw(model, options with { Periods = ManyBranchModel.Periods }).Write(text);
        return text.ToString();
    }
}
