using System.IO.Compression;
using ParquetSharp;

namespace Bayes.Benchmarks;

/// <summary>The memory that a likelihood takes on files of ten million cells, of which the model uses four columns.</summary>
internal static class WideFiles
{
    private const int Cells = 10_000_000;
    private const int Periods = 20;
    private const string Model = """
        discount = 0.9
        parameters.cost = "normal(2, 5)"
        states.age = { range = [0, 19], next = "min(if(renew, 0, age) + 1, 19)" }
        choices.keep = { utility = "-0.5 * age", code = 0 }
        choices.renew = { utility = "-cost", code = 1 }
        """;

    private static readonly string[] Used = ["person", "period", "age", "choice"];

    public static TextTable Table()
    {
        var model = Path.Combine(Cases.Work, "wide.toml");
        File.WriteAllText(model, Model);
        (string Kind, Action<Stream, int, int> Write, int Rows, int Columns)[] files =
        [
            ("CSV", Csv, Periods, 4),
            ("CSV", Csv, Cells / 200, 200),
            ("CSV, gzipped", Gzip, Cells / 200, 200),
            ("Stata", Stata, Cells / 200, 200),
            ("Parquet", Parquet, Cells / 200, 200),
            ("Excel", Excel, Cells / 200, 200),
            ("CSV", Csv, Cells / 20, 20),
            ("CSV", Csv, Cells / 4, 4),
        ];
        Cell[] Row((string Kind, Action<Stream, int, int> Write, int Rows, int Columns) file)
        {
            var path = Path.Combine(Cases.Work, "wide.data");
            using (var stream = File.Create(path))
                file.Write(stream, file.Rows, file.Columns);
            var run = Measured.Run("loglik", model, "--data", path);
            var inUse = 8e-6 * file.Rows * Used.Length;
            var size = new FileInfo(path).Length / 1e6;
            File.Delete(path);
            return
            [
                file.Kind,
                new(file.Rows, 0),
                new(file.Columns, 0),
                new(size, 0),
                new(inUse, 1),
                new(run.Megabytes, 0),
                new(run.Seconds, 1),
            ];
        }

        return new(["file", "rows", "columns", "MB on disk", "MB in use, at 8 bytes a cell", "peak MB", "s"], [.. files.Select(Row)]);
    }

    private static string Name(int column) => column < Used.Length ? Used[column] : $"x{column}";

    /// <summary>Everyone renews in every fifth period.</summary>
    private static double Value(int row, int column) =>
        column switch
        {
            0 => row / Periods,
            1 => row % Periods + 1,
            2 => row % 5 + 1,
            3 => row % 5 == 4 ? 1 : 0,
            _ => (row * 7919L + column * 104_729L) % 1_000_003 / 1e4,
        };

    private static IEnumerable<string> Texts(int row, int columns) =>
        Enumerable.Range(0, columns).Select(column => row < 0 ? Name(column) : FormattableString.Invariant($"{Value(row, column)}"));

    private static void Csv(Stream stream, int rows, int columns)
    {
        using var writer = new StreamWriter(stream);
        for (var row = -1; row < rows; row++)
            writer.WriteLine(string.Join(',', Texts(row, columns)));
    }

    private static void Gzip(Stream stream, int rows, int columns) => Csv(new GZipStream(stream, CompressionLevel.Fastest), rows, columns);

    /// <summary>Release 114, with every variable a double, and no formats or labels.</summary>
    private static void Stata(Stream stream, int rows, int columns)
    {
        using var writer = new BinaryWriter(stream);
        writer.Write([114, 2, 1, 0, .. BitConverter.GetBytes((short)columns), .. BitConverter.GetBytes(rows), .. new byte[81 + 18]]);
        writer.Write(Enumerable.Repeat((byte)255, columns).ToArray());
        writer.Write(System.Text.Encoding.ASCII.GetBytes(string.Concat(Texts(-1, columns).Select(name => name.PadRight(33, '\0')))));
        writer.Write(new byte[2 * (columns + 1) + (49 + 33 + 81) * columns + 5]);
        for (var cell = 0; cell < rows * columns; cell++)
            writer.Write(Value(cell / columns, cell % columns));
    }

    private static void Parquet(Stream stream, int rows, int columns)
    {
        using var writer = new ParquetFileWriter(stream, [.. Texts(-1, columns).Select(name => new Column<double>(name))]);
        using var group = writer.AppendRowGroup();
        for (var column = 0; column < columns; column++)
        {
            using var values = group.NextColumn().LogicalWriter<double>();
            values.WriteBatch([.. Enumerable.Range(0, rows).Select(row => Value(row, column))]);
        }
    }

    private static void Excel(Stream stream, int rows, int columns)
    {
        const string Schemas = "http://schemas.openxmlformats.org";
        const string Main = $"xmlns='{Schemas}/spreadsheetml/2006/main'";
        using var archive = new ZipArchive(stream, ZipArchiveMode.Create);
        void Part(string name, params IEnumerable<string> pieces)
        {
            using var writer = new StreamWriter(archive.CreateEntry(name, CompressionLevel.Fastest).Open());
            foreach (var piece in pieces)
                writer.Write(piece);
        }

        static string Cell(string text) => text[0] > '9' ? $"<c t='inlineStr'><is><t>{text}</t></is></c>" : $"<c><v>{text}</v></c>";
        var lines = Enumerable.Range(-1, rows + 1).Select(row => $"<row>{string.Concat(Texts(row, columns).Select(Cell))}</row>");
        Part("xl/worksheets/sheet1.xml", lines.Prepend($"<worksheet {Main}><sheetData>").Append("</sheetData></worksheet>"));
        Part(
            "xl/workbook.xml",
            $"<workbook {Main} xmlns:r='{Schemas}/officeDocument/2006/relationships'>",
            "<sheets><sheet name='Panel' sheetId='1' r:id='a'/></sheets></workbook>"
        );
        Part(
            "xl/_rels/workbook.xml.rels",
            $"<Relationships xmlns='{Schemas}/package/2006/relationships'>",
            "<Relationship Id='a' Target='worksheets/sheet1.xml'/></Relationships>"
        );
    }
}
