using System.Text.RegularExpressions;
using Bayes.Tests.Data;
using CsCheck;

namespace Bayes.Tests.Models;

/// <summary>Whatever is done to a model file or a panel, the outcome is a result or a refusal.</summary>
[Parallelizable(ParallelScope.All)]
public partial class MutationTests
{
    /// <summary>The share of mutants that must end each way. If all were refused, nothing past the reader would be tested.</summary>
    private const double FairShare = 0.05;

    private static readonly string[] Tokens =
    [
        "",
        "0",
        "1",
        "-1",
        "2",
        "0.5",
        "1e308",
        "-1e308",
        "1e-320",
        "2147483647",
        "99999999999",
        "nan",
        "inf",
        "true",
        "\"\"",
        "\"x\"",
        "[]",
        "[0]",
        "[[1]]",
        "{}",
        "1979-05-27",
        "(",
        ")",
        "[",
        "]",
        "\"",
        ",",
        ";",
        "=",
        "\n",
        "\0",
        "é",
        "NA",
        ".",
        "/",
        "^",
        "period",
        "log(0)",
        "1/0",
        "sqrt(-1)",
        "hidden = true\n",
        "stop = true\n",
    ];

    private static readonly Gen<(double Place, int Kind, double Other)[]> Edits = Gen.Select(
        Gen.Double.Unit,
        Gen.Int[0, 5],
        Gen.Double.Unit
    ).Array[1, 2];

    [Test]
    public void ModelFile([Values("bus", "participation-types", "search", "dynamic-participation", "store-rewards", "couples")] string name)
    {
        var text = Comment().Replace(File.ReadAllText(Files.Example(name)), "");
        var rows = string.Join('\n', File.ReadLines(Files.Example(name, "data.csv")).Take(12));
        AssertResultsOrRefusals(Edits.Cases(300).Select(edits => Mutate(text, edits)), mutant =>
        {
            var model = Model.Parse(mutant);
            Assert.That(LogLikelihood.Evaluate(model, model.Panel(rows), gradient: true).Value, Is.Not.NaN, mutant);
            SimulatedPanel.Draw(
                model,
                new()
                {
                    People = 3,
                    Periods = name == "couples" ? 1 : 2,
                    Seed = 1,
                }
            );
        });
    }

    [Test]
    public void TextPanel()
    {
        var model = Model.Parse(PanelFileTests.Text);
        AssertResultsOrRefusals(Edits.Cases(3000).Select(edits => Mutate(PanelFileTests.Rows, edits)), rows =>
            Assert.That(LogLikelihood.Evaluate(model, model.Panel(rows)).Value, Is.Not.NaN, rows)
        );
    }

    [Test]
    public void BinaryPanel([ValueSource(nameof(BinaryFiles))] string name) => MutateBinaryPanel(name, 200);

    [Test]
    [Category("Long")]
    public void BinaryPanel_ManyTimes([ValueSource(nameof(BinaryFiles))] string name) => MutateBinaryPanel(name, 20_000);

    [Test]
    public void ChainFile()
    {
        var text = Runs.ChainFileTests.RStan + "# Adaptation terminated\n-1,1\n-1,2\n-1,6\n";
        AssertResultsOrRefusals(Edits.Cases(2000).Select(edits => Mutate(text, edits)), mutant =>
            Diagnostics.ChainReader.ReadFile(new("chain", System.Text.Encoding.UTF8.GetBytes(mutant)))
        );
    }

    [TestCase("a", ".a", " = 1", 100_000, "limit of 32")]
    [TestCase("[a", "a", "]", 2000, "limit of 1,000")]
    [TestCase("a = [", "1,", "]", 600_000, "limit of 1,000,000")]
    [TestCase("a = ", "[", "", 100, "limit of 32")]
    public void HugeKeyOrList_IsRefusedBeforeParsing(string start, string repeated, string end, int times, string limit)
    {
        var text = $"title = \"\"\"[[\n# \"\"\"\n{start}{string.Concat(Enumerable.Repeat(repeated, times))}{end}";
        Assert.That(Files.Refusal(() => Model.Parse(text)), Does.Contain(":3: ").And.Contain(limit));
    }

    private static string[] BinaryFiles() =>
        ["110.dta", "114.dta", "117.dta", "119.dta", "notes.xlsx", "unpacked.xlsx", "parquet", "gzip", "zip"];

    private static void MutateBinaryPanel(string name, int cases)
    {
        var model = Model.Parse(PanelFileTests.Text);
        var valid = name switch
        {
            "zip" => FileFormTests.Archive(("panel.dta", PanelFileTests.Stored("114.dta"))),
            "unpacked.xlsx" => Unpacked(PanelFileTests.Stored("notes.xlsx")),
            _ => PanelFileTests.Stored(name),
        };
        void Evaluate((int Offset, byte Value) edit)
        {
            var bytes = valid.ToArray();
            bytes[edit.Offset] = edit.Value;
            LogLikelihood.Evaluate(model, Panel.Read(new("data", bytes), model));
        }

        // A checksum rightly refuses every edit but those in a header.
        var edits = Gen.Select(Gen.Int[0, valid.Length - 1], Gen.Byte).Cases(cases);
        AssertResultsOrRefusals(edits, Evaluate, minEvaluated: name is "gzip" or "zip" ? 0.005 : FairShare);
    }

    /// <summary>Without compression, an edit reaches the workbook's XML.</summary>
    private static byte[] Unpacked(byte[] workbook)
    {
        using var archive = new System.IO.Compression.ZipArchive(new MemoryStream(workbook));
        var parts = archive.Entries.Where(entry => !entry.FullName.Contains("theme"));
        return FileFormTests.Archive([.. parts.Select(entry => (entry.FullName, Input.SourceFile.Unpack("", entry.Open()).Bytes))]);
    }

    private static void AssertResultsOrRefusals<T>(IEnumerable<T> mutants, Action<T> use, double minEvaluated = FairShare)
    {
        var evaluated = 0;
        var refused = 0;
        var crashes = new List<string>();
        foreach (var mutant in mutants)
        {
            try
            {
                use(mutant);
                evaluated++;
            }
            catch (InputException)
            {
                refused++;
            }
            catch (Exception crash) when (crash is not AssertionException)
            {
                crashes.Add($"{crash}\n{mutant}");
            }
        }

        Assert.That(crashes, Is.Empty, string.Join("\n\n", crashes));
        Assert.That(evaluated, Is.AtLeast(minEvaluated * (evaluated + refused)), "mutants evaluated");
        Assert.That(refused, Is.AtLeast(FairShare * (evaluated + refused)), "mutants refused");
    }

    /// <summary>Half the edits change a value, since those get past the parser and reach the solver.</summary>
    private static string Mutate(string text, (double Place, int Kind, double Other)[] edits) => edits.Aggregate(text, (before, edit) =>
        {
            static T Pick<T>(IReadOnlyList<T> items, double share) => items[Math.Min(items.Count - 1, (int)(share * items.Count))];
            if (
                (
                    edit.Kind switch
                    {
                        0 => Line(),
                        1 or 2 => Word(),
                        _ => Number(),
                    }
                ).Matches(before)
                is not { Count: > 0 } pieces
            )
                return before;
            var piece = Pick(pieces, edit.Place);
            var replacement = edit.Kind switch
            {
                0 => edit.Other < 0.5 ? "" : Pick(pieces, 2 * edit.Other - 1).Value,
                1 => Pick(pieces, edit.Other).Value,
                _ => Pick(Tokens, edit.Kind < 4 ? edit.Other : edit.Other / 3),
            };
            return before[..piece.Index] + replacement + before[(piece.Index + piece.Length)..];
        });

    [GeneratedRegex("#.*")]
    private static partial Regex Comment();

    [GeneratedRegex(".+")]
    private static partial Regex Line();

    [GeneratedRegex(@"\w+|\S")]
    private static partial Regex Word();

    [GeneratedRegex(@"\b[0-9.]+")]
    private static partial Regex Number();
}
