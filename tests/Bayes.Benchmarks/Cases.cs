namespace Bayes.Benchmarks;

/// <summary>The models that are timed. Paths are relative to the root of the checkout, where the benchmarks are run.</summary>
internal static class Cases
{
    private static readonly Dictionary<string, double> EntryTruth = new()
    {
        ["profit_constant"] = 0.5,
        ["profit_demand"] = 1,
        ["profit_rivalry"] = -1,
        ["fixed_constant"] = 0.5,
        ["fixed_rent"] = 1,
        ["entry_constant"] = 1,
        ["entry_permits"] = 1,
    };

    public static string Work { get; } = Directory.CreateDirectory(Path.Combine("artifacts", "benchmarks")).FullName;

    public static string Reference(string name, string file = "model.toml") => Path.Combine("..", "shared", "reference", name, file);

    /// <summary>Rust's own data where they are at hand, and otherwise the simulated example.</summary>
    public static string Bus => File.Exists(Reference("bus")) ? Reference("bus") : Path.Combine("examples", "bus", "model.toml");

    /// <summary>The entry model on a finer grid, with a simulated panel of ten periods.</summary>
    public static string Entry(int points, int rows) => Simulated(
        $"entry-{points}-{rows}", File.ReadAllText(Path.Combine("examples", "entry", "model.toml")).Replace("points = 4", $"points = {points}"), EntryTruth, rows / 10, 10);

    public static string Simulated(string name, string text, Dictionary<string, double> truth, int people, int periods)
    {
        var folder = Directory.CreateDirectory(Path.Combine(Work, name)).FullName;
        File.WriteAllText(Path.Combine(folder, "model.toml"), text);
        SimulatedPanel.Draw(Model.Parse(text).With(truth), new() { People = people, Periods = periods, Seed = 1 }).Save(Path.Combine(folder, "data.csv"));
        return Path.Combine(folder, "model.toml");
    }
}
