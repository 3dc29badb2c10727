using Bayes.Input;

namespace Bayes.Data.Formats;

/// <summary>Reads the numbers, texts and tags that a Stata file is made of. Anything past its end is damage.</summary>
internal sealed class StataStream(Stream stream, bool bigEndian)
{
    public long Position
    {
        get => stream.Position;
        set => stream.Position = value >= 0 && value <= stream.Length ? value : throw new InvalidDataException();
    }

    public long Remaining => stream.Length - stream.Position;

    public static ulong Unsigned(ReadOnlySpan<byte> bytes, bool bigEndian)
    {
        var value = 0UL;
        for (var i = 0; i < bytes.Length; i++)
            value = value << 8 | bytes[bigEndian ? i : bytes.Length - 1 - i];
        return value;
    }

    /// <summary>A text field ends at its first zero byte, and what follows that is not cleared.</summary>
    public static ReadOnlySpan<byte> Terminated(ReadOnlySpan<byte> bytes) =>
        bytes.IndexOf((byte)0) is >= 0 and var end ? bytes[..end] : bytes;

    public ulong Unsigned(int width) => Unsigned(Take(width), bigEndian);

    public int Count(int width) => checked((int)Unsigned(width));

    public string Text(int width) => TextLines.Decode(Terminated(Take(width)));

    public byte[] Take(int count)
    {
        var bytes = count <= Remaining ? new byte[count] : throw new InvalidDataException();
        stream.ReadExactly(bytes);
        return bytes;
    }

    public T[] Array<T>(int count, Func<T> read) =>
        count <= Remaining ? [.. Enumerable.Range(0, count).Select(_ => read())] : throw new InvalidDataException();

    /// <summary>Moves past a tag if it comes next.</summary>
    public bool Accept(string tag)
    {
        var start = Position;
        if (Remaining >= tag.Length && Text(tag.Length) == tag)
            return true;
        Position = start;
        return false;
    }

    public StataStream Expect(string tag) => Accept(tag) ? this : throw new InvalidDataException();

    public StataStream Section(long offset, string tag)
    {
        Position = offset;
        return Expect(tag);
    }

    /// <summary>Reads the value labels that start here, by their set's name.</summary>
    public Dictionary<string, Dictionary<double, string>> ValueLabels(int nameLength, bool isTagged)
    {
        var sets = new Dictionary<string, Dictionary<double, string>>();
        while (isTagged ? Accept("<lbl>") : Remaining > 4 + nameLength)
        {
            Position += 4; // The set's length.
            var labels = new Dictionary<double, string>();
            sets[Text(nameLength)] = labels;
            Position += 3; // Padding.
            var count = Count(4);
            var length = Count(4);
            var offsets = Array(count, () => Count(4));
            var values = Array(count, () => (int)Unsigned(4));
            var texts = Take(length);
            for (var i = 0; i < count; i++)
                labels[values[i]] = TextLines.Decode(Terminated(texts.AsSpan(offsets[i])));
            Expect(isTagged ? "</lbl>" : "");
        }

        return sets;
    }
}
