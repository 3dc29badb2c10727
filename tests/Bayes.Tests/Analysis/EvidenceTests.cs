using Bayes.Tests.Inference;
using MathNet.Numerics;

namespace Bayes.Tests.Analysis;

[Parallelizable(ParallelScope.All)]
public class EvidenceTests
{
    [Test]
    public void TwoModes_MatchASumOverAGrid() =>
        AssertEvidence(UntunedTests.TwoModes.Sample(), Math.Log(UntunedTests.TwoModesOnAGrid().Sum(point => point.Mass)));

    [Test]
    public void TruncatedRidge_MatchesASumOverAGrid() =>
        AssertEvidence(UntunedTests.Ridge.Sample(), Math.Log(UntunedTests.RidgeOnAGrid().Sum(point => point.Mass)));

    /// <summary>One person who goes with probability a half, whatever the parameters, leaves the integral of the prior alone.</summary>
    [TestCase("a = { prior = \"gamma(2, 1)\", lower = 1, upper = 3 }", "a")]
    [TestCase("a = { prior = \"flat\", lower = -2, upper = 5 }", "a")]
    [TestCase("a = { prior = \"normal(0, 1)\", size = 3, ordered = true }", "a[1]")]
    [TestCase("a = \"dirichlet(2, 3, 4)\"", "a[1]")]
    [TestCase("r = \"lkj(2.5)\"\na = { varies = \"normal(0, 1)\", size = 3, correlation = \"r\" }", "a[1]")]
    [TestCase("m = \"normal(0, 1)\"\na = { prior = \"normal(m, 2)\", size = 3, ordered = true }", "a[1]")]
    [TestCase("m = \"uniform(0, 3)\"\na = \"normal(0, m - 1)\"", "a")]
    public void EveryKindOfPrior_IsNormalised(string parameters, string used) =>
        AssertEvidence(new BinaryLogit(parameters, $"1e-9 * {used}", Going: 1, People: 1).Sample(), Math.Log(0.5), otherError: 0.005);

    /// <summary>Ordering the types changes the prior by a factor of 3!, which the relabellings of the other model must make up.</summary>
    [Test]
    public void Relabellings_AreOneModeAndAllCounted()
    {
        static Model Types(string order) =>
            Model.Parse(
                $$"""
                discount = 0
                [parameters]
                taste = { prior = "normal(0, 2)", size = 3, start = [-2, 0, 2]{{order}} }
                [states]
                type = { range = [1, 3], hidden = true, initial = { probabilities = ["1 / 3", "1 / 3", "1 / 3"] } }
                [choices.stay]
                utility = 0
                [choices.go]
                utility = "taste[type]"
                """
            );
        var csv = new StringWriter();
        SimulatedPanel.Draw(Types(""), new() { People = 60, Periods = 30, Seed = 1 }).Write(csv);
        Run Sample(Model model) => Posterior.Sample(model, model.Panel(csv.ToString()), new() { Seed = 1 });
        var free = Sample(Types(""));
        var ordered = Evidence.Of(Sample(Types(", ordered = true")));
        Assert.That(free.Modes, Has.Count.EqualTo(1));
        Assert.That(free.Summary.Warnings, Has.One.Contain("can swap labels"));
        Assert.That(AssertEvidence(free, ordered.LogMarginalLikelihood, ordered.StandardError).Notes, Has.One.Contain("6 labellings"));
    }

    [Test]
    public void Compare_GivesTheBayesFactorOfTwoBetaPriors_AndSaysWhyAThirdHasNone()
    {
        using var scratch = new Scratch();
        string Sample(string name, string parameter)
        {
            var logit = new BinaryLogit(parameter, "log(p / (1 - p))", Going: 70, People: 100);
            Tool.Succeed(["sample", .. logit.Write(scratch), "--seed", 1, "--no-report", "--out", scratch[name]]);
            return scratch[name];
        }

        static double Exact(double shape) => SpecialFunctions.BetaLn(shape + 70, shape + 30) - SpecialFunctions.BetaLn(shape, shape);
        string[] runs =
        [
            Sample("wide", "p = \"beta(1, 1)\""),
            Sample("tight", "p = \"beta(50, 50)\""),
            Sample("improper", "p = { prior = \"flat\", start = 0.5 }"),
        ];
        var found = Tool.Json(["compare", .. runs, "--no-report"]);
        var tight = found["runs"]["tight"]["evidence"];
        Assert.That((double)tight["log_bayes_factor"], Is.EqualTo(Exact(50) - Exact(1)).Within(4 * (double)tight["se_log_bayes_factor"]));
        var alone = Tool.Json("evidence", runs[1]);
        Assert.That((double)alone["log_marginal_likelihood"], Is.EqualTo(Exact(50)).Within(4 * (double)alone["se"]));
        Assert.That(found["runs"]["improper"]["evidence"], Is.Null);
        Assert.That(found["notes"].ToJsonString(), Does.Contain("improper has no Bayes factor"));

        var refused = Tool.Run("evidence", runs[2]);
        Assert.That(refused.Status, Is.EqualTo(2));
        Assert.That(refused.Error, Does.Contain("model.toml:3").And.Contain("improper prior"));
    }

    [Test]
    public void HotzMillerThatFailsItsAudit_IsRefused()
    {
        var model = Model.Load(Files.Example("bus"));
        var run = Posterior.Sample(model, Panel.Load(model), new() { Seed = 1, Method = EmaxMethod.Ccp, Draws = 200 });
        Assert.That(Files.Refusal(() => Evidence.Of(run)), Does.Contain("failed its audit"));
    }

    private static Evidence AssertEvidence(Run run, double expected, double otherError = 0)
    {
        var found = Evidence.Of(run);
        Assert.That(found.StandardError, Is.InRange(0, 0.03));
        Assert.That(found.LogMarginalLikelihood, Is.EqualTo(expected).Within(4 * double.Hypot(found.StandardError, otherError)));
        return found;
    }
}
