using Bayes.Mcmc.Optimization;
using MathNet.Numerics;

namespace Bayes.Mcmc.Samplers;

/// <summary>
/// The No-U-Turn sampler (Hoffman and Gelman 2014) with multinomial sampling and the generalised no-U-turn criterion (Betancourt
/// 2017). Momenta are held in the whitened coordinates of a dense metric, which starts as the Laplace approximation.
/// </summary>
/// <remarks>
/// With L L' the covariance of <see cref="Metric"/>, the momentum is p ~ N(0, I) and the energy is H(x, p) = p'p/2 - ln π(x).
/// The trajectory doubles, forwards or backwards at random, until it makes a U-turn, diverges or reaches <see cref="MaxTreeDepth"/>.
/// Each point has the weight exp(H₀ - H), where H₀ is the energy at the start, and the weight W of a tree is the sum over its points.
/// The acceptance statistic is the mean of min(1, exp(H₀ - H)) over all leapfrog steps.
/// </remarks>
internal sealed class Nuts : ISampler
{
    public const int MaxTreeDepth = 10;
    private const double MaxEnergyError = 1000;

    private readonly IDifferentiable density;
    private readonly NormalApproximation laplace;
    private readonly WarmupDraws warmupDraws;
    private readonly double[] statistics = new double[6];
    private readonly double[] gradient;
    private readonly PhasePoint current;

    /// <summary>The backward and the forward end of the trajectory.</summary>
    private readonly PhasePoint[] ends;
    private readonly Tree trajectory;

    /// <summary>Workspace: one tree for each depth of the recursion, and the last for the new half of the trajectory.</summary>
    private readonly Tree[] subtrees;
    private NormalApproximation metric;
    private DualAveraging stepSize;
    private double initialEnergy;
    private double acceptanceSum;
    private int leapfrogs;
    private bool diverged;

    public Nuts(IDifferentiable density, NormalApproximation laplace, int warmup, double targetAcceptance = 0.8)
    {
        var size = laplace.Dimension;
        this.density = density;
        this.laplace = laplace;
        metric = laplace;
        warmupDraws = new(warmup);
        gradient = new double[size];
        current = new(size);
        ends = [new(size), new(size)];
        trajectory = new(size);
        subtrees = [.. Enumerable.Range(0, MaxTreeDepth + 1).Select(_ => new Tree(size))];
        stepSize = new(Math.Pow(size, -0.25), targetAcceptance);
    }

    public ReadOnlySpan<double> Position => current.Position;

    public double DensityLn => current.DensityLn;

    public IReadOnlyList<string> StatisticNames =>
        ["accept_stat__", "stepsize__", "treedepth__", "n_leapfrog__", "divergent__", "energy__"];

    public ReadOnlySpan<double> Statistics => statistics;

    public double StepSize => stepSize.Value;

    public NormalApproximation Metric => metric;

    /// <summary>In the last transition.</summary>
    public bool HasDiverged => diverged;

    /// <summary>Likewise.</summary>
    public int Leapfrogs => leapfrogs;

    public bool Start(ReadOnlySpan<double> position)
    {
        position.CopyTo(current.Position);
        Evaluate(current);
        return double.IsFinite(current.DensityLn);
    }

    public void Transition(RandomStream random)
    {
        random.Normals(current.Momentum);
        initialEnergy = current.Energy;
        acceptanceSum = 0;
        leapfrogs = 0;
        diverged = false;
        current.CopyTo(ends[0]);
        current.CopyTo(ends[1]);
        trajectory.Reset(current, 0);

        var depth = 0;
        var lastSide = 1;
        while (depth < MaxTreeDepth)
        {
            var side = random.NextDouble() < 0.5 ? 0 : 1;
            if (side != lastSide)
            {
                trajectory.Reverse();
                lastSide = side;
            }

            var extension = subtrees[MaxTreeDepth];
            if (!BuildTree(extension, depth, ends[side], side == 0 ? -StepSize : StepSize, random))
                break;
            depth++;

            // Biased progressive sampling takes the new half with probability min(1, W_new / W_old).
            // That moves the chain further, and leaves the target unchanged.
            if (Math.Log(random.NextDouble()) < extension.WeightLn - trajectory.WeightLn)
                extension.Sample.CopyTo(trajectory.Sample);
            if (!trajectory.Merge(extension))
                break;
        }

        trajectory.Sample.CopyTo(current);
        ReadOnlySpan<double> latest = [acceptanceSum / leapfrogs, StepSize, depth, leapfrogs, diverged ? 1 : 0, current.Energy];
        latest.CopyTo(statistics);
        if (warmupDraws.Active)
            Adapt();
    }

    public void Persist(Archive archive)
    {
        archive.Values<double>(current.Position);
        archive.Values<double>(current.WhitenedGradient);
        archive.Value(ref current.DensityLn);
        archive.Value(ref stepSize);
        NormalApproximation.Persist(archive, ref metric);
        warmupDraws.Persist(archive);
        (density as IResumable)?.Persist(archive);
    }

    private void Adapt()
    {
        stepSize.Update(statistics[0]);
        if (warmupDraws.Add(current.Position, current.DensityLn))
        {
            // A few hundred draws estimate a large covariance poorly, so in d dimensions the Laplace one counts as 5d draws.
            metric = laplace.ShrinkTowards(warmupDraws.Positions, warmupDraws.Count / (warmupDraws.Count + 5.0 * laplace.Dimension));
            Evaluate(current);
            stepSize.Restart();
        }

        if (!warmupDraws.Active)
            stepSize.Finish();
    }

    /// <summary>Takes 2^depth leapfrog steps on from an end. False if they diverge or make a U-turn.</summary>
    /// <remarks>The tree's sample comes from its second half with probability W₂ / (W₁ + W₂).</remarks>
    private bool BuildTree(Tree tree, int depth, PhasePoint end, double step, RandomStream random)
    {
        if (depth == 0)
        {
            Leapfrog(end, step);
            var weightLn = double.IsFinite(end.DensityLn) ? initialEnergy - end.Energy : double.NegativeInfinity;
            leapfrogs++;
            acceptanceSum += Math.Exp(Math.Min(0, weightLn));
            tree.Reset(end, weightLn);
            diverged = !(weightLn > -MaxEnergyError);
            return !diverged;
        }

        var second = subtrees[depth - 1];
        if (!BuildTree(tree, depth - 1, end, step, random) || !BuildTree(second, depth - 1, end, step, random))
            return false;
        if (random.NextDouble() < SpecialFunctions.Logistic(second.WeightLn - tree.WeightLn))
            second.Sample.CopyTo(tree.Sample);
        return tree.Merge(second);
    }

    /// <remarks>p ← p + (ε/2) L'∇ln π(x), then x ← x + ε L p, then p ← p + (ε/2) L'∇ln π(x) at the new x.</remarks>
    private void Leapfrog(PhasePoint point, double step)
    {
        point.UpdateMomentum(step / 2);
        metric.Move(point.Position, step, point.Momentum, point.Position);
        Evaluate(point);
        point.UpdateMomentum(step / 2);
    }

    private void Evaluate(PhasePoint point)
    {
        point.DensityLn = density.Evaluate(point.Position, gradient);
        metric.WhitenedGradient(gradient, point.WhitenedGradient);
    }

    /// <summary>A position and a momentum, with the log density and its gradient at that position.</summary>
    private sealed class PhasePoint(int size)
    {
        public double DensityLn;

        public double[] Position { get; } = new double[size];

        public double[] Momentum { get; } = new double[size];

        public double[] WhitenedGradient { get; } = new double[size];

        public double Energy => Cholesky.Dot(Momentum, Momentum) / 2 - DensityLn;

        public void UpdateMomentum(double step)
        {
            for (var i = 0; i < WhitenedGradient.Length; i++)
                Momentum[i] += step * WhitenedGradient[i];
        }

        public void CopyTo(PhasePoint other)
        {
            Position.AsSpan().CopyTo(other.Position);
            Momentum.AsSpan().CopyTo(other.Momentum);
            WhitenedGradient.AsSpan().CopyTo(other.WhitenedGradient);
            other.DensityLn = DensityLn;
        }
    }

    /// <summary>A segment of trajectory: the momenta at its ends and their sum, its total weight, and one point drawn from it.</summary>
    private sealed class Tree(int size)
    {
        private readonly double[] momentumSum = new double[size];
        private double[] firstMomentum = new double[size];
        private double[] lastMomentum = new double[size];

        public PhasePoint Sample { get; } = new(size);

        public double WeightLn { get; private set; }

        /// <summary>Makes this the tree of a single point.</summary>
        public void Reset(PhasePoint point, double weightLn)
        {
            point.CopyTo(Sample);
            foreach (var momentum in (ReadOnlySpan<double[]>)[firstMomentum, lastMomentum, momentumSum])
                point.Momentum.AsSpan().CopyTo(momentum);
            WeightLn = weightLn;
        }

        /// <summary>Swaps the ends, so that <see cref="Merge"/> appends at the other one.</summary>
        public void Reverse() => (firstMomentum, lastMomentum) = (lastMomentum, firstMomentum);

        /// <summary>
        /// Appends the next segment. False if the whole, or either part with the nearest point of the other, makes a U-turn.
        /// </summary>
        public bool Merge(Tree next)
        {
            var noUTurn =
                NoUTurn(firstMomentum, next.lastMomentum, momentumSum, next.momentumSum)
                && NoUTurn(firstMomentum, next.firstMomentum, momentumSum, next.firstMomentum)
                && NoUTurn(lastMomentum, next.lastMomentum, lastMomentum, next.momentumSum);
            for (var i = 0; i < momentumSum.Length; i++)
            {
                momentumSum[i] += next.momentumSum[i];
                lastMomentum[i] = next.lastMomentum[i];
            }

            WeightLn = Math.Max(WeightLn, next.WeightLn) + Math.Log(1 + Math.Exp(-Math.Abs(WeightLn - next.WeightLn)));
            return noUTurn;
        }

        /// <remarks>p'ρ > 0 for the momentum p at each end, where ρ, the sum of the segment's momenta, is given in two parts.</remarks>
        private static bool NoUTurn(double[] first, double[] last, double[] leftSum, double[] rightSum) =>
            Cholesky.Dot(first, leftSum) + Cholesky.Dot(first, rightSum) > 0
            && Cholesky.Dot(last, leftSum) + Cholesky.Dot(last, rightSum) > 0;
    }
}
