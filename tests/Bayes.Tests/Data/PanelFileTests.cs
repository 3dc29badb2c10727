using System.Globalization;
using System.IO.Compression;
using System.Text;
using Bayes.Tests.Models;
using Parquet.Serialization;

namespace Bayes.Tests.Data;

/// <summary>One panel, saved in every way that users save it, gives one log likelihood or a refusal that names the cause.</summary>
public class PanelFileTests
{
    internal const string Text = BadInputTests.Valid + "moves = \"include\"\n[outcomes.bill]\nvalue = \"age\"\nerror = \"normal(100)\"\n";
    internal const string Rows =
        "person,period,age,choice,bill\nZoë,1,0,keep,0.25\nZoë,2,1,keep,\nZoë,3,2,renew,1234.5\nb,1,3,renew,-1.5\nb,2,0,keep,0.75\n";

    private static readonly Model Plain = Model.Parse(Text);
    private static readonly double Expected = Loglik(Rows);

    private static readonly Dictionary<string, Func<string, string>> Dialects = new()
    {
        ["tabs"] = rows => rows.Replace(',', '\t'),
        ["semicolons"] = rows => rows.Replace(',', ';'),
        ["decimal commas"] = rows => rows.Replace(',', ';').Replace('.', ','),
        ["Windows line ends"] = rows => rows.Replace("\n", "\r\n"),
        ["old Mac line ends"] = rows => rows.Replace('\n', '\r').TrimEnd(),
        ["title and empty rows"] = rows => "Engines, 2020\n\n" + rows.Replace("\nb,1", "\n,,,,\n\nb,1"),
        ["stray spaces"] = rows => rows.Replace(",", " , "),
        ["upper case"] = rows => rows.ToUpperInvariant(),
        ["write.csv"] = rows => string.Concat(Lines(rows).Select((line, row) => $"\"{(row > 0 ? row : "")}\",{line}\n")),
        ["write.table"] = rows => string.Concat(Lines(rows).Select((line, row) => row > 0 ? $"\"{row}\",{line}\n" : line + "\n")),
        ["unsorted"] = rows => string.Join('\n', Lines(rows).Take(1).Concat(Enumerable.Reverse(Lines(rows)[1..]))),
        ["1.0 for 1"] = rows => rows.Replace(",2,1,", ",2.0,1.0,"),
        ["NA"] = rows => rows.Replace(",\n", ",NA\n"),
        ["NaN"] = rows => rows.Replace(",\n", ",NaN\n"),
        ["a dot"] = rows => rows.Replace(",\n", ",.\n"),
        ["dates"] = rows => Dated(rows, "2020-01-31", "2020-02-29", "2020-03-31"),
        ["year-months"] = rows => Dated(rows, "2019-12", "2020-01", "2020-02"),
        ["year-months as numbers"] = rows => Dated(rows, "201912", "202001", "202002"),
        ["Stata's quarters"] = rows => Dated(rows, "2019q4", "2020q1", "2020q2"),
        ["weeks"] = rows => Dated(rows, "2020-01-20", "2020-01-27", "2020-02-03"),
    };

    public static IEnumerable<string> DialectNames => Dialects.Keys;

    [TestCaseSource(nameof(DialectNames))]
    public void Dialect(string name) => Assert.That(Loglik(Dialects[name](Rows)), Is.EqualTo(Expected).Within(1e-12));

    [Test]
    public void EncodingAndGzip([Values(65001, 1200, 1201, 1252)] int codePage, [Values] bool marked, [Values] bool zipped)
    {
        var encoding = CodePagesEncodingProvider.Instance.GetEncoding(codePage) ?? Encoding.GetEncoding(codePage);
        byte[] bytes = [.. marked ? encoding.GetPreamble() : [], .. encoding.GetBytes(Rows)];
        AssertIsThePanel(zipped ? Zip(bytes) : bytes);
    }

    [Test]
    public void BinaryFile([Values("117.dta", "118.dta", "119.dta", "sheets.xlsx", "parquet")] string name) =>
        AssertIsThePanel(Stored(name));

    [Test]
    public void BinaryFileCutShort([Values("118.dta", "sheets.xlsx", "parquet", "gzip")] string name) =>
        Assert.That(
            Files.Refusal(() => Read(Stored(name)[..(Stored(name).Length * 2 / 3)])),
            Does.Contain("damaged, encrypted or cut short")
        );

    [Test]
    public void Mroz_IsTheSameFromStataAndCsv()
    {
        static double From(string file) =>
            (double)Tool.Json("loglik", Files.Shared("reference", "mroz", "model.toml"), "--data", Files.Shared("data", file))["loglik"];
        Assert.That(From("mroz.dta"), Is.EqualTo(From("mroz.csv")).Within(1e-4));
    }

    [Test]
    public void Ambiguity_IsRefusedByName()
    {
        Assert.That(
            Files.Refusal(() => Loglik(Dated(Rows, "01/01/2020", "01/02/2020", "01/03/2020"))),
            Does.Contain("day or its month first")
        );
        Assert.That(
            Files.Refusal(() => Loglik("person;period;age;choice;bill\nb;1;0;keep;1,234\n")),
            Does.Contain("a decimal comma or a thousands separator")
        );
        Assert.That(Files.Refusal(() => Loglik(Rows.Replace("1234.5", "n/a?"))), Does.Contain("data.csv:4").And.Contain("n/a?"));
    }

    [Test]
    public void State_CanBeComputedFromColumns()
    {
        var model = Model.Parse(Text.Replace("initial = 0", "initial = 0\ncolumn = \"floor(days / 365)\""));
        var rows = Rows.Replace(",age,", ",days,")
            .Replace(",1,keep", ",729,keep")
            .Replace(",2,renew", ",730,renew")
            .Replace(",3,renew", ",1200,renew");
        Assert.That(LogLikelihood.Evaluate(model, model.Panel(rows)).Value, Is.EqualTo(Expected));
    }

    [Test]
    public void ModelFile_AsWindowsEditorsSaveIt([Values(65001, 1200, 1252)] int codePage)
    {
        using var scratch = new Scratch();
        var encoding = CodePagesEncodingProvider.Instance.GetEncoding(codePage) ?? Encoding.GetEncoding(codePage);
        File.WriteAllText(scratch["model.toml"], ("title = \"Café\"\n" + Text).Replace("\n", "\r\n"), encoding);
        var model = Model.Load(scratch["model.toml"]);
        Assert.That((model.Title, LogLikelihood.Evaluate(model, model.Panel(Rows)).Value), Is.EqualTo(("Café", Expected)));
    }

    [Test]
    public void EveryLocale_GivesTheSameOutput([Values("de_DE.UTF-8", "tr_TR.UTF-8", "sv_SE.UTF-8")] string locale)
    {
        object[] command = ["policy", Files.Example("bus"), "--set", "wear_cost=2.5", "--change", "subsidy=-0.5", "--periods", 3];
        Assert.That(
            Tool.Finish(Tool.Start(new Dictionary<string, string> { ["LC_ALL"] = locale }, command)).Out,
            Is.EqualTo(Tool.Succeed(command).Out)
        );
    }

    [Test]
    public void CallersCulture_ChangesNothing()
    {
        var before = CultureInfo.CurrentCulture;
        var odd = (CultureInfo)CultureInfo.InvariantCulture.Clone();
        odd.NumberFormat.NumberDecimalSeparator = ",";
        odd.NumberFormat.NumberGroupSeparator = ".";
        odd.NumberFormat.NegativeSign = "−";
        using var scratch = new Scratch();
        string Sample(string folder)
        {
            var model = Model.Parse(Text);
            Posterior.Sample(
                model,
                model.Panel(Rows),
                new()
                {
                    Seed = 1,
                    Draws = 50,
                    Warmup = 50,
                    Folder = scratch[folder],
                }
            );
            return Run.Open(scratch[folder]).Summary.ToTable(TableFormat.Csv);
        }

        var expected = Sample("plain");
        try
        {
            CultureInfo.CurrentCulture = odd;
            Assert.That(Sample("odd"), Is.EqualTo(expected));
        }
        finally
        {
            CultureInfo.CurrentCulture = before;
        }
    }

    internal static byte[] Stored(string name)
    {
        if (name is not ("parquet" or "gzip"))
            return File.ReadAllBytes(Path.Combine(Files.Root, "tests", "Bayes.Tests", "Data", "panels", name));
        using var stream = new MemoryStream();
        var rows = Lines(Rows)
            .Skip(1)
            .Select(line => line.Split(','))
            .Select(cells => new Row
            {
                Person = cells[0],
                Period = long.Parse(cells[1], null),
                Age = int.Parse(cells[2], null),
                Choice = cells[3],
                Bill = cells[4] == "" ? null : double.Parse(cells[4], CultureInfo.InvariantCulture),
            });
        ParquetSerializer.SerializeAsync(rows, stream).GetAwaiter().GetResult();
        return name == "gzip" ? Zip(Encoding.UTF8.GetBytes(Rows)) : stream.ToArray();
    }

    private static string[] Lines(string rows) => rows.TrimEnd().Split('\n');

    private static string Dated(string rows, params string[] dates) =>
        dates
            .Index()
            .Aggregate(rows, (text, date) =>
                text.Replace($"ë,{date.Index + 1},", $"ë,{date.Item},").Replace($"\nb,{date.Index + 1},", $"\nb,{date.Item},")
            );

    internal static byte[] Zip(byte[] bytes)
    {
        using var stream = new MemoryStream();
        using (var zip = new GZipStream(stream, CompressionLevel.Fastest))
            zip.Write(bytes);
        return stream.ToArray();
    }

    private static Panel Read(byte[] bytes) => Panel.Read(new("data", bytes), Plain);

    private static double Loglik(string rows) => LogLikelihood.Evaluate(Plain, Plain.Panel(rows)).Value;

    private static void AssertIsThePanel(byte[] bytes)
    {
        Assert.That(Read(bytes).Observations.PersonIds, Is.EquivalentTo(new[] { "Zoë", "b" }));
        Assert.That(LogLikelihood.Evaluate(Plain, Read(bytes)).Value, Is.EqualTo(Expected).Within(1e-12));
    }

    private sealed class Row
    {
        public string Person { get; set; }

        public long Period { get; set; }

        public int Age { get; set; }

        public string Choice { get; set; }

        public double? Bill { get; set; }
    }
}
