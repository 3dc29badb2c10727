using Bayes.Numerics;

namespace Bayes.Solving.Tabular;

/// <summary>
/// A plan for factoring Newton's matrix, I minus the derivative of a sweep. It exists only for problems small or sparse
/// enough that writing the chains' product out is cheaper than iterating.
/// </summary>
/// <param name="Pattern">The factors' pattern.</param>
/// <param name="CellMoves">The moves between cells that the chains allow.</param>
/// <param name="Positions">For each branch, then each row and cell move, where its term is stored.</param>
internal sealed record FactorizationPlan(SparsePattern Pattern, (int From, int To)[] CellMoves, int[][] Positions)
{
    public static FactorizationPlan? Plan(TabularProblem problem, double budget)
    {
        var layout = problem.Space.Layout;
        var rows = problem.Space.Size / problem.Space.Layout.Width;
        var chainMoves = problem
            .Rules.Chains.Select(chain =>
                Enumerable
                    .Range(0, chain.Matrix.Length)
                    .Select(cell => Math.DivRem(cell, chain.Size))
                    .Where(move => chain.Allows(move.Quotient, move.Remainder))
                    .ToList()
            )
            .ToList();
        var terms = chainMoves.Aggregate((double)rows * Math.Max(1, problem.Rules.Branches.Count), (product, moves) =>
            product * moves.Count
        );
        if (terms > Math.Min(budget, 1e7))
            return null;

        (int From, int To)[] cellMoves = [(0, 0)];
        foreach (var (chain, moves) in chainMoves.Index())
            cellMoves =
            [
                .. cellMoves.SelectMany(cells =>
                    moves.Select(move =>
                        (cells.From + layout.Strides[chain] * move.Quotient, cells.To + layout.Strides[chain] * move.Remainder)
                    )
                ),
            ];

        IEnumerable<(int Row, int Column)> Terms(int[] successors) =>
            Enumerable
                .Range(0, rows)
                .SelectMany(row => cellMoves.Select(move => (row * layout.Width + move.From, successors[row * layout.Width + move.To])));
        return SparsePattern.Analyse(problem.Space.Size, problem.Table.Successors.SelectMany(Terms), budget - terms) is { } pattern
            ? new(
                pattern,
                cellMoves,
                [
                    .. problem.Table.Successors.Select(successors =>
                        Terms(successors).Select(term => pattern.Position(term.Row, term.Column)).ToArray()
                    ),
                ]
            )
            : null;
    }
}
