using Bayes.Data.Formats;
using Bayes.Formulas;

namespace Bayes.Data;

/// <summary>A formula over a data file's columns, worked out at some of its rows.</summary>
internal sealed class ColumnFormula
{
    private readonly DataTable table;
    private readonly List<int> used = [];
    private readonly Expr value;

    public ColumnFormula(DataTable table, Formula formula)
    {
        this.table = table;
        value = FormulaParser.Parse(formula, use =>
        {
            used.Add(table.Find(use.Name) is >= 0 and var column && use.Index is null ? column : throw use.Unknown(table.Header));
            return Expr.Column(used.Count - 1);
        });
    }

    /// <summary>One column as it stands.</summary>
    public ColumnFormula(DataTable table, int column)
    {
        this.table = table;
        used = [column];
        value = Expr.Column(0);
    }

    public double[] At(int[] rows) =>
        new Table(rows.Length, [.. used.Select(column => Array.ConvertAll(rows, row => table.Number(row, column)))]).Evaluate(value, []);

    /// <summary>Why it has no value at a row.</summary>
    public string Problem(int row) =>
        used.Where(column => !double.IsFinite(table.Number(row, column)))
            .Select(column => table.Problem(row, column))
            .FirstOrDefault("its formula is undefined there");
}
