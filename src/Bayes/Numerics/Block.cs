namespace Bayes.Numerics;

/// <summary>A run of rows short enough for all the work on it to stay in the first-level cache.</summary>
internal readonly record struct Block(int Start, int Count)
{
    public const int Size = 256;

    /// <summary>Cuts some rows for threads to share: into full blocks, or into four shorter ones where there would be fewer.</summary>
    public static Block[] Shares(int start, int count)
    {
        const int Quantum = 64;
        var size = Math.Clamp((count + 4 * Quantum - 1) / (4 * Quantum) * Quantum, Quantum, Size);
        var shares = new Block[(count + size - 1) / size];
        for (var k = 0; k < shares.Length; k++)
            shares[k] = new(start + k * size, Math.Min(size, count - k * size));
        return shares;
    }

    public Span<T> Of<T>(T[] column) => column.AsSpan(Start, Count);

    public Span<double> Of(Span<double> column) => column.Slice(Start, Count);

    public ReadOnlySpan<double> Of(ReadOnlySpan<double> column) => column.Slice(Start, Count);
}

/// <summary>Cuts a range of rows into blocks, in a <c>foreach</c> that allocates nothing.</summary>
internal struct Blocks(int start, int count)
{
    private readonly int end = start + count;
    private int next = start;

    public Block Current { get; private set; }

    public readonly Blocks GetEnumerator() => this;

    public bool MoveNext()
    {
        Current = new(next, Math.Min(Block.Size, end - next));
        next += Current.Count;
        return Current.Count > 0;
    }
}
