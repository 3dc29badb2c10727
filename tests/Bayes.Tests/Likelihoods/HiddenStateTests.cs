using System.Globalization;
using Bayes.Tests.Models;

namespace Bayes.Tests.Likelihoods;

[Parallelizable(ParallelScope.All)]
public class HiddenStateTests
{
    private const string Mixture = """
        discount = 0.8
        [parameters]
        cost = { prior = "normal(0, 3)", size = 2, ordered = true, start = [0, 2.5] }
        share = { prior = "dirichlet(3, 3)", start = [0.4, 0.6] }
        [states.type]
        range = [1, 2]
        hidden = true
        initial = { probabilities = ["share[1]", "share[2]"] }
        [states.age]
        range = [0, 3]
        initial = 0
        next = "if(renew, 0, min(age + 1, 3))"
        [choices.keep]
        utility = "-0.5 * age"
        [choices.renew]
        utility = "-cost[type]"

        """;

    public static IEnumerable<RandomModel> Models =>
        RandomModel.Generator.Cases(40).Select(model => model with { Demands = Math.Min(model.Demands, 2), Traits = true });

    /// <summary>The weather and the skill are hidden, some choices are blank, and some rows are gone.</summary>
    [TestCaseSource(nameof(Models))]
    public void Filter_EqualsEnumerationOfPaths(RandomModel random)
    {
        var model = Model.Parse(
            random
                .Text.Replace("[states.weather]", "[states.weather]\nhidden = true")
                .Replace("[states.skill]", "[states.skill]\nhidden = true") + "\n[data]\nmoves = \"include\""
        );
        using var text = new StringWriter();
        SimulatedPanel
            .Draw(
                model,
                new()
                {
                    People = 12,
                    Periods = random.IsFinite ? null : 4,
                    Seed = 1,
                }
            )
            .Write(text);
        var lines = text.ToString().Split('\n', StringSplitOptions.RemoveEmptyEntries);
        var rows = lines
            .Skip(1)
            .Select(line => line.Split(','))
            .Where((cells, i) => i % 7 != 3 || cells[1] == $"{model.FirstPeriod}")
            .Select((cells, i) => i % 5 == 2 ? [.. cells[..^1], ""] : cells)
            .ToList();
        var panel = model.Panel(string.Join('\n', rows.Select(cells => string.Join(',', cells)).Prepend(lines[0])));

        double Enumerated(IReadOnlyList<double> values)
        {
            var plain = new BruteForce(random, values);
            var at = RandomModel.Point.From(values);
            return rows.GroupBy(cells => cells[0])
                .Sum(person =>
                {
                    var seen = person.ToDictionary(
                        cells => (int)Number(cells[1]),
                        cells =>
                            (
                                State: random.Read([Number(cells[2]), 0, Number(cells[3]), 1]),
                                Choice: Array.IndexOf(RandomModel.Choices, cells[4])
                            )
                    );
                    double Paths(int period, Variables now) =>
                        seen.TryGetValue(period, out var row) && (row.State.Stock, row.State.Demand) != (now.Stock, now.Demand)
                            ? 0
                            : Enumerable
                                .Range(0, 3)
                                .Where(choice => !seen.ContainsKey(period) || row.Choice < 0 || row.Choice == choice)
                                .Sum(choice =>
                                    plain[period, now].Probabilities[choice]
                                    * (
                                        period == seen.Keys.Max()
                                            ? 1
                                            : random
                                                .Moves(at, now, choice)
                                                .Where(move => move.Probability > 0)
                                                .Sum(move => move.Probability * Paths(period + 1, move.Next))
                                    )
                                );
                    var first = seen[model.FirstPeriod].State;
                    return Math.Log(0.4 * Paths(model.FirstPeriod, first) + 0.6 * Paths(model.FirstPeriod, first with { Skill = 2 }));
                });
        }

        var found = LogLikelihood.Evaluate(model, panel, gradient: true);
        Assert.That(found.Value, Is.EqualTo(Enumerated(model.ParameterValues)).Within(1e-7));
        foreach (var (i, name) in model.ParameterNames.Index().Take(5))
        {
            double At(double shift) => Enumerated([.. model.ParameterValues.Select((value, k) => k == i ? value + shift : value)]);
            var expected = (At(1e-5) - At(-1e-5)) / 2e-5;
            Assert.That(found.Gradient[name], Is.EqualTo(expected).Within(1e-4 * (1 + Math.Abs(expected))), name);
        }
    }

    [Test]
    public void EstimatedHiddenProcess_EqualsTheFixedOneAndHasItsGradient()
    {
        const string Text = """
            discount = 0.9
            parameters = { rho = RHO, sd = SD }
            states.mood = { hidden = true, ar1 = { persistence = "rho", sd = "sd", points = 5, mean = 0.2 } }
            states.habit = { range = [0, 1], initial = 0, next = "go" }
            choices = { stay.utility = 0, go.utility = "mood + habit - 0.5" }
            """;
        var known = Model.Parse(Text.Replace("RHO", "0.7").Replace("SD", "0.8"));
        var estimated = Model
            .Parse(Text.Replace("RHO", "'uniform(-1, 1)'").Replace("SD", "'lognormal(0, 1)'"))
            .With(("rho", 0.7), ("sd", 0.8));
        var panel = SimulatedPanel
            .Draw(
                known,
                new()
                {
                    People = 50,
                    Periods = 8,
                    Seed = 1,
                }
            )
            .ToPanel();
        var found = LogLikelihood.Evaluate(estimated, panel, gradient: true);
        double At(string name, double value) => LogLikelihood.Evaluate(known.With((name, value)), panel).Value;

        Assert.That((found.Value, found.IncludesMoves), Is.EqualTo((At("rho", 0.7), false)).Within(1e-9));
        Assert.That(found.Gradient["rho"], Is.EqualTo((At("rho", 0.70001) - At("rho", 0.69999)) / 2e-5).Within(1e-4));
        Assert.That(found.Gradient["sd"], Is.EqualTo((At("sd", 0.80001) - At("sd", 0.79999)) / 2e-5).Within(1e-4));
    }

    [Test]
    public void Outcomes_AddTheirDensityAndMayBeMissing()
    {
        var model = Model.Parse(
            BadInputTests.Valid
                + """
                [outcomes.bill]
                value = "cost + age"
                when = "renew"
                error = "lognormal(0.5)"
                """
        );
        var rows = BadInputTests
            .Rows.Replace("choice", "choice,bill")
            .Replace("keep", "keep,")
            .Replace("2,renew", "2,renew,6")
            .Replace("3,renew", "3,renew,NA");
        var without = LogLikelihood.Evaluate(Model.Parse(BadInputTests.Valid), model.Panel(rows)).Value;
        Assert.That(
            LogLikelihood.Evaluate(model, model.Panel(rows)).Value - without,
            Is.EqualTo(MathNet.Numerics.Distributions.LogNormal.PDFLn(Math.Log(3), 0.5, 6)).Within(1e-12)
        );
        Assert.That(model.Panel(rows.Replace("1,keep,", "1,keep,0")).Notes, Has.Some.Contain("1 values of bill"));
    }

    [Test]
    public void Types_AreRecoveredByEveryMethodAndWrittenForEachPerson(
        [Values(EmaxMethod.Ijc, EmaxMethod.Full, EmaxMethod.Ccp)] EmaxMethod method
    )
    {
        using var scratch = new Scratch();
        var model = Model.Parse(Mixture);
        var panel = SimulatedPanel
            .Draw(
                model,
                new()
                {
                    People = 200,
                    Periods = 20,
                    Seed = 1,
                }
            )
            .ToPanel();
        var run = Posterior.Sample(
            model.With(("cost[1]", 1), ("cost[2]", 1.5)),
            panel,
            new()
            {
                Seed = 1,
                Method = method,
                Draws = 1000,
                Folder = scratch["run"],
            }
        );
        foreach (var (found, truth) in run.Summary.Parameters.Zip(model.ParameterValues))
            Assert.That(found.Mean, Is.EqualTo(truth).Within(4 * found.Sd), found.Name);

        // A share's posterior mean is the prior's counts plus everyone's type probabilities.
        var lines = File.ReadAllLines(Path.Combine(scratch["run"], "people.csv"));
        Assert.That(lines[0], Is.EqualTo("person,p_type_1,p_type_2"));
        Assert.That(
            (3 + lines.Skip(1).Sum(line => Number(line.Split(',')[1]))) / 206,
            Is.EqualTo(run.Summary["share[1]"].Mean).Within(0.01)
        );
        Assert.That(
            Fit.Of(run)
                .Shares.Where(share => share.By == "age")
                .Select(share => Math.Abs(share.Observed - share.Predicted) / (share.High - share.Low)),
            Is.Not.Empty.And.All.LessThan(1)
        );
    }

    [Test]
    public void FreeLabels_AreWarnedOf()
    {
        var panel = SimulatedPanel
            .Draw(
                Model.Parse(Mixture),
                new()
                {
                    People = 200,
                    Periods = 20,
                    Seed = 1,
                }
            )
            .ToPanel();
        Assert.That(
            PointEstimate.Find(Model.Parse(Mixture.Replace("ordered = true, ", "")), panel).Warnings,
            Has.Some.Contain("can swap labels")
        );
        Assert.That(PointEstimate.Find(Model.Parse(Mixture), panel).Warnings, Is.Empty);

        // A prior that favours one labelling gives the two modes different densities and likelihoods.
        var lopsided = Mixture.Replace("ordered = true, ", "").Replace("dirichlet(3, 3)", "dirichlet(12, 16)");
        Assert.That(PointEstimate.Find(Model.Parse(lopsided), panel).Warnings, Has.Some.Contain("can swap labels"));
    }

    [Test]
    public void HotzMiller_RefusesAHiddenStateThatMoves()
    {
        var model = Model.Load(Files.Example("search"));
        Assert.That(
            Files.Refusal(() => PointEstimate.Find(model, Panel.Load(model), new() { Method = EmaxMethod.Ccp })),
            Does.Contain("is hidden and moves")
        );
    }

    private static double Number(string text) => double.Parse(text, CultureInfo.InvariantCulture);
}
