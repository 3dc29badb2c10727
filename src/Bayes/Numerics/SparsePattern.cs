namespace Bayes.Numerics;

/// <summary>
/// The pattern of the LU factors of a sparse matrix, pivoting on the diagonal in Markowitz's order. Diagonal pivots are
/// stable for a diagonally dominant matrix, such as I - βP with P stochastic and β below 1.
/// </summary>
/// <remarks>
/// Eliminating a pivot with r other entries in its row and c in its column takes r c multiply-adds, and fills in at most as many
/// entries. Each step takes the pivot for which r c is least (Markowitz 1957).
/// </remarks>
internal sealed class SparsePattern
{
    private SparsePattern(int[] order, List<int>[] filled)
    {
        Order = order;
        Rank = new int[order.Length];
        Starts = new int[order.Length + 1];
        Diagonals = new int[order.Length];
        for (var rank = 0; rank < order.Length; rank++)
            Rank[order[rank]] = rank;
        Columns = [.. order.SelectMany(row => filled[row].Select(column => Rank[column]).Order())];
        for (var rank = 0; rank < order.Length; rank++)
        {
            Starts[rank + 1] = Starts[rank] + filled[order[rank]].Count;
            Diagonals[rank] = Position(order[rank], order[rank]);
        }
    }

    /// <summary>The rows in the order of elimination.</summary>
    public int[] Order { get; }

    /// <summary>The inverse of <see cref="Order"/>.</summary>
    public int[] Rank { get; }

    /// <summary>Where each row starts in <see cref="Columns"/>: compressed rows of both factors together, all in ranks.</summary>
    public int[] Starts { get; }

    /// <summary>The rank of each entry's column, increasing within a row.</summary>
    public int[] Columns { get; }

    /// <summary>Where each row has its diagonal entry in <see cref="Columns"/>.</summary>
    public int[] Diagonals { get; }

    /// <summary>Null if factoring would take more multiply-adds than the budget.</summary>
    public static SparsePattern? Analyse(int size, IEnumerable<(int Row, int Column)> entries, double budget)
    {
        HashSet<int>[] Sets() => [.. Enumerable.Range(0, size).Select(_ => new HashSet<int>())];
        var rows = Sets();
        var columns = Sets();
        foreach (var (row, column) in entries)
        {
            if (row != column && rows[row].Add(column))
                columns[column].Add(row);
        }

        long Cost(int pivot) => (long)rows[pivot].Count * columns[pivot].Count;
        var queue = new PriorityQueue<int, (long Cost, int Pivot)>(
            Enumerable.Range(0, size).Select(pivot => (pivot, (Cost(pivot), pivot)))
        );
        var order = new List<int>();
        var done = new bool[size];
        var filled = Enumerable.Range(0, size).Select(row => new List<int> { row }).ToArray();
        while (queue.TryDequeue(out var pivot, out var priority))
        {
            if (done[pivot] || priority.Cost != Cost(pivot))
                continue;
            budget -= priority.Cost;
            if (budget < 0)
                return null;

            done[pivot] = true;
            order.Add(pivot);
            filled[pivot].AddRange(rows[pivot]);
            foreach (var row in columns[pivot])
            {
                filled[row].Add(pivot);
                rows[row].Remove(pivot);
                foreach (var column in rows[pivot])
                {
                    if (column != row && rows[row].Add(column))
                        columns[column].Add(row);
                }
            }

            foreach (var column in rows[pivot])
                columns[column].Remove(pivot);
            foreach (var neighbour in rows[pivot].Concat(columns[pivot]))
                queue.Enqueue(neighbour, (Cost(neighbour), neighbour));
        }

        return new([.. order], filled);
    }

    /// <summary>Where an entry of the original matrix is stored.</summary>
    public int Position(int row, int column) =>
        Array.BinarySearch(Columns, Starts[Rank[row]], Starts[Rank[row] + 1] - Starts[Rank[row]], Rank[column]);
}
