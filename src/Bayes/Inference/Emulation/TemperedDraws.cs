using Bayes.Mcmc;
using Bayes.Mcmc.Optimization;
using Bayes.Mcmc.Samplers;
using Bayes.Numerics;

namespace Bayes.Inference.Emulation;

/// <summary>Draws from an emulator's density to a power below 1, which reach further than chains will. No seed changes them.</summary>
internal sealed class TemperedDraws
{
    private const int Chains = 4;
    private const int Warmup = 100;
    private const int DrawsPerChain = 300;
    private const int MaxLeapfrogs = 127;

    /// <summary>One design point in this many is the most extreme draw of some coordinate.</summary>
    private const int ExtremeInterval = 4;

    private readonly double[][] draws = new double[Chains * DrawsPerChain][];

    /// <param name="emulator">The log density.</param>
    /// <param name="previous">About its distribution.</param>
    /// <param name="round">Picks the random numbers.</param>
    /// <param name="parallel">The threads to use.</param>
    /// <param name="isConfined">Whether to keep near <paramref name="previous"/>, for an emulator that cannot be trusted beyond.</param>
    public TemperedDraws(
        IDifferentiable emulator,
        NormalApproximation previous,
        int round,
        ParallelOptions parallel,
        bool isConfined = false
    )
    {
        var power = Power(previous.Dimension);
        IDifferentiable density = new Tempered(emulator, power);
        density = isConfined ? new Confined(density, previous) : density;
        var densitiesLn = new double[draws.Length];
        var difficult = new int[Chains];
        Parallelism.For(Chains, parallel, chain =>
        {
            var random = new RandomStream(-round, chain);
            var nuts = new Nuts(density, previous, Warmup, EmulatedPosterior.MinTargetAcceptance);
            nuts.Start(previous.Centre);
            for (var draw = -Warmup; draw < DrawsPerChain; draw++)
            {
                nuts.Transition(random);
                if (draw < 0)
                    continue;
                draws[chain * DrawsPerChain + draw] = nuts.Position.ToArray();
                densitiesLn[chain * DrawsPerChain + draw] = nuts.DensityLn / power;
                difficult[chain] += nuts.HasDiverged || nuts.Leapfrogs > MaxLeapfrogs ? 1 : 0;
            }
        });
        SuitsNuts = !isConfined && difficult.Sum() <= draws.Length / 50;
        Normal = NormalOf(draw => draw, previous, weight: 0.95);
        HasDifficultDraws = difficult.Sum() > 0;
        HighestLn = densitiesLn.Max();
        TypicalLn = densitiesLn.Average() + previous.Dimension * (1 / power - 1) / 2;
    }

    /// <summary>False for a funnel or a thin curved ridge, on which trajectories diverge or grow very long.</summary>
    public bool SuitsNuts { get; }

    /// <summary>The moments of the density itself, as they would follow if it were normal.</summary>
    public NormalApproximation Normal { get; }

    /// <summary>Likewise, its mean log density.</summary>
    public double TypicalLn { get; }

    /// <summary>Whether any trajectory diverged or grew very long.</summary>
    public bool HasDifficultDraws { get; }

    /// <summary>The emulator's highest value among the draws.</summary>
    public double HighestLn { get; }

    /// <summary>It lowers the log density by about one of its standard deviations, √(d/2).</summary>
    public static double Power(int dimension) => 1 / (1 + Math.Sqrt(2.0 / dimension));

    /// <summary>As <see cref="Normal"/>, for a function of the coordinates. A guess has the rest of the weight.</summary>
    public NormalApproximation NormalOf(Func<double[], double[]> function, NormalApproximation guess, double weight)
    {
        var moments = guess.ShrinkTowards([.. draws.SelectMany(function)], weight);
        var power = Power(guess.Dimension);
        return NormalApproximation.From(moments.Centre, Array.ConvertAll(moments.Covariance, entry => power * entry)) ?? guess;
    }

    /// <summary>The design's next points. The extremes take each end of each coordinate in turn, so that no tail goes unseen.</summary>
    /// <param name="first">How many it has already.</param>
    /// <param name="count">How many more.</param>
    public double[][] Design(int first, int count)
    {
        double[] Point(int k)
        {
            var (turn, place) = Math.DivRem(first + k, ExtremeInterval);
            var coordinate = turn / 2 % Normal.Dimension;
            return place < ExtremeInterval - 1
                ? draws[k * draws.Length / count]
                : draws.MaxBy(draw => turn % 2 == 0 ? draw[coordinate] : -draw[coordinate])!;
        }

        return [.. Enumerable.Range(0, count).Select(Point).Distinct()];
    }

    /// <summary>Takes a multiple of (r - R)² off a log density, beyond the distance R that should hold nearly all draws.</summary>
    private sealed class Confined(IDifferentiable density, NormalApproximation normal) : IDifferentiable
    {
        private const double Stiffness = 4;

        private readonly double radius = Math.Sqrt((normal.Dimension + 2 * Math.Sqrt(2 * normal.Dimension)) / Power(normal.Dimension));

        public double Evaluate(ReadOnlySpan<double> position, Span<double> gradient)
        {
            var densityLn = density.Evaluate(position, gradient);
            Span<double> whitened = stackalloc double[position.Length];
            var distance = Math.Sqrt(normal.Whiten(position, whitened));
            if (distance <= radius)
                return densityLn;
            normal.UnwhitenGradient(whitened);
            Simd.AddMultiple(-2 * Stiffness * (distance - radius) / distance, whitened, gradient);
            return densityLn - Stiffness * (distance - radius) * (distance - radius);
        }
    }

    private sealed class Tempered(IDifferentiable density, double power) : IDifferentiable
    {
        public double Evaluate(ReadOnlySpan<double> position, Span<double> gradient)
        {
            var densityLn = density.Evaluate(position, gradient);
            foreach (ref var slope in gradient)
                slope *= power;
            return power * densityLn;
        }
    }
}
