using Bayes.Data;
using Bayes.Mcmc.Diagnostics;
using static System.FormattableString;

namespace Bayes;

/// <summary>One run in a comparison. Shifts and differences are from the first run.</summary>
public sealed class ComparedRun
{
    internal ComparedRun(string label, Run run, Run first, LeaveOneOut? loo, LeaveOneOut? firstLoo)
    {
        Label = label;
        Run = run;
        Loo = loo;
        ShiftsInSd = run
            .Summary.Parameters.Where(parameter => first.Draws.Has(parameter.Name))
            .ToDictionary(
                parameter => parameter.Name,
                parameter => (parameter.Mean - first.Summary[parameter.Name].Mean) / first.Summary[parameter.Name].Sd
            );
        double[] differences = [double.NaN];
        if (loo is not null && firstLoo is not null)
            differences = [.. loo.Pointwise.Zip(firstLoo.Pointwise, (elpd, firstElpd) => elpd - firstElpd)];
        ElpdDifference = differences.Sum();
        ElpdDifferenceError = Math.Sqrt(differences.Length * Statistics.Variance(differences));
    }

    /// <summary>Its folder's name, made unique.</summary>
    public string Label { get; }

    /// <summary>The run.</summary>
    public Run Run { get; }

    /// <summary>For each parameter that the first run has too, the shift of its mean, in the first run's sd.</summary>
    public IReadOnlyDictionary<string, double> ShiftsInSd { get; }

    /// <summary>The smallest bulk ESS over parameters.</summary>
    public double LeastEss => Run.Summary.LeastEss;

    /// <summary><see cref="LeastEss"/> for each CPU second of the run.</summary>
    public double EssPerSecond => Run.Audit is null ? double.NaN : LeastEss / Run.CpuSeconds;

    /// <summary>Null if this run cannot be scored against the first.</summary>
    public LeaveOneOut? Loo { get; }

    /// <summary>Its expected log predictive density less the first run's.</summary>
    public double ElpdDifference { get; }

    /// <summary>The standard error of that difference, paired by person.</summary>
    /// <remarks>√(n v), where v is the sample variance of the n people's differences.</remarks>
    public double ElpdDifferenceError { get; }

    /// <summary>Null if this run cannot be scored against the first, or has no marginal likelihood.</summary>
    public Evidence? Evidence { get; internal init; }

    /// <summary>The log of its marginal likelihood over the first run's; NaN unless both have one.</summary>
    public double LogBayesFactor => Evidence?.LogMarginalLikelihood - FirstEvidence?.LogMarginalLikelihood ?? double.NaN;

    /// <summary>The standard error of that.</summary>
    public double LogBayesFactorError =>
        Evidence is not null && Evidence == FirstEvidence
            ? 0
            : double.Hypot(Evidence?.StandardError ?? double.NaN, FirstEvidence?.StandardError ?? double.NaN);

    internal Evidence? FirstEvidence { private get; init; }
}

/// <summary>Runs side by side: posteriors, speed, predictive fit and Bayes factors.</summary>
public sealed class RunComparison
{
    private RunComparison(IReadOnlyList<ComparedRun> runs, IReadOnlyList<string> warnings, IReadOnlyList<string> notes)
    {
        Runs = runs;
        Warnings = warnings;
        Notes = notes;
    }

    /// <summary>In the order given.</summary>
    public IReadOnlyList<ComparedRun> Runs { get; }

    /// <summary>What could not be compared, and what should not be trusted.</summary>
    public IReadOnlyList<string> Warnings { get; }

    /// <summary>Why any run that was scored has no marginal likelihood, and how those of the others were found.</summary>
    public IReadOnlyList<string> Notes { get; }

    internal IReadOnlyList<string> ParameterNames => [.. Runs.SelectMany(run => run.Run.Draws.ParameterNames).Distinct()];

    /// <summary>
    /// Compares runs with the first of them. Predictive fit is scored only for runs whose likelihoods are of the same observations.
    /// </summary>
    public static RunComparison Of(IReadOnlyList<Run> runs, int? threads = null, CancellationToken cancellation = default)
    {
        var names = runs.Select(NameOf).ToList();
        var labels = names.Select((name, i) => names.Count(other => other == name) > 1 ? $"{name} ({i + 1})" : name).ToList();
        string? Incompatibility(Run run) =>
            run.Model.UsesMoments || runs[0].Model.UsesMoments
                ? "a quasi-posterior from moments has no likelihood of people to leave out."
                : Coverage.Difference(runs[0].Panel, run.Panel);
        var incompatibilities = runs.Select(run => run == runs[0] ? null : Incompatibility(run)).ToList();
        var scored = !runs[0].Model.UsesMoments && (runs.Count == 1 || incompatibilities.Skip(1).Contains(null));
        var loos = runs.Select((run, i) => scored && incompatibilities[i] is null ? LeaveOneOut.Of(run, threads, cancellation) : null)
            .ToList();

        var warnings = new List<string>();
        var notes = new List<string>();
        var evidences = new Evidence?[runs.Count];
        foreach (var (i, label) in labels.Index())
        {
            if (incompatibilities[i] is { } incompatibility)
                warnings.Add($"The predictive fit of {label} is not scored against {labels[0]}: {incompatibility}");
            if (loos[i] is { Unreliable: > 0 } loo)
                warnings.Add(
                    Invariant($"In {label}, {loo.Unreliable} of {loo.ParetoK.Count} people have a Pareto k above 0.7, ")
                        + "so its elpd is unreliable. Sample with `Holdout` to score it instead."
                );
            try
            {
                evidences[i] = loos[i] is null ? null : Evidence.Of(runs[i], threads, cancellation);
            }
            catch (InputException refusal)
            {
                notes.Add($"{label} has no Bayes factor: {refusal.Message}");
            }

            warnings.AddRange(runs[i].Summary.Warnings.Concat(evidences[i]?.Warnings ?? []).Select(warning => $"{label}: {warning}"));
            notes.AddRange(evidences[i]?.Notes.Select(note => $"{label}: {note}") ?? []);
        }

        ComparedRun Compared(Run run, int i) =>
            new(labels[i], run, runs[0], loos[i], loos[0]) { Evidence = evidences[i], FirstEvidence = evidences[0] };
        return new([.. runs.Select(Compared)], warnings, notes);
    }

    internal TextTable Posteriors() =>
        new(
            ["parameter", "run", "mean", "sd", "q5", "q95", "shift in sd"],
            [
                .. from name in ParameterNames
                from run in Runs
                where run.Run.Draws.Has(name)
                let row = run.Run.Summary[name]
                select new Cell[]
                {
                    name,
                    run.Label,
                    Cell.RoundedBy(row.Mean, row.Sd),
                    Cell.RoundedBy(row.Sd, row.Sd),
                    Cell.RoundedBy(row.Q5, row.Sd),
                    Cell.RoundedBy(row.Q95, row.Sd),
                    run == Runs[0] ? "" : new Cell(run.ShiftsInSd.GetValueOrDefault(name, double.NaN), 2),
                },
            ]
        );

    internal TextTable Performance() =>
        new(
            ["run", "method", "least ESS", "ESS a CPU s", "audit error", "elpd", "se", "elpd gain", "se of gain", "worst k"],
            [
                .. Runs.Select(run =>
                    new Cell[]
                    {
                        run.Label,
                        run.Run.MethodName,
                        new(run.LeastEss, 0),
                        new(run.EssPerSecond, run.EssPerSecond < 10 ? 2 : 0),
                        new(run.Run.Audit?.LoglikErrorSd ?? double.NaN, 3),
                        new(run.Loo?.Elpd ?? double.NaN, 1),
                        new(run.Loo?.StandardError ?? double.NaN, 1),
                        new(run.ElpdDifference, 2),
                        new(run.ElpdDifferenceError, 2),
                        new(run.Loo?.ParetoK.Max() ?? double.NaN, 2),
                    }
                ),
            ]
        );

    internal TextTable BayesFactors() =>
        new(
            ["run", "log marginal likelihood", "se", "log Bayes factor", "se of factor"],
            [
                .. Runs.Select(run =>
                    new Cell[]
                    {
                        run.Label,
                        new(run.Evidence?.LogMarginalLikelihood ?? double.NaN, 2),
                        new(run.Evidence?.StandardError ?? double.NaN, 3),
                        new(run.LogBayesFactor, 2),
                        new(run.LogBayesFactorError, 3),
                    }
                ),
            ]
        );

    private static string NameOf(Run run) =>
        run.Folder is null ? run.MethodName : Path.GetFileName(Path.TrimEndingDirectorySeparator(Path.GetFullPath(run.Folder)));
}
