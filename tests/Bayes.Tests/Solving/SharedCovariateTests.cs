using System.Text;
using Bayes.Inference;
using Bayes.Mcmc;
using Bayes.Solving.Tabular;

namespace Bayes.Tests.Solving;

/// <summary>A state that nothing reads makes a model large enough for its moves to be shared, and must change no result.</summary>
[Parallelizable(ParallelScope.All)]
public class SharedCovariateTests
{
    private const int ManyIds = 130;

    [Test]
    public void Likelihood_IsThatOfEachBranch() => AssertLikelihood("fresh", finite: true);

    [Test]
    [Category("Long")]
    public void LikelihoodAndPolicy_AreThoseOfEachBranch([Values("fresh", "lasting", "foreseen")] string expectation, [Values] bool finite)
    {
        AssertLikelihood(expectation, finite);
        var policy = Policy.Create("grant", new Dictionary<string, string> { ["cost"] = "0", ["drift"] = "1" }, from: 2, announced: 1);
        double Effect(int ids)
        {
            var model = Model.Parse(Text(expectation, finite, ids));
            return PolicyEffects.At(model, policy, new() { Periods = 3, People = 500 }, model.Panel(Csv())).LifetimeValue.Effect.Mean;
        }

        Assert.That(Effect(ManyIds), Is.EqualTo(Effect(1)).Within(1e-5));
    }

    private static void AssertLikelihood(string expectation, bool finite)
    {
        var plain = Model.Parse(Text(expectation, finite, ids: 1));
        var padded = Model.Parse(Text(expectation, finite, ManyIds));
        var csv = Csv();
        var estimation = new EstimationProblem(padded, padded.Panel(csv));
        Assert.That(((TabularProblem)estimation.Problem).SharedMoves, Is.Not.Null);
        Assert.That(((TabularProblem)new EstimationProblem(plain, plain.Panel(csv)).Problem).SharedMoves, Is.Null);

        var expected = LogLikelihood.Evaluate(plain, plain.Panel(csv), gradient: true);
        var found = LogLikelihood.Evaluate(padded, estimation.Panel, gradient: true);
        Assert.That(found.Value, Is.EqualTo(expected.Value).Within(1e-8));
        Assert.That(found.Gradient.Values, Is.EqualTo(expected.Gradient.Values).Within(1e-7));
    }

    private static string Text(string expectation, bool finite, int ids) =>
        $$"""
            discount = 0.6
            {{(finite ? "periods = [1, 3]" : "")}}
            [parameters]
            cost = { prior = "normal(0, 1)", start = 0.5 }
            drift = { prior = "normal(0, 1)", start = 1.5 }
            likeness = "uniform(0, 1)"
            [states]
            stock = { range = [0, 39], next = "min(stock * wait + draw + mend, 39)" }
            id = { range = [1, {{ids}}], initial = { logits = [{{string.Join(", ", Enumerable.Repeat(0, ids))}}] } }
            [covariates]
            {{expectation}} = ["price"]
            [events.draw]
            range = [0, 39]
            probability = "stays^draw * if(draw < 39, 1 - stays, 1)"
            [define]
            stays = "logistic(drift + 0.2 * price)"
            [choices]
            wait.utility = "-stock / 10"
            mend.utility = "-0.5 * cost * price"
            renew.utility = "-cost * price"
            [nests]
            act = { choices = ["mend", "renew"], scale = "likeness" }
            """;

    private static string Csv()
    {
        var random = new RandomStream(1);
        string[] choices = ["wait", "mend", "renew"];
        var text = new StringBuilder("person,period,id,stock,price,choice\n");
        for (var person = 1; person <= 6; person++)
        {
            var stock = random.Next(10);
            for (var period = 1; period <= 3; period++)
            {
                var choice = random.Next(3);
                var price = period == 1 ? 1 + person % 3 : 1 + random.Next(3);
                text.Append(FormattableString.Invariant($"{person},{period},1,{stock},{price},{choices[choice]}\n"));
                stock = (choice == 0 ? stock : 0) + 1 + random.Next(5);
            }
        }

        return text.ToString();
    }
}
