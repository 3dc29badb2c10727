namespace Bayes.Data.Formats;

/// <summary>Some columns of a table as its format gives them, before notes are told from data.</summary>
/// <param name="indices">Which columns, in increasing order.</param>
internal sealed class TableCells(int[] indices)
{
    public int[] Indices => indices;

    /// <summary>One for each index.</summary>
    public DataColumn[] Columns { get; } = [.. indices.Select(_ => new DataColumn())];

    /// <summary>By row: its line, or its number in a format without lines.</summary>
    public List<int> Lines { get; } = [];

    /// <summary>By row, for those with too few or too many cells: how many, and whether it starts with a number as no note does.</summary>
    public Dictionary<int, (int Cells, bool StartsWithNumber)> Ragged { get; } = [];

    /// <summary>Each with the number of rows before it.</summary>
    public List<(int Row, string Text)> Comments { get; } = [];

    /// <summary>Cells that were read as missing, though the file does not say that they are.</summary>
    public List<InputException> Doubts { get; } = [];

    /// <summary>What the format cannot tell.</summary>
    public List<string> Notes { get; } = [];
}
