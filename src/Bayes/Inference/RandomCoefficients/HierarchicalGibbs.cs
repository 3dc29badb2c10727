using Bayes.Mcmc;
using Bayes.Mcmc.Samplers;

namespace Bayes.Inference.RandomCoefficients;

/// <summary>The Gibbs sampler for many random coefficients: people, then the population, then all that is common.</summary>
/// <remarks>
/// The population's step holds people's coefficients, and mixes well where the data say much of each. The common step holds their
/// <see cref="PosteriorCoordinates"/>, and mixes well where each posterior is near normal. The two are interwoven (Yu and Meng 2011).
/// Random walks would need a number of steps that grows with the dimension, so people and the common parameters follow gradients.
/// </remarks>
internal sealed class HierarchicalGibbs : ISampler, IBreakdownCounter
{
    private readonly HierarchicalState current;
    private readonly HierarchicalState candidate;
    private readonly PeopleStep peopleStep;
    private readonly PopulationStep populationStep;
    private readonly CommonStep commonStep;
    private readonly double[] statistics = new double[3];
    private readonly AuditSchedule audits;
    private long iteration;

    public HierarchicalGibbs(EstimationProblem estimation, NormalApproximation laplace, EmaxMethod method, AuditSchedule audits)
    {
        this.audits = audits;
        var posterior = new HierarchicalPosterior(estimation, exactGradients: method == EmaxMethod.Full);
        current = new(posterior, laplace.Dimension);
        candidate = new(posterior, laplace.Dimension);
        peopleStep = new(posterior);
        populationStep = new(posterior, estimation.Model, laplace.Centre);
        commonStep = new(posterior, laplace, audits.Warmup);
    }

    public ReadOnlySpan<double> Position => current.Position;

    public double DensityLn => current.DensityLn;

    public IReadOnlyList<string> StatisticNames => Gibbs.Columns;

    public ReadOnlySpan<double> Statistics => statistics;

    public double StepSize => commonStep.StepSize;

    public NormalApproximation Metric => commonStep.Metric;

    public long Breakdowns => commonStep.Breakdowns;

    public bool Start(ReadOnlySpan<double> position)
    {
        position.CopyTo(current.Position);
        return current.Evaluate();
    }

    public void Transition(RandomStream random)
    {
        statistics[1] = peopleStep.Take(current, candidate, adapt: iteration < audits.Warmup, random);
        populationStep.Take(current, candidate, random);
        statistics[0] = commonStep.Take(current, candidate, random);
        iteration++;

        // Every acceptance is by exact solves.
        statistics[2] = audits.IsDue(iteration) ? 0 : double.NaN;
    }

    public void Persist(Archive archive)
    {
        archive.Value(ref iteration);
        current.Persist(archive);
        peopleStep.Persist(archive);
        commonStep.Persist(archive);
    }
}
