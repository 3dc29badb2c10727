using Bayes.Forward;
using Bayes.Inference;
using Bayes.Input;
using Bayes.Mcmc;
using Bayes.Numerics;
using MathNet.Numerics.Distributions;
using static System.FormattableString;

namespace Bayes;

/// <summary>The size of a calibration study.</summary>
public sealed record CalibrateOptions
{
    /// <summary>How many times to draw, simulate and estimate.</summary>
    public int Replications { get; init; } = 200;

    /// <summary>People in each simulated panel.</summary>
    public int People { get; init; } = 200;

    /// <summary>Periods in each; by default all of a finite horizon, or 50.</summary>
    public int? Periods { get; init; }

    /// <summary>How to sample each posterior. Its seed is the whole study's.</summary>
    public SampleOptions Sampling { get; init; } = new() { Chains = 2, Draws = 1000 };
}

/// <summary>Where the truth fell among the posterior draws of one quantity, over all replications.</summary>
/// <param name="Name">A parameter, or the log likelihood, which also catches a posterior that ignores the data.</param>
/// <param name="Ranks">From 0 to 99; uniform if the method is right.</param>
/// <param name="Coverage">The share of 90% intervals that held the truth.</param>
/// <param name="PValue">Of a chi-squared test that the ranks are uniform over ten bins.</param>
public sealed record CalibratedQuantity(string Name, IReadOnlyList<int> Ranks, double Coverage, double PValue)
{
    internal double[] Histogram => Calibration.Histogram(Ranks);
}

/// <summary>Simulation-based calibration (Talts, Betancourt, Simpson, Vehtari and Gelman 2018).</summary>
/// <remarks>
/// Each of N replications draws θ* from the prior, a panel given θ*, and 99 evenly spaced draws θ_s from that panel's posterior.
/// For a quantity f, which is a parameter or the log likelihood,
/// <code>
/// rank = #{s : f(θ_s) &lt; f(θ*)} + U,   with U uniform on 0 … #{s : f(θ_s) = f(θ*)}
/// χ²   = Σ_b (n_b - N/10)² / (N/10)
/// </code>
/// where n_b counts the ranks in bin b of ten. If the posterior is right and the draws independent, the rank is uniform on 0 … 99,
/// and χ² has 9 degrees of freedom. The 90% interval holds the truth where the rank is from 5 to 94.
/// </remarks>
public sealed class Calibration
{
    private const int RankedDraws = 99;
    private const int Bins = 10;
    private const int RanksPerBin = (RankedDraws + 1) / Bins;

    /// <summary>The level of the test over all quantities together, which Bonferroni's correction shares among them.</summary>
    private const double SignificanceLevel = 0.01;

    /// <summary>A draw this near the truth ties with it.</summary>
    private const double TieTolerance = 1e-12;
    private const int MinEss = 100;
    private const int MaxPriorDraws = 100;

    private Calibration(
        Model model,
        long seed,
        Replication[] replications,
        IReadOnlyList<string> notes,
        IReadOnlyList<string> modelWarnings
    )
    {
        Title = model.Title;
        Seed = seed;
        Notes = notes;
        var names = model.ParameterNames.Append("log likelihood");
        Quantities =
        [
            .. names.Select((name, i) => TestUniformity(name, Array.ConvertAll(replications, replication => replication.Ranks[i]))),
        ];

        List<string> warnings = [.. modelWarnings];
        var failed = Quantities.Where(quantity => quantity.PValue < MinPValue).Select(quantity => quantity.Name).ToList();
        if (failed.Count > 0)
            warnings.Add(
                $"Calibration fails: the ranks of {Wording.List(failed)} are not uniform, "
                    + "so the posterior is wrong on data from the model itself. Try `Method = Full` and longer chains to find the cause."
            );
        if (replications.Length < 50)
            warnings.Add("With fewer than 50 replications the test can detect little. Use 200 or more.");
        var unreliable = replications.Count(replication => !replication.IsReliable);
        if (unreliable > replications.Length / 10)
            warnings.Add(
                Invariant($"In {unreliable} of {replications.Length} replications the audit failed or an ESS was under {MinEss}, ")
                    + "which can distort the ranks. Raise `Draws` and `Warmup`."
            );
        Warnings = warnings;
    }

    /// <summary>The model's title.</summary>
    public string Title { get; }

    /// <summary>The seed used.</summary>
    public long Seed { get; }

    /// <summary>Each parameter, then the log likelihood.</summary>
    public IReadOnlyList<CalibratedQuantity> Quantities { get; }

    /// <summary>Whether the ranks look uniform, at the 1% level over all quantities together.</summary>
    public bool Passed => Quantities.All(quantity => quantity.PValue >= MinPValue);

    /// <summary>What failed, and what to do next.</summary>
    public IReadOnlyList<string> Warnings { get; }

    /// <summary>What had to be assumed.</summary>
    public IReadOnlyList<string> Notes { get; }

    internal string Statement =>
        $"Calibration {(Passed ? "passes: the ranks look uniform" : "FAILS: the ranks are not uniform")} "
        + $"over {Quantities[0].Ranks.Count} replications, with seed {Seed}.";

    private double MinPValue => SignificanceLevel / Quantities.Count;

    /// <summary>Draws parameters from the prior, simulates a panel, samples its posterior, and ranks the truth among the draws.</summary>
    /// <param name="model">The model; every prior must be proper.</param>
    /// <param name="options">Null for the defaults.</param>
    /// <param name="panel">Data whose first rows start the states that have no <c>initial</c>, or null.</param>
    /// <param name="progress">Told the number of replications done.</param>
    /// <param name="cancellation">Stops the study.</param>
    /// <exception cref="InputException">A prior is improper, or the model breaks down over most of it.</exception>
    public static Calibration Run(
        Model model,
        CalibrateOptions? options = null,
        Panel? panel = null,
        IProgress<int>? progress = null,
        CancellationToken cancellation = default
    )
    {
        options ??= new();
        options.Sampling.Validate();
        if (options.Replications < 2 || options.Sampling.Chains * options.Sampling.Draws < RankedDraws)
            throw new InputException($"Calibration needs at least 2 replications, each of at least {RankedDraws} draws.");
        var unconditional = model.Parameters.Where(parameter => parameter.Conditional is null);
        if (unconditional.FirstOrDefault(parameter => parameter.Block.Draw(new(0)) is null) is { } improper)
            throw improper.Declaration.Error("has a prior that cannot be drawn from. Give it a proper one, or two bounds.");

        // Faults that no draw would mend are reported as what they are.
        var trial = SimulatedPanel.Draw(
            model,
            new()
            {
                People = options.People,
                Periods = options.Periods,
                Seed = 0,
            },
            panel,
            cancellation
        );
        new EstimationProblem(model, trial.ToPanel(), cancellation).Start();
        List<string> notes = [.. trial.Notes];
        if (new Scenario(model, panel, null, null).Population.IsInformative)
            notes.Add(
                "Where people start depends on estimated parameters, but the likelihood takes each first state as given, "
                    + "so small departures from uniform are expected."
            );

        var seed = options.Sampling.Seed ?? Random.Shared.Next();
        var replications = new Replication[options.Replications];
        var done = 0;
        Parallelism.For(replications.Length, options.Sampling.Parallel(cancellation), index =>
        {
            replications[index] = Replicate(model, panel, options, new(seed, -1 - index), cancellation);
            lock (replications)
                progress?.Report(++done);
        });
        return new(model, seed, replications, notes, trial.Warnings);
    }

    internal static double[] Histogram(IReadOnlyList<int> ranks) =>
        [.. Enumerable.Range(0, Bins).Select(bin => (double)ranks.Count(rank => rank / RanksPerBin == bin))];

    internal TextTable ToTable() =>
        new(
            ["quantity", "90% coverage", "p-value"],
            [.. Quantities.Select(quantity => new Cell[] { quantity.Name, new(quantity.Coverage, 3), new(quantity.PValue, 3) })]
        );

    private static CalibratedQuantity TestUniformity(string name, int[] ranks)
    {
        var coverage = ranks.Average(rank => rank is >= 5 and < 95 ? 1 : 0);
        var expected = ranks.Length / (double)Bins;
        var chiSquared = Histogram(ranks).Sum(count => (count - expected) * (count - expected) / expected);
        return new(name, ranks, coverage, 1 - ChiSquared.CDF(Bins - 1, chiSquared));
    }

    private static Replication Replicate(
        Model model,
        Panel? starts,
        CalibrateOptions options,
        RandomStream random,
        CancellationToken cancellation
    )
    {
        var (truth, panel) = DrawTruth(model, starts, options, random, cancellation);
        var exact = new EstimationProblem(model, panel, cancellation).NewLikelihood();
        var start = double.IsFinite(exact.Evaluate(model.Values)) ? model : model.With(model.ParameterNames.Zip(truth).ToDictionary());
        var sampling = options.Sampling with { Seed = NextSeed(random), Threads = 1, Folder = null };
        var run = Posterior.Sample(start, panel, sampling, null, cancellation);

        double[] QuantitiesAt(double[] point) => [.. point, exact.Evaluate(point)];
        var byDraw = Array.ConvertAll(run.Draws.EvenlySpaced(RankedDraws), draw => QuantitiesAt(run.Draws.Point(draw)));
        var ranks = QuantitiesAt(truth).Select((value, i) => Rank(value, Array.ConvertAll(byDraw, draw => draw[i]), random)).ToArray();
        var isReliable = run.Audit!.Passed && run.Summary.LeastEss >= MinEss;
        return new(ranks, isReliable);
    }

    /// <summary>The number of draws below the truth, with ties broken at random.</summary>
    private static int Rank(double truth, double[] draws, RandomStream random)
    {
        var below = draws.Count(draw => draw < truth - TieTolerance);
        var tied = draws.Count(draw => Math.Abs(draw - truth) <= TieTolerance);
        return below + (int)(random.NextDouble() * (tied + 1));
    }

    private static long NextSeed(RandomStream random) => (long)(random.NextDouble() * int.MaxValue);

    /// <summary>A draw at which the model breaks down is drawn again, just as the sampler rejects it.</summary>
    private static (double[] Truth, Panel Panel) DrawTruth(
        Model model,
        Panel? starts,
        CalibrateOptions options,
        RandomStream random,
        CancellationToken cancellation
    )
    {
        for (var attempt = 1; ; attempt++)
        {
            var truth = model.Priors.Draw(random)
                ?? throw model.Declaration.Parameters.Origin.Error("has a prior whose arguments are impossible at nearly every draw.");
            var simulation = new SimulateOptions
            {
                People = options.People,
                Periods = options.Periods,
                Seed = NextSeed(random),
            };
            try
            {
                return (truth, new SimulatedPanel(model, starts, simulation, [truth], cancellation).ToPanel());
            }
            catch (InputException) when (attempt < MaxPriorDraws) { }
        }
    }

    /// <summary>The truth's rank for each quantity, and whether the run passed its audit with enough ESS.</summary>
    private sealed record Replication(int[] Ranks, bool IsReliable);
}
