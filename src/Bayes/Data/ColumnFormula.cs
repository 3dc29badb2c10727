using System.Text.RegularExpressions;
using Bayes.Data.Formats;
using Bayes.Formulas;
using Bayes.Output;

namespace Bayes.Data;

/// <summary>A formula over a data file's columns, evaluated at some of its rows.</summary>
internal sealed partial class ColumnFormula : IFormulaExtension
{
    private readonly DataTable table;
    private readonly Expr value;
    private readonly ComputedColumns? computed;

    /// <summary>By the index of an <see cref="Expr.Column"/>.</summary>
    private readonly List<Operand> operands = [];

    public ColumnFormula(DataTable table, Formula formula, ComputedColumns computed)
    {
        this.table = table;
        this.computed = computed;
        if (UnquotedDate().Matches(formula.Text).Select(match => match.Groups["date"]).FirstOrDefault(group => group.Success) is { } date)
            throw formula.Error(date.Index, "a date is not in quotes", $"Write '{date.Value}'.");
        value = FormulaParser.Parse(formula, Resolve, this);
    }

    /// <summary>One column as it stands.</summary>
    public ColumnFormula(DataTable table, int column)
    {
        this.table = table;
        value = Plain(column);
    }

    /// <summary>The columns whose numbers it uses.</summary>
    public IEnumerable<int> NumericColumns => Used.Where(operand => operand.IsNumeric).SelectMany(operand => operand.Columns).Distinct();

    public IEnumerable<int> Columns => Used.SelectMany(operand => operand.Columns);

    private IEnumerable<Operand> Used => OperandsOf(value);

    private int[] AllRows => [.. Enumerable.Range(0, table.Rows)];

    public double[] At(int[] rows) => Operands(value, rows).Evaluate(value, []);

    /// <summary>
    /// Its text in every row. It is blank where something that it needs is missing, and says so where it is otherwise undefined.
    /// </summary>
    public IEnumerable<string> Cells()
    {
        var inputs = Operands(value, AllRows);
        var used = value.Leaves(Op.Column).ToList();
        foreach (var (row, number) in inputs.Evaluate(value, []).Index())
        {
            var undefined = double.IsNaN(number) ? used.FindAll(index => double.IsNaN(inputs.Columns[index][row])) : null;
            var unreadable = undefined
                ?.Where(index => operands[index].IsPlain)
                .Select(index => operands[index].Columns[0])
                .Where(column => !table.IsMissing(row, column));
            yield return undefined is null ? Csv.Number(number)
            : undefined is [] ? "undefined"
            : unreadable!.Select(column => table.Text(row, column)).FirstOrDefault("");
        }
    }

    /// <summary>Why it has no value at a row.</summary>
    public string Problem(int row)
    {
        var failed = Used.FirstOrDefault(operand => !double.IsFinite(operand.At([row])[0]))?.Columns ?? [];
        foreach (
            var column in failed
                .OrderBy(column => !table.IsMissing(row, column))
                .Where(column => !double.IsFinite(table.Number(row, column)))
        )
            return table.Problem(row, column) + (table.IsMissing(row, column) ? "" : " (a date or text is compared with text in quotes)");
        return "its formula is undefined there";
    }

    Expr IFormulaExtension.Text(NameUse literal) => Add(new([], _ => []) { Literal = literal });

    Expr? IFormulaExtension.Difference(Expr left, Expr right) =>
        (OperandOf(left), OperandOf(right)) switch
        {
            ({ IsPlain: true, Columns: [var column] }, { Literal: { } text }) => WithText(column, text),
            ({ Literal: { } text }, { IsPlain: true, Columns: [var column] }) => -WithText(column, text),
            ({ IsPlain: true, Columns: [var column] }, { IsPlain: true, Columns: [var other] }) => Add(
                new([column, other], rows => CellComparison.WithColumn(table, rows, column, other)) { IsNumeric = true }
            ),
            _ => null,
        };

    Expr? IFormulaExtension.Call(NameUse function, List<Expr> arguments)
    {
        if (computed?.WithinPerson(function.Name) is { } withinPerson)
        {
            var argument = arguments is [var single]
                ? single
                : throw function.Error($"'{function.Name}' takes 1 argument but is given {arguments.Count}");
            var byRow = new Lazy<double[]>(() => withinPerson(Operands(argument, AllRows).Evaluate(argument, [])));
            int[] columns = [.. OperandsOf(argument).Where(operand => operand.IsNumeric).SelectMany(operand => operand.Columns)];
            return Add(new(columns, rows => Array.ConvertAll(rows, row => byRow.Value[row])) { IsNumeric = true });
        }

        if (function.Name != "missing" || arguments is not [var only] || OperandOf(only) is not { IsPlain: true, Columns: [var column] })
            return null;
        return Add(new([column], rows =>
            {
                var isText = CellComparison.IsText(table, column);
                return Array.ConvertAll(rows, row =>
                    (isText ? table.IsMissing(row, column) : double.IsNaN(table.Number(row, column))) ? 1.0 : 0
                );
            }));
    }

    /// <summary>Such a date would be read as a subtraction. Text in quotes is matched so as to be passed over.</summary>
    [GeneratedRegex(@"'[^']*'|""[^""]*""|\x60[^\x60]*\x60|\b(?<date>(1[89]|20)[0-9]{2}-([0-9]{2}-[0-9]{2}|0[1-9]))\b")]
    private static partial Regex UnquotedDate();

    private IEnumerable<Operand> OperandsOf(Expr formula) => formula.Leaves(Op.Column).Select(index => operands[index]);

    /// <summary>What a formula reads, at some rows.</summary>
    private Table Operands(Expr formula, int[] rows)
    {
        var used = OperandsOf(formula).ToHashSet();
        if (used.Select(operand => operand.Literal).OfType<NameUse>().FirstOrDefault() is { } stray)
            throw stray.Error("text in quotes is not compared with a column", "To name a column, put it in backticks.");
        return new(rows.Length, [.. operands.Select(operand => used.Contains(operand) ? operand.At(rows) : [])]);
    }

    private Expr Resolve(NameUse use) =>
        table.Find(use.Name) is >= 0 and var column && use.Index is null
            ? Plain(column)
            : throw use.Unknown(table.Header.Where(name => name != ""));

    private Expr Plain(int column) =>
        Add(new([column], rows => Array.ConvertAll(rows, row => table.Number(row, column))) { IsPlain = true, IsNumeric = true });

    private Expr WithText(int column, NameUse text) => Add(new([column], rows => CellComparison.WithText(table, rows, column, text)));

    private Operand? OperandOf(Expr formula) => formula.Op == Op.Column ? operands[formula.Index] : null;

    private Expr Add(Operand operand)
    {
        operands.Add(operand);
        return Expr.Column(operands.Count - 1);
    }

    /// <summary>Something that the formula reads: the columns that it comes from, and its numbers at some rows.</summary>
    private sealed record Operand(int[] Columns, Func<int[], double[]> At)
    {
        /// <summary>Whether it is a column as it stands.</summary>
        public bool IsPlain { get; init; }

        public bool IsNumeric { get; init; }

        /// <summary>If it is text in quotes, which has no numbers.</summary>
        public NameUse? Literal { get; init; }
    }
}
