using CsCheck;

namespace Bayes.Tests.Support;

internal static class Seeded
{
    /// <summary>The same cases on every run. CsCheck's own seed option fixes only the first.</summary>
    public static IEnumerable<T> Cases<T>(this Gen<T> generator, int count)
    {
        var random = new PCG(1, 1987);
        for (var i = 0; i < count; i++)
            yield return generator.Generate(random, null, out _);
    }
}
