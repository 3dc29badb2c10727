using Bayes.Mcmc;
using Bayes.Mcmc.Samplers;

namespace Bayes.Inference;

/// <summary>What is known of a posterior before its chains start, in unconstrained coordinates.</summary>
/// <param name="modes">Each with Laplace's estimate of its mass, and the heaviest first.</param>
/// <param name="relabellings">The modes that are one of those under other labels.</param>
/// <param name="proposal">A fitted mixture; null if one Student t is good enough.</param>
internal sealed class PosteriorShape(MixtureComponent[] modes, MixtureComponent[] relabellings, StudentMixture? proposal)
{
    private readonly StudentMixture all = new([.. modes, .. relabellings]);

    public PosteriorShape(NormalApproximation laplace)
        : this([new(1, laplace)], [], null) { }

    /// <summary>That of the heaviest mode.</summary>
    public NormalApproximation Laplace => modes[0].Normal;

    public MixtureComponent[] Modes => modes;

    public MixtureComponent[] Relabellings => relabellings;

    public StudentMixture? Proposal => proposal;

    /// <summary>Whether a point has the labelling that is reported, in that its likeliest mode is not a relabelling.</summary>
    public bool Contains(ReadOnlySpan<double> position) => relabellings is [] || all.Classify(position) < modes.Length;

    /// <summary>A log density that is zero under other labellings.</summary>
    public LogDensities Restrict(LogDensities densities) =>
        points => [.. densities(points).Select((densityLn, k) => Contains(points[k]) ? densityLn : double.NegativeInfinity)];

    /// <summary>The modes of a search whose mass is not negligible.</summary>
    public static PosteriorShape Of(FoundModes found)
    {
        // Laplace's estimate can be far too low for a skewed mode, and a needless component costs little.
        const double NegligibleMass = 1e-5;
        var maxMassLn = found.Distinct.Max(mode => mode.MassLn);
        MixtureComponent[] Components(IEnumerable<LocalMode> modes) =>
            [
                .. modes
                    .Select(mode => new MixtureComponent(Math.Exp(mode.MassLn - maxMassLn), mode.Maximum.Laplace))
                    .Where(component => !(component.Weight < NegligibleMass))
                    .OrderByDescending(component => component.Weight),
            ];
        return new(Components(found.Distinct), Components(found.Relabellings), null);
    }
}
