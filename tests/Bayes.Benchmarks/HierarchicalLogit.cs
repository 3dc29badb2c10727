using System.ComponentModel;
using System.Globalization;

namespace Bayes.Benchmarks;

/// <summary>Huber and Train's electricity suppliers, with six random coefficients, beside R's bayesm.</summary>
internal static class HierarchicalLogit
{
    private const string Independent = "taste = { varies = \"normal(taste_mean, taste_sd)\", size = 6";

    public static TextTable Table()
    {
        List<Cell[]> rows = [];
        var model = Cases.Reference("electricity");
        if (File.Exists(model))
        {
            var data = Path.GetFullPath(Model.Load(model).DataFile);
            var correlated = Path.Combine(Cases.Work, "electricity-correlated.toml");
            var entries = $"pairs = \"lkj(2)\"\n{Independent}, correlation = \"pairs\"";
            File.WriteAllText(correlated, File.ReadAllText(model).Replace(Independent, entries, StringComparison.Ordinal));
            rows.Add(Row("Bayes, independent", Measured.Sample(model, "")));
            rows.Add(Row("Bayes, correlated", Measured.Sample(correlated, $"--data {Path.GetRelativePath(".", data)}")));
            rows.AddRange(Bayesm(data));
        }

        return new(["sampler", "s", "CPU s", "least ESS", "worst R-hat", "ESS a CPU s"], [.. rows]);
    }

    private static Cell[] Row(string sampler, Measured run) =>
        [
            sampler,
            new(run.Seconds, 0),
            new(run.CpuSeconds, 0),
            new(run.LeastEss, 0),
            new(run.MaxRhat, 3),
            new(run.LeastEss / run.CpuSeconds, 1),
        ];

    /// <summary>Its ESS is worked out by this project's diagnostics, for the means and sds alone.</summary>
    private static Cell[][] Bayesm(string data)
    {
        try
        {
            var script = Path.Combine("tests", "Bayes.Benchmarks", "bayesm", "run.R");
            var output = Measured.Execute("Rscript", [script, data, "4000", "16000", Cases.Work]).Output;
            var seconds = double.Parse(output.TrimEnd().Split('\n')[^1], CultureInfo.InvariantCulture);
            var summary = Measured.Run(["summary", .. Directory.GetFiles(Cases.Work, "bayesm_*.csv")]).Output;
            return [Row("bayesm, correlated", new(summary, double.NaN, seconds, double.NaN))];
        }
        catch (Exception failure) when (failure is Win32Exception or InvalidOperationException)
        {
            Console.Error.WriteLine($"bayesm is left out: {failure.Message}");
            return [];
        }
    }
}
