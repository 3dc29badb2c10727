using System.Numerics;
using Bayes.Mcmc;
using Bayes.Mcmc.Samplers;
using Bayes.Numerics;

namespace Bayes.Inference.RandomCoefficients;

/// <summary>Metropolis within Gibbs: a step for each person's own parameters, then one for the common ones.</summary>
internal sealed class Gibbs : ISampler, ITarget, IBreakdownCounter
{
    /// <summary>The audit's error at the draws where it was measured, and NaN at the rest.</summary>
    public const string AuditColumn = "audit_error__";

    private const double Freedom = 6;
    private readonly MetropolisHastings common;
    private readonly JointPosterior crowd;
    private readonly double[] own;
    private readonly double[] byPerson;
    private readonly double[] statistics = new double[3];
    private readonly int dimensions;
    private readonly int warmup;
    private readonly int thin;
    private readonly bool cached;
    private double commonLn;
    private long iteration;
    private long breakdowns;

    public Gibbs(GibbsSetup setup, int warmup, int thin)
    {
        crowd = new(setup);
        dimensions = setup.Dimensions;
        cached = setup.Cache is not null;
        this.warmup = warmup;
        this.thin = thin;
        own = new double[crowd.Standardized.Length];
        byPerson = new double[crowd.ByPerson.Length];
        common = new(new NestedTarget(this), setup.Laplace, warmup, conditional: true);
    }

    public ReadOnlySpan<double> Position => common.Position;

    public double DensityLn => Current.Total;

    public IReadOnlyList<string> StatisticNames => ["accept_stat__", "people_accepted__", AuditColumn];

    public ReadOnlySpan<double> Statistics => statistics;

    public double StepSize => common.StepSize;

    public NormalApproximation Metric => common.Metric;

    public long Breakdowns => breakdowns;

    /// <summary>For the common parameters, the likelihood is the joint density of the data and of everyone's coefficients.</summary>
    private LogPosterior Current => new(commonLn, Simd.Sum(byPerson));

    public bool Start(ReadOnlySpan<double> position) => common.Start(position);

    public void Transition(RandomStream random)
    {
        statistics[1] = StepPeople(random);
        common.Transition(random);
        statistics[0] = common.Statistics[0];

        // Audits thin out as the chain grows, to about 32 each time that its length doubles.
        var (kept, remainder) = Math.DivRem(++iteration - warmup, thin);
        var due = kept > 0 && remainder == 0 && (kept - 1) % (8 << BitOperations.Log2((ulong)kept / 256 + 1)) == 0;
        statistics[2] =
            !due ? double.NaN
            : !cached ? 0
            : Price(Position).Total > double.NegativeInfinity ? crowd.CacheError()
            : double.NegativeInfinity;
    }

    public void Persist(Archive archive)
    {
        archive.Values<double>(own);
        archive.Values<double>(byPerson);
        archive.Value(ref commonLn);
        archive.Value(ref iteration);
        archive.Value(ref breakdowns);
        common.Persist(archive);
    }

    LogPosterior ITarget.Start(ReadOnlySpan<double> position)
    {
        var density = Price(position);
        Accept(double.IsFinite(density.Total));
        return density;
    }

    public (LogPosterior Current, LogPosterior Candidate) Compare(ReadOnlySpan<double> candidate)
    {
        var density = Price(candidate);
        breakdowns += double.IsFinite(density.Total) ? 0 : 1;
        return (Current, density);
    }

    public void Accept(bool accepted)
    {
        if (!accepted)
            return;
        crowd.ByPerson.CopyTo(byPerson, 0);
        commonLn = crowd.CommonLn;
    }

    private LogPosterior Price(ReadOnlySpan<double> position)
    {
        own.CopyTo(crowd.Standardized, 0);
        var total = crowd.Evaluate(position);
        return double.IsFinite(total) ? new(crowd.CommonLn, Simd.Sum(crowd.ByPerson)) : LogPosterior.Impossible;
    }

    /// <summary>In her own coordinates each person's posterior is near standard normal, so a Student t proposes afresh. Returns the share who moved.</summary>
    private double StepPeople(RandomStream random)
    {
        random.Normals(crowd.Standardized);
        for (var person = 0; person < byPerson.Length; person++)
            System.Numerics.Tensors.TensorPrimitives.Multiply(
                Of(crowd.Standardized, person),
                Math.Sqrt(Freedom / (2 * random.Gamma(Freedom / 2))),
                Of(crowd.Standardized, person)
            );
        crowd.Evaluate(Position);

        var moved = 0;
        for (var person = 0; person < byPerson.Length; person++)
        {
            var correction = Math.Pow(Spread(Of(crowd.Standardized, person)) / Spread(Of(own, person)), (Freedom + dimensions) / 2);
            if (!(random.NextDouble() < correction * Math.Exp(crowd.ByPerson[person] - byPerson[person])))
                continue;
            Of(crowd.Standardized, person).CopyTo(Of(own, person));
            byPerson[person] = crowd.ByPerson[person];
            moved = moved + 1;
        }

        return (double)moved / byPerson.Length;
    }

    private static double Spread(ReadOnlySpan<double> coordinates) => Freedom + Cholesky.Dot(coordinates, coordinates);

    private Span<double> Of(double[] coordinates, int person) => coordinates.AsSpan(person * dimensions, dimensions);

    /// <summary>This sampler as its inner one's target, without a second copy of its state in checkpoints.</summary>
    private sealed class NestedTarget(ITarget owner) : ITarget
    {
        public LogPosterior Start(ReadOnlySpan<double> position) => owner.Start(position);

        public (LogPosterior Current, LogPosterior Candidate) Compare(ReadOnlySpan<double> candidate) => owner.Compare(candidate);

        public void Accept(bool accepted) => owner.Accept(accepted);

        public void Persist(Archive archive) { }
    }
}
