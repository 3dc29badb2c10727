using Bayes.Analysis;
using Bayes.Inference;
using Bayes.Input;
using Bayes.Mcmc;
using Bayes.Mcmc.Diagnostics;
using Bayes.Mcmc.Samplers;
using static System.FormattableString;

namespace Bayes;

/// <summary>The marginal likelihood ∫ L(θ) p(θ) dθ, with every prior normalised within its bounds.</summary>
/// <remarks>
/// A mixture is fitted to the first half of each chain, and <see cref="BridgeSampling"/> joins it to the second halves, on exact
/// likelihoods. The chains hold one labelling of any hidden types, so the mass of the others is added.
/// </remarks>
public sealed partial class Evidence
{
    /// <summary>The work to spend, in the units of <see cref="Work"/>, and bounds on the likelihoods that it buys.</summary>
    private const double MaxWork = 2e10;
    private const int MinEvaluations = 600;
    private const int MaxEvaluations = 8000;

    private const int MinDraws = 100;
    private const int EmRounds = 4;

    /// <summary>An error above this is worth a warning, since it could change the reading of a Bayes factor.</summary>
    private const double MaxError = 0.5;

    private Evidence(double logMarginalLikelihood, double standardError, IReadOnlyList<string> warnings, IReadOnlyList<string> notes)
    {
        LogMarginalLikelihood = logMarginalLikelihood;
        StandardError = standardError;
        Warnings = warnings;
        Notes = notes;
    }

    /// <summary>Its natural logarithm. The difference between two models of the same data is their log Bayes factor.</summary>
    public double LogMarginalLikelihood { get; }

    /// <summary>The Monte Carlo error, combined with what doubling any nodes, points or paths changes.</summary>
    public double StandardError { get; }

    /// <summary>Why it should not be trusted, if so.</summary>
    public IReadOnlyList<string> Warnings { get; }

    /// <summary>How it was found, where that matters.</summary>
    public IReadOnlyList<string> Notes { get; }

    internal string Statement =>
        Invariant($"Log marginal likelihood: {LogMarginalLikelihood:F3}, with a standard error of {Wording.TwoDigits(StandardError)}.");

    /// <exception cref="InputException">There is none, or it cannot be found from these draws.</exception>
    internal static Evidence Of(
        PosteriorDraws posterior,
        EstimationProblem estimation,
        PosteriorShape shape,
        IEnumerable<Refinement> refinements,
        ParallelOptions parallel
    )
    {
        var (model, draws) = (posterior.Model, posterior.Draws);
        var constantLn = PriorConstantLn(model);
        if (estimation.Panel.Observations.Weights is not null)
            throw new InputException(model.Source.Location, "people are weighted, and a pseudo-posterior has no marginal likelihood.");
        if (draws.PerChain < MinDraws)
            throw new InputException(Invariant($"The marginal likelihood needs at least {MinDraws} draws a chain."));

        List<string> warnings = [];
        List<string> notes = [];
        var errors = refinements.Select(refinement => refinement.Change).ToList();
        if (model.RandomCoefficients is not [])
        {
            estimation = estimation.WithCoefficientRule(model.Priors.Constrain(shape.Laplace.Centre), parallel.CancellationToken);
            notes.Add(estimation.CoefficientAccuracy!.Statement(estimation.Model));
            errors.AddRange([estimation.CoefficientAccuracy.NodeError, estimation.CoefficientAccuracy.EmaxError]);
        }

        var labellings = Labellings.Of(estimation, shape, parallel);
        notes.AddRange(labellings.Notes);
        warnings.AddRange(labellings.Warnings);
        var (integralLn, error) = Bridge(posterior, estimation, labellings.Shape, parallel);
        error = Math.Sqrt(errors.Append(error).Sum(one => one * one));
        if (!(error <= MaxError))
            warnings.Add("The marginal likelihood is imprecise. Sample longer, or with more of any nodes, points or paths.");
        return new(integralLn + constantLn + labellings.MultipleLn, error, warnings, notes);
    }

    private static double PriorConstantLn(Model model)
    {
        if (model.Parameters.FirstOrDefault(one => one.Conditional is null && one.Block.ConstantLn() is null) is { } improper)
            throw improper.Declaration.Error(
                "has an improper prior, or bounds that leave its prior almost no mass. The marginal likelihood is then defined only up to "
                    + "an arbitrary constant. Give it a proper prior, or two bounds."
            );
        return model.Priors.ConstantLn()!.Value;
    }

    /// <summary>The log integral of the posterior over the shape's labelling, without the priors' constant.</summary>
    private static (double IntegralLn, double Error) Bridge(
        PosteriorDraws posterior,
        EstimationProblem estimation,
        PosteriorShape shape,
        ParallelOptions parallel
    )
    {
        var draws = posterior.Draws;
        var half = draws.PerChain / 2;
        double[][] Positions(int chain, int first, int count, int wanted) =>
            [
                .. Enumerable
                    .Range(0, wanted)
                    .Select(k => draws.Point(chain * draws.PerChain + first + (int)((long)k * count / wanted)))
                    .Select(point => estimation.Model.Priors.Unconstrain(point))
                    .Where(position => position.All(double.IsFinite) && shape.Contains(position)),
            ];

        const int MaxFitted = 8000;
        var evaluations = (int)Math.Clamp(MaxWork / Work.OfEvaluation(estimation), MinEvaluations, MaxEvaluations);
        var chains = Enumerable.Range(0, draws.Chains).ToList();
        double[][] fitted = [.. chains.SelectMany(chain => Positions(chain, 0, half, Math.Min(half, MaxFitted / draws.Chains)))];
        var perChain = Math.Clamp(evaluations / 2 / draws.Chains, Convergence.MinChainLength, half);
        var bridged = chains.ConvertAll(chain => Positions(chain, half, half, perChain)).FindAll(chain => chain.Length > perChain / 4);
        if (fitted.Length == 0 || bridged.Count == 0)
            throw new InputException("The chains have swapped the types' labels. Pin them with 'ordered' or a bound, and sample again.");

        var proposal = shape.Proposal ?? new(shape.Modes);
        for (var round = 0; round < EmRounds; round++)
            proposal = MixtureEm.Fit(proposal, fitted, [.. fitted.Select(_ => 1.0)]);
        var densities = shape.Restrict(ParallelObjective.Around(estimation, null, shape.Laplace.Centre, parallel).Values);
        double[] RatiosLn(double[][] positions) =>
            [.. densities(positions).Select((densityLn, k) => densityLn - proposal.DensityLn(positions[k]))];
        var random = new RandomStream(posterior.Seed, 0);
        var length = bridged.Min(chain => chain.Length);
        return BridgeSampling.Estimate(
            bridged.ConvertAll(chain => RatiosLn(chain[..length])),
            RatiosLn([.. Enumerable.Range(0, evaluations / 2).Select(_ => proposal.Draw(random))])
        );
    }
}
