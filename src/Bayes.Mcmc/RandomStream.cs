using System.Numerics;

namespace Bayes.Mcmc;

/// <summary>
/// The xoshiro256++ generator (Blackman and Vigna). Unlike <see cref="Random"/>'s own, its state can be saved, and its
/// output depends on the seed and the stream's number alone.
/// </summary>
internal sealed class RandomStream : Random, IResumable
{
    private const ulong GoldenRatio = 0x9E3779B97F4A7C15;
    private readonly ulong[] state = new ulong[4];

    public RandomStream(long seed, long stream = 0)
        : base(0)
    {
        var counter = Scramble(Scramble((ulong)seed + GoldenRatio) + (ulong)stream);
        for (var i = 0; i < state.Length; i++)
        {
            counter += GoldenRatio;
            state[i] = Scramble(counter);
        }
    }

    /// <summary>Uniform strictly between 0 and 1, so its log is always finite.</summary>
    /// <remarks>u = (k + ½) / 2⁵², where k is the top 52 bits of the output.</remarks>
    public override double NextDouble() => ((NextBits() >> 12) + 0.5) / (1UL << 52);

    public double Normal() => MathNet.Numerics.Distributions.Normal.Sample(this, 0, 1);

    public void Normals(Span<double> values)
    {
        foreach (ref var value in values)
            value = Normal();
    }

    public double Gamma(double shape) => MathNet.Numerics.Distributions.Gamma.Sample(this, shape, 1);

    public void CopyFrom(RandomStream other) => other.state.CopyTo(state, 0);

    public void Persist(Archive archive) => archive.Values<ulong>(state);

    /// <summary>The SplitMix64 finaliser: a bijection under which nearby inputs give unrelated outputs.</summary>
    public static ulong Scramble(ulong bits)
    {
        bits = (bits ^ (bits >> 30)) * 0xBF58476D1CE4E5B9;
        bits = (bits ^ (bits >> 27)) * 0x94D049BB133111EB;
        return bits ^ (bits >> 31);
    }

    protected override double Sample() => NextDouble();

    private ulong NextBits()
    {
        var s = state;
        var result = BitOperations.RotateLeft(s[0] + s[3], 23) + s[0];
        var shifted = s[1] << 17;
        s[2] ^= s[0];
        s[3] ^= s[1];
        s[1] ^= s[2];
        s[0] ^= s[3];
        s[2] ^= shifted;
        s[3] = BitOperations.RotateLeft(s[3], 45);
        return result;
    }
}
