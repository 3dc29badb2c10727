using Bayes.Data;
using Bayes.Input;

namespace Bayes.Runs;

/// <summary>Decides whether a run may be continued: only as the very same run, or a longer one.</summary>
internal static class Resumption
{
    public static RunRecord Continue(RunRecord earlier, RunFolder folder, Model model, Panel panel, SampleOptions requested)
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
        else if (earlier.DataReading is null && model.Source.Hash == earlier.ModelSha256 && !IsReadAsBefore(panel, model))
            errors.Add(
                here,
                "this run misread its data's dates or decimal marks, so more draws would not be of the same posterior. Run it again."
            );
        TableCopies.RequireUnchanged(earlier, folder, model, errors);
        if (model.Overrides.Except(earlier.Set).Any())
            errors.Add(here, "the model has changed: `ParameterValues` differs from the run's. Leave it out to keep the run's values.");
        foreach (var setting in model.RequestedOptions.Differences(earlier.SolverOptions))
            errors.Add(here, $"the model has changed: `{setting}` differs from the run's. Leave it out to keep the run's.");
        if (earlier.OwnSource)
            errors.Add(here, "this run was made with a program's own source of Emax, and cannot be resumed.");

        (string Setting, object? Old, object? New)[] fixedOptions =
        [
            ("Method", old.Method, requested.GivenMethod ?? old.Method),
            ("Kernel", old.Kernel, requested.GivenKernel ?? old.Kernel),
            ("CcpIterations", old.CcpIterations, requested.CcpIterations),
            ("Sampler", old.Sampler, requested.GivenSampler ?? old.Sampler),
            ("TargetAcceptance", old.TargetAcceptance, requested.TargetAcceptance),
            ("Chains", old.Chains, requested.Chains),
            ("Warmup", old.Warmup, requested.GivenWarmup ?? old.Warmup),
            ("Thin", old.Thin, requested.GivenThin ?? old.Thin),
            ("Seed", old.Seed, requested.Seed ?? old.Seed),
            ("Holdout", old.Holdout ?? "not given", requested.Holdout ?? "not given"),
        ];
        foreach (var option in fixedOptions.Where(option => !Equals(option.Old, option.New)))
            errors.Add(
                here,
                FormattableString.Invariant($"this run was made with `{option.Setting} = {option.Old}`, which cannot change on resuming.")
            );
        if (requested.GivenDraws < old.Draws && old.UntilEss is null)
            errors.Add(here, $"this run was made with `Draws = {old.Draws}`. It can be lengthened, but not shortened.");
        errors.ThrowIfAny();
        var options = old with { Draws = Math.Max(old.Draws, requested.GivenDraws ?? 0), UntilEss = requested.UntilEss ?? old.UntilEss };

        // A length that is given now takes the place of the one that the run was choosing.
        var choices = options == old || earlier.Choices is null ? earlier.Choices : earlier.Choices with { Length = null };
        return earlier with { Options = options, Choices = choices };
    }

    private static bool IsReadAsBefore(Panel panel, Model model)
    {
        IEnumerable<UInt128> Fingerprints(bool asFirstReleased)
        {
            var data = new PanelReader(new(panel.Source, model, asFirstReleased), model).Read(null);
            return data.FirstRows.Select(data.Fingerprint);
        }

        return panel.File.IsAsFirstReleased || Fingerprints(true).SequenceEqual(Fingerprints(false));
    }
}
