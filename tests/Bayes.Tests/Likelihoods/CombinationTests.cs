using Bayes.Tests.Models;

namespace Bayes.Tests.Likelihoods;

/// <summary>Features that are each sound alone, where together they could give a wrong number without a word.</summary>
public class CombinationTests
{
    private const string Hidden = "[states.type]\nrange = [0, 1]\nhidden = true\ninitial.probabilities = [0.5, 0.5]\n";

    [Test]
    public void ShockWithACoefficientOfZero_IsNoShock(
        [Values("1 - kids * e1", "1 + b * kids * e1", "1 - if(kids, e1, 0)", "exp(b * kids * e1)", "1 + b * kids * exp(e1)")] string utility
    )
    {
        var model = Model.Parse(
            $$"""
            discount = 0
            periods = [1, 1]
            taste_scale = 0
            parameters = { b = { prior = "normal(0, 1)", start = -1 }, c = { prior = "normal(0, 1)", start = 0 } }
            states.kids = { range = [0, 1], initial.probabilities = [0.5, 0.5] }
            shocks.sd = { e1 = 1, e2 = 1 }
            choices = { x.utility = 0, y.utility = "{{utility}}", z.utility = "c + e2" }
            """
        );

        // The mean of max(1, e2) is Phi(1) + phi(1).
        var below = 0.8413447461;
        var density = 0.2419707245;
        Assert.That(Solution.Solve(model).Single(state => state.Values[0] == 0).Emax, Is.EqualTo(below + density).Within(1e-4));
        var found = LogLikelihood.Evaluate(model, model.Panel("kids,choice\n0,y\n0,z\n"), gradient: true);
        Assert.That(found.Value, Is.EqualTo(Math.Log(below * (1 - below))).Within(1e-3));
        Assert.That(found.Gradient.Values, Is.EqualTo(new[] { 0, density / (1 - below) - density / below }).Within(1e-2));
    }

    [Test]
    public void OutcomeWithNoClosedForm_HasItsRefinementMeasured()
    {
        var model = Model.Parse(
            """
            discount = 0
            periods = [1, 1]
            taste_scale = 0
            parameters.level = { prior = "normal(2, 1)", start = 2 }
            shocks.sd = { luck = 0.5 }
            choices = { home.utility = 7, work.utility = "exp(level + luck)" }
            outcomes.wage = { value = "exp(level + luck)", when = "work", error = "normal(0.05)" }
            """
        );
        var check = ModelCheck.Run(model, SimulatedPanel.Draw(model, new() { People = 200, Seed = 1 }).ToPanel());
        Assert.That(check.Integration, Does.Contain("outcomes' densities"));
        Assert.That(Math.Abs(check.IntegrationChange), Is.GreaterThan(0.1));
    }

    [Test]
    public void MoreNodes_RefineTheCoefficientGridBesideTheShocks()
    {
        var model = Model.Parse(
            """
            discount = 0.5
            taste_scale = 1
            parameters = { m = "normal(0, 1)", taste = { varies = "normal(m, 1)" } }
            shocks.sd = { e = 1 }
            choices = { x.utility = 0, y.utility = "taste + e" }
            """
        );
        Assert.That(model.WithNodes(2 * model.ShockNodes).CoefficientNodes, Is.EqualTo(2 * model.CoefficientNodes));
    }

    [Test]
    public void GapsWithMovesOmitted_AreNotScoredAcrossDifferentLikelihoods()
    {
        var plain = Model.Parse(BadInputTests.Valid);
        var typed = Model.Parse(BadInputTests.Valid + Hidden);
        var options = new SampleOptions
        {
            Seed = 1,
            Draws = 100,
            Warmup = 100,
        };
        var gapped = BadInputTests.Rows.Replace("1,2,1,keep\n", "");
        var compared = RunComparison.Of([
            Posterior.Sample(plain, plain.Panel(gapped), options),
            Posterior.Sample(typed, typed.Panel(gapped), options),
        ]);
        Assert.That(compared.Runs[1].ElpdDifference, Is.NaN);
        Assert.That(
            Files.Refusal(() => Posterior.Sample(typed, typed.Panel(BadInputTests.Rows), options with { Holdout = "period == 2" })),
            Does.Contain("leaves gaps")
        );
    }

    [Test]
    public void LeavingOutEarlyRows_NeitherRestartsARebuiltStateNorRenumbersDates()
    {
        const string Text = """
            discount = 0.9
            states.worked = { range = [0, 1], initial = 0, next = "work" }
            choices = { home.utility = 0, work.utility = "worked" }

            """;
        const string Rows = "person,period,worked,choice\n1,202011,0,work\n1,202012,1,work\n1,202101,1,home\n";
        var rebuilt = Model.Parse(Text.Replace("initial = 0", "initial = 0, rebuild = true") + "data.where = \"period > 202011\"");
        Assert.That(Files.Refusal(() => rebuilt.Panel(Rows)), Does.Contain("needs her earlier rows"));
        var finite = Model.Parse(Text + "periods = [1, 3]");
        Assert.That(finite.Panel(Rows).Without("period == 202011", finite).Observations.Periods, Is.EqualTo(new[] { 2, 3 }));
    }

    [Test]
    public void Policies_SayWhatTheyRead_AndCannotMoveAGrid()
    {
        var model = Model.Parse(
            """
            discount = 0.9
            parameters = { mu = "normal(0, 1)", cost = 1, rate = 0 }
            states.mood = { hidden = true, ar1 = { persistence = 0.9, sd = 1, mean = "mu", points = 3 } }
            choices = { x.utility = 0, y.utility = "mood - cost" }
            policies.cut.set = { cost = "cost * (1 - rate)", rate = 0.5 }
            """
        );
        Assert.That(PolicyEffects.At(model, model.Policies["cut"]).Notes, Has.Exactly(1).Contain("sees its old value"));
        var cheer = Policy.Create("cheer", new Dictionary<string, string> { ["mu"] = "mu + 1" });
        Assert.That(Files.Refusal(() => PolicyEffects.At(model, cheer)), Does.Contain("another grid"));
    }
}
