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

    /// <summary>Keane and Wolpin (1994), with 1,000 people over 40 years.</summary>
    public static string Careers =>
        File.Exists(Reference("keane-wolpin-1994"))
            ? Reference("keane-wolpin-1994")
            : Simulated("careers", Example("keane-wolpin-1994"), [], 1000, 40);

    /// <summary>Starting values for <see cref="Careers"/>, most of them tens of posterior standard deviations from the truth.</summary>
    public static string FarStarts { get; } =
        "--set "
        + string.Join(
            " --set ",
            "a_constant=9",
            "a_schooling=0.06",
            "a_own=0.02",
            "a_own2=0",
            "b_constant=8.8",
            "b_schooling=0.05",
            "b_own=0.04",
            "b_own2=0",
            "b_other=0",
            "b_other2=0",
            "school_constant=3000",
            "tuition=2000",
            "return_cost=8000",
            "home_constant=12000",
            "a_sd=0.4",
            "b_sd=0.4",
            "school_sd=4000",
            "home_sd=4000"
        );

    /// <summary>Two random coefficients, with 1,000 people over 50 weeks.</summary>
    public static string Shoppers => Simulated("shoppers", Example("store-rewards"), [], 1000, 50);

    /// <summary>Keane and Wolpin (1997): the NLSY where it is at hand, and otherwise as many simulated men.</summary>
    public static string YoungMen =>
        File.Exists(Reference("keane-wolpin-1997"))
            ? Reference("keane-wolpin-1997")
            : Simulated("young-men", Example("keane-wolpin-1997"), [], 1373, 9);

    /// <summary>Imai and Keane (2004), with 1,000 men from 20 to 36.</summary>
    public static string Savers => Simulated("savers", Example("imai-keane"), [], 1000, 17);

    /// <summary>The same, all high-school graduates.</summary>
    public static string Graduates =>
        Simulated("graduates", Example("imai-keane").Replace("[0.1625, 0.4482, 0.1967, 0.1926]", "[0, 1, 0, 0]"), [], 100, 17);

    /// <summary>Buses on 101 routes, with 1,000 of them over 20 periods.</summary>
    public static string Routes =>
        File.Exists(Reference("route-buses")) ? Reference("route-buses") : Simulated("routes", RouteBuses.Text, [], 1000, 20);

    /// <summary>The entry model on a finer grid, with a simulated panel of ten periods.</summary>
    public static string Entry(int points, int rows) =>
        Simulated($"entry-{points}-{rows}", Example("entry").Replace("points = 4", $"points = {points}"), EntryTruth, rows / 10, 10);

    private static string Example(string name) => File.ReadAllText(Path.Combine("examples", name, "model.toml"));

    private static string Simulated(string name, string text, Dictionary<string, double> truth, int people, int periods)
    {
        var folder = Directory.CreateDirectory(Path.Combine(Work, name)).FullName;
        File.WriteAllText(Path.Combine(folder, "model.toml"), text);
        SimulatedPanel
            .Draw(
                Model.Parse(text).With(truth),
                new()
                {
                    People = people,
                    Periods = periods,
                    Seed = 1,
                }
            )
            .Save(Path.Combine(folder, "data.csv"));
        return Path.Combine(folder, "model.toml");
    }
}
