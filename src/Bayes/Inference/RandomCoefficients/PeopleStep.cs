using Bayes.Mcmc;
using static Bayes.Numerics.SmallMatrices;
using Four = System.Runtime.Intrinsics.Vector256<double>;

namespace Bayes.Inference.RandomCoefficients;

/// <summary>A Hamiltonian step for each person's coefficients, given the common parameters.</summary>
/// <remarks>
/// Her u is near standard normal, so three leapfrog steps, about a quarter of a period, give almost a fresh draw in any dimension. People
/// are independent given x, so one pass serves them all, and each is accepted by herself with α = min(1, exp(-ΔH)), where
/// H = -log p(u) + ‖r‖²/2. In the warm-up her step size follows ln ε ← ln ε + (α - 0.8) / (n + 4)^0.6.
/// </remarks>
internal sealed class PeopleStep(HierarchicalPosterior posterior) : IResumable
{
    private const int Leapfrogs = 3;
    private const double MaxStepSize = 0.65;
    private const double TargetAcceptance = 0.8;

    private readonly int size = posterior.Dimensions;
    private readonly double[] stepSizes = [.. Enumerable.Repeat(MaxStepSize, posterior.People)];
    private readonly Four[] steps = new Four[posterior.Groups];
    private readonly Four[] initialKinetic = new Four[posterior.Groups];
    private readonly Four[] finalKinetic = new Four[posterior.Groups];
    private readonly Four[] momenta = posterior.NewScores();
    private readonly Four[] gradients = posterior.NewScores();
    private int adaptations;

    /// <summary>Returns the share of people who moved. The candidate is a workspace.</summary>
    public double Take(HierarchicalState current, HierarchicalState candidate, bool adapt, RandomStream random)
    {
        candidate.CopyFrom(current);
        posterior.MoveTo(current.Position);
        random.Normals(Flat(momenta));

        // A step that is now and then short frees a person from where her density is steep.
        for (var person = 0; person < stepSizes.Length; person++)
            Entry(steps, 1, person, 0) = stepSizes[person] * (1.1 - Math.Pow(random.NextDouble(), 3));
        KineticEnergy(initialKinetic);
        Kick(candidate.Standardized, 0.5);
        for (var leapfrog = 1; leapfrog <= Leapfrogs; leapfrog++)
        {
            for (var entry = 0; entry < momenta.Length; entry++)
                candidate.Standardized[entry] += steps[entry / size] * momenta[entry];
            Kick(candidate.Standardized, leapfrog == Leapfrogs ? 0.5 : 1);
        }

        KineticEnergy(finalKinetic);
        posterior.Evaluate(candidate.Standardized, candidate.LikelihoodsLn, candidate.DensitiesLn);
        var rate = adapt ? Math.Pow(++adaptations + 4, -0.6) : 0;
        var moved = 0;
        for (var person = 0; person < stepSizes.Length; person++)
        {
            var before = Entry(current.DensitiesLn, 1, person, 0) - Entry(initialKinetic, 1, person, 0);
            var after = Entry(candidate.DensitiesLn, 1, person, 0) - Entry(finalKinetic, 1, person, 0);
            var probability = double.IsFinite(after) ? Math.Exp(Math.Min(0, after - before)) : 0;
            if (adapt)
                stepSizes[person] = Math.Min(MaxStepSize, stepSizes[person] * Math.Exp(rate * (probability - TargetAcceptance)));
            if (random.NextDouble() >= probability)
                continue;
            Accept(person, candidate, current);
            moved++;
        }

        return (double)moved / stepSizes.Length;
    }

    public void Persist(Archive archive)
    {
        archive.Values<double>(stepSizes);
        archive.Value(ref adaptations);
    }

    private void Accept(int person, HierarchicalState candidate, HierarchicalState current)
    {
        Entry(current.LikelihoodsLn, 1, person, 0) = Entry(candidate.LikelihoodsLn, 1, person, 0);
        Entry(current.DensitiesLn, 1, person, 0) = Entry(candidate.DensitiesLn, 1, person, 0);
        for (var j = 0; j < size; j++)
            Entry(current.Standardized, size, person, j) = Entry(candidate.Standardized, size, person, j);
    }

    /// <summary>r ← r + share ε ∂ log p/∂u.</summary>
    private void Kick(Four[] standardized, double share)
    {
        posterior.PersonGradients(standardized, gradients);
        for (var entry = 0; entry < momenta.Length; entry++)
            momenta[entry] += share * steps[entry / size] * gradients[entry];
    }

    private void KineticEnergy(Four[] energies)
    {
        for (var group = 0; group < energies.Length; group++)
            energies[group] = Dot(momenta.AsSpan(group * size, size), momenta.AsSpan(group * size)) / 2;
    }
}
