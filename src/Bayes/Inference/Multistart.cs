using Bayes.Input;
using Bayes.Mcmc;
using Bayes.Mcmc.Optimization;
using Bayes.Numerics;
using static System.FormattableString;

namespace Bayes.Inference;

/// <summary>Maximises from several starts, since a mixture's likelihood usually has several modes.</summary>
internal sealed class Multistart(EstimationProblem estimation, Penalty penalty, ParallelOptions parallel, double[]? firstStart = null)
{
    private const int Starts = 6;

    /// <summary>A mode this many log points below the highest is not worth a warning.</summary>
    private const double NegligibleGap = 7;

    /// <summary>How many parameters a warning quotes to locate another mode.</summary>
    private const int ParametersQuoted = 3;

    private readonly double[] userStart = firstStart ?? estimation.Start();

    public ModeSearch Run()
    {
        var model = estimation.Model;
        var startLogLikelihood = estimation.NewLikelihood().Require(model.Values, new double[model.Priors.Size]);
        var minStartValue = startLogLikelihood - 2 * Math.Abs(startLogLikelihood) - 100;
        var results = new LocalMode?[Starts];
        Parallelism.For(Starts, parallel, attempt => results[attempt] = MaximizeFrom(attempt, minStartValue));

        var modes = results.OfType<LocalMode>().ToList();
        var best = Highest(modes);
        var runnerUp = modes.Where(mode => Competes(mode.Maximum, best.Maximum)).MaxBy(mode => mode.Maximum.Value);
        return new(estimation, best.Maximum, null, runnerUp is null ? null : Warning(best, runnerUp));
    }

    /// <summary>Attempt 0 is from the user's start, and the rest from random ones. Null if no usable start is found.</summary>
    private LocalMode? MaximizeFrom(int attempt, double minStartValue)
    {
        var objective = new Objective(estimation.NewLikelihood(), penalty);
        var draw = DrawPosition(new RandomStream(0, attempt));
        var start = attempt == 0 ? Towards(draw, share: 0) : BackOff(objective, draw, minStartValue);
        if (start is null)
            return null;

        var maximum = estimation.Model.IsSmoothed
            ? Maximizer.MaximizeRoughly(objective, start, null, parallel.CancellationToken)
            : Maximizer.Maximize(objective, new(start), null, parallel.CancellationToken);
        var byPerson = new double[estimation.Panel.People];
        objective.LikelihoodByPerson(maximum.Position, byPerson);
        return new(maximum, byPerson);
    }

    /// <summary>From the prior where it can be drawn from, and otherwise a standard normal step from the user's start.</summary>
    private double[] DrawPosition(RandomStream random)
    {
        var priors = estimation.Model.Priors;
        return priors.Draw(random) is { } draw && priors.Supports(draw)
            ? priors.Unconstrain(draw)
            : Array.ConvertAll(userStart, value => value + random.Normal());
    }

    /// <summary>
    /// A draw from a wide prior can be absurd, so the start backs off towards the user's until it explains the data at all.
    /// </summary>
    private double[]? BackOff(Objective objective, double[] draw, double minStartValue)
    {
        for (var share = 1.0; share > 1e-3; share /= 2)
        {
            var start = Towards(draw, share);
            if (objective.Evaluate(start, new double[start.Length]) > minStartValue)
                return start;
        }

        return null;
    }

    private double[] Towards(double[] draw, double share) => [.. userStart.Zip(draw, (from, to) => from + share * (to - from))];

    /// <summary>Among modes of equal value, as mirror images are, the one from the user's own start is kept.</summary>
    private LocalMode Highest(List<LocalMode> modes)
    {
        var tolerance = estimation.Model.IsSmoothed ? 0.2 : 1e-4;
        var max = modes.Max(mode => mode.Maximum.Value);
        return modes.First(mode => mode.Maximum.Value > max - tolerance);
    }

    /// <summary>
    /// Whether a maximum is nearly as high as the best, and at a squared Mahalanobis distance that makes it another mode.
    /// </summary>
    private static bool Competes(Maximum other, Maximum best)
    {
        var dimension = best.Position.Length;
        return other.Converged
            && other.Value > best.Value - NegligibleGap
            && best.Laplace.Whiten(other.Position, new double[dimension]) > 16 + 2 * dimension;
    }

    /// <summary>Whether two distant modes are the same model under other labels, whatever the priors make of their values.</summary>
    /// <remarks>
    /// Between two points of one mode, people's squared changes in log likelihood, Σᵢ (Δ log Lᵢ)², sum to the squared distance in sd.
    /// So a distant mode at which they sum to little is a relabelling.
    /// </remarks>
    private bool IsLabelSwitch(LocalMode best, LocalMode other)
    {
        var squaredChanges = best.ByPerson.Zip(other.ByPerson, (here, there) => (here - there) * (here - there));
        return squaredChanges.Sum() < 1 + userStart.Length / 2.0;
    }

    private string Warning(LocalMode best, LocalMode other)
    {
        var location = Locate(other.Maximum, best.Maximum);
        if (IsLabelSwitch(best, other))
            return $"The types can swap labels: another mode, at {location}, fits the data equally well. "
                + "The results describe one labelling. Pin it with 'ordered', or a bound such as lower = 0.";
        return Invariant($"There is another mode, at {location}, only {best.Maximum.Value - other.Maximum.Value:F1} log points lower. ")
            + "The results describe the highest alone. Start from the other with `ParameterValues`, and compare.";
    }

    /// <summary>Another mode in words, by the parameters in which it is the most sd from the best.</summary>
    private string Locate(Maximum other, Maximum best)
    {
        var priors = estimation.Model.Priors;
        var names = estimation.Model.ParameterNames;
        var here = priors.Constrain(best.Position);
        var there = priors.Constrain(other.Position);
        var covariance = priors.CovarianceOfValues(best.Laplace);
        var furthest = Enumerable
            .Range(0, names.Count)
            .OrderByDescending(i => Math.Abs(there[i] - here[i]) / Math.Sqrt(covariance[i, i]))
            .Take(ParametersQuoted);
        return Wording.List(furthest.Select(i => Invariant($"{names[i]} = {there[i]:G3}")));
    }

    /// <summary>Where one start ended, and each person's log likelihood there.</summary>
    private sealed record LocalMode(Maximum Maximum, double[] ByPerson);
}
