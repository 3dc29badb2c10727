using Bayes.Data.Formats;
using Bayes.Formulas;
using Bayes.Input;
using Bayes.Models;

namespace Bayes.Data;

/// <summary>Makes the columns of <c>[columns]</c>, and works out functions of a person's rows, over all the file's rows.</summary>
internal sealed class ComputedColumns
{
    private readonly DataTable table;
    private readonly List<ColumnFormula> formulas = [];

    /// <summary>Each person's rows, or in a long file her rows for each alternative, in order and with their periods.</summary>
    private readonly Lazy<List<(int Row, int Period)[]>> series;

    public ComputedColumns(PanelFile file, Model model)
    {
        table = file.Table;
        series = new(() => Series(file, model));
        var errors = new InputErrors();
        errors.Each(model.Declaration.Columns, Define);
        errors.ThrowIfAny();
    }

    /// <summary>The file's columns whose numbers they use.</summary>
    public IEnumerable<int> NumericColumns => formulas.SelectMany(formula => formula.NumericColumns);

    public ColumnFormula Bind(Formula formula) => new(table, formula, this);

    /// <summary>Null unless the name is lag, first or mean. The function takes a quantity by row, and gives another.</summary>
    public Func<double[], double[]>? WithinPerson(string name)
    {
        double[] Apply(double[] values, Func<(int Row, int Period)[], Func<int, double>> ofSeries)
        {
            var results = Array.ConvertAll(values, _ => double.NaN);
            foreach (var rows in series.Value)
            {
                var at = ofSeries(rows);
                for (var i = 0; i < rows.Length; i++)
                    results[rows[i].Row] = at(i);
            }

            return results;
        }

        static Func<int, double> Constant(double value) => _ => value;
        return name switch
        {
            "lag" => values =>
                Apply(values, rows => i => i > 0 && rows[i - 1].Period == rows[i].Period - 1 ? values[rows[i - 1].Row] : double.NaN),
            "first" => values => Apply(values, rows => Constant(values[rows[0].Row])),
            "mean" => values =>
                Apply(values, rows =>
                    Constant(rows.Select(row => values[row.Row]).Where(value => !double.IsNaN(value)).DefaultIfEmpty(double.NaN).Average())
                ),
            _ => null,
        };
    }

    /// <summary>A file that has the column, but not those that it is made from, gives it as it stands. A simulated file is one.</summary>
    private bool Define(Declared<Formula> entry)
    {
        var exists = table.Header.Contains(entry.Name, StringComparer.OrdinalIgnoreCase);
        ColumnFormula formula;
        try
        {
            formula = Bind(entry.Value);
        }
        catch (InputException error) when (exists && error.IsUnknownName)
        {
            return false;
        }

        if (formula.Columns.Any(column => table.Header[column].Equals(entry.Name, StringComparison.OrdinalIgnoreCase)))
            throw entry.Error("is made from a column of its own name. Give the new one another.");
        formulas.Add(formula);
        table.Define(entry.Name, formula.Cells);
        return true;
    }

    /// <summary>A row with no person or no period is in nobody's series.</summary>
    private List<(int Row, int Period)[]> Series(PanelFile file, Model model)
    {
        var errors = new InputErrors();
        var keys = new RowKeys(file, model, errors);
        errors.ThrowIfAny();
        bool Has(int row, int column) => column < 0 || !table.IsMissing(row, column);
        var sorted = keys.Sort([
            .. Enumerable.Range(0, table.Rows).Where(row => Has(row, keys.PersonColumn) && Has(row, keys.PeriodColumn)),
        ]);
        var alternativeColumns = model.Data.Chosen is null ? [] : ChoiceColumns.Find(table, model);
        string Alternative(int row) => string.Join('\n', alternativeColumns.Select(column => table.Text(row, column).ToUpperInvariant()));
        return
        [
            .. sorted
                .Rows.Zip(sorted.Periods)
                .Index()
                .GroupBy(row => (sorted.Persons[row.Index], Alternative(row.Item.First)), row => row.Item)
                .Select(rows => rows.ToArray()),
        ];
    }
}
