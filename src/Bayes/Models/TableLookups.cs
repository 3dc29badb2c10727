using System.Collections.Concurrent;
using Bayes.Formulas;

namespace Bayes.Models;

/// <summary>Enters the tables' columns into a scope, and remembers where formulas read them, to explain a missing key.</summary>
/// <remarks>A missing key gives NaN, which is harmless in a branch not taken. So it is looked for only once a formula fails.</remarks>
internal sealed class TableLookups
{
    /// <summary>Policies bind formulas again, on any thread.</summary>
    private readonly ConcurrentDictionary<(NameUse Use, TableDeclaration Table), bool> lookups = [];

    public void Declare(TableDeclaration table, Scope scope)
    {
        foreach (var column in table.Columns)
        {
            var values = Array.ConvertAll(column.Value, Expr.Constant);
            scope.DeclareColumn(column, use => Lookup(use, table, values));
        }
    }

    /// <summary>A sentence on a key that some formula asks for at a state, under some choice, and its table lacks; or null.</summary>
    public string? MissingKey(double[] state, double[] parameters, int choices)
    {
        var missing =
            from lookup in lookups.Keys
            let index = lookup.Use.Index!
            where index.Leaves(Op.Column).All(column => column < state.Length)
            where index.Leaves(Op.Parameter).All(parameter => parameter < parameters.Length)
            where (index.Uses & ~(Uses.Column | Uses.Choice | Uses.Parameter)) == Uses.None
            from choice in Enumerable.Range(0, index.Uses.HasFlag(Uses.Choice) ? choices : 1)
            let key = index.Given(choice).At(parameters, state)
            where !double.IsNaN(key) && !lookup.Table.Has(key)
            select $"Table {lookup.Table.Lacks(key)}, which '{lookup.Use.Name}' needs in {lookup.Use.Formula.Role}.";
        return missing.Min(StringComparer.Ordinal);
    }

    private Expr Lookup(NameUse use, TableDeclaration table, Expr[] values)
    {
        if (use.Index is not { } index)
            throw use.Error($"the column '{use.Name}' of table '{table.Name}' needs an index, as in {use.Name}[{table.KeyColumn}],");
        if (!index.IsConstant)
        {
            lookups[(use, table)] = true;
            return Expr.Pick(index, table.Keys, values);
        }

        return table.Has(index.Value)
            ? values[Array.BinarySearch(table.Keys, index.Value)]
            : throw use.Error($"table {table.Lacks(index.Value)}, but it is asked for");
    }
}
