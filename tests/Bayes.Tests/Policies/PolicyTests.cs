using Bayes.Tests.Models;
using Values = System.Collections.Generic.Dictionary<Bayes.Tests.Support.Variables, (double Emax, double[] Probabilities)>;

namespace Bayes.Tests.Policies;

[Parallelizable(ParallelScope.All)]
public class PolicyTests
{
    private static readonly Dictionary<string, string> Reform = new() { ["grant"] = "0.5 * cost", ["luck"] = "luck + 0.2" };

    public static IEnumerable<RandomModel> Models => RandomModel.Generator.Cases(30);

    [TestCaseSource(nameof(Models))]
    public void ExactPaths_MatchBruteForce(RandomModel random)
    {
        var model = Model.Parse(random.Text);
        var first = model.FirstPeriod;
        var periods = random.IsFinite ? random.Periods : 6;
        var from = first + periods / 2;
        foreach (var (announced, until) in new (int, int?)[] { (from, null), (first, null), (Math.Max(first, from - 1), from) })
        {
            var effects = PolicyEffects.At(model, Policy.Create("reform", Reform, from, until, announced), new() { Periods = periods });
            var (invest, spending, value) = PlainPaths(random, model, periods, period => period >= from && !(period > until), announced);
            Assert.That(effects["invest"].Policy.ByPeriod.Select(period => period.Mean), Is.EqualTo(invest).Within(1e-7));
            Assert.That(effects["spending"].Policy.ByPeriod.Select(period => period.Mean), Is.EqualTo(spending).Within(1e-7));
            Assert.That(effects.LifetimeValue.Effect.Mean, Is.EqualTo(value).Within(1e-6 * (1 + Math.Abs(value))));
        }
    }

    [TestCaseSource(nameof(Models))]
    public void ExactPaths_AgreeWithALargeSimulation(RandomModel random)
    {
        var model = Model.Parse(random.Text);
        var policy = Policy.Create("reform", Reform);
        var options = new PolicyOptions { Periods = random.IsFinite ? null : 6, By = "skill" };
        var exact = PolicyEffects.At(model, policy, options);
        var simulated = PolicyEffects.At(model, policy, options with { People = 40_000 });
        foreach (var (expected, found) in exact.ByGroup.Values.Zip(simulated.ByGroup.Values).Append((exact.Measures, simulated.Measures)))
        {
            // The error comes from 20 batches, so it has t tails; 5 of them leave about one false alarm in 10,000.
            foreach (var (name, paths) in found)
            {
                Assert.That(
                    paths.Policy.Mean,
                    Is.EqualTo(expected[name].Policy.Mean).Within(5 * paths.Policy.SimulationError + 1e-4),
                    name
                );
                Assert.That(
                    paths.Effect.Mean,
                    Is.EqualTo(expected[name].Effect.Mean).Within(5 * paths.Effect.SimulationError + 1e-4),
                    name
                );
            }
        }
    }

    [Test]
    public void AnnouncedPolicyMovesBehaviourEarly_ASurpriseDoesNot_AndAnEmptyOneDoesNothing([Values] bool finite)
    {
        var model = Model.Parse((finite ? "periods = [1, 8]\n" : "") + BadInputTests.Valid);
        var half = new Dictionary<string, string> { ["cost"] = "cost / 2" };
        double[] Effect(Policy policy) =>
            [.. PolicyEffects.At(model, policy, new() { Periods = 8 })["renew"].Effect.ByPeriod.Select(period => period.Mean)];

        var surprise = Effect(Policy.Create("p", half, from: 5));
        var announced = Effect(Policy.Create("p", half, from: 5, announced: 3));
        Assert.That((double[])[.. surprise[..4], .. announced[..2]], Is.All.Zero);
        Assert.That(announced[3], Is.LessThan(-1e-3), "people wait for the cheaper renewal");
        Assert.That(surprise[4], Is.Positive);
        Assert.That(Effect(Policy.Create("p", new Dictionary<string, string>(), from: 2, until: 4)), Is.All.Zero);
    }

    [Test]
    public void Policy_CanBanAChoice_AndSaysThatItCannotMoveTheStart()
    {
        var model = Model.Parse(
            """
            discount = 0.9
            parameters = { allowed = 1, share = 0.5 }
            states.type = { range = [0, 1], hidden = true, initial.probabilities = ["1 - share", "share"] }
            choices = { rest.utility = 0, work = { utility = "type", available = "allowed" } }
            """
        );
        PolicyEffects Set(string name, string value) =>
            PolicyEffects.At(model, Policy.Create("p", new Dictionary<string, string> { [name] = value }));
        Assert.That(Set("allowed", "0")["work"].Policy.Mean, Is.Zero);
        Assert.That(Set("allowed", "0").Notes, Is.Empty);
        Assert.That(Set("share", "0.9").Notes, Has.Exactly(1).Contain("people start as they do without the policy"));
    }

    [Test]
    public void Policy_CanReplaceADefinitionThatOpensNewStates()
    {
        var model = Model.Parse(
            """
            discount = 0
            define = { cap = 1, pay = "2 * cap" }
            states.years = { range = [0, 5], initial = 0, next = "min(years + 1, cap)" }
            choices.work.utility = 0
            measures = { tenure = "years", income = "pay" }
            """
        );
        var effects = PolicyEffects.At(
            model,
            Policy.Create("p", new Dictionary<string, string> { ["cap"] = "cap + 2", ["pay"] = "pay + 1" }, from: 2, until: 4),
            new() { Periods = 6 }
        );
        Assert.That(effects["tenure"].Policy.ByPeriod.Select(period => period.Mean), Is.EqualTo(new[] { 0, 1, 2, 3, 3, 1 }));
        Assert.That(effects["income"].Effect.Cumulated.Mean, Is.EqualTo(3 * 5));
    }

    [Test]
    public void LongRun_IsWhereThePathEndsUp()
    {
        var model = Model.Load(Files.Example("bus")).With(("replacement_cost", 10), ("wear_cost", 2.3));
        var far = PolicyEffects.At(model, model.Policies["quarter_off"], new() { Periods = 5000 })["replace"].Policy.ByPeriod[^1].Mean;
        Assert.That(
            PolicyEffects.At(model, model.Policies["quarter_off"], new() { Periods = 3 })["replace"].Policy.LongRun.Mean,
            Is.EqualTo(far).Within(1e-9)
        );

        var cycle = Model.Parse(
            "discount = 0\nstates.x = { range = [0, 3], initial = 0, next = \"if(x == 3, 1, x + 1)\" }\nchoices.a.utility = 0"
        );
        Assert.That(
            PolicyEffects.At(cycle, Policy.Create("p", new Dictionary<string, string>())).LongRunStates["x"].Baseline.Mean,
            Is.EqualTo(2).Within(1e-9)
        );
    }

    [Test]
    public void Commands_RunPoliciesAfterTheRunAndSimulateDataThatGoBackIn()
    {
        using var scratch = new Scratch();
        var bus = Files.Example("bus");
        Tool.Succeed("sample", bus, "--seed", 1, "--draws", 300, "--no-report", "--out", scratch["run"]);
        string Effect(string name, params object[] words) =>
            Tool.Json(["policy", scratch["run"], "--draws", 40, .. words])["policies"][name]["replace"]["effect"].ToJsonString();
        var file = scratch.Write("more.toml", "[policies.'../Mine']\nset = { subsidy = 'replacement_cost / 4' }");
        Assert.That(
            new[] { Effect("change", "--change", "subsidy=0.25*replacement_cost", "--threads", 1), Effect("../Mine", "--file", file) },
            Is.All.EqualTo(Effect("quarter_off"))
        );
        Assert.That(File.ReadLines(Path.Combine(scratch["run"], "policies", "quarter_off.csv")).Count(), Is.EqualTo(1 + 40 * 50 * 2));
        Assert.That(Directory.GetFiles(Path.Combine(scratch["run"], "policies"), "*.csv"), Has.Length.EqualTo(3));

        var demand = Tool.Json("policy", scratch["run"], "--draws", 40, "--sweep", "replacement_cost=4:12:5")["sweep"]["measures"]
            .AsArray()
            .Select(step => (double)step["replace"]["policy"]["mean"])
            .ToList();
        Assert.That(demand, Has.Count.EqualTo(5).And.Ordered.Descending);

        Tool.Succeed(
            "simulate",
            scratch["run"],
            "--people",
            300,
            "--periods",
            100,
            "--policy",
            "quarter_off",
            "--seed",
            1,
            "--out",
            scratch["new.csv"]
        );
        var before = Run.Open(scratch["run"]).Summary["replacement_cost"];
        var after = Tool.Json("optimize", bus, "--data", scratch["new.csv"])["parameters"]["replacement_cost"];
        Assert.That((double)after["estimate"], Is.EqualTo(0.75 * before.Mean).Within(4 * (double)after["se"]));
    }

    [Test]
    public void Simulate_WorksBeforeAnyDataAndSatisfiesTheModelsFilter()
    {
        using var scratch = new Scratch();
        var model = scratch.Write("model.toml", BadInputTests.Valid + "where = \"group == 4 and period > 0 and not dropped\"");
        Tool.Succeed("simulate", model, "--people", 5, "--periods", 4, "--out", scratch["data.csv"]);
        Assert.That(Panel.Load(Model.Load(model)).Rows, Is.EqualTo(20));
        Assert.That(Tool.Run("simulate", model, "--out", scratch["data.csv"]).Error, Does.Contain("this file exists"));
    }

    /// <summary>Backward induction and a forward pass over dictionaries, with the discounted gain at the announcement.</summary>
    private static (double[] Invest, double[] Spending, double Gain) PlainPaths(
        RandomModel random,
        Model model,
        int periods,
        Func<int, bool> inForce,
        int announced
    )
    {
        var old = RandomModel.Point.From(model.ParameterValues);
        var baseline = new BruteForce(random, model.ParameterValues);
        var first = model.FirstPeriod;
        RandomModel.Point At(int period) => inForce(period) ? old with { Grant = 0.5 * old.Cost, Luck = old.Luck + 0.2 } : old;
        var plans = new Dictionary<int, Values>
        {
            [first + periods] = random.IsFinite ? BruteForce.Terminal(random, old) : BruteForce.Stationary(random, At(first + periods)),
        };
        for (var period = first + periods - 1; period >= first; period--)
            plans[period] = BruteForce.Step(random, At(period), period, plans[period + 1]);

        var demand = Enumerable.Repeat(1.0 / random.Demands, random.Demands).ToArray();
        for (var round = 0; round < 500; round++)
            demand = [.. demand.Select((_, to) => demand.Select((share, from) => share * random.DemandProbability(from, to)).Sum())];
        var mass = random.Situations.ToDictionary(
            now => now,
            now => now is { Stock: 0, Weather: 0 } ? demand[now.Demand] * (random.Traits ? 0.2 + 0.2 * now.Skill : 2 - now.Skill) : 0
        );
        var discounted = mass;
        var invest = new double[periods];
        var spending = new double[periods];
        var gain = 0.0;
        for (var period = first; period < first + periods; period++)
        {
            double[] Probabilities(Variables now) =>
                period < announced ? baseline[period, now].Probabilities : plans[period][now].Probabilities;
            Dictionary<Variables, double> Move(Dictionary<Variables, double> people, bool discounting) =>
                (
                    from now in people
                    from choice in new[] { 0, 1 }
                    from move in random.Moves(At(period), now.Key, choice)
                    group now.Value
                        * Probabilities(now.Key)[choice]
                        * move.Probability
                        * (discounting ? random.Discount(old, now.Key) : 1) by move.Next
                ).ToDictionary(next => next.Key, next => next.Sum());
            invest[period - first] = mass.Sum(now => now.Value * Probabilities(now.Key)[1]);
            spending[period - first] = At(period).Grant * invest[period - first] + mass.Sum(now => now.Value * now.Key.Stock);
            gain +=
                period == announced ? discounted.Sum(now => now.Value * (plans[period][now.Key].Emax - baseline[period, now.Key].Emax)) : 0;
            mass = Move(mass, false);
            discounted = Move(discounted, true);
        }

        return (invest, spending, gain);
    }
}
