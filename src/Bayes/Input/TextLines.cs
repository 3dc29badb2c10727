using System.Text;
using System.Text.Unicode;

namespace Bayes.Input;

/// <summary>Decodes text a line at a time: as Unicode where the bytes say or allow so, and otherwise as Windows-1252.</summary>
internal static class TextLines
{
    private const int SampleBytes = 1 << 16;
    private const char EndOfFileMark = '\u001a';

    private static readonly Encoding Windows1252 = CodePagesEncodingProvider.Instance.GetEncoding(1252)!;

    public static string Decode(ReadOnlySpan<byte> bytes) => (Utf8.IsValid(bytes) ? Encoding.UTF8 : Windows1252).GetString(bytes);

    /// <param name="stream">It must be able to seek.</param>
    public static IEnumerable<string> Read(Stream stream)
    {
        var sample = new byte[Math.Min(SampleBytes, stream.Length)];
        stream.ReadExactly(sample);
        (var encoding, stream.Position) = sample switch
        {
            [0xef, 0xbb, 0xbf, ..] => (Encoding.Latin1, 3),
            [0xff, 0xfe, 0, 0, ..] => (Encoding.UTF32, 4),
            [0, 0, 0xfe, 0xff, ..] => (new UTF32Encoding(bigEndian: true, byteOrderMark: false), 4),
            [0xff, 0xfe, ..] => (Encoding.Unicode, 2),
            [0xfe, 0xff, ..] => (Encoding.BigEndianUnicode, 2),
            [not 0, 0, not 0, 0, ..] => (Encoding.Unicode, 0),
            [0, not 0, 0, not 0, ..] => (Encoding.BigEndianUnicode, 0),
            _ => (Encoding.Latin1, 0),
        };

        // A program that writes Windows line ends to a file in text mode doubles the carriage return.
        var hasDoubledEnds = encoding.GetString(sample).Contains("\r\r\n", StringComparison.Ordinal);
        var skipsEmpty = false;
        using var reader = new StreamReader(stream, encoding, detectEncodingFromByteOrderMarks: false, SampleBytes, leaveOpen: true);
        while (reader.ReadLine() is { } line)
        {
            var isDoubled = skipsEmpty && line == "";
            skipsEmpty = hasDoubledEnds && !isDoubled;
            if (isDoubled)
                continue;

            // Latin-1 gives each byte as it is.
            var isUndecoded = encoding == Encoding.Latin1 && !Ascii.IsValid(line);
            yield return (isUndecoded ? Decode(encoding.GetBytes(line)) : line).TrimEnd(EndOfFileMark);
        }
    }
}
