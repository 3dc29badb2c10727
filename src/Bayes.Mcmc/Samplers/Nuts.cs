using Bayes.Mcmc.Optimization;
using MathNet.Numerics;

namespace Bayes.Mcmc.Samplers;

/// <summary>
/// The No-U-Turn sampler (Hoffman and Gelman 2014) with multinomial sampling and the generalised turning test (Betancourt
/// 2017). Momenta live in the standard coordinates of a dense metric, which starts as the Laplace approximation.
/// </summary>
internal sealed class Nuts : ISampler
{
    public const int MaxTreeDepth = 10;
    private const double DivergentEnergy = 1000;

    private readonly IDifferentiable density;
    private readonly NormalApproximation laplace;
    private readonly WarmupDraws warmupDraws;
    private readonly double[] statistics = new double[6];
    private readonly double[] gradient;
    private readonly Point current;
    private readonly Point[] ends;
    private readonly Tree whole;
    private readonly Tree[] spare;
    private NormalApproximation metric;
    private DualAveraging stepSize;
    private double startEnergy;
    private double acceptanceSum;
    private int leapfrogs;
    private bool diverged;

    public Nuts(IDifferentiable density, NormalApproximation laplace, int warmup, double acceptanceAim = 0.8)
    {
        var size = laplace.Dimension;
        this.density = density;
        this.laplace = laplace;
        metric = laplace;
        warmupDraws = new(warmup);
        gradient = new double[size];
        current = new(size);
        ends = [new(size), new(size)];
        whole = new(size);
        spare = [.. Enumerable.Range(0, MaxTreeDepth + 1).Select(_ => new Tree(size))];
        stepSize = new(Math.Pow(size, -0.25), acceptanceAim);
    }

    public ReadOnlySpan<double> Position => current.Position;

    public double DensityLn => current.DensityLn;

    public IReadOnlyList<string> StatisticNames =>
        ["accept_stat__", "stepsize__", "treedepth__", "n_leapfrog__", "divergent__", "energy__"];

    public ReadOnlySpan<double> Statistics => statistics;

    public double StepSize => stepSize.Value;

    public NormalApproximation Metric => metric;

    public bool Start(ReadOnlySpan<double> position)
    {
        position.CopyTo(current.Position);
        Evaluate(current);
        return double.IsFinite(current.DensityLn);
    }

    public void Transition(RandomStream random)
    {
        random.Normals(current.Momentum);
        startEnergy = current.Energy;
        acceptanceSum = 0;
        leapfrogs = 0;
        diverged = false;
        current.CopyTo(ends[0]);
        current.CopyTo(ends[1]);
        whole.Plant(current, 0);

        var depth = 0;
        var heading = 1;
        while (depth < MaxTreeDepth)
        {
            var side = random.NextDouble() < 0.5 ? 0 : 1;
            if (side != heading)
                (whole.First, whole.Last, heading) = (whole.Last, whole.First, side);
            var extension = spare[MaxTreeDepth];
            if (!Grow(extension, depth, ends[side], side == 0 ? -StepSize : StepSize, random))
                break;
            depth++;

            // Favouring the new half over the old moves the chain further, and leaves the target unchanged.
            if (Math.Log(random.NextDouble()) < extension.WeightLn - whole.WeightLn)
                extension.Pick.CopyTo(whole.Pick);
            if (!whole.Join(extension))
                break;
        }

        whole.Pick.CopyTo(current);
        ((ReadOnlySpan<double>)[acceptanceSum / leapfrogs, StepSize, depth, leapfrogs, diverged ? 1 : 0, current.Energy]).CopyTo(
            statistics
        );
        if (warmupDraws.Active)
            Adapt();
    }

    public void Persist(Archive archive)
    {
        archive.Values<double>(current.Position);
        archive.Values<double>(current.Force);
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
            // A few hundred draws estimate a large covariance poorly, so the Laplace shape counts as 5p draws of its own.
            metric = laplace.ShrinkTowards(warmupDraws.Positions, warmupDraws.Count / (warmupDraws.Count + 5.0 * laplace.Dimension));
            Evaluate(current);
            stepSize.Restart();
        }

        if (!warmupDraws.Active)
            stepSize.Finish();
    }

    /// <summary>Takes 2^depth leapfrog steps on from an end. False if they diverge or turn back on themselves.</summary>
    private bool Grow(Tree tree, int depth, Point end, double step, RandomStream random)
    {
        if (depth == 0)
        {
            Leapfrog(end, step);
            var weightLn = double.IsFinite(end.DensityLn) ? startEnergy - end.Energy : double.NegativeInfinity;
            leapfrogs = leapfrogs + 1;
            acceptanceSum = acceptanceSum + Math.Exp(Math.Min(0, weightLn));
            tree.Plant(end, weightLn);
            return !(diverged = !(weightLn > -DivergentEnergy));
        }

        var second = spare[depth - 1];
        if (!Grow(tree, depth - 1, end, step, random) || !Grow(second, depth - 1, end, step, random))
            return false;
        if (random.NextDouble() < SpecialFunctions.Logistic(second.WeightLn - tree.WeightLn))
            second.Pick.CopyTo(tree.Pick);
        return tree.Join(second);
    }

    private void Leapfrog(Point point, double step)
    {
        point.Kick(step / 2);
        metric.Move(point.Position, step, point.Momentum, point.Position);
        Evaluate(point);
        point.Kick(step / 2);
    }

    private void Evaluate(Point point)
    {
        point.DensityLn = density.Evaluate(point.Position, gradient);
        metric.WhitenedGradient(gradient, point.Force);
    }

    private sealed class Point(int size)
    {
        public double DensityLn;

        public double[] Position { get; } = new double[size];

        public double[] Momentum { get; } = new double[size];

        public double[] Force { get; } = new double[size];

        public double Energy => Cholesky.Dot(Momentum, Momentum) / 2 - DensityLn;

        public void Kick(double time)
        {
            for (var i = 0; i < Force.Length; i++)
                Momentum[i] += time * Force[i];
        }

        public void CopyTo(Point other)
        {
            Position.AsSpan().CopyTo(other.Position);
            Momentum.AsSpan().CopyTo(other.Momentum);
            Force.AsSpan().CopyTo(other.Force);
            other.DensityLn = DensityLn;
        }
    }

    /// <summary>A stretch of trajectory: the momenta at its ends and their sum, its total weight, and one point drawn from it.</summary>
    private sealed class Tree(int size)
    {
        private readonly double[] sum = new double[size];

        public double[] First { get; set; } = new double[size];

        public double[] Last { get; set; } = new double[size];

        public Point Pick { get; } = new(size);

        public double WeightLn { get; private set; }

        public void Plant(Point point, double weightLn)
        {
            point.CopyTo(Pick);
            foreach (var momentum in (ReadOnlySpan<double[]>)[First, Last, sum])
                point.Momentum.AsSpan().CopyTo(momentum);
            WeightLn = weightLn;
        }

        /// <summary>Appends the next stretch. False if the whole, or either part with the nearest point of the other, has turned.</summary>
        public bool Join(Tree next)
        {
            var onwards =
                Onwards(First, next.Last, sum, next.sum)
                && Onwards(First, next.First, sum, next.First)
                && Onwards(Last, next.Last, Last, next.sum);
            for (var i = 0; i < sum.Length; i++)
            {
                sum[i] = sum[i] + next.sum[i];
                Last[i] = next.Last[i];
            }
            WeightLn = Math.Max(WeightLn, next.WeightLn) + Math.Log(1 + Math.Exp(-Math.Abs(WeightLn - next.WeightLn)));
            return onwards;
        }

        private static bool Onwards(double[] first, double[] last, double[] sum, double[] more) =>
            Cholesky.Dot(first, sum) + Cholesky.Dot(first, more) > 0 && Cholesky.Dot(last, sum) + Cholesky.Dot(last, more) > 0;
    }
}
