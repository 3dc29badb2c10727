namespace Bayes.Tests.Equilibrium;

/// <summary>Overlapping generations, against closed forms and independently computed values.</summary>
[Parallelizable(ParallelScope.All)]
public class GenerationTests
{
    /// <summary>Diamond (1965) with log utility. The young save β/(1 + β) of the wage, whatever the return and their risk.</summary>
    private const string Diamond = """
        discount = "patience"
        periods = [1, 2]
        taste_scale = 1
        [parameters]
        patience = { prior = "beta(4, 2)", start = 0.6 }
        productivity = { prior = "lognormal(1, 1)", start = 4 }
        risk = { prior = "lognormal(-2, 1)", start = 0.2 }
        [shocks]
        sd = { luck = "risk" }
        [states.assets]
        between = [0.05, 6]
        axis = "log(assets)"
        initial = 1
        hidden = true
        next = "cash - spending"
        [controls.spending]
        between = [0, "cash"]
        [define]
        cash = "if(period == 1, wage * exp(luck - risk^2 / 2), return * assets)"
        [choices.live]
        utility = "log(spending)"
        [outcomes]
        spending = { value = "spending", error = "lognormal(0.3)" }
        [totals]
        capital = "2 * assets * (period == 2)"
        [prices]
        wage = { equals = "0.7 * productivity * capital^0.3", start = 2 }
        return = { equals = "0.3 * productivity * capital^-0.7", start = 1 }
        [policies.growth]
        set = { productivity = "1.2 * productivity" }
        """;

    [Test]
    public void DiamondsEconomy_FollowsItsClosedForm()
    {
        const double Saving = 0.6 / 1.6;
        var model = Model.Parse(Diamond);
        var effects = PolicyEffects.At(model, model.Policies["growth"], new() { Equilibrium = EquilibriumKind.Transition, Years = 8 });
        List<double> capital = [Math.Pow(Saving * 0.7 * 4, 1 / 0.7)];
        while (capital.Count < 9)
            capital.Add(Saving * 0.7 * 4.8 * Math.Pow(capital[^1], 0.3));
        Assert.That(effects["capital"].Baseline.Mean, Is.EqualTo(capital[0]).Within(1e-5));
        Assert.That(effects["capital"].Policy.ByPeriod.Select(year => year.Mean), Is.EqualTo(capital[..8]).Within(1e-4));

        // The old gain on their return alone. The young gain (1 + β) log w + β log R.
        double Gain(int cohort) =>
            cohort == 0
                ? Math.Log(1.2)
                : 2.2 * Math.Log(1.2)
                    + 1.6 * 0.3 * Math.Log(capital[cohort - 1] / capital[0])
                    - 0.42 * Math.Log(capital[cohort] / capital[0]);
        Assert.That(effects.CohortValues.Select(one => one.Cohort), Is.EqualTo(Enumerable.Range(0, 9)));
        Assert.That(
            effects.CohortValues.Select(one => one.Value.Effect.Mean),
            Is.EqualTo(Enumerable.Range(0, 9).Select(Gain)).Within(1e-4)
        );
        Assert.That(effects.Warnings, Is.Empty);
    }

    [Test]
    public void DiamondsEconomy_HasItsGradient()
    {
        var model = Model.Parse(Diamond);
        Differences.AssertGradient(model, SimulatedPanel.Draw(model, new() { People = 50, Seed = 1 }).ToPanel(), step: 1e-4);
    }

    /// <summary>The values are from a solver written for this model alone.</summary>
    [Test]
    public void GrantPaidByATax_HasItsKnownEffects()
    {
        var model = Model.Load(Files.Example("skills"));
        PolicyEffects Under(EquilibriumKind kind) => PolicyEffects.At(model, model.Policies["grant"], new() { Equilibrium = kind });
        var (partial, general, path) = (Under(EquilibriumKind.Partial), Under(EquilibriumKind.LongRun), Under(EquilibriumKind.Transition));
        Assert.That(general["white_price"].Baseline.Mean, Is.EqualTo(0.882957355711).Within(1e-9));
        Assert.That(partial["school"].Policy.Mean, Is.EqualTo(0.16643091341).Within(1e-9));
        Assert.That(general.AtOldPrices["school"].Policy.Mean, Is.EqualTo(0.16643091341).Within(1e-9));
        Assert.That(general["students"].Policy.Mean, Is.EqualTo(0.122945054487).Within(1e-9));
        Assert.That(general["students"].Policy.ByPeriod[0].Mean, Is.EqualTo(general["school"].Policy.ByPeriod[0].Mean).Within(1e-12));
        double[] taxes = [0.0362078423573, 0.0356520085515, 0.0347896178141];
        Assert.That(path["tax"].Policy.ByPeriod.Take(3).Select(year => year.Mean), Is.EqualTo(taxes).Within(1e-6));
        Assert.That(path.CohortValues[^1].Value.Effect.Mean, Is.EqualTo(general.LifetimeValue.Effect.Mean).Within(0.002));
        Assert.That(general.Warnings, Is.Empty);
    }

    /// <summary>The values are from first-order conditions and Newton's method, with no grids.</summary>
    [Test]
    [Category("Long")]
    public void HeckmanLochnerTaber_HasItsKnownTransition()
    {
        var model = Model.Load(Files.Example("heckman-lochner-taber"));
        var path = PolicyEffects.At(model, model.Policies["skill_bias"], new() { Equilibrium = EquilibriumKind.Transition });
        double[] interest = [0.442296993411, 0.444962104704, 0.449117642019];
        Assert.That(path["interest"].Policy.ByPeriod.Take(3).Select(year => year.Mean), Is.EqualTo(interest).Within(2e-4));
        Assert.That(path["graduates"].Policy.LongRun.Mean, Is.EqualTo(0.485326968091).Within(2e-4));
        Assert.That(path.Warnings, Is.Empty);
    }

    [Test]
    public void HeldPrice_KeepsItsValue_WhileTheRestClear()
    {
        var model = Model.Load(Files.Example("skills"));
        var effects = PolicyEffects.At(model, model.Policies["grant"].Holding(["tax", "blue_price"]));
        Assert.That(new[] { effects["tax"].Effect.Mean, effects["blue_price"].Effect.Mean }, Is.All.Zero);
        var (white, blue) = (effects["white_skill"].Policy.Mean, effects["blue_skill"].Policy.Mean);
        var marginalProduct = 1.9 * 0.5 * Math.Pow(0.5 + 0.5 * Math.Pow(blue / white, 0.3), 1 / 0.3 - 1);
        Assert.That(effects["white_price"].Policy.Mean, Is.EqualTo(marginalProduct).Within(1e-9));
    }

    [Test]
    public void SimulatedPeople_LiveAtThePolicysPrices()
    {
        const int People = 20_000;
        var model = Model.Load(Files.Example("skills"));
        var panel = SimulatedPanel
            .Draw(
                model,
                new()
                {
                    People = People,
                    Seed = 1,
                    Policy = model.Policies["grant"],
                }
            )
            .ToPanel();

        // A person's share of years in school is from 0 to 1/4, so its sd is under 1/8.
        var share = panel.Observations.Choices.Count(choice => choice == 0) / (double)panel.Rows;
        Assert.That(share, Is.EqualTo(0.122945054487).Within(4 * 0.125 / Math.Sqrt(People)));
    }
}
