using Bayes.Reports;

namespace Bayes;

/// <summary>Plots of a run.</summary>
public static class Report
{
    /// <summary>Writes trace plots under <c>plots/</c> in the run's folder, and returns the first one's path.</summary>
    public static string Write(Run run)
    {
        var folder = Path.Combine(run.Folder ?? ".", "plots");
        foreach (var figure in ChainFigures.Traces(run.Draws))
            figure.Save(folder);
        return Path.Combine(folder, "trace.png");
    }
}
