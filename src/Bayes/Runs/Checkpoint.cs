using System.Security.Cryptography;
using Bayes.Mcmc;
using Bayes.Output;

namespace Bayes.Runs;

/// <summary>
/// A chain's saved state, followed by its SHA-256. The part up to the position never changes form, so any later version
/// can continue the chain; the sampler's own state after it is used only if the signature matches.
/// </summary>
internal static class Checkpoint
{
    /// <summary>Part of the signature. Raise it whenever a <see cref="IResumable.Persist"/> changes what it lists or means.</summary>
    public const ulong Version = 2;

    public static void Save(string path, Action<Archive> persist) =>
        AtomicFile.Write(
            path,
            file =>
            {
                using var hash = SHA256.Create();
                using (var hashed = new CryptoStream(file, hash, CryptoStreamMode.Write, leaveOpen: true))
                    persist(new(hashed, restoring: false));
                file.Write(hash.Hash);
            },
            durable: true
        );

    /// <summary>Null if there is none, or it is damaged.</summary>
    public static Archive? Open(string path)
    {
        var bytes = File.Exists(path) ? File.ReadAllBytes(path) : [];
        var length = bytes.Length - SHA256.HashSizeInBytes;
        return length >= 0 && SHA256.HashData(bytes.AsSpan(0, length)).AsSpan().SequenceEqual(bytes.AsSpan(length))
            ? new(new MemoryStream(bytes, 0, length), restoring: true)
            : null;
    }
}
