using System.Globalization;
using System.Text.Json;
using System.Text.Json.Nodes;

namespace Bayes.Tests.Reference;

/// <summary>The tool against the numbers in recorded-numbers.json, so that no change moves a result unnoticed.</summary>
/// <remarks>
/// When a change corrects a number on purpose, run <c>BAYES_RECORD=1 dotnet test --filter RecordedNumberTests</c>, read the
/// file's diff, and give the reason in the commit. Only the cases that no longer hold are written again. To add a case, write its
/// command with empty numbers and do the same.
/// </remarks>
[Parallelizable(ParallelScope.All)]
public class RecordedNumberTests
{
    private static readonly string RecordFile = Path.Combine(Files.Root, "tests", "Bayes.Tests", "Reference", "recorded-numbers.json");

    private static readonly Record Recorded = JsonSerializer.Deserialize<Record>(File.ReadAllText(RecordFile), JsonSerializerOptions.Web);

    public static IEnumerable<TestCaseData> Commands =>
        Recorded.Cases.Select(recorded =>
            recorded.Slow ? new TestCaseData(recorded.Command).SetCategory("Long") : new TestCaseData(recorded.Command)
        );

    [TestCaseSource(nameof(Commands))]
    public void Command_GivesTheRecordedNumbers(string command)
    {
        var recorded = Recorded.Cases.Single(recorded => recorded.Command == command);
        var found = NumbersOf(command);
        var mismatches = Mismatches(recorded, found).ToList();
        if (mismatches.Count > 0 && Environment.GetEnvironmentVariable("BAYES_RECORD") == "1")
            Rewrite(recorded, found);
        else
            Assert.That(mismatches, Is.Empty, string.Join('\n', mismatches));
    }

    [Test]
    public void EveryExample_IsRecorded([Values("loglik", "policy", "simulate", "sample")] string verb)
    {
        var recorded = Recorded.Cases.Select(recorded => recorded.Command.Split(' ')).Where(words => words[0] == verb);
        Assert.That(
            recorded.Select(words => words[1]).Distinct(),
            Is.EquivalentTo(ExampleTests.Names.Select(example => example.Arguments[0]))
        );
    }

    /// <summary>The error allowed, as a share of a number's size or of 1, whichever is larger.</summary>
    /// <remarks>
    /// Version 0.1.0 was run on the quick cases with vectors of 512, 256 and 128 bits and without fused multiply-add
    /// (<c>DOTNET_EnableAVX512=0</c>, <c>DOTNET_MaxVectorTBitWidth=128</c>, <c>DOTNET_EnableAVX=0</c>), and on about half of the slow
    /// ones without it. A chain's means moved by up to 6e-7, as a chain starts from a mode that is found only to a tolerance, and
    /// all else by up to 7e-10. The chains are short so that no rounding tips an acceptance, which would move a mean far more.
    /// The fit of a mixture can magnify rounding as much, so the warm-up of search is too short to allow one.
    /// </remarks>
    private static double Tolerance(string command) => command.StartsWith("sample ", StringComparison.Ordinal) ? 1e-5 : 1e-8;

    /// <summary>The tool may report more than was recorded, but nothing less.</summary>
    private static IEnumerable<string> Mismatches(RecordedCase recorded, Dictionary<string, double> found)
    {
        if (recorded.Numbers.Count == 0)
            yield return "no numbers are recorded";
        foreach (var (name, expected) in recorded.Numbers)
        {
            var actual = found.GetValueOrDefault(name, double.NaN);
            if (!(Math.Abs(actual - expected) <= Tolerance(recorded.Command) * Math.Max(1, Math.Abs(expected))))
                yield return $"{name} is {actual}, and was {expected}";
        }
    }

    /// <summary>Runs a command whose second word names an example.</summary>
    private static Dictionary<string, double> NumbersOf(string command)
    {
        using var scratch = new Scratch();
        var words = command.Split(' ');
        object[] line = [words[0], Files.Example(words[1]), .. words[2..]];
        return words[0] switch
        {
            "loglik" => LoglikAndGradient(Tool.Json(line)),
            "policy" => PolicyMeans(Tool.Json(line)),
            "simulate" => PanelTotals(line, scratch["panel.csv"]),
            "sample" => PosteriorMeans(Tool.Json([.. line, "--no-report", "--out", scratch["run"]])),
            _ => throw new ArgumentException($"No numbers are defined for '{words[0]}'.", nameof(command)),
        };
    }

    private static Dictionary<string, double> LoglikAndGradient(JsonNode output)
    {
        var numbers = new Dictionary<string, double> { ["loglik"] = (double)output["loglik"] };
        foreach (var (parameter, derivative) in output["gradient"].AsObject())
            numbers.Add(parameter, (double)derivative);
        return numbers;
    }

    /// <summary>Each measure's mean in the baseline, and each policy's effect on it.</summary>
    private static Dictionary<string, double> PolicyMeans(JsonNode output)
    {
        var numbers = new Dictionary<string, double>();
        foreach (var (policy, measures) in output["policies"].AsObject())
        {
            foreach (var (measure, arms) in measures.AsObject().Append(new("lifetime_value", output["lifetime_value"][policy])))
            {
                if ((double?)arms["effect"]["mean"] is not { } effect)
                    continue;
                numbers.TryAdd(measure, (double)arms["baseline"]["mean"]);
                numbers.Add($"{policy} on {measure}", effect);
            }
        }

        return numbers;
    }

    /// <summary>The rows, the sum of each column's numbers, and the count of each word, such as a choice's name.</summary>
    private static Dictionary<string, double> PanelTotals(object[] line, string file)
    {
        Tool.Succeed([.. line, "--out", file]);
        var rows = File.ReadLines(file).Select(row => row.Split(',')).ToList();
        var totals = new Dictionary<string, double> { ["rows"] = rows.Count - 1 };
        foreach (var (column, cell) in rows.Skip(1).SelectMany(row => rows[0].Zip(row)))
        {
            var isNumber = double.TryParse(cell, CultureInfo.InvariantCulture, out var number);
            var name = isNumber ? column : $"{column}={cell}";
            totals[name] = totals.GetValueOrDefault(name) + (isNumber ? number : 1);
        }

        return totals;
    }

    private static Dictionary<string, double> PosteriorMeans(JsonNode output) =>
        output["parameters"].AsObject().ToDictionary(parameter => parameter.Key, parameter => (double)parameter.Value["mean"]);

    /// <summary>The file has one case a line, so that a diff shows which moved.</summary>
    private static void Rewrite(RecordedCase recorded, Dictionary<string, double> found)
    {
        lock (Recorded)
        {
            Recorded.Cases[Array.IndexOf(Recorded.Cases, recorded)] = recorded with { Numbers = found };
            var cases = string.Join(",\n    ", Recorded.Cases.Select(one => JsonSerializer.Serialize(one, JsonSerializerOptions.Web)));
            File.WriteAllText(RecordFile, $"{{\n  \"source\": \"{Recorded.Source}\",\n  \"cases\": [\n    {cases}\n  ]\n}}\n");
        }
    }

    private sealed record Record(string Source, RecordedCase[] Cases);

    private sealed record RecordedCase(string Command, bool Slow, Dictionary<string, double> Numbers);
}
