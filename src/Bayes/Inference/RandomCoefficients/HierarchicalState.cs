using Bayes.Mcmc;
using Bayes.Numerics;
using Four = System.Runtime.Intrinsics.Vector256<double>;

namespace Bayes.Inference.RandomCoefficients;

/// <summary>A point (x, u) of a <see cref="HierarchicalPosterior"/>, with the parts of its log density.</summary>
internal sealed class HierarchicalState(HierarchicalPosterior posterior, int dimension) : IResumable
{
    private double commonLn;

    /// <summary>x.</summary>
    public double[] Position { get; } = new double[dimension];

    /// <summary>u.</summary>
    public Four[] Standardized { get; } = posterior.NewScores();

    /// <summary>Each person's log likelihood.</summary>
    public Four[] LikelihoodsLn { get; } = new Four[posterior.Groups];

    /// <summary>Each person's part of the log density.</summary>
    public Four[] DensitiesLn { get; } = new Four[posterior.Groups];

    public double LikelihoodLn => Simd.Sum(SmallMatrices.Flat(LikelihoodsLn));

    /// <summary>Minus infinity where the model breaks down.</summary>
    public double DensityLn =>
        commonLn + Simd.Sum(SmallMatrices.Flat(DensitiesLn)[..posterior.People]) is var total && double.IsFinite(total)
            ? total
            : double.NegativeInfinity;

    /// <summary>Finds the parts of the density. False where the model breaks down, for anyone.</summary>
    public bool Evaluate()
    {
        commonLn = double.NegativeInfinity;
        if (!posterior.MoveTo(Position))
            return false;
        commonLn = posterior.CommonLn;
        posterior.Evaluate(Standardized, LikelihoodsLn, DensitiesLn);
        return double.IsFinite(DensityLn);
    }

    public void CopyFrom(HierarchicalState other)
    {
        commonLn = other.commonLn;
        other.Position.CopyTo(Position, 0);
        other.Standardized.CopyTo(Standardized, 0);
        other.LikelihoodsLn.CopyTo(LikelihoodsLn, 0);
        other.DensitiesLn.CopyTo(DensitiesLn, 0);
    }

    public void Persist(Archive archive)
    {
        archive.Value(ref commonLn);
        archive.Values<double>(Position);
        archive.Values<Four>(Standardized);
        archive.Values<Four>(LikelihoodsLn);
        archive.Values<Four>(DensitiesLn);
    }
}
