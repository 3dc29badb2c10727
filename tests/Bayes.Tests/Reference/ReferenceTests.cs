using System.Globalization;
using System.Text.Json.Nodes;

namespace Bayes.Tests.Reference;

/// <summary>The tool against the independently computed answers in ../shared/reference, at that folder's own tolerances.</summary>
[Parallelizable(ParallelScope.All)]
public class ReferenceTests
{
    [TestCase("bus")]
    [TestCase("entry")]
    [TestCase("participation-types")]
    [TestCase("participation-normal")]
    [TestCase("mroz")]
    [TestCase("search")]
    [TestCase("keane-wolpin-1994")]
    [TestCase("keane-wolpin-1997")]
    public void LoglikAndGradient(string name)
    {
        var reference = new Case(name);
        var found = reference.Run(["loglik", "--gradient", .. reference.At]);
        Assert.That((double)found["loglik"], Is.EqualTo((double)reference.Expected["loglik"]).Within(reference.Tolerance("loglik", 1e-5)));
        foreach (var (parameter, slope) in reference.Expected["gradient"]?.AsObject() ?? [])
            Assert.That(
                (double)found["gradient"][parameter],
                Is.EqualTo((double)slope).Within(1e-4 * Math.Max(1, Math.Abs((double)slope))),
                parameter
            );
    }

    [TestCase("participation-types")]
    [TestCase("keane-wolpin-1994")]
    public void PolicyPaths(string name)
    {
        var reference = new Case(name);
        var found = reference.Run(["policy", .. reference.At])["policies"].AsObject();
        foreach (var (policy, measures) in reference.Expected["paths_at"].AsObject())
        {
            foreach (var (measure, path) in measures.AsObject())
            {
                var arm = policy == "baseline" ? found.First().Value[measure]["baseline"] : found[policy][measure]["policy"];
                Assert.That(
                    arm["by_period"].AsArray().GetValues<double>(),
                    Is.EqualTo(path.AsArray().GetValues<double>()).Within(reference.Tolerance("paths", 1e-6)),
                    $"{policy} {measure}"
                );
            }
        }

        // These are the years that she has on entering period 40.
        foreach (var (measure, years) in reference.Expected["years_gained_by_period_40"]?.AsObject() ?? [])
            Assert.That(
                found.First().Value[measure]["effect"]["by_period"].AsArray().GetValues<double>().Take(39).Sum(),
                Is.EqualTo((double)years).Within(0.001),
                measure
            );
    }

    [TestCase("bus")]
    [TestCase("participation-normal")]
    [TestCase("search")]
    public void Solution(string name)
    {
        var reference = new Case(name);
        foreach (var row in reference.Expected["solution"].AsArray())
        {
            var parts = row.AsObject().ToLookup(cell => cell.Key == "emax" || cell.Key.StartsWith("p_", StringComparison.Ordinal));
            var where = string.Join(" and ", parts[false].Select(cell => $"{cell.Key} == {cell.Value}"));
            var found = reference.Run(["solve", "--where", where, .. reference.At])["states"].AsArray().Single();
            foreach (var (key, value) in parts[true])
                Assert.That(
                    (double)found[key],
                    Is.EqualTo((double)value).Within(key == "emax" ? reference.Tolerance("emax", 1e-8) * Math.Abs((double)value) : 1e-7),
                    $"{key} at {where}"
                );
        }
    }

    [TestCase("bus", "full")]
    [TestCase("bus", "ccp")]
    [TestCase("entry", "full")]
    [TestCase("entry", "ccp")]
    [TestCase("participation-types", "full")]
    [TestCase("participation-normal", "full")]
    [TestCase("mroz", "full")]
    public void MaximumLikelihood(string name, string method)
    {
        var reference = new Case(name);
        var found = reference.Run("optimize", "--mle", "--method", method, "--ccp-iterations", method == "ccp" ? 50 : 1)["parameters"];
        foreach (var (parameter, value) in reference.Expected["mle"]["parameters"].AsObject())
        {
            Assert.That(
                (double)found[parameter]["estimate"],
                Is.EqualTo((double)value["estimate"]).Within(0.01 * (double)value["se"]),
                parameter
            );
            if (method == "full")
                Assert.That((double)found[parameter]["se"], Is.EqualTo((double)value["se"]).Within(3).Percent, parameter);
        }
    }

    /// <summary>Rust (1987), Table IX, group 4 at a discount of 0.9999.</summary>
    [Test]
    public void Bus_ReproducesRustsTable()
    {
        var model = Model.Load(new Case("bus").Model);
        var found = PointEstimate.Find(model, Panel.Load(model), new() { MaximumLikelihood = true }).Parameters;
        Assert.That(
            new[] { found["replacement_cost"].Estimate, found["wear_cost"].Estimate },
            Is.EqualTo(new[] { 10.075, 2.293 }).Within(0.0005)
        );
    }

    [TestCase("bus", "ijc", "mh")]
    [TestCase("bus", "full", "mh")]
    [TestCase("bus", "full", "nuts")]
    [TestCase("entry", "ijc", "mh")]
    [TestCase("entry", "full", "mh")]
    [TestCase("entry", "full", "nuts", Category = "Long")]
    [TestCase("participation-types", "ijc", "mh")]
    [TestCase("participation-types", "full", "mh", Category = "Long")]
    [TestCase("participation-types", "full", "nuts", Category = "Long")]
    [TestCase("participation-normal", "ijc", "mh")]
    [TestCase("participation-normal", "full", "mh", Category = "Long")]
    [TestCase("participation-normal", "full", "nuts", Category = "Long")]
    [TestCase("mroz", "ijc", "mh")]
    [TestCase("mroz", "full", "mh", Category = "Long")]
    [TestCase("mroz", "full", "nuts", Category = "Long")]
    public void Posterior(string name, string method, string sampler)
    {
        using var scratch = new Scratch();
        var reference = new Case(name);
        var run = reference.Sample(scratch["run"], method, sampler);
        Assert.That((double)run["cache_audit"]["loglik_error_sd"], Is.LessThan(0.1));
        if (method == "ijc")
            Assert.That(run["cache_audit"]["settings"].AsArray().GetValues<string>(), Has.Some.Not.EqualTo("exact solves"));
        foreach (var (parameter, value) in reference.Expected["posterior"].AsObject())
        {
            var found = run["parameters"][parameter];
            var sd = (double)value["sd"];
            var noise = 1 / Math.Sqrt((double)found["ess_bulk"]);
            Assert.That((double)found["rhat"], Is.EqualTo(1).Within(0.01), parameter);
            Assert.That((double)found["ess_bulk"], Is.AtLeast(1000), parameter);
            foreach (var (key, slack, errors) in new[] { ("mean", 0.03, 3.5), ("sd", 0.03, 3), ("q5", 0.08, 8), ("q95", 0.08, 8) })
                Assert.That(
                    (double)found[key],
                    Is.EqualTo((double)value[key]).Within((slack + errors * noise) * sd),
                    $"{key} of {parameter}"
                );
        }
    }

    [Test]
    public void BusPolicy()
    {
        using var scratch = new Scratch();
        var reference = new Case("bus");
        reference.Sample(scratch["run"]);
        var found = Tool.Json("policy", scratch["run"], "--periods", 120)["policies"]["quarter_off"]["replace"];
        foreach (var (part, value) in reference.Expected["policy_120_periods"]["quarter_off"]["replace"].AsObject())
        {
            foreach (var (key, share) in new[] { ("mean", 0.2), ("sd", 0.15), ("q5", 0.4), ("q95", 0.4) })
                Assert.That((double)found[part][key], Is.EqualTo((double)value[key]).Within(share * (double)value["sd"]), $"{part} {key}");
        }
    }

    [Test]
    public void Diagnostics_EqualRsPosteriorPackage()
    {
        var folder = Files.Shared("reference", "diagnostics");
        var found = Tool.Json(["summary", .. Directory.GetFiles(folder, "chain-*.csv").Order()])["parameters"];
        var rows = File.ReadAllLines(Path.Combine(folder, "expected.csv")).Select(line => line.Split(',')).ToList();
        foreach (var (row, column) in rows.Skip(1).SelectMany(row => Enumerable.Range(1, row.Length - 1).Select(column => (row, column))))
        {
            var expected = row[column] == "NA" ? double.NaN : double.Parse(row[column], CultureInfo.InvariantCulture);
            Assert.That(
                (double?)found[row[0]][rows[0][column]] ?? double.NaN,
                Is.EqualTo(expected).Within(1e-6 * double.MaxNumber(1, Math.Abs(expected))),
                $"{rows[0][column]} of {row[0]}"
            );
        }
    }

    internal sealed class Case(string name)
    {
        public string Model { get; } = Files.Shared("reference", name, "model.toml");

        public JsonNode Expected { get; } = JsonNode.Parse(File.ReadAllText(Files.Shared("reference", name, "expected.json")));

        public object[] At => [.. (Expected["at"]?.AsObject() ?? []).SelectMany(value => new[] { "--set", $"{value.Key}={value.Value}" })];

        public double Tolerance(string key, double standard) => (double?)Expected["tolerance"]?[key] ?? standard;

        public JsonNode Run(params object[] words) => Tool.Json([words[0], Model, .. words[1..]]);

        public JsonNode Sample(string folder, string method = "ijc", string sampler = "mh") =>
            Run(
                "sample",
                "--method",
                method,
                "--sampler",
                sampler,
                "--draws",
                (sampler == "nuts" ? 1500 : 5000) * ((int?)Expected["draws_multiple"] ?? 1),
                "--seed",
                1,
                "--no-report",
                "--out",
                folder
            );
    }
}
