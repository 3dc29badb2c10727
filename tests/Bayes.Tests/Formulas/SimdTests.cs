using System.Text.Json.Nodes;
using Bayes.Formulas;
using Bayes.Mcmc;
using Bayes.Numerics;

namespace Bayes.Tests.Formulas;

public class SimdTests
{
    [Test]
    public void ExpAndLog_AreRightToTheLastDigits()
    {
        var random = new RandomStream(1);
        double[] exponents = [.. Enumerable.Range(0, 20_001).Select(i => (2 * random.NextDouble() - 1) * (i % 2 == 0 ? 699 : 1))];
        var powers = new double[exponents.Length];
        var logs = new double[exponents.Length];
        Arithmetic.Apply(Op.Exp, exponents, exponents, exponents, powers);
        Arithmetic.Apply(Op.Log, powers, powers, powers, logs);
        Assert.That(powers, Is.EqualTo(exponents.Select(Math.Exp)).Within(4).Ulps);
        Assert.That(logs, Is.EqualTo(powers.Select(power => Math.Log(power))).Within(4).Ulps);
    }

    [Test]
    public void ExpAndLog_KeepSpecialValues()
    {
        double[] specials = [double.NaN, double.NegativeInfinity, double.PositiveInfinity, -800, 800, 0, -1e300, 1e300, 1];
        foreach (var op in new[] { Op.Exp, Op.Log, Op.Logistic })
        {
            var found = new double[specials.Length];
            Arithmetic.Apply(op, specials, specials, specials, found);
            Assert.That(found, Is.EqualTo(specials.Select(value => Arithmetic.Apply(op, value, value))).Within(1e-12), $"{op}");
        }
    }

    [Test]
    public void InPlace_WorksAtEveryLength([Range(0, 20)] int length)
    {
        var values = Enumerable.Range(1, length).Select(i => (double)i).ToArray();
        Simd.Add(values, values, values);
        Assert.That(values, Is.EqualTo(Enumerable.Range(1, length).Select(i => 2 * i)));
        Assert.That((Simd.Sum(values), Simd.MaxNorm(values)), Is.EqualTo(((double)length * (length + 1), 2.0 * length)));
    }

    [TestCase("DOTNET_EnableAVX512")]
    [TestCase("DOTNET_EnableAVX2")]
    [TestCase("DOTNET_EnableHWIntrinsic")]
    public void Results_HoldWithInstructionsOff(string setup)
    {
        using var scratch = new Scratch();
        JsonNode Without(params object[] words) =>
            JsonNode.Parse(Tool.Finish(Tool.Start(new Dictionary<string, string> { [setup] = "0" }, [.. words, "--json"])).Out);
        object[] loglik = ["loglik", Files.Example("entry"), "--gradient", "--set", "profit_demand=1", "--set", "entry_constant=1"];
        var expected = Tool.Json(loglik);
        var found = Without(loglik);
        Assert.That((double)found["loglik"], Is.EqualTo((double)expected["loglik"]).Within(1e-7));
        foreach (var (name, slope) in expected["gradient"].AsObject())
            Assert.That((double)found["gradient"][name], Is.EqualTo((double)slope).Within(1e-6));
        Assert.That(
            (bool)
                Without("sample", Files.Example("bus"), "--seed", 1, "--chains", 2, "--draws", 300, "--no-report", "--out", scratch["run"])[
                    "cache_audit"
                ]["passed"]
        );
    }
}
