using Bayes.Inference;
using Bayes.Mcmc.Samplers;
using static System.FormattableString;

namespace Bayes.Analysis;

/// <summary>The relabellings of a posterior's hidden types, which its chains leave out and its marginal likelihood must count.</summary>
/// <param name="Shape">The run's, with every relabelling that a longer search finds.</param>
/// <param name="MultipleLn">The log of the whole posterior's mass over that of the run's own labelling.</param>
/// <param name="Count">The labellings of the heaviest mode, its own included.</param>
/// <param name="MayBeMore">Whether any was reached from one start only, so that others may have been reached from none.</param>
internal sealed record Labellings(PosteriorShape Shape, double MultipleLn, int Count, bool MayBeMore)
{
    private const int Effort = 6;

    public IEnumerable<string> Notes =>
        Count == 1 ? [] : [Invariant($"The marginal likelihood counts {Count} labellings of the hidden types.")];

    public IEnumerable<string> Warnings =>
        MayBeMore
            ?
            [
                "The search may have missed some labellings of the hidden types, which would make the marginal likelihood too low. "
                    + "Pin them with 'ordered' or a bound, and sample again.",
            ]
            : [];

    /// <remarks>Labellings have the same likelihood, so the errors of their Laplace masses cancel in the ratio.</remarks>
    public static Labellings Of(EstimationProblem estimation, PosteriorShape shape, ParallelOptions parallel)
    {
        if (!estimation.Model.IsMixture)
            return new(shape, 0, 1, MayBeMore: false);
        var search = new Multistart(estimation, null, Penalty.PriorAndJacobian, parallel).Run(shape.Laplace.Centre, Effort);
        var found = search.Modes.All;
        bool IsSampled(LocalMode mode) => shape.Modes.Any(own => own.Normal.SquaredDistance(mode.Maximum.Position) < 4);
        var own = found.MinBy(mode => shape.Laplace.SquaredDistance(mode.Maximum.Position))!;
        var sampledOriginals = found.Where(IsSampled).Select(mode => mode.Original).ToHashSet();
        var others = found.Where(mode => mode != own && !IsSampled(mode) && sampledOriginals.Contains(mode.Original)).ToList();
        double Mass(LocalMode mode) => Math.Exp(mode.MassLn - own.MassLn);
        var counted = others.FindAll(mode => mode.Original == own.Original && Mass(mode) > 1e-3);
        return new(
            new(shape.Modes, [.. others.Select(mode => new MixtureComponent(Mass(mode), mode.Maximum.Laplace))], shape.Proposal),
            Math.Log(1 + counted.Sum(Mass)),
            1 + counted.Count,
            counted.Count > 1 && counted.Any(mode => mode.Hits == 1)
        );
    }
}
