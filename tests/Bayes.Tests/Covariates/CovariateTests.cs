using Bayes.Inference.RandomCoefficients;

namespace Bayes.Tests.Covariates;

/// <summary>Foreseen, lasting and fresh covariates against the recursion of <see cref="WorkCase"/>.</summary>
public class CovariateTests
{
    [Test]
    public void Likelihood_IsTheRecursions(
        [Values] bool finite,
        [Values] bool types,
        [Values] bool probit,
        [Values(0, 0.5)] double discount
    )
    {
        var work = new WorkCase(1, finite, types, probit, discount: discount);
        var model = Model.Parse(work.Text);
        var panel = model.Panel(work.Csv);
        var found = LogLikelihood.Evaluate(model, panel, gradient: true);
        Assert.That(found.Value, Is.EqualTo(work.LogLikelihood()).Within(1e-7));
        double At(double growth) => LogLikelihood.Evaluate(model.With(("growth", growth)), panel).Value;
        Assert.That(found.Gradient["growth"], Is.EqualTo((At(0.2001) - At(0.1999)) / 2e-4).Within(1e-5));
    }

    [Test]
    [Category("Long")]
    public void Likelihood_IsTheRecursions_OnManyPanels([Range(0, 7)] int kind)
    {
        for (var seed = 0; seed < 60; seed++)
        {
            var work = new WorkCase(seed, kind % 2 == 0, kind / 2 % 2 == 0, kind / 4 == 0, demands: seed % 4, people: 1 + seed % 7);
            var model = Model.Parse(work.Text);
            Assert.That(
                LogLikelihood.Evaluate(model, model.Panel(work.Csv)).Value,
                Is.EqualTo(work.LogLikelihood()).Within(1e-7),
                $"{seed}"
            );
        }
    }

    [Test, Category("Long")]
    public void ManyFreshRows_AreReducedAndTheErrorIsMeasured()
    {
        var work = new WorkCase(2, finite: true, types: false, probit: false, demands: 0, people: 60);
        var model = Model.Parse(work.Text);
        var exact = work.LogLikelihood();
        Assert.That(LogLikelihood.Evaluate(model.WithPoints(1000), model.Panel(work.Csv)).Value, Is.EqualTo(exact).Within(1e-8));
        var reduced = LogLikelihood.Evaluate(model.WithPoints(40), model.Panel(work.Csv));
        Assert.That(reduced.Value, Is.EqualTo(exact).Within(0.1), "the limit beyond which an error is warned of");
        Assert.That(reduced.Notes, Has.One.Contains("from 40 of the data's").And.One.Contains("Doubling the 40 points"));
    }

    [Test]
    public void Policy_FollowsEachPersonsOwnRows([Values] bool finite, [Values(0, 0.5)] double discount)
    {
        var work = new WorkCase(3, finite, types: true, probit: false, discount: discount);
        var model = Model.Parse(work.Text);
        const int People = 40_000;
        var options = new PolicyOptions { People = People, Periods = WorkCase.Periods };
        var effects = PolicyEffects.At(model, model.Policies["richer"], options, model.Panel(work.Csv))["work"];

        // A person's share of periods at work has an sd of at most a half.
        var allowed = 4 * 0.5 / Math.Sqrt(People);
        Assert.That(effects.Baseline.Mean, Is.EqualTo(work.WorkShare(0)).Within(allowed));
        Assert.That(effects.Policy.Mean, Is.EqualTo(work.WorkShare(2)).Within(allowed));

        var exact = PolicyEffects.At(model, model.Policies["richer"], options with { People = null }, model.Panel(work.Csv))["work"];
        Assert.That(exact.Baseline.Mean, Is.EqualTo(work.WorkShare(0)).Within(1e-7));
        Assert.That(exact.Policy.Mean, Is.EqualTo(work.WorkShare(2)).Within(1e-7));
    }

    /// <summary>A gift of 1 whatever she does is worth its discounted sum, over the periods in which it is paid.</summary>
    [Test]
    public void PassingGift_IsWorthItsPresentValue([Values] bool finite, [Values(null, 200)] int? people, [Values(1, 2)] int announced)
    {
        var work = new WorkCase(3, finite, types: false, probit: true);
        var text = work.Text.Replace("\"log(income)", "\"gift + log(income)").Replace("+ mood\"", "+ mood + gift\"");
        var model = Model.Parse(
            $$"""
            {{text}}
            parameters.gift = 0
            policies.gift = { set = { gift = 1 }, from = 2, until = 3, announced = {{announced}} }
            """
        );
        var effects = PolicyEffects.At(model, model.Policies["gift"], new() { People = people, Periods = 4 }, model.Panel(work.Csv));
        Assert.That(effects.LifetimeValue.Effect.Mean, Is.EqualTo(0.5 + 0.25).Within(1e-5));
    }

    [Test]
    public void Policy_CanBeGroupedByACovariate()
    {
        var work = new WorkCase(3, finite: true, types: false, probit: false);
        var model = Model.Parse(work.Text);
        var effects = PolicyEffects.At(model, model.Policies["richer"], new() { By = "demand" }, model.Panel(work.Csv));
        var anyWork = effects.ByGroup.Select(group => (group.Key, group.Value["work"].Policy.Mean > 0));
        Assert.That(anyWork, Is.EqualTo(new[] { (-1.5, false), (0, true), (1.5, true) }));
    }

    [Test]
    public void Policy_IsExactWhereNothingIsUnforeseen([Values] bool finite)
    {
        var work = new WorkCase(4, finite, types: true, probit: true);
        for (var i = 0; i < work.Rows.Count; i++)
            work.Rows[i] = work.Rows[i] with { Income = work.Rows[i].Person, Demand = 0, Works = false, Experience = 0 };
        var model = Model.Parse(work.Text.Replace("lasting = [\"income\"], fresh = [\"demand\"]", "lasting = [\"income\", \"demand\"]"));
        var effects = PolicyEffects.At(model, model.Policies["richer"], new() { Periods = WorkCase.Periods }, model.Panel(work.Csv))[
            "work"
        ];
        Assert.That(effects.Effect.Mean, Is.EqualTo(work.WorkShare(2) - work.WorkShare(0)).Within(1e-8));
    }

    [Test]
    public void SimulatedPanel_ReadsBackWithTheDatasCovariates()
    {
        var work = new WorkCase(5, finite: true, types: false, probit: false, people: 1);
        var model = Model.Parse(work.Text);
        var simulated = SimulatedPanel
            .Draw(
                model,
                new()
                {
                    People = 2,
                    Periods = 4,
                    Seed = 1,
                },
                model.Panel(work.Csv)
            )
            .ToPanel();
        var expected = work.Rows.Concat(work.Rows).Select(row => new[] { row.Children, row.Income, row.Demand });
        Assert.That(Enumerable.Range(0, simulated.Rows).Select(row => simulated.States.Row(row)[1..4]), Is.EqualTo(expected));
    }

    [Test]
    public void EveryMethod_FindsOneMaximum([Values(0, 0.5)] double discount)
    {
        var work = new WorkCase(6, finite: true, types: false, probit: false, people: 40, discount: discount);
        using var scratch = new Scratch();
        object[] inputs = [scratch.Write("model.toml", work.Text), "--data", scratch.Write("data.csv", work.Csv)];
        double Estimate(params object[] options) =>
            (double)Tool.Json(["optimize", .. inputs, .. options])["parameters"]["growth"]["estimate"];
        var mode = Tool.Json(["optimize", .. inputs])["parameters"]["growth"];
        Assert.That(Estimate("--method", "ccp", "--ccp-iterations", 50), Is.EqualTo((double)mode["estimate"]).Within(1e-3));
        foreach (var method in new[] { "ijc", "ccp" })
        {
            object[] options = ["--method", method, "--seed", 1, "--chains", 2, "--draws", 300, "--warmup", 200, "--no-report"];
            var run = Tool.Json(["sample", .. inputs, .. options, "--holdout", "period == 5", "--out", scratch[method]]);
            Assert.That((double)run["parameters"]["growth"]["mean"], Is.EqualTo((double)mode["estimate"]).Within(2 * (double)mode["se"]));
        }
    }

    /// <summary>Each person's own solve, over her group's states, against the whole problem at her coefficient.</summary>
    [Test]
    public void OwnSolve_GivesEachPersonHerLikelihood([Values] bool finite, [Values] bool types)
    {
        var work = new WorkCase(9, finite, types, probit: false, people: 200);
        for (var i = 0; i < work.Rows.Count; i++)
            work.Rows[i] = work.Rows[i] with { Income = work.Rows[i].Income + work.Rows[i].Person / 1000.0 };
        var model = Model.Parse(work.Text.Replace("+ kind +", "+ kind + taste +") + "\nparameters.taste.varies = \"normal(0, 1)\"");
        var estimation = new Bayes.Inference.EstimationProblem(model, model.Panel(work.Csv));
        Assert.That(estimation.PersonProblems.IsWhole, Is.False);

        double[] point = [.. model.Values, 0.7];
        var solver = new PersonSolver(estimation.PersonProblems, estimation.NewValuation(), 1e-12);
        var emax = new double[estimation.PersonSlots.Size];
        var found = new double[200];
        Assert.That(Enumerable.Range(0, found.Length).Select(person => solver.Fill(person, point, null, emax)), Is.All.True);
        var likelihood = new ConditionalLikelihood(estimation.PersonTerms, 1, estimation.PersonGraph);
        likelihood.Evaluate(point, [.. found.Select(_ => 0.7)], emax, found);
        var fixedTaste = Model.Parse(work.Text.Replace("+ kind +", "+ kind + 0.7 +"));
        Assert.That(found.Sum(), Is.EqualTo(LogLikelihood.Evaluate(fixedTaste, fixedTaste.Panel(work.Csv)).Value).Within(1e-7));
    }

    [Test]
    public void HeldOutRows_AreStillForeseen()
    {
        var work = new WorkCase(7, finite: true, types: false, probit: false);
        var model = Model.Parse(work.Text);
        var kept = model.Panel(work.Csv).Without("period > 2", model);
        var byRow = new double[work.Rows.Count];
        var whole = new Bayes.Inference.EstimationProblem(model, model.Panel(work.Csv)).NewLikelihood();
        whole.Require(model.Values);
        whole.Likelihood.ByRow(byRow);
        Assert.That(
            LogLikelihood.Evaluate(model, kept).Value,
            Is.EqualTo(byRow.Where((_, i) => work.Rows[i].Period <= 2).Sum()).Within(1e-10)
        );
    }

    /// <summary>In a gap she keeps her other covariates, and draws her demand.</summary>
    [Test]
    public void Gap_SumsOverFreshCovariates()
    {
        const string Header = "person,period,experience,children,income,demand,choice\n";
        var model = Model.Parse(new WorkCase(0, finite: true, types: false, probit: false).Text + "\ndata.moves = \"include\"");
        const string Before = "1,1,0,1,2,0,home\n";
        const string After = "1,3,1,0,3,1.5,work\n";

        // Only work at the low demand of the two rows adds one to her experience. The second person keeps the two demands equally likely.
        var gap = LogLikelihood.Evaluate(model, model.Panel(Header + Before + After)).Value;
        var filled = model.Panel(Header + Before + "1,2,0,1,2,0,work\n" + After + "2,1,0,0,1,1.5,\n");
        Assert.That(gap, Is.EqualTo(Math.Log(0.5) + LogLikelihood.Evaluate(model, filled).Value).Within(1e-10));
    }

    [Test]
    public void LastingCovariates_CanBeInterpolated()
    {
        var work = new WorkCase(8, finite: true, types: false, probit: false, people: 30);
        var model = Model.Parse(work.Text.Replace("foreseen = [\"children\"], lasting = [", "lasting = [\"children\", "));
        var panel = model.Panel(work.Csv);
        var interpolated = LogLikelihood.Evaluate(model.WithSolver(EmaxSolver.Interpolate), panel);
        Assert.That(interpolated.Value, Is.EqualTo(LogLikelihood.Evaluate(model, panel).Value).Within(0.1));
        var foreseen = Model.Parse(work.Text).WithSolver(EmaxSolver.Interpolate);
        Assert.That(Files.Refusal(() => LogLikelihood.Evaluate(foreseen, panel)), Does.Contain("paths cannot be interpolated"));
    }

    /// <summary>
    /// With log utility and no uncertainty she consumes a fixed share of her wealth, which counts the income that she foresees.
    /// </summary>
    [Test]
    public void Controls_SeeAForeseenIncome()
    {
        var model = Model.Parse(
            """
            discount = 1
            periods = [1, 2]
            covariates.foreseen = ["income"]
            parameters.noise = { prior = "exponential(1)", start = 0.5 }
            states.assets = { between = [0, 8], initial = 4, next = "assets + income - c" }
            controls.c.between = [0, "assets + income"]
            choices.live.utility = "log(c)"
            outcomes.c = { value = "c", error = "normal(noise)" }
            """
        );
        var panel = model.Panel("person,period,assets,income,c\n1,1,4,1,3.5\n1,2,1.5,2,3.5\n2,1,4,1,4\n2,2,1,3,4\n");
        Assert.That(LogLikelihood.Evaluate(model, panel).Value, Is.EqualTo(-4 * Math.Log(0.5 * Math.Sqrt(2 * Math.PI))).Within(1e-6));
        var effects = PolicyEffects.At(
            model,
            Policy.Create("more", new Dictionary<string, string> { ["income"] = "income + 1" }),
            new() { People = 100 },
            panel
        );
        Assert.That(effects["c"].Effect.Mean, Is.EqualTo(1).Within(1e-4));
    }
}
