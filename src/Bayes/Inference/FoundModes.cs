using Bayes.Input;
using Bayes.Mcmc.Optimization;
using static System.FormattableString;

namespace Bayes.Inference;

/// <summary>One of the modes that a search found.</summary>
/// <param name="Maximum">Its highest point.</param>
/// <param name="Hits">How many starts ended there.</param>
/// <param name="Original">The index of the mode of which it is a relabelling, or else its own.</param>
internal sealed record LocalMode(Maximum Maximum, int Hits = 1, int Original = 0)
{
    /// <summary>Laplace's estimate.</summary>
    public double MassLn => Maximum.Value + Maximum.Laplace.VolumeLn;

    /// <summary>In this mode's standard deviations.</summary>
    public double SquaredDistance(LocalMode other) => Maximum.Laplace.SquaredDistance(other.Maximum.Position);
}

/// <summary>The modes that a search found.</summary>
/// <param name="Estimation">The problem that it searched, in whose coordinates they are.</param>
/// <param name="All">The highest first.</param>
/// <param name="Starts">How many starts it tried.</param>
internal sealed record FoundModes(EstimationProblem Estimation, LocalMode[] All, int Starts)
{
    /// <summary>A mode this many log points below the highest is not worth a warning.</summary>
    private const double NegligibleGap = 7;

    /// <summary>How many parameters a warning quotes to locate another mode.</summary>
    private const int ParametersQuoted = 3;

    public IEnumerable<LocalMode> Distinct => All.Where((mode, k) => mode.Original == k);

    public IEnumerable<LocalMode> Relabellings => All.Where((mode, k) => mode.Original != k);

    public string? RelabellingWarning =>
        Relabellings.FirstOrDefault(mode => mode.Original == 0 && Gap(mode) < NegligibleGap) is { } other
            ? $"The types can swap labels: another mode, at {Locate(other)}, fits the data equally well. "
                + "The results describe one labelling. Pin it with 'ordered', or a bound such as lower = 0."
            : null;

    /// <summary>For results that describe the highest mode alone.</summary>
    public string? OtherModeWarning =>
        Distinct.Skip(1).FirstOrDefault(mode => Gap(mode) < NegligibleGap) is { } other
            ? Invariant($"There is another mode, at {Locate(other)}, only {Gap(other):F1} log points lower. ")
                + "The results describe the highest alone. Bound a parameter to see the other, and compare."
            : null;

    public static FoundModes Single(EstimationProblem estimation, Maximum maximum) => new(estimation, [new(maximum)], Starts: 1);

    private double Gap(LocalMode mode) => All[0].Maximum.Value - mode.Maximum.Value;

    /// <summary>Another mode in words, by the parameters in which it is the most sd from the highest.</summary>
    private string Locate(LocalMode other)
    {
        var priors = Estimation.Model.Priors;
        var names = Estimation.Model.ParameterNames;
        var here = priors.Constrain(All[0].Maximum.Position);
        var there = priors.Constrain(other.Maximum.Position);
        var covariance = priors.CovarianceOfValues(All[0].Maximum.Laplace);
        var furthest = Enumerable
            .Range(0, names.Count)
            .OrderByDescending(i => Math.Abs(there[i] - here[i]) / Math.Sqrt(covariance[i, i]))
            .Take(ParametersQuoted);
        return Wording.List(furthest.Select(i => Invariant($"{names[i]} = {there[i]:G3}")));
    }
}
