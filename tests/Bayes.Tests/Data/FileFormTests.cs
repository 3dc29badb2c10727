using System.IO.Compression;
using Bayes.Input;
using ParquetSharp;
using static Bayes.Tests.Data.PanelFileTests;

namespace Bayes.Tests.Data;

/// <summary>The panel of <see cref="PanelFileTests"/> with labels, notes, wrappers and columns that it does not need.</summary>
public class FileFormTests
{
    private static readonly double Expected = Loglik(Text, Bytes(Rows));

    private static readonly Dictionary<string, Func<string[], IEnumerable<string>>> Layouts = new()
    {
        ["spaces"] = lines => lines.Select(line => "  " + (line.EndsWith(',') ? line + "NA" : line).Replace(",", " \t ")),
        ["row names and spaces"] = lines =>
            lines.Select((line, row) => (row > 0 ? $"{row} " : "") + (line.EndsWith(',') ? line + "NA" : line).Replace(',', ' ')),
        ["footnotes"] = lines => [.. lines, "", "Notes:", "Source: a survey, 2020", "\"* Made up\",,,,"],
        ["side notes"] = lines => [.. lines.Select((line, row) => line + (row == 2 ? ",,see 3" : ",,")), ",,,,,,and more"],
        ["typed note"] = lines => lines.Select((line, row) => row == 1 ? line + ",check this one" : line),
        ["unused quotes"] = lines => lines.Select((line, row) => line + (row == 0 ? ",size,size" : ",5\" disk,\"Big\" Joe")),
        ["unused lines"] = lines => lines.Select((line, row) => line + (row == 0 ? ",remark" : ",\"two\nlines\0\"")),
    };

    public static IEnumerable<string> LayoutNames => Layouts.Keys;

    [TestCaseSource(nameof(LayoutNames))]
    public void TextLayout(string name) =>
        Assert.That(Loglik(Text, Bytes(string.Join('\n', Layouts[name](Rows.TrimEnd().Split('\n'))))), Is.EqualTo(Expected));

    [TestCase("b,3", "has 2 cells")]
    [TestCase("b", "has 1 cells")]
    [TestCase("b,3,1,keep,1,234", "has 6 cells")]
    [TestCase("b,3,1,keep,\"1\nb,4,2,keep,1", "quotation mark")]
    [TestCase("Total,,6,,1234", "'period' is missing")]
    public void BrokenLastRow_IsNoFootnote(string row, string cause) =>
        Assert.That(Files.Refusal(() => Loglik(Text, Bytes(Rows + row))), Does.Contain("data:7").And.Contain(cause));

    [Test]
    public void UnusedColumn_ChangesNeitherEncodingNorDecimalMark()
    {
        byte[] bytes = [.. "person,period,age,choice,bill,codes\nZoë,1,0,keep,1.234,\"1,5\"\nb,1,0,keep,2,"u8, 0xe9];
        var data = Panel.Read(new("data", bytes), Model.Parse(Text)).Observations;
        Assert.That(data.PersonIds.Zip(data.Outcomes[0]), Is.EqualTo(new[] { ("b", 2), ("Zoë", 1.234) }));
    }

    [Test]
    public void SoundFile([Values("110.dta", "113.dta", "114.dta", "115.dta", "forms.dta", "notes.xlsx")] string name) =>
        Assert.That(Loglik(Text, Stored(name)), Is.EqualTo(Expected).Within(1e-12));

    [Test]
    public void StataDates_AreDates([Values("tw", "tm", "tq", "th", "tc")] string unit) =>
        Assert.That(Loglik(WithData($"period = \"{unit}\""), Stored("forms.dta")), Is.EqualTo(Expected).Within(1e-12));

    [Test]
    public void StataMonths_StayNumbersWhereTheModelCountsSo()
    {
        var model = Model.Parse("periods = [717, 723]\n" + WithData("period = \"tm\"\nwhere = \"tm >= 720\""));
        Assert.That(Panel.Read(new("data", Stored("forms.dta")), model).Observations.Periods, Is.EqualTo(new[] { 720, 720, 723 }));
    }

    [TestCase("initial = 0", "age_factor", "labels")]
    [TestCase("value = \"age\"", "bill_coded", "missing")]
    public void AmbiguousLabels_AreRefusedUntilTheKeySettlesThem(string line, string column, string reading)
    {
        string Using(string text) => text.Replace(line, $"{line}\ncolumn = \"{column}\"");
        Assert.That(Files.Refusal(() => Loglik(Using(Text), Stored("forms.dta"))), Does.Contain($"labelled.{column}"));
        Assert.That(Loglik(Using(WithData($"labelled.{column} = \"{reading}\"")), Stored("forms.dta")), Is.EqualTo(Expected).Within(1e-12));
    }

    [Test]
    public void ChoicesLabelledWithOtherCodes_AreRefusedUntilTheKeySettlesThem([Values("choice_swapped", "choice_mixed")] string column)
    {
        string Coded(string keys) =>
            WithData($"choice = \"{column}\"\n{keys}").Replace("keep]", "keep]\ncode = 0").Replace("renew]", "renew]\ncode = 1");
        Assert.That(Files.Refusal(() => Loglik(Coded(""), Stored("forms.dta"))), Does.Contain($"labelled.{column}"));
        Assert.That(Loglik(Coded($"labelled.{column} = \"labels\""), Stored("forms.dta")), Is.EqualTo(Expected).Within(1e-12));
    }

    [Test]
    public void TopCode_IsItsNumber() =>
        Assert.That(Loglik(Text.Replace("initial = 0", "initial = 0\ncolumn = \"age_top\""), Stored("forms.dta")), Is.EqualTo(Expected));

    [Test]
    public void RunOfTheFirstRelease_KeepsItsReadingWithAWarning()
    {
        var model = Model.Parse(WithData("period = \"tm\"").Replace("value = \"age\"", "value = \"age\"\ncolumn = \"bill_coded\""));
        var panel = Panel.Of(new(new("data", Stored("forms.dta")), model, isAsFirstReleased: true), model);
        Assert.That(panel.Observations.Periods, Is.EqualTo(new[] { 717, 720, 717, 720, 723 }));
        Assert.That(panel.Warnings, Has.One.Contains("may have misread").And.Contains("refused"));
    }

    [TestCase("failed.xlsx", "#DIV/0!")]
    [TestCase("uncalculated.xlsx", "cell E3 in column 'bill' has a formula with no stored value")]
    [TestCase("placeholder.xlsx", "cell E3 in column 'bill' has a formula with no stored value")]
    public void FormulaWithoutANumber_IsNotMissing(string name, string cause) =>
        Assert.That(Files.Refusal(() => Loglik(Text, Stored(name))), Does.Contain("data:3").And.Contain(cause));

    [Test]
    public void Archive_GivesItsOneTable()
    {
        var about = ("README.txt", Bytes("Columns\n\nperson, period, age, choice"));
        Assert.That(Loglik(Text, Archive(("a/panel.dta", Stored("118.dta")), ("__MACOSX/._panel", [0, 5]))), Is.EqualTo(Expected));
        Assert.That(Loglik(Text, Archive(about, ("panel.csv", Bytes(Rows)))), Is.EqualTo(Expected));
        Assert.That(Files.Refusal(() => Loglik(Text, Archive(("a.csv", Bytes(Rows)), ("b.csv", Bytes(Rows))))), Does.Contain("'b.csv'"));
    }

    [Test]
    public void OtherFormat_IsNamedAndNotCalledDamaged()
    {
        (byte[] Bytes, string Name)[] files =
        [
            (Archive(("mimetype", [1]), ("content.xml", [1])), ".ods"),
            (Archive(("xl/workbook.bin", [1])), ".xlsb"),
            (Bytes("$FL2@(#) SPSS DATA FILE\0"), "SPSS"),
            (Zip(Bytes("X\n\0\0\0\u0003")), "R data"),
            ([105, 2, 1, 0, 0, 0], "release 105"),
        ];
        foreach (var (bytes, name) in files)
            Assert.That(Files.Refusal(() => Loglik(Text, bytes)), Does.Contain(name).And.Contain("as CSV").And.Not.Contain("damaged"));
    }

    [Test]
    public void Parquet_OfEveryType([Values(ParquetDataPageVersion.V1, ParquetDataPageVersion.V2)] ParquetDataPageVersion pages)
    {
        Column[] columns =
        [
            new Column<string>("person"),
            new Column<DateTime>("period", LogicalType.Timestamp(isAdjustedToUtc: false, TimeUnit.Millis)),
            new Column<Half>("age"),
            new Column<int[]>("history"),
            new Column<string>("choice"),
            new Column<decimal?>("bill", LogicalType.Decimal(29, 2)),
        ];
        using var stream = new MemoryStream();
        using (
            var writer = new ParquetFileWriter(
                stream,
                columns,
                LogicalTypeFactory.Default,
                new WriterPropertiesBuilder().DataPageVersion(pages).Build(),
                leaveOpen: true
            )
        )
        {
            using var group = writer.AppendRowGroup();
            void Write<T>(params T[] values) => group.NextColumn().LogicalWriter<T>().WriteBatch(values);
            DateTime[] days = [new(1969, 12, 31, 23, 0, 0), new(1970, 1, 1), new(1970, 1, 2, 12, 0, 0)];
            Write("Zoë", "Zoë", "Zoë", "b", "b");
            Write([.. days, .. days[..2]]);
            Write((Half)0, (Half)1, (Half)2, (Half)3, (Half)0);
            Write<int[]>([1], [], [1, 2], null, [3]);
            Write("keep", "keep", "renew", "renew", "keep");
            Write<decimal?>(0.25m, null, 1234.5m, -1.5m, 0.75m);
        }

        Assert.That(Loglik(Text, stream.ToArray()), Is.EqualTo(Expected));
        Assert.That(Files.Refusal(() => Loglik(WithData("where = \"history > 0\""), stream.ToArray())), Does.Contain("holds a list"));
    }

    /// <summary>The values are those that Apache's repository documents for its files.</summary>
    [TestCase("float16_nonzeros_and_nans", "x", ",1,-2,NaN,0,-1,-0,2")]
    [TestCase("datapage_v2.snappy", "c", "2,3,4,5,2")]
    [TestCase("hadoop_lz4_compressed", "v11", "42,7.7,42.125,7.7")]
    [TestCase("int96_from_spark", "a", "2024-01-01,2024-01-01,9999-12-31,2024-12-30,")]
    public void ApachesOwnParquetFile(string name, string column, string start)
    {
        var source = SourceFile.Open(Files.Shared("data", "parquet", name + ".parquet"));
        var table = Bayes.Data.Formats.DataFile.Open(source, new([]));
        var index = table.Find(column);
        Assert.That(string.Join(',', Enumerable.Range(0, table.Rows).Select(row => table.Text(row, index))), Does.StartWith(start));
    }

    [TestCase("person == 'ZOË'", 3)]
    [TestCase("'b' != person and choice == 'keep'", 2)]
    [TestCase("region == 'south'", 2)]
    [TestCase("region == 1 and not missing(person)", 2)]
    [TestCase("tc >= '2020-01-06'", 3)]
    [TestCase("tc <= '2020-01'", 5)]
    [TestCase("tc == '2019'", 2)]
    [TestCase("tm > '2020q1'", 1)]
    [TestCase("tq < tc", 2)]
    [TestCase("bill_coded > 0", 3)]
    public void Where_ComparesTextAndDates(string test, int rows) =>
        Assert.That(Panel.Read(new("data", Stored("forms.dta")), Model.Parse(WithData($"where = \"{test}\""))).Rows, Is.EqualTo(rows));

    [TestCase("tc >= 2020-01-06", "not in quotes")]
    [TestCase("tc >= '01/06/2020'", "is not one")]
    [TestCase("age + 'b' > 0", "not compared with a column")]
    [TestCase("age_factor > 0", "labelled.age_factor")]
    public void Where_RefusesWhatIsUnclear(string test, string cause) =>
        Assert.That(Files.Refusal(() => Loglik(WithData($"where = \"{test}\""), Stored("forms.dta"))), Does.Contain(cause));

    [Test]
    public void SimulatedPanel_PassesATestOfTextAndDates()
    {
        var model = Model.Parse(WithData("where = \"region != 'north' and sex == 'f' and born > '1990-03'\""));
        Assert.That(
            SimulatedPanel
                .Draw(
                    model,
                    new()
                    {
                        People = 2,
                        Periods = 3,
                        Seed = 1,
                    }
                )
                .ToPanel()
                .Rows,
            Is.EqualTo(6)
        );
    }

    [TestCase("age.years", "age.years * 1")]
    [TestCase("age (years)", "`age (years)`")]
    public void AnyColumn_CanBeNamed(string header, string formula)
    {
        var text = Text.Replace("initial = 0", $"initial = 0\ncolumn = \"{formula}\"");
        Assert.That(Loglik(text, Bytes(Rows.Replace(",age,", $",{header},"))), Is.EqualTo(Expected));
    }

    [Test]
    public void LargeFile_IsReadFromTheDiskOnce([Values] bool zipped)
    {
        using var scratch = new Scratch();
        var wide = Bytes(Rows.Replace("\n", $",{new string('x', 900_000)}\n"));
        File.WriteAllBytes(scratch["wide"], zipped ? Zip(wide) : wide);
        var model = Model.Parse(Text);
        var panel = Panel.Load(scratch["wide"], model);
        Assert.That(panel.Source.Bytes.SequenceEqual(File.ReadAllBytes(scratch["wide"])));
        File.WriteAllText(scratch["wide"], "changed");
        Assert.That(LogLikelihood.Evaluate(model.With(("cost", 1)), panel).Value, Is.EqualTo(Expected));
        if (!zipped)
            Assert.That(Files.Refusal(() => _ = panel.Source.Hash), Does.Contain("changed while it was in use"));
    }

    [TestCase(21, false)]
    [TestCase(3, true)]
    public void RoundingToAGrid_IsMeasured(int points, bool warns)
    {
        var model = Model.Parse(
            $"discount = 0.9\nstates.z.ar1 = {{ persistence = 0, sd = 1, points = {points} }}\n"
                + "choices = { a.utility = \"z\", b.utility = 0 }"
        );
        var panel = model.Panel("person,period,z,choice\n1,1,1,a\n1,2,-1,b\n");
        var remark = warns ? "by 1 in root mean square" : "by 0.1 in root mean square";
        Assert.That(warns ? panel.Warnings : panel.Notes, Has.One.Contains(remark));
    }

    private static string WithData(string keys) => Text.Replace("[data]", $"[data]\n{keys}");

    private static byte[] Bytes(string text) => System.Text.Encoding.UTF8.GetBytes(text);

    private static double Loglik(string text, byte[] bytes)
    {
        var model = Model.Parse(text);
        return LogLikelihood.Evaluate(model, Panel.Read(new("data", bytes), model)).Value;
    }

    internal static byte[] Archive(params (string Name, byte[] Bytes)[] files)
    {
        using var stream = new MemoryStream();
        using (var archive = new ZipArchive(stream, ZipArchiveMode.Create))
        {
            foreach (var (name, bytes) in files)
            {
                using var entry = archive.CreateEntry(name, CompressionLevel.NoCompression).Open();
                entry.Write(bytes);
            }
        }

        return stream.ToArray();
    }
}
