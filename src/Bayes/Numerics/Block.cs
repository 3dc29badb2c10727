namespace Bayes.Numerics;

/// <summary>A run of rows short enough for all the work on it to stay in the first-level cache.</summary>
internal readonly record struct Block(int Start, int Count)
{
    public const int Size = 256;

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
