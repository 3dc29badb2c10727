using System.Text.Json;
using System.Text.RegularExpressions;
using Bayes.Input;
using Bayes.Output;
using Bayes.Policies;

namespace Bayes.Runs;

/// <summary>A mean with its 50% and 90% intervals, along periods or along a swept value.</summary>
internal sealed record QuantileBands(double[] Mean, double[] Q5, double[] Q25, double[] Q75, double[] Q95)
{
    public static QuantileBands Of(IEnumerable<Distribution> along)
    {
        double[] At(double probability) => [.. along.Select(point => point.Quantile(probability))];
        return new([.. along.Select(point => point.Mean)], At(0.05), At(0.25), At(0.75), At(0.95));
    }
}

/// <summary>One measure's quantile bands, and each draw's average effect.</summary>
internal sealed record MeasureDigest(string Name, QuantileBands Baseline, QuantileBands Policy, QuantileBands Effect, double[] Effects);

/// <summary>All that the report shows of a policy or a response curve, so that writing it again needs no solving.</summary>
internal sealed record PolicyDigest(
    string Name,
    string Heading,
    bool IsCurve,
    string Axis,
    double[] Along,
    MeasureDigest[] Measures,
    string[][][] Tables
)
{
    /// <summary>Null in a digest from a version without prices.</summary>
    public EconomyDigest? Economy { get; init; }
}

/// <summary>What the report adds for a model with prices or totals.</summary>
/// <param name="Captions">Of the further tables.</param>
/// <param name="Tables">Those tables.</param>
/// <param name="Cohorts">The years in which they enter; empty if there is only one.</param>
/// <param name="Gains">By type: the change in lifetime value, along the cohorts.</param>
internal sealed record EconomyDigest(string[] Captions, string[][][] Tables, double[] Cohorts, Dictionary<string, QuantileBands> Gains)
{
    public static EconomyDigest Of(PolicyEffects effects)
    {
        var tables = PolicyTables.OfEconomy(effects).ToList();
        var dated = effects.CohortValues.Where(one => one.Cohort is not null).ToList();
        return new(
            [.. tables.Select(table => table.Caption)],
            [.. tables.Select(table => table.Table.ToTexts())],
            [.. dated.Select(one => (double)one.Cohort!).Distinct()],
            dated.GroupBy(one => one.Type, one => one.Value.Effect).ToDictionary(type => type.Key, QuantileBands.Of)
        );
    }
}

/// <summary>The <c>policies</c> folder of a run: a CSV of draws and a digest for each policy.</summary>
internal static partial class PolicyStore
{
    /// <summary>A name that is safe as a file's on every system, and differs where the user's names differ.</summary>
    public static string FileName(string name)
    {
        var safe = string.Concat(
            name.Take(60).Select(letter => char.IsAsciiLetterOrDigit(letter) || letter is '_' or '-' ? char.ToLowerInvariant(letter) : '_')
        );

        // Windows keeps these names for devices.
        var reserved = safe is "" or "con" or "prn" or "aux" or "nul" or ['c', 'o', 'm', _] or ['l', 'p', 't', _];
        return safe == name && !reserved ? safe : $"{safe}-{new SourceFile("", System.Text.Encoding.UTF8.GetBytes(name)).Hash[..6]}";
    }

    public static PolicyDigest Digest(PolicyEffects effects) =>
        new(
            effects.Equilibrium is null or EquilibriumKind.LongRun
                ? effects.Policy.Name
                : $"{effects.Policy.Name}-{Wording.Spell(effects.Equilibrium)}",
            PolicyTables.Heading(effects),
            IsCurve: false,
            PolicyTables.Axis(effects),
            [.. Enumerable.Range(effects.FirstPeriod, effects.Periods).Select(period => (double)period)],
            [
                .. Plotted(effects).Select(measure => new MeasureDigest(
                    measure.Key,
                    QuantileBands.Of(measure.Value.Baseline.ByPeriod),
                    QuantileBands.Of(measure.Value.Policy.ByPeriod),
                    QuantileBands.Of(measure.Value.Effect.ByPeriod),
                    measure.Value.Effect.Values
                )),
            ],
            [PolicyTables.Overview(effects).ToTexts(), .. effects.By is null ? [] : new[] { PolicyTables.ByGroup(effects).ToTexts() }]
        )
        {
            Economy = effects.Equilibrium is null ? null : EconomyDigest.Of(effects),
        };

    public static PolicyDigest Digest(ResponseCurve curve)
    {
        var first = curve.Effects[0];
        QuantileBands Along(string name, Func<Contrast<MeasurePath>, Distribution> arm) =>
            QuantileBands.Of(curve.Effects.Select(effects => arm(effects[name])));
        return new(
            $"sweep-{curve.Parameter}",
            $"Each measure's average over {first.Periods} periods, as {curve.Parameter} is set to each value.",
            IsCurve: true,
            curve.Parameter,
            [.. curve.Values],
            [
                .. first
                    .Headline.Select(measure => measure.Key)
                    .Select(name => new MeasureDigest(
                        name,
                        Along(name, arms => arms.Baseline),
                        Along(name, arms => arms.Policy),
                        Along(name, arms => arms.Effect),
                        []
                    )),
            ],
            [PolicyTables.Curve(curve).ToTexts()]
        );
    }

    /// <summary>Returns the path of the CSV.</summary>
    public static string Save(string runFolder, PolicyDigest digest, Action<TextWriter> draws)
    {
        var stem = Path.Combine(runFolder, "policies", FileName(digest.Name));
        if (File.Exists(stem + ".csv") && !DrawsHeader().IsMatch(DerivedFiles.Start(stem + ".csv")))
            throw DerivedFiles.Foreign(stem + ".csv");
        if (File.Exists(stem + ".json") && !IsDigest(stem + ".json"))
            throw DerivedFiles.Foreign(stem + ".json");
        AtomicFile.WriteText(stem + ".csv", draws);
        AtomicFile.WriteText(stem + ".json", writer => writer.Write(JsonSerializer.Serialize(digest, RunJson.Default.PolicyDigest)));
        return stem + ".csv";
    }

    public static List<PolicyDigest> Load(string? runFolder) => [.. Entries(runFolder, "*.json").Where(IsDigest).Select(Read)];

    /// <summary>The files that Bayes wrote: draws, their digests, and the parts left by shards.</summary>
    public static IEnumerable<string> Files(string runFolder) =>
        Entries(runFolder, "*.json")
            .Where(IsDigest)
            .SelectMany(digest => new[] { Path.ChangeExtension(digest, ".csv"), digest })
            .Concat(Entries(runFolder, "*.part").Where(part => PartName().IsMatch(Path.GetFileName(part))));

    /// <summary>Prices come first in a transition. In a steady state they are the same at every age, and so is all without ages.</summary>
    private static IEnumerable<KeyValuePair<string, Contrast<MeasurePath>>> Plotted(PolicyEffects effects) =>
        effects.Equilibrium is null or EquilibriumKind.Transition
            ? effects.Headline.OrderBy(measure => !effects.IsPrice(measure.Key))
            : effects.Headline.Where(measure => effects.Periods > 1 && !effects.IsPrice(measure.Key));

    private static IEnumerable<string> Entries(string? runFolder, string pattern)
    {
        var folder = runFolder is null ? null : Path.Combine(runFolder, "policies");
        return Directory.Exists(folder) ? Directory.GetFiles(folder, pattern).Order(StringComparer.Ordinal) : [];
    }

    /// <summary>A copy under another name is the user's. A damaged digest is known by the draws beside it.</summary>
    private static bool IsDigest(string path)
    {
        try
        {
            return FileName(Read(path).Name) == Path.GetFileNameWithoutExtension(path);
        }
        catch (InputException)
        {
            return DrawsHeader().IsMatch(DerivedFiles.Start(Path.ChangeExtension(path, ".csv")));
        }
    }

    [GeneratedRegex("^(draw,period|value,draw),measure,baseline,policy,effect")]
    private static partial Regex DrawsHeader();

    [GeneratedRegex(@"^[0-9a-fA-F]{16}-[0-9]+-of-[0-9]+\.part$")]
    private static partial Regex PartName();

    private static PolicyDigest Read(string path)
    {
        try
        {
            return JsonSerializer.Deserialize(SourceFile.Read(path).Text(), RunJson.Default.PolicyDigest) ?? throw new JsonException();
        }
        catch (JsonException)
        {
            throw new InputException(
                new(path),
                "this is not a policy's digest, or it is damaged. Delete it, and run `Run.Simulate` again."
            );
        }
    }
}
