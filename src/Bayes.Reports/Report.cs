using Bayes.Input;
using Bayes.Numerics;
using Bayes.Reports;
using Bayes.Runs;

namespace Bayes;

/// <summary>Self-contained HTML pages, each with its figures as PNG and SVG under <c>plots/</c> beside it.</summary>
public static class Report
{
    /// <summary>Writes <c>report.html</c>, with any policies saved in the run's folder, and returns its path.</summary>
    /// <param name="run">The run.</param>
    /// <param name="folder">Where to write; null for the run's own folder.</param>
    /// <param name="threads">Null for all cores.</param>
    /// <param name="cancellation">Stops the work.</param>
    public static string Write(Run run, string? folder = null, int? threads = null, CancellationToken cancellation = default) =>
        Write(run, folder, threads, AsWritten, cancellation);

    /// <summary>Writes <c>compare.html</c> into a folder, and returns its path.</summary>
    public static string WriteComparison(RunComparison comparison, string folder) =>
        WriteComparison(comparison, folder, CancellationToken.None);

    /// <inheritdoc cref="WriteComparison(RunComparison, string)"/>
    /// <exception cref="OperationCanceledException">It was cancelled.</exception>
    public static string WriteComparison(RunComparison comparison, string folder, CancellationToken cancellation) =>
        WriteComparison(comparison, folder, AsWritten, cancellation);

    /// <summary>Writes <c>calibration.html</c> into a folder, and returns its path.</summary>
    public static string WriteCalibration(Calibration calibration, string folder) =>
        WriteCalibration(calibration, folder, CancellationToken.None);

    /// <inheritdoc cref="WriteCalibration(Calibration, string)"/>
    /// <exception cref="OperationCanceledException">It was cancelled.</exception>
    public static string WriteCalibration(Calibration calibration, string folder, CancellationToken cancellation) =>
        WriteCalibration(calibration, folder, AsWritten, cancellation);

    /// <summary>With each warning and note passed through a function, by which the command-line tool turns settings into flags.</summary>
    internal static string Write(Run run, string? folder, int? threads, Func<string, string> restate, CancellationToken cancellation)
    {
        var page = new Page(run.Title);
        var warnings = run.Summary.Warnings;
        page.Verdict(Verdict(run), good: warnings.Count == 0);
        page.Table(run.Summary.ToTextTable().ToTexts());
        page.List([.. warnings.Select(warning => $"Warning: {warning}").Concat(run.Summary.Notes).Select(restate)]);
        page.Aside(string.Join(' ', [$"{run.Description}.", .. run.Choices, $"Bayes {run.Record.Program.Split('+')[0]}."]));
        if (run.Modes.Count > 1)
        {
            page.Heading("Modes");
            page.Paragraph("Each mode's share of the draws, and the means of those draws.");
            page.Table(PosteriorMode.ToTable(run.Modes, run.Summary).ToTexts());
        }

        page.Heading("Chains");
        page.Figures([.. ChainFigures.Traces(run.Draws), .. ChainFigures.Ranks(run.Draws)]);
        page.Heading("Posterior over prior");
        page.Figures(PosteriorFigures.OverPriors(run));
        page.Heading("Dependence");
        page.Figures([.. ChainFigures.Autocorrelations(run.Draws), .. PosteriorFigures.Pairs(run.Draws)]);
        page.Heading(run.Options.Method == EmaxMethod.Ijc ? "Cache audit" : "Audit");
        page.Paragraph(run.AuditStatement);
        page.List([.. run.CacheSettings.Select((settings, chain) => $"Chain {chain + 1}: {settings}.")]);
        page.Figures(run.Audit is { Draws: > 1 } audit ? [PosteriorFigures.Audit(run, audit)] : []);

        AddFit(page, run, threads, cancellation);
        if (run.Model.Moments is not [])
            AddMoments(page, run, threads, restate, cancellation);
        foreach (var digest in PolicyStore.Load(run.Folder))
            AddPolicy(page, digest);
        page.Heading("Model");
        page.Listing(run.Model.Source.Text());
        page.List([.. run.Model.Overrides.Select(given => $"Set in place of the file's value: {given.Key} = {Wording.Show(given.Value)}")]);
        return page.Save(folder ?? run.RequireFolder(), "report.html", Parallelism.Options(threads, cancellation));
    }

    internal static string WriteComparison(
        RunComparison comparison,
        string folder,
        Func<string, string> restate,
        CancellationToken cancellation = default
    )
    {
        var page = new Page("Runs compared");
        page.Table(comparison.Performance().ToTexts());
        page.Aside(
            "elpd is the log predictive density of each person from all the others; higher is better. "
                + $"Gains and shifts are from {comparison.Runs[0].Label}."
        );
        page.Table(comparison.BayesFactors().ToTexts());
        page.Aside("A positive log Bayes factor favours a run's model over the first. Unlike elpd, it depends strongly on the priors.");
        page.List([.. comparison.Warnings.Concat(comparison.Notes).Select(restate)]);
        page.Figures(PosteriorFigures.Overlaid(comparison));
        page.Table(comparison.Posteriors().ToTexts());
        return page.Save(folder, "compare.html", Parallelism.Options(null, cancellation));
    }

    internal static string WriteCalibration(
        Calibration calibration,
        string folder,
        Func<string, string> restate,
        CancellationToken cancellation = default
    )
    {
        var page = new Page(calibration.Title);
        page.Verdict(calibration.Statement, calibration.Warnings.Count == 0);
        page.Table(calibration.ToTable().ToTexts());
        page.List([.. calibration.Warnings.Concat(calibration.Notes).Select(restate)]);
        page.Figures(PosteriorFigures.Ranks(calibration));
        return page.Save(folder, "calibration.html", Parallelism.Options(null, cancellation));
    }

    /// <summary>Writes <c>policies.html</c>, for results that belong to no run, and returns its path.</summary>
    internal static string WritePolicies(string title, IEnumerable<PolicyDigest> digests, string folder)
    {
        var page = new Page(title);
        foreach (var digest in digests)
            AddPolicy(page, digest);
        return page.Save(folder, "policies.html", Parallelism.Options(null, default));
    }

    private static string AsWritten(string message) => message;

    private static string Verdict(Run run)
    {
        var warnings = run.Summary.Warnings.Count;
        if (warnings == 1)
            return "Do not report these numbers before reading the warning below the table.";
        if (warnings > 1)
            return $"Do not report these numbers before reading the {warnings} warnings below the table.";

        var minEss = run.Summary.LeastEss;
        var reference = run.Record.Approximate ? "full solves and finer approximations" : "exact solutions";
        return FormattableString.Invariant($"All checks pass: the chains agree, every parameter has at least {minEss:N0} effective draws, ")
            + $"and the audit against {reference} finds no error that matters.";
    }

    private static void AddFit(Page page, Run run, int? threads, CancellationToken cancellation)
    {
        page.Heading("Fit");
        try
        {
            page.Figures(PolicyFigures.Of(Fit.Of(run, threads, cancellation), "fit"));
            if (run.Model.Rules.NeedsSplines)
            {
                const string Caption = "Observed medians against those of complete histories simulated from the posterior.";
                page.Figures(PolicyFigures.Of(Fit.OfOutcomes(run.PosteriorDraws, cancellation), "outcomes", Caption));
            }

            if (run.Forecast is not { } forecast)
                return;
            page.Heading("Forecast");
            page.Paragraph(forecast.Statement);
            page.Figures(PolicyFigures.Of(forecast.Fit, "forecast"));
        }
        catch (InputException problem)
        {
            page.Paragraph($"This could not be worked out. {problem.Message}");
        }
    }

    private static void AddMoments(Page page, Run run, int? threads, Func<string, string> restate, CancellationToken cancellation)
    {
        page.Heading("Moments");
        try
        {
            var fit = MomentFit.Of(run, threads, cancellation);
            page.Figures(MomentFigures.Of(fit));
            page.Table(fit.ToTable().ToTexts());
            page.List([.. fit.Warnings.Concat(fit.Notes).Select(restate)]);
            if (fit.Sensitivities.Count > 0)
                page.Table(fit.SensitivityTable().ToTexts());
        }
        catch (InputException problem)
        {
            page.Paragraph($"These could not be worked out. {problem.Message}");
        }
    }

    private static void AddPolicy(Page page, PolicyDigest digest)
    {
        page.Heading(digest.IsCurve ? $"Response to {digest.Axis}" : $"Policy: {digest.Name}");
        page.Paragraph(digest.Heading);
        page.Figures(PolicyFigures.Of(digest));
        Array.ForEach(digest.Tables, page.Table);
        if (digest.Economy is not { } economy)
            return;
        foreach (var (caption, table) in economy.Captions.Zip(economy.Tables))
        {
            page.Paragraph($"{caption}.");
            page.Table(table);
        }

        page.Figures(PolicyFigures.Gains(digest.Name, economy));
    }
}
