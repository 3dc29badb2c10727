using System.Collections.Concurrent;
using Bayes.Mcmc;
using Bayes.Numerics;

namespace Bayes.Formulas;

/// <summary>Columns of numbers for formulas to run over, which never change. Safe to share between threads.</summary>
internal sealed class Table(int rows, double[][] columns)
{
    private readonly ConcurrentDictionary<Expr, double[]> computed = [];

    /// <summary>One row and no columns: for formulas of parameters alone.</summary>
    public static Table Scalar { get; } = new(1, []);

    /// <summary>Zeros, for a caller that fills them itself and runs only plain programs over them.</summary>
    public static Table Blank(int rows, int columns) => new(rows, [.. Enumerable.Range(0, columns).Select(_ => new double[rows])]);

    public static Table Of(IReadOnlyList<double[]> rows, int columns) =>
        new(rows.Count, [.. Enumerable.Range(0, columns).Select(column => rows.Select(row => row[column]).ToArray())]);

    public int Rows => rows;

    public double[][] Columns => columns;

    /// <summary>A copy of one row.</summary>
    public double[] Row(int row) => Array.ConvertAll(columns, column => column[row]);

    /// <summary>A hash of a sample of the rows, for a solution of some size that is laid out by them.</summary>
    public ulong Signature(int size) =>
        columns
            .SelectMany(column => column.Where((_, row) => row % (1 + size / 5000) == 0))
            .Aggregate((ulong)size, (hash, value) => RandomStream.Scramble(hash + BitConverter.SingleToUInt32Bits((float)value)));

    public Table Select(int[] chosen) => new(chosen.Length, [.. columns.Select(column => Array.ConvertAll(chosen, row => column[row]))]);

    /// <summary>A formula free of parameters, computed once and kept. The caller must not change the result.</summary>
    public double[] Fixed(Expr formula) =>
        formula.Op == Op.Column ? columns[formula.Index] : computed.GetOrAdd(formula, _ => Evaluate(formula, []));

    /// <summary>A formula at every row, with nothing kept.</summary>
    public double[] Evaluate(Expr formula, ReadOnlySpan<double> parameters)
    {
        var program = new BlockProgram(this, [formula], BlockMode.Plain);
        var result = new double[rows];
        program.Load(parameters);
        foreach (var block in new Blocks(0, rows))
        {
            program.Run(block);
            program.Output(0, block).CopyTo(block.Of(result));
        }

        return result;
    }
}
