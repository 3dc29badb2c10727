using Bayes.Input;

namespace Bayes.Runs;

/// <summary>Decides whether a run may be continued: only as the very same run, or a longer one.</summary>
internal static class Resumption
{
    public static RunRecord Continue(RunRecord earlier, RunFolder folder, Model model, Panel panel, SampleOptions asked)
    {
        var errors = new InputErrors();
        var old = earlier.Options;
        var here = new Location(folder.Path);
        if (model.Source.Hash != earlier.ModelSha256)
            errors.Add(
                model.Source.Location,
                $"the model has changed since the run began, so it cannot be resumed. The run's own is {folder.ModelFile}."
            );
        if (panel.Source.Hash != earlier.DataSha256)
            errors.Add(
                panel.Source.Location,
                $"the data have changed since the run began, so it cannot be resumed. The run's own are {folder.In(earlier.DataFile)}."
            );
        if (model.Overrides.Except(earlier.Set).Any())
            errors.Add(here, "the model has changed: --set differs from the run's. Leave it out to keep the run's values.");
        foreach (var flag in model.RequestedOptions.Differences(earlier.SolverOptions))
            errors.Add(here, $"the model has changed: {flag} differs from the run's. Leave it out to keep the run's.");
        if (earlier.OwnSource)
            errors.Add(here, "this run was made with a program's own source of Emax, and cannot be resumed.");

        (string Flag, object? Old, object? New)[] fixedOptions =
        [
            ("--method", old.Method, asked.Method),
            ("--kernel", old.Kernel, asked.Kernel),
            ("--ccp-iterations", old.CcpIterations, asked.CcpIterations),
            ("--sampler", old.Sampler, asked.Sampler),
            ("--target-acceptance", old.TargetAcceptance, asked.TargetAcceptance),
            ("--chains", old.Chains, asked.Chains),
            ("--warmup", old.Warmup, asked.Warmup),
            ("--thin", old.Thin, asked.Thin),
            ("--seed", old.Seed, asked.Seed ?? old.Seed),
            ("--holdout", old.Holdout ?? "not given", asked.Holdout ?? "not given"),
        ];
        foreach (var option in fixedOptions.Where(option => !Equals(option.Old, option.New)))
            errors.Add(
                here,
                FormattableString
                    .Invariant($"this run was made with {option.Flag} {option.Old}, which cannot change on resuming.")
                    .ToLowerInvariant()
            );
        if (asked.Draws < old.Draws && old.UntilEss is null)
            errors.Add(here, $"this run was made with --draws {old.Draws}. It can be lengthened, but not shortened.");
        errors.ThrowIfAny();
        return earlier with { Options = old with { Draws = Math.Max(old.Draws, asked.Draws), UntilEss = asked.UntilEss ?? old.UntilEss } };
    }
}
