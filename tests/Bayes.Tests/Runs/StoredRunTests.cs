using System.Globalization;

namespace Bayes.Tests.Runs;

/// <summary>
/// Run folders written by version 0.1.0 (commit b32d31e), one for each kind of checkpoint. They stand for the folders that users
/// already have, so they must never be made again.
/// </summary>
[Parallelizable(ParallelScope.All)]
public class StoredRunTests
{
    private const int StoredDraws = 25;
    private const int ResumedDraws = 40;

    /// <summary>
    /// That version's own means move by up to 6e-14 with the width of the vectors, and by up to 3e-8 without fused multiply-add.
    /// </summary>
    private const double Tolerance = 1e-6;

    /// <summary>The means of lp__ and of each parameter over the new draws, when that version itself resumed each folder.</summary>
    private static readonly Dictionary<string, double[]> ResumedMeans = new()
    {
        ["cache"] = [-147.260383550, 0.449331856, 1.629114046],
        ["emulator"] = [-255.626281328, 0.188108022, 0.588715167],
        ["interpolation"] = [-255.622408063, 0.187977279, 0.588897400],
        ["nuts"] = [-147.106770790, 0.420113549, 1.548977820],
        ["random-coefficients"] = [-153.773443859, 0.467700275, 0.594025806, 0.412294381],
    };

    public static IEnumerable<string> Kinds => ResumedMeans.Keys;

    [TestCaseSource(nameof(Kinds))]
    public void StoredRun_OpensWithItsSummaryAndRunsAPolicy(string kind)
    {
        using var scratch = new Scratch();
        var folder = Copy(kind, scratch);
        var rows = File.ReadLines(Path.Combine(folder, "summary.csv")).Select(line => line.Split(',')).ToList();
        var summary = Tool.Json("summary", folder)["parameters"].AsObject();
        Assert.That(summary.Select(parameter => parameter.Key), Is.EqualTo(rows.Skip(1).Select(row => row[0])));
        foreach (var row in rows.Skip(1))
        {
            var found = rows[0][1..].Select(statistic => (double?)summary[row[0]][statistic] ?? double.NaN);
            var stored = row[1..].Select(cell => cell == "NA" ? double.NaN : double.Parse(cell, CultureInfo.InvariantCulture));
            Assert.That(found, Is.EqualTo(stored).Within(1e-10), row[0]);
        }

        var run = Run.Open(folder);
        Assert.That(run.Draws.PerChain, Is.EqualTo(StoredDraws));
        Assert.That(run.Audit.Passed);

        // The policy halves the cost of the last choice.
        var effects = run.Simulate(run.Model.Policies["half"], new PolicyOptions { Draws = 2, People = 500 });
        Assert.That(effects[run.Model.ChoiceNames[^1]].Effect.Mean, Is.Positive);
    }

    [TestCaseSource(nameof(Kinds))]
    public void StoredRun_ResumesAsTheVersionThatWroteItDid(string kind)
    {
        using var scratch = new Scratch();
        var folder = Copy(kind, scratch);
        var stored = Run.Open(folder).Draws;

        // A chain that ignores its checkpoint starts again from the seed and repeats the same draws, but it loses this mark.
        var chainFile = Path.Combine(folder, "chain-1.csv");
        File.WriteAllText(chainFile, File.ReadAllText(chainFile).Replace("# Adaptation terminated", "# ADAPTATION TERMINATED"));

        Tool.Succeed("sample", Path.Combine(folder, "model.toml"), "--draws", ResumedDraws, "--no-report", "--resume", "--out", folder);
        var resumed = Run.Open(folder);
        Assert.That(File.ReadAllText(chainFile), Does.Contain("# ADAPTATION TERMINATED"), "the chain started again");
        Assert.That(resumed.Summary.Notes, Has.None.Contain("warmed up again"));
        Assert.That(resumed.Draws.PerChain, Is.EqualTo(ResumedDraws));

        var means = new List<double>();
        foreach (var name in stored.ParameterNames.Prepend("lp__"))
        {
            double[][] chains =
            [
                [.. resumed.Draws[name, 0]],
                [.. resumed.Draws[name, 1]],
            ];
            Assert.That(chains.SelectMany(chain => chain[..StoredDraws]), Is.EqualTo(stored[name]), name);
            means.Add(chains.SelectMany(chain => chain[StoredDraws..]).Average());
        }

        Assert.That(means, Is.EqualTo(ResumedMeans[kind]).Within(Tolerance));
    }

    private static string Copy(string kind, Scratch scratch) =>
        scratch.CopyIn(Path.Combine(Files.Root, "tests", "Bayes.Tests", "Runs", $"format-1-{kind}"), "run");
}
