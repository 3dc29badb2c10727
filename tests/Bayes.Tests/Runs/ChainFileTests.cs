using System.Text;
using Bayes.Diagnostics;
using Bayes.Tests.Data;

namespace Bayes.Tests.Runs;

/// <summary>Chains of other programs, whose kept draws are 1, 2 and 6.</summary>
public class ChainFileTests
{
    private const string Kept = "-1,1\n-1,2\n-1,6\n";
    private const string Warmup = "lp__,mu\n-1,100\n-1,100\n";
    internal const string RStan = "# iter=5\n# warmup=2\n# save_warmup=1\n# thin=1\n" + Warmup;

    [TestCase(RStan + "# Adaptation terminated\n" + Kept)]
    [TestCase(RStan + Kept)]
    [TestCase("lp__,mu,remarks\n-1,1,checked\n-1,2,\n-1,6,\n")]
    [TestCase(RStan + Kept + "-1,7.")]
    [TestCase("# iter=10\n# warmup=4\n# thin=2\n" + Warmup + Kept)]
    [TestCase("# iter=5\n# warmup=2\nlp__,mu\n" + Kept)]
    [TestCase(Warmup + "# Adaptation terminated\n" + Kept)]
    [TestCase("# num_warmup = 2\n# save_warmup = true\n# algorithm = fixed_param\nlp__,mu\n" + Kept)]
    [TestCase("# num_warmup = 2,,\n# save_warmup = 1,,\nlp__,mu,\n-1,100,\n-1,100,\n\"# 0.1, 0.2\",,\n-1,1,\n-1,2,\n-1,6,\n,,\n")]
    [TestCase("# num_warmup = 2;\n# save_warmup = 1;\nlp__;mu\n-1,5;100\n-1;100\n-1;1,0\n-1;2\n-1;6\n")]
    public void WarmupAndComments_AreNotDraws(string text) =>
        Assert.That(Draws(Encoding.UTF8.GetBytes(text)), Is.EqualTo(new[] { 1, 2, 6 }));

    [Test]
    public void GzipAndWorkbook_AreRead()
    {
        Assert.That(Draws(PanelFileTests.Zip(Encoding.UTF8.GetBytes(RStan + Kept))), Is.EqualTo(new[] { 1, 2, 6 }));
        Assert.That(Draws(PanelFileTests.Stored("chain.xlsx")), Is.EqualTo(new[] { 1, 2, 6 }));
    }

    [Test]
    public void FailedFormula_IsNoComment()
    {
        Assert.That(Draws("a,mu\n1,1\n#N/A,2\n3,6\n"u8.ToArray()), Is.EqualTo(new[] { 1, 2, 6 }));
        Assert.That(Files.Refusal(() => Draws("a,mu\n1,1\n#DIV/0!,2\n"u8.ToArray())), Does.Contain("chain:3").And.Contain("#DIV/0!"));
    }

    private static double[] Draws(byte[] bytes) => ChainReader.ReadFile(new("chain", bytes)).Chains.Single()[^1];
}
