using System.Globalization;
using System.IO.Compression;
using System.Xml;
using System.Xml.Linq;
using Bayes.Input;

namespace Bayes.Data.Formats;

/// <summary>
/// Finds the cells of an .xlsx sheet whose formulas failed or were never calculated. ExcelDataReader gives both as blanks, which would
/// pass for missing values.
/// </summary>
internal sealed class SheetFormulas
{
    private readonly int[] columns;

    /// <summary>Formulas in the columns read that store 0, and whether any formula on the sheet stores something else.</summary>
    private readonly List<(int Line, int Column)> zeros = [];
    private bool hasOtherResults;

    /// <param name="stream">The workbook.</param>
    /// <param name="sheetName">The sheet.</param>
    /// <param name="columns">Those to look in, from 0, in increasing order.</param>
    public SheetFormulas(Stream stream, string sheetName, int[] columns)
    {
        this.columns = columns;
        using var archive = new ZipArchive(stream, ZipArchiveMode.Read, leaveOpen: true);
        XmlReader Open(string name)
        {
            var entry = archive.Entries.First(part => part.FullName.Replace('\\', '/').Equals(name, StringComparison.OrdinalIgnoreCase));
            return XmlReader.Create(entry.Open(), new() { CloseInput = true });
        }

        List<XElement> Elements(string name)
        {
            using var part = Open(name);
            return [.. XDocument.Load(part).Descendants()];
        }

        var workbook = Elements("xl/workbook.xml");
        var id = Attribute(workbook.First(element => element.Name.LocalName == "sheet" && Attribute(element, "name") == sheetName), "id");
        var target = Attribute(Elements("xl/_rels/workbook.xml.rels").First(element => Attribute(element, "Id") == id), "Target")!;
        using var sheet = Open(target is ['/', .. var fromRoot] ? fromRoot : $"xl/{target}");
        ReadCells(sheet);

        // XlsxWriter stores 0 for every formula, and asks for them all to be calculated when the file is opened.
        if (!hasOtherResults && workbook.Exists(element => Attribute(element, "fullCalcOnLoad") is "1" or "true"))
            Uncalculated.AddRange(zeros);
    }

    /// <summary>By line and column: a code such as #DIV/0!.</summary>
    public Dictionary<(int Line, int Column), string> Failures { get; } = [];

    /// <summary>The lines with such a code in any column.</summary>
    public HashSet<int> FailedLines { get; } = [];

    public List<(int Line, int Column)> Uncalculated { get; } = [];

    /// <summary>Such as F2. A is column 0, Z is 25 and AA is 26.</summary>
    public static string Name((int Line, int Column) cell)
    {
        var letters = "";
        for (var number = cell.Column + 1; number > 0; number = (number - 1) / 26)
            letters = (char)('A' + (number - 1) % 26) + letters;
        return letters + Wording.Show(cell.Line);
    }

    private static int ColumnOf(string name) =>
        name.TakeWhile(char.IsAsciiLetter).Aggregate(0, (sum, letter) => 26 * sum + letter - 'A' + 1) - 1;

    /// <summary>Names are matched whatever their namespace, which differs between the strict and the usual format.</summary>
    private static string? Attribute(XElement element, string name) =>
        element.Attributes().FirstOrDefault(attribute => attribute.Name.LocalName == name)?.Value;

    /// <summary>A row or a cell that does not give its place follows the one before.</summary>
    private void ReadCells(XmlReader sheet)
    {
        var line = 0;
        var column = -1;
        while (sheet.Read())
        {
            if (sheet is { NodeType: XmlNodeType.Element, LocalName: "row" })
            {
                line = sheet.GetAttribute("r") is { } number ? int.Parse(number, CultureInfo.InvariantCulture) : line + 1;
                column = -1;
            }
            else if (sheet is { NodeType: XmlNodeType.Element, LocalName: "c" })
            {
                column = sheet.GetAttribute("r") is { } name ? ColumnOf(name) : column + 1;
                ReadCell(sheet, (line, column));
            }
        }
    }

    private void ReadCell(XmlReader sheet, (int Line, int Column) cell)
    {
        var type = sheet.GetAttribute("t");
        var depth = sheet.Depth;
        var isEmpty = sheet.IsEmptyElement;
        var hasFormula = false;
        string? value = null;
        var isValue = false;
        while (!isEmpty && sheet.Read() && sheet.Depth > depth)
        {
            if (sheet.NodeType == XmlNodeType.Element && sheet.Depth == depth + 1)
            {
                hasFormula |= sheet.LocalName == "f";
                isValue = sheet.LocalName is "v" or "is";
                value = isValue ? "" : value;
            }
            else if (sheet.NodeType == XmlNodeType.Text && isValue && (hasFormula || type == "e"))
            {
                value = sheet.Value;
            }
        }

        hasOtherResults |= hasFormula && value != "0";
        if (type == "e")
            FailedLines.Add(cell.Line);
        if (Array.BinarySearch(columns, cell.Column) < 0)
            return;

        // A formula can give empty text, which is stored with the type of a text.
        if (type == "e")
            Failures[cell] = value is null or "" ? "#ERROR!" : value;
        else if (hasFormula && (value is null || (value == "" && type is null or "n")))
            Uncalculated.Add(cell);
        else if (hasFormula && value == "0")
            zeros.Add(cell);
    }
}
