using System.Numerics.Tensors;
using Bayes.Mcmc;
using Bayes.Mcmc.Samplers;
using Bayes.Numerics;

namespace Bayes.Inference.RandomCoefficients;

/// <summary>Metropolis within Gibbs: a step for each person's random coefficients, then one for the common parameters.</summary>
/// <remarks>
/// The state is the common parameters x and everyone's standardized coordinates uᵢ, with the density of <see cref="JointPosterior"/>.
/// The common step holds u fixed, so people's coefficients move with x: see <see cref="GibbsSetup"/>. Where histories are too long for
/// the plain grid, a <see cref="CentredStep"/> is interwoven, which holds the coefficients fixed instead (Yu and Meng 2011).
/// </remarks>
internal sealed class Gibbs : ISampler, ITarget, IBreakdownCounter
{
    /// <summary>The audit's error at the draws where it was measured, and NaN at the rest.</summary>
    public const string AuditColumn = "audit_error__";

    /// <summary>ν, of the Student t proposal.</summary>
    private const double DegreesOfFreedom = 6;

    private readonly MetropolisHastings commonSampler;
    private readonly CentredStep? centredStep;

    /// <summary>A workspace, which holds whatever point was evaluated last.</summary>
    private readonly JointPosterior joint;

    /// <summary>The chain's current u, by person and then dimension.</summary>
    private readonly double[] standardized;

    /// <summary>Each person's part of the current log density.</summary>
    private readonly double[] byPerson;
    private readonly double[] statistics = new double[3];
    private readonly int dimensions;
    private readonly AuditSchedule audits;
    private readonly bool cached;
    private double commonLn;
    private long iteration;
    private long breakdowns;

    public Gibbs(GibbsSetup setup, AuditSchedule audits)
    {
        joint = new(setup);
        dimensions = setup.Dimensions;
        cached = setup.Cache is not null;
        this.audits = audits;
        standardized = new double[joint.Standardized.Length];
        byPerson = new double[joint.ByPerson.Length];
        commonSampler = new(new NestedTarget(this), setup.Laplace, audits.Warmup, conditional: true);
        centredStep = setup.Estimation.Model.SolverOptions.CoefficientRule is null ? null : new(setup);
    }

    public static IReadOnlyList<string> Columns { get; } = ["accept_stat__", "people_accepted__", AuditColumn];

    public ReadOnlySpan<double> Position => commonSampler.Position;

    public double DensityLn => Current.Total;

    public IReadOnlyList<string> StatisticNames => Columns;

    public ReadOnlySpan<double> Statistics => statistics;

    public double StepSize => commonSampler.StepSize;

    public NormalApproximation Metric => commonSampler.Metric;

    public long Breakdowns => breakdowns;

    /// <summary>For the common parameters, the likelihood is the joint density of the data and of everyone's coefficients.</summary>
    private LogPosterior Current => new(commonLn, Simd.Sum(byPerson));

    public bool Start(ReadOnlySpan<double> position) => commonSampler.Start(position);

    public void Transition(RandomStream random)
    {
        statistics[1] = StepPeople(random);
        if (centredStep is not null)
            StepCentred(centredStep, random);
        commonSampler.Transition(random);
        statistics[0] = commonSampler.Statistics[0];
        iteration++;
        statistics[2] = audits.IsDue(iteration) ? AuditError() : double.NaN;
    }

    public void Persist(Archive archive)
    {
        archive.Values<double>(standardized);
        archive.Values<double>(byPerson);
        archive.Value(ref commonLn);
        archive.Value(ref iteration);
        archive.Value(ref breakdowns);
        commonSampler.Persist(archive);
    }

    LogPosterior ITarget.Start(ReadOnlySpan<double> position)
    {
        var density = Evaluate(position);
        Accept(double.IsFinite(density.Total));
        return density;
    }

    public (LogPosterior Current, LogPosterior Candidate) Compare(ReadOnlySpan<double> candidate)
    {
        var density = Evaluate(candidate);
        breakdowns += double.IsFinite(density.Total) ? 0 : 1;
        return (Current, density);
    }

    public void Accept(bool accepted)
    {
        if (!accepted)
            return;
        joint.ByPerson.CopyTo(byPerson, 0);
        commonLn = joint.CommonLn;
    }

    private LogPosterior Evaluate(ReadOnlySpan<double> position)
    {
        standardized.CopyTo(joint.Standardized, 0);
        var total = joint.Evaluate(position);
        return double.IsFinite(total) ? new(joint.CommonLn, Simd.Sum(joint.ByPerson)) : LogPosterior.Impossible;
    }

    private double AuditError()
    {
        if (!cached)
            return 0;
        return Evaluate(Position).Total > double.NegativeInfinity ? joint.CacheError() : double.NegativeInfinity;
    }

    /// <summary>An independence Metropolis-Hastings step for each person. Returns the share who moved.</summary>
    /// <remarks>
    /// In standardized coordinates each person's posterior pᵢ is near standard normal, so a Student t proposes afresh: u* = ε √(ν/χ²),
    /// with ε standard normal in d dimensions and χ² on ν degrees of freedom. It is accepted with probability
    /// min(1, pᵢ(u*)/pᵢ(u) · ((ν + ‖u*‖²)/(ν + ‖u‖²))^((ν + d)/2)). People are independent given x, so one evaluation serves them all.
    /// </remarks>
    private double StepPeople(RandomStream random)
    {
        random.Normals(joint.Standardized);
        for (var person = 0; person < byPerson.Length; person++)
        {
            var proposed = OfPerson(joint.Standardized, person);
            var chiSquared = 2 * random.Gamma(DegreesOfFreedom / 2);
            TensorPrimitives.Multiply(proposed, Math.Sqrt(DegreesOfFreedom / chiSquared), proposed);
        }

        joint.Evaluate(Position);
        var moved = 0;
        for (var person = 0; person < byPerson.Length; person++)
        {
            var proposed = OfPerson(joint.Standardized, person);
            var current = OfPerson(standardized, person);
            var proposalRatio = Math.Pow(StudentBase(proposed) / StudentBase(current), (DegreesOfFreedom + dimensions) / 2);
            if (!(random.NextDouble() < proposalRatio * Math.Exp(joint.ByPerson[person] - byPerson[person])))
                continue;
            proposed.CopyTo(current);
            byPerson[person] = joint.ByPerson[person];
            moved++;
        }

        return (double)moved / byPerson.Length;
    }

    /// <summary>Accepts the centred proposal with probability min(1, L(x*, b) / L(x, b)).</summary>
    private void StepCentred(CentredStep step, RandomStream random)
    {
        var position = Position.ToArray();
        var candidate = Position.ToArray();
        var previous = standardized.ToArray();
        var before = Current.Likelihood;
        var priorChange = step.Propose(candidate, standardized, random);
        if (commonSampler.Start(candidate) && random.NextDouble() < Math.Exp(Current.Likelihood - before - priorChange))
            return;
        previous.CopyTo(standardized, 0);
        commonSampler.Start(position);
    }

    /// <summary>ν + ‖u‖², to a power of which the proposal's density is proportional.</summary>
    private static double StudentBase(ReadOnlySpan<double> coordinates) => DegreesOfFreedom + Cholesky.Dot(coordinates, coordinates);

    private Span<double> OfPerson(double[] coordinates, int person) => coordinates.AsSpan(person * dimensions, dimensions);

    /// <summary>This sampler as its inner one's target, without a second copy of its state in checkpoints.</summary>
    private sealed class NestedTarget(ITarget owner) : ITarget
    {
        public LogPosterior Start(ReadOnlySpan<double> position) => owner.Start(position);

        public (LogPosterior Current, LogPosterior Candidate) Compare(ReadOnlySpan<double> candidate) => owner.Compare(candidate);

        public void Accept(bool accepted) => owner.Accept(accepted);

        public void Persist(Archive archive) { }
    }
}
