using System.Globalization;

namespace Bayes.Tests.Data;

/// <summary>People who are first seen after a hidden state has begun to move.</summary>
[Parallelizable(ParallelScope.All)]
public class LateEntryTests
{
    private const string Sickness = """
        discount = 0.9
        periods = [1, 8]
        parameters = { p = { prior = "uniform(0, 1)", start = 0.15 }, c = { prior = "normal(0, 5)", start = 1.5 } }
        choices.home.utility = 0
        choices.work.utility = "1 - 2 * c * sick"
        states.sick = { values = [0, 1], hidden = true, initial = 0, matrix = [["1 - p", "p"], [0, 1]], from_first_period = true }

        """;

    /// <summary>The sick work less and retire sooner, so both her experience and her being there say whether she is.</summary>
    private const string Selection = """
        states.years = { range = [0, 8], initial = 0, next = "years + work" }
        choices.retire = { utility = "1.1 * (8 - period) - 2 + c * sick", stop = true }

        """;

    private const string Key = ", from_first_period = true";
    private const string Rows = "person,period,years,x,choice\n1,5,2,1,work\n2,1,0,1,home\n3,3,1,1,work\n";

    public static IEnumerable<RandomModel> Models => Cases(36);

    [Test]
    public void Chain_HasRunSinceTheFirstPeriod([Values] bool finite)
    {
        var model = Model.Parse(finite ? Sickness : Sickness.Replace("periods = [1, 8]", ""));
        static double Works(int period) =>
            Math.Pow(0.85, period - 1) / (1 + Math.Exp(-1)) + (1 - Math.Pow(0.85, period - 1)) / (1 + Math.Exp(2));
        var panel = model.Panel(Rows);
        Assert.That(LogLikelihood.Evaluate(model, panel).Value, Is.EqualTo(Math.Log(Works(5) * (1 - Works(1)) * Works(3))).Within(1e-10));
        Assert.That(panel.Warnings, Is.Empty);
    }

    [Test]
    public void WithoutTheKey_EveryResultWarns()
    {
        var model = Model.Parse(Sickness.Replace(Key, ""));
        var panel = model.Panel(Rows);
        var run = Posterior.Sample(model, panel, new() { Seed = 1, Draws = 100 });
        const string Warning = "'sick' .* 2 of 3 people .* from_first_period = true";
        Assert.That(ModelCheck.Run(model, panel).Warnings, Has.One.Match(Warning));
        Assert.That(PointEstimate.Find(model, panel).Warnings, Has.One.Match(Warning));
        Assert.That(run.Summary.Warnings, Has.One.Match(Warning));
    }

    [TestCase(Key, ", from_first_period = false")]
    [TestCase("initial = 0,", "initial.logits = [0, \"period - 5\"],")]
    [TestCase("initial = 0,", "")]
    public void StartThatIsMeant_BringsNoWarning(string old, string written) =>
        Assert.That(Model.Parse(Sickness.Replace(old, written).Replace(Key, "")).Panel(Rows).Warnings, Is.Empty);

    [TestCase("states.years = { range = [0, 8], next = \"years + work\" }", "state 'years' needs an 'initial'")]
    [TestCase("states.years = { range = [0, 8], initial = 0, next = \"years + work\", rebuild = true }", "is rebuilt")]
    [TestCase("states.years = { range = [0, 8], initial = 0, next = \"years\" }", "lead to her state there from 'initial'")]
    [TestCase("states.years = { range = [0, 8], from_first_period = true }", "is for a hidden state that moves")]
    [TestCase("states.habit = { range = [0, 1], hidden = true, initial = 0, next = \"work\" }", "'habit' must start in the first period")]
    [TestCase("states.x = { between = [0, 9], initial = 1, next = \"c * x\" }", "continuous state 'x'")]
    [TestCase("controls.effort.between = [0, 1]", "simulated paths cannot")]
    public void WhatCannotBeSummedOut_IsRefused(string more, string reason) =>
        Assert.That(Files.Refusal(() => Model.Parse(Sickness + more).Panel(Rows)), Does.Contain(reason));

    [Test]
    public void RandomCoefficients_AreRefusedOnlyWhereEntryRevealsThem()
    {
        var mixed = Sickness.Replace("parameters = {", "parameters = { b = { varies = \"normal(c, 1)\" },").Replace("2 * c", "2 * b");
        var model = Model.Parse(mixed);
        Differences.AssertGradient(model, model.Panel(Rows));
        Assert.That(Files.Refusal(() => Model.Parse(mixed + Selection).Panel(Rows)), Does.Contain("random coefficient 'b'"));
    }

    [Test]
    public void SimulatedPeople_GiveAScoreOfZero()
    {
        var model = Model.Parse(Sickness + Selection);
        var (header, rows) = Simulate(model, 20_000, null);
        var panel = Read(model, header, rows.Where(row => Number(row[1]) >= 1 + Number(row[0]) % 6));
        Differences.AssertZeroScore(model, panel);
        Differences.AssertGradient(model, panel);

        // The data move nobody's start, though most of them are first seen late.
        using var with = new StringWriter();
        using var without = new StringWriter();
        SimulatedPanel.Draw(model, new() { People = 50, Seed = 1 }, panel).Write(with);
        SimulatedPanel.Draw(model, new() { People = 50, Seed = 1 }).Write(without);
        Assert.That(with.ToString(), Is.EqualTo(without.ToString()));
    }

    [Test]
    public void PeoplesHiddenStates_AreThoseOfTheirFirstRows()
    {
        var model = Model.Parse(Sickness);
        var estimation = new Bayes.Inference.EstimationProblem(model, model.Panel(Rows));
        var likelihood = estimation.NewLikelihood();
        var total = likelihood.Require(model.Values);
        var byRow = new double[3];
        likelihood.Likelihood.ByRow(byRow);
        var well = Math.Pow(0.85, 4) / (1 + Math.Exp(-1));
        var sick = (1 - Math.Pow(0.85, 4)) / (1 + Math.Exp(2));
        var means = likelihood.Likelihood.PosteriorMeans(model.Values, [model.States[0].Value]);
        Assert.That(means[0][0], Is.EqualTo(sick / (sick + well)).Within(1e-10));
        Assert.That(byRow.Sum(), Is.EqualTo(total).Within(1e-10));
    }

    [Test]
    public void BoundsOnAnLkjPrior_AreWarnedOf()
    {
        var model = Model.Parse(
            """
            discount = 0
            periods = [1, 1]
            taste_scale = 0
            parameters.rho = { prior = "lkj(2)", lower = 0 }
            shocks = { sd = { e = 1, f = 1 }, correlation = "rho" }
            choices = { x.utility = "e", y.utility = "f" }
            """
        );
        Assert.That(ModelCheck.Run(model).Warnings, Has.One.Contain("'parameters.rho.lower' is ignored"));
    }

    [TestCaseSource(nameof(Models))]
    public void Likelihood_IsConditionalOnHerFirstRow(RandomModel random) => HoldAgainstBruteForce(random);

    [Test, Category("Long")]
    public void Likelihood_IsConditionalOnHerFirstRowInManyModels()
    {
        foreach (var random in Cases(600))
            HoldAgainstBruteForce(random);
    }

    private static IEnumerable<RandomModel> Cases(int count) =>
        RandomModel
            .Generator.Cases(count)
            .Select(model => model with { Demands = 1, Traits = true, Weathers = Math.Max(1, model.Weathers) });

    /// <summary>The weather and the skill are hidden. Her stock, and her not having quit, depend on both.</summary>
    private static void HoldAgainstBruteForce(RandomModel random)
    {
        var model = Model.Parse(
            random
                .Text.Replace("[states.weather]", "[states.weather]\nhidden = true\nfrom_first_period = true")
                .Replace("[states.skill]", "[states.skill]\nhidden = true") + "\n[data]\nmoves = \"include\""
        );
        var (header, all) = Simulate(model, 16, random.IsFinite ? null : 5);
        var rows = all.Where((row, i) => Number(row[1]) >= model.FirstPeriod + Number(row[0]) % 4 && i % 7 != 3).ToList();

        double Expected(IReadOnlyList<double> values)
        {
            var plain = new BruteForce(random, values);
            var at = RandomModel.Point.From(values);
            var total = 0.0;
            foreach (var person in rows.GroupBy(row => row[0]))
            {
                var seen = person.ToDictionary(row => (int)Number(row[1]));
                var mass = new Dictionary<Variables, double> { [new(0, 0, 0, 1)] = 0.4, [new(0, 0, 0, 2)] = 0.6 };
                for (var period = model.FirstPeriod; period <= seen.Keys.Max(); period++)
                {
                    var row = seen.GetValueOrDefault(period);
                    var here = mass.Where(state => row is null || state.Key.Stock == Number(row[2])).ToList();
                    var chosen = (
                        from state in here
                        from choice in Enumerable.Range(0, 3)
                        where row is null || RandomModel.Choices[choice] == row[^1]
                        select (Now: state.Key, Choice: choice, Mass: state.Value * plain[period, state.Key].Probabilities[choice])
                    ).ToList();
                    total -= period == seen.Keys.Min() ? Math.Log(here.Sum(state => state.Value)) : 0;
                    total += period == seen.Keys.Max() ? Math.Log(chosen.Sum(path => path.Mass)) : 0;
                    mass = chosen
                        .SelectMany(
                            path => random.Moves(at, path.Now, path.Choice),
                            (path, move) => (move.Next, path.Mass * move.Probability)
                        )
                        .AggregateBy(move => move.Next, 0.0, (sum, move) => sum + move.Item2)
                        .ToDictionary();
                }
            }

            return total;
        }

        var found = LogLikelihood.Evaluate(model, Read(model, header, rows), gradient: true);
        Assert.That(found.Value, Is.EqualTo(Expected(model.ParameterValues)).Within(1e-7), random.ToString());
        foreach (var (i, name) in model.ParameterNames.Index().Where(name => name.Item is "gain" or "luck"))
        {
            double At(double shift) => Expected([.. model.ParameterValues.Select((value, k) => k == i ? value + shift : value)]);
            var expected = (At(1e-5) - At(-1e-5)) / 2e-5;
            Assert.That(found.Gradient[name], Is.EqualTo(expected).Within(1e-4 * (1 + Math.Abs(expected))), $"{name} in {random}");
        }
    }

    private static (string Header, List<string[]> Rows) Simulate(Model model, int people, int? periods)
    {
        using var text = new StringWriter();
        var options = new SimulateOptions
        {
            People = people,
            Periods = periods,
            Seed = 1,
        };
        SimulatedPanel.Draw(model, options).Write(text);
        var lines = text.ToString().Split('\n', StringSplitOptions.RemoveEmptyEntries);
        return (lines[0], [.. lines.Skip(1).Select(line => line.Split(','))]);
    }

    private static Panel Read(Model model, string header, IEnumerable<string[]> rows) =>
        model.Panel(string.Join('\n', rows.Select(row => string.Join(',', row)).Prepend(header)));

    private static double Number(string text) => double.Parse(text, CultureInfo.InvariantCulture);
}
