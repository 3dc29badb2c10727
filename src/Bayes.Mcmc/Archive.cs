using System.Runtime.InteropServices;

namespace Bayes.Mcmc;

/// <summary>
/// Saves or restores state, bit for bit. A type lists its fields once, in <see cref="IResumable.Persist"/>, so the two
/// directions cannot disagree.
/// </summary>
internal sealed class Archive(Stream stream, bool restoring)
{
    public bool Restoring => restoring;

    public void Value<T>(ref T value)
        where T : unmanaged => Values(new Span<T>(ref value));

    public void Values<T>(Span<T> values)
        where T : unmanaged
    {
        var bytes = MemoryMarshal.AsBytes(values);
        if (restoring)
            stream.ReadExactly(bytes);
        else
            stream.Write(bytes);
    }

    public void List<T>(List<T> values)
        where T : unmanaged
    {
        var count = values.Count;
        Value(ref count);
        CollectionsMarshal.SetCount(values, count);
        Values(CollectionsMarshal.AsSpan(values));
    }
}

/// <summary>Something whose future behaviour depends on state that a checkpoint must hold.</summary>
internal interface IResumable
{
    void Persist(Archive archive);
}
