using System.Diagnostics;
using Bayes.Diagnostics;
using Bayes.Reports;
using PureHDF;

namespace Bayes.Tests.Runs;

/// <summary>What Bayes writes is read rightly by other programs.</summary>
public class WrittenFileTests
{
    private const string OddNames = "lp__,divergent__,a/b,a_b,v_dim_0,v[1]\n0,0,1,2,3,4\n0,1,5,6,7,8\n";
    private const string Greek = "αβγδεζηθικλμνξοπρςστυφχψωΑΒΓΔΕΖΗΘΙΚΛΜΝΞΟΠΡΣΤΥΦΧΨΩϵϑϕϖϱϰµάώ₀";

    [Test]
    public void ChainLayout_HoldsWholeMatricesAndIsUndone()
    {
        string[] names = ["lp__", "loglik__", "a", "r[2,1]", "r[3,1]", "r[3,2]", "r[4,1]", "r[4,2]", "r[4,3]", "b[1]"];
        var columns = ChainLayout.Expand(names).ToList();
        var header = columns.ConvertAll(column => column.Name);
        Assert.That(string.Join(' ', header), Does.Contain("divergent__ loglik__ a r[1,1] r[2,1] r[3,1] r[4,1] r[1,2]"));
        Assert.That(columns, Has.Count.EqualTo(24).And.Member(new ChainColumn("r[2,3]", 5, 1)));
        Assert.That(ChainLayout.Essential(header).Select(i => columns[i].Source), Is.EqualTo(Enumerable.Range(0, names.Length)));
    }

    [Test]
    public void MetropolisChain_HasWhatStansReadersLookFor()
    {
        using var scratch = new Scratch();
        var model = Model.Parse(NothingLostTests.Text);
        var panel = SimulatedPanel.Draw(model, new() { People = 20, Seed = 1 }).ToPanel();
        Posterior.Sample(
            model,
            panel,
            new()
            {
                Draws = 20,

                Folder = scratch["run"],
            }
        );
        foreach (
            var part in new[]
            {
                "metric = dense_e\n",
                "max_depth = ",
                ",stepsize__,treedepth__,n_leapfrog__,divergent__,",
                "# Adaptation terminated\n# Step size",
            }
        )
            Assert.That(File.ReadAllText(scratch["run/chain-1.csv"]), Does.Contain(part));
        Assert.That(Run.Open(scratch["run"]).Draws.Divergences, Is.Null);
    }

    [Test]
    public void InferenceData_KeepsNamesApartAndMarksFlags()
    {
        using var scratch = new Scratch();
        Summary.OfFiles(scratch.Write("draws.csv", OddNames)).SaveNetCdf(scratch["draws.nc"]);
        using var file = H5File.OpenRead(scratch["draws.nc"]);
        Assert.That(file.Dataset("posterior/a_b").Read<double[,]>()[0, 0], Is.EqualTo(2));
        Assert.That(file.Dataset("posterior/a_b_").Read<double[,]>()[0, 0], Is.EqualTo(1));
        Assert.That(file.Dataset("posterior/v_dim_0").Read<double[,]>()[0, 0], Is.EqualTo(3));
        Assert.That(file.Dataset("sample_stats/diverging").Read<sbyte[,]>()[0, 1], Is.EqualTo(1));
    }

    [Test]
    public void SimulatedPanel_HasNoFormulaAndReadsBack()
    {
        using var scratch = new Scratch();
        var model = Model.Parse(NothingLostTests.Text.Replace("utility = 0", "utility = 0\ncode = \"=1+1\"") + "\nperson = \"@id\"");
        SimulatedPanel.Draw(model, new() { People = 20, Seed = 1 }).Save(scratch["odd.csv"]);
        Assert.That(File.ReadAllText(scratch["odd.csv"]), Does.StartWith("'@id,").And.Contain(",'=1+1\n").And.Not.Match("(^|,)[=@]"));

        var plain = Model.Parse(NothingLostTests.Text);
        var expected = SimulatedPanel.Draw(plain, new() { People = 20, Seed = 1 }).ToPanel();
        var read = Panel.Load(scratch["odd.csv"], model);
        Assert.That(read.Observations.PersonIds, Is.EqualTo(expected.Observations.PersonIds));
        Assert.That(read.Observations.Choices, Is.EqualTo(expected.Observations.Choices));
    }

    [Test]
    public void Latex_SpellsGreekInAscii()
    {
        Assert.That(Output.Latex.Escape("β_Ωℓ"), Is.EqualTo(@"$\beta$\_$\Omega$$\ell$"));
        Assert.That(Output.Latex.Escape(Greek), Does.Match("^[ -~]+$"));
    }

    [Test, Category("Long")]
    public void Latex_Compiles()
    {
        using var scratch = new Scratch();
        var table = Summary.OfFiles(scratch.Write("draws.csv", $"lp__,{Greek}\n0,1\n0,2\n")).ToTable(TableFormat.Latex);
        scratch.Write("table.tex", @"\documentclass{article}\begin{document}" + table + @"\end{document}");
        Outside(scratch, "pdflatex", "-halt-on-error", "-interaction=nonstopmode", "table.tex");
    }

    [Test, Category("Long")]
    public void Xarray_ReadsDivergingAsBoolean()
    {
        using var scratch = new Scratch();
        Summary.OfFiles(scratch.Write("draws.csv", OddNames)).SaveNetCdf(scratch["draws.nc"]);
        const string Script = "import xarray; print(xarray.open_dataset('draws.nc', group='sample_stats').diverging.values.tolist())";
        Assert.That(Outside(scratch, "/usr/bin/python3", "-c", Script), Does.Contain("[[False, True]]"));
    }

    [Test, Category("Long")]
    public void Rstan_ReadsACorrelationMatrix()
    {
        using var scratch = new Scratch();
        var text = File.ReadAllText(Files.Example("static-participation"));
        var model = Model.Parse(text);
        var panel = SimulatedPanel.Draw(model, new() { People = 50, Seed = 1 }).ToPanel();
        var run = Posterior.Sample(
            model,
            panel,
            new()
            {
                Draws = 50,
                Warmup = 100,
                Seed = 1,
                Folder = scratch["run"],
            }
        );
        var name = model.ParameterNames.Single(name => name.EndsWith("[2,1]", StringComparison.Ordinal));
        var script =
            "fit <- rstan::read_stan_csv(Sys.glob('run/chain-*.csv')); print(fit); "
            + $"cat('mean', mean(rstan::extract(fit)${name.Replace("[", "[,")}))";
        var mean = double.Parse(
            Outside(scratch, "Rscript", "-e", script).Split(' ')[^1],
            System.Globalization.CultureInfo.InvariantCulture
        );
        Assert.That(mean, Is.EqualTo(run.Draws[name].Average()).Within(1e-6));
    }

    [Test, Category("Long")]
    public void Json_IsUtf8InALatinLocale()
    {
        using var scratch = new Scratch();
        var locale = new Dictionary<string, string> { ["LC_ALL"] = "en_US.ISO-8859-1" };
        var result = Tool.Finish(Tool.Start(locale, "summary", scratch.Write("draws.csv", "lp__,βé\n0,1\n0,2\n"), "--json"));
        Assert.That(result.Out, Does.Contain("βé"));
    }

    [Test, Category("Long")]
    public void Plots_FallBackToASystemFont()
    {
        using var scratch = new Scratch();
        if (Outside(scratch, "fc-list", ":lang=zh") == "")
            Assert.Ignore("Needs a Chinese font.");
        Assert.That(Typeface.NameFor("β"), Is.EqualTo(Typeface.Name));
        Assert.That(Typeface.NameFor("工资[1]"), Is.Not.EqualTo(Typeface.Name));
    }

    /// <summary>What another program prints. Without the program, or its package, the test is reported as skipped.</summary>
    private static string Outside(Scratch scratch, string program, params string[] arguments)
    {
        var start = new ProcessStartInfo(program, arguments)
        {
            WorkingDirectory = scratch.Folder,
            RedirectStandardOutput = true,
            RedirectStandardError = true,
        };
        try
        {
            var result = Tool.Finish(Process.Start(start)!);
            if (result.Error.Contains("No module named") || result.Error.Contains("there is no package called"))
                Assert.Ignore(result.Error);
            Assert.That(result.Status, Is.Zero, result.Out + result.Error);
            return result.Out;
        }
        catch (System.ComponentModel.Win32Exception)
        {
            throw new IgnoreException($"Needs {program}.");
        }
    }
}
