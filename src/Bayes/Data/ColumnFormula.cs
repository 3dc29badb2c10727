using Bayes.Data.Formats;
using Bayes.Formulas;

namespace Bayes.Data;

/// <summary>A formula over a data file's columns, evaluated at some of its rows.</summary>
internal sealed class ColumnFormula
{
    private readonly DataTable table;
    private readonly List<int> usedColumns = [];
    private readonly Expr value;

    public ColumnFormula(DataTable table, Formula formula)
    {
        this.table = table;
        value = FormulaParser.Parse(formula, use =>
        {
            var column = table.Find(use.Name);
            if (column < 0 || use.Index is not null)
                throw use.Unknown(table.Header);
            usedColumns.Add(column);
            return Expr.Column(usedColumns.Count - 1);
        });
    }

    /// <summary>One column as it stands.</summary>
    public ColumnFormula(DataTable table, int column)
    {
        this.table = table;
        usedColumns = [column];
        value = Expr.Column(0);
    }

    public double[] At(int[] rows)
    {
        double[][] columns = [.. usedColumns.Select(column => Array.ConvertAll(rows, row => table.Number(row, column)))];
        return new Table(rows.Length, columns).Evaluate(value, []);
    }

    /// <summary>Why it has no value at a row.</summary>
    public string Problem(int row) =>
        usedColumns
            .Where(column => !double.IsFinite(table.Number(row, column)))
            .Select(column => table.Problem(row, column))
            .FirstOrDefault("its formula is undefined there");
}
