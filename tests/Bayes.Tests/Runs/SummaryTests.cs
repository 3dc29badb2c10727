using System.Globalization;
using Bayes.Mcmc;
using Bayes.Mcmc.Diagnostics;
using Bayes.Tests.Models;
using PureHDF;

namespace Bayes.Tests.Runs;

public class SummaryTests
{
    [TestCase(4, 1000, "constant", "Every draw of x is the same")]
    [TestCase(4, 1000, "stuck", "Chain 2 is stuck")]
    [TestCase(4, 5, "noise", "too short for R-hat or ESS")]
    [TestCase(4, 1, "noise", "too short for R-hat or ESS")]
    [TestCase(4, 1000, "infinite", "missing or infinite")]
    public void DegenerateChains_GetOneStatementAndNoHugeEss(int chains, int draws, string kind, string statement)
    {
        var summary = Summarize(chains, draws, (chain, draw, noise) => kind switch
            {
                "constant" => 0.1,
                "stuck" when chain == 1 => 0,
                "infinite" when draw == 7 => double.PositiveInfinity,
                _ => noise,
            });
        Assert.That(summary.Warnings, Has.Exactly(1).Items.And.All.Contain(statement));
        Assert.That(summary["x"].EssBulk, Is.NaN.Or.LessThan(100));
    }

    [Test]
    public void SingleChain_IsSaidToProveLittle() =>
        Assert.That(Summarize(1, 4000, (_, _, noise) => noise).Warnings, Has.Exactly(1).Items.And.All.Contain("single chain"));

    [Test]
    public void ChainsApart_AreNotConverged() =>
        Assert.That(
            Summarize(4, 500, (chain, _, noise) => noise + chain).Warnings,
            Has.Exactly(1).Items.And.All.Contain("not converged on x")
        );

    [Test]
    public void ChainsSettledApart_AreSaidToBeInDifferentModes() =>
        Assert.That(
            Summarize(4, 1000, (chain, _, noise) => noise + 9 * (chain % 2)).Warnings,
            Has.Exactly(1).Items.And.All.Contain("in different modes")
        );

    [Test]
    public void Autocovariance_IsTheSameByFourierTransform()
    {
        var series = Enumerable.Range(0, 3000).Select(i => Math.Sin(i / 300.0)).ToArray();
        var expected = series.Skip(2500).Zip(series, (late, early) => (late - series.Average()) * (early - series.Average())).Sum() / 3000;
        Assert.That(new Autocovariance(series)[2500], Is.EqualTo(expected).Within(1e-12));
    }

    [TestCase(
        "# num_warmup = 2\n# save_warmup = true\n# thin = 2\nlp__,b.1,b.2.3\n0,99,99\n# Adaptation terminated\n0,1,2\n0,3,4\n0,5,6",
        "b[1] b[2,3]",
        1,
        2
    )]
    [TestCase("\"\",\"b[1]\",\".chain\",\".draw\"\n\"1\",1,1,1\n\"2\",3,2,2\n", "b[1]", 2, 1)]
    [TestCase("chain;draw;b[1]\r\n0;0;0,5\r\n0;1;3,5", "b[1]", 1, 2)]
    public void OtherProgramsFiles_AreRead(string text, string names, int chains, int draws)
    {
        using var scratch = new Scratch();
        var summary = Summary.OfFiles(scratch.Write("draws.csv", text));
        Assert.That(
            (string.Join(' ', summary.Draws.ParameterNames), summary.Draws.Chains, summary.Draws.PerChain, summary["b[1]"].Mean),
            Is.EqualTo((names, chains, draws, 2.0))
        );
    }

    [Test]
    public void RunFolder_KeepsEveryDigitAndCmdStansKeys()
    {
        using var scratch = new Scratch();
        var model = Model.Parse(BadInputTests.Valid.Replace("start = 1", "size = 2").Replace("-cost", "-cost[1 + (age > 2)]"));
        var run = Posterior.Sample(
            model,
            model.Panel(BadInputTests.Rows),
            new()
            {
                Seed = 1,
                Draws = 50,
                Thin = 2,
                Folder = scratch["run"],
            }
        );
        Assert.That(Run.Open(scratch["run"]).Draws["cost[2]"], Is.EqualTo(run.Draws["cost[2]"]));

        var text = File.ReadAllText(Path.Combine(scratch["run"], "chain-1.csv"));
        foreach (
            var part in new[]
            {
                "num_samples = 100 ",
                "num_warmup = 1000\n",
                "thin = 2\n",
                "save_warmup = 0\n",
                "algorithm = ",
                "\nlp__,",
                ",cost.1,cost.2\n# Adaptation terminated\n",
                "seconds (Total)",
            }
        )
            Assert.That(text, Does.Contain(part));

        Tool.Succeed("summary", scratch["run"], "--format", "netcdf");
        using var file = H5File.OpenRead(Path.Combine(scratch["run"], "posterior.nc"));
        Assert.That(file.Dataset("posterior/cost").Read<double[,,]>()[3, 7, 1], Is.EqualTo(run.Draws["cost[2]", 3][7]));
    }

    [TestCase(TableFormat.Csv, "'=a_b&<c>|,")]
    [TestCase(TableFormat.Markdown, @"| =a_b\&\<c\>\| |")]
    [TestCase(TableFormat.Latex, @"=a\_b\&$<$c$>$$|$ &")]
    public void Names_StayTextInEveryFormat(TableFormat format, string expected)
    {
        using var scratch = new Scratch();
        Assert.That(Summary.OfFiles(scratch.Write("draws.csv", "lp__,=a_b&<c>|\n0,1\n0,2\n")).ToTable(format), Does.Contain(expected));
    }

    [Test]
    public void WeakIdentification_IsNamed()
    {
        var model = Model.Parse(
            BadInputTests
                .Valid.Replace("[states", "fee = \"normal(0, 3)\"\nidle = \"gamma(2, 1)\"\nslope = \"normal(0, 1)\"\n[states")
                .Replace("-cost", "-cost - fee")
                .Replace("-0.5 *", "slope *")
        );
        var panel = SimulatedPanel
            .Draw(
                model,
                new()
                {
                    People = 100,
                    Periods = 10,
                    Seed = 1,
                }
            )
            .ToPanel();
        var warnings = Posterior.Sample(model, panel, new() { Seed = 1 }).Summary.Warnings;
        Assert.That(
            warnings,
            Has.Count.EqualTo(2)
                .And.Some.StartWith("cost and fee are only jointly identified")
                .And.Some.Contain("barely moved the prior of idle,"),
            string.Join(" ", warnings)
        );
        Assert.That(
            ModelCheck.Run(model, panel).Warnings,
            Has.Count.EqualTo(2).And.Some.StartWith("cost and fee look only jointly").And.Some.Contain("does not depend on idle,")
        );
    }

    [Test]
    public void Strict_TurnsAWarningIntoStatus3()
    {
        using var scratch = new Scratch();
        var file = scratch.Write("draws.csv", "x\n1\n2\n");
        Assert.That((Tool.Run("summary", file).Status, Tool.Run("summary", file, "--strict").Status), Is.EqualTo((0, 3)));
    }

    private static Summary Summarize(int chains, int draws, Func<int, int, double, double> value)
    {
        using var scratch = new Scratch();
        var random = new RandomStream(1);
        return Summary.OfFiles([
            .. Enumerable
                .Range(0, chains)
                .Select(chain =>
                    scratch.Write(
                        $"{chain}.csv",
                        "x\n"
                            + string.Join(
                                '\n',
                                Enumerable
                                    .Range(0, draws)
                                    .Select(draw => value(chain, draw, random.Normal()).ToString(CultureInfo.InvariantCulture))
                            )
                    )
                ),
        ]);
    }
}
