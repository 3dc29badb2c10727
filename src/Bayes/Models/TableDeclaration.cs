using Bayes.Input;

namespace Bayes.Models;

/// <summary>An entry of <c>[tables]</c>, with its file read.</summary>
/// <param name="Origin">Where it is declared.</param>
/// <param name="Source">The file.</param>
/// <param name="KeyColumn">The name of the key's column.</param>
/// <param name="Keys">Whole numbers, in increasing order.</param>
/// <param name="Columns">Each one's values, in the order of the keys.</param>
internal sealed record TableDeclaration(Origin Origin, SourceFile Source, string KeyColumn, double[] Keys, Declared<double[]>[] Columns)
    : Declaration(Origin)
{
    public bool Has(double key) => Array.BinarySearch(Keys, key) >= 0;

    /// <summary>The words for a key that it lacks.</summary>
    public string Lacks(double key) => $"'{Name}' has no row whose {KeyColumn} is {Wording.Show(key)}";
}
