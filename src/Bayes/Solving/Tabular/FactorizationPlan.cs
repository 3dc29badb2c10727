using Bayes.Models;
using Bayes.Numerics;

namespace Bayes.Solving.Tabular;

/// <summary>
/// A plan for factoring Newton's matrix, I - ∂T/∂V. It exists only for problems small or sparse
/// enough that writing the chains' product out is cheaper than iterating.
/// </summary>
/// <param name="Pattern">The factors' pattern.</param>
/// <param name="CellMoves">The moves between cells that the chains allow.</param>
/// <param name="Positions">For each branch, then each row and cell move, where its term is stored.</param>
internal sealed record FactorizationPlan(SparsePattern Pattern, (int From, int To)[] CellMoves, int[][] Positions)
{
    private const double MaxTerms = 1e7;

    /// <summary>Null if assembling and factoring would take more multiply-adds than the budget, or if the moves are shared.</summary>
    public static FactorizationPlan? Plan(TabularProblem problem, double budget)
    {
        if (problem.SharedMoves is not null)
            return null;
        var layout = problem.Space.Layout;
        var rows = problem.Space.Size / layout.Width;
        if (problem.Rules.Chains.Any(chain => chain.IsIndependent && (double)rows * chain.Size * chain.Size > MaxTerms))
            return null;
        var chainMoves = problem.Rules.Chains.Select(AllowedMoves).ToList();
        var terms = (double)rows * Math.Max(1, problem.Rules.Branches.Count);
        foreach (var moves in chainMoves)
            terms *= moves.Count;
        if (terms > Math.Min(budget, MaxTerms))
            return null;

        var cellMoves = CrossMoves(chainMoves, layout.Strides);
        IEnumerable<(int Row, int Column)> Terms(int[] successors) =>
            Enumerable
                .Range(0, rows)
                .SelectMany(row => cellMoves.Select(move => (row * layout.Width + move.From, successors[row * layout.Width + move.To])));
        var branches = problem.Table.Successors;
        if (SparsePattern.Analyse(problem.Space.Size, branches.SelectMany(Terms), budget - terms) is not { } pattern)
            return null;

        int[] PositionsOf(int[] successors) => [.. Terms(successors).Select(term => pattern.Position(term.Row, term.Column))];
        return new(pattern, cellMoves, Array.ConvertAll(branches, PositionsOf));
    }

    private static List<(int From, int To)> AllowedMoves(MarkovChain chain) =>
        [
            .. Enumerable
                .Range(0, chain.Size * chain.Size)
                .Select(entry => Math.DivRem(entry, chain.Size))
                .Where(move => chain.Allows(move.Quotient, move.Remainder)),
        ];

    /// <summary>Every combination of one move of each chain, as a move between cells.</summary>
    private static (int From, int To)[] CrossMoves(List<List<(int From, int To)>> chainMoves, int[] strides)
    {
        (int From, int To)[] cellMoves = [(0, 0)];
        foreach (var (moves, stride) in chainMoves.Zip(strides))
            cellMoves = [.. from cell in cellMoves from move in moves select (cell.From + stride * move.From, cell.To + stride * move.To)];
        return cellMoves;
    }
}
