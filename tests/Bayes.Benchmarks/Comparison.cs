using System.ComponentModel;
using System.Text.Json.Nodes;

namespace Bayes.Benchmarks;

/// <summary>The end-to-end tables of docs/performance.md.</summary>
internal static class Comparison
{
    private static readonly string[] MethodHeader =
    [
        "method",
        "draws a chain",
        "CPU s",
        "MB",
        "least ESS",
        "ESS a CPU s",
        "audit error",
        "worst mean, in sd",
    ];

    public static OrderedDictionary<string, Func<TextTable>> Tables { get; } =
        new()
        {
            ["bus"] = Bus,
            ["entry"] = Entry,
            ["scaling"] = Scaling,
            ["cores"] = Cores,
            ["shoppers"] = CostlyModels.Shoppers,
            ["electricity"] = HierarchicalLogit.Table,
            ["careers"] = CostlyModels.Careers,
            ["savers"] = CostlyModels.Savers,
            ["young-men"] = CostlyModels.YoungMen,
            ["threads"] = CostlyModels.Threads,
            ["economies"] = Economies.Table,
            ["moments"] = QuasiPosterior.Table,
            ["routes"] = RouteBuses.Table,
            ["commands"] = Commands,
            ["files"] = WideFiles.Table,
            ["covariates"] = ForeseenPaths.Table,
        };

    private static TextTable Commands()
    {
        (string Work, string[] Command)[] jobs =
        [
            ("sample: bus, with its policy and report", ["sample", Cases.Bus, "--seed", "1", "--force", "--out", Measured.RunFolder]),
            (
                "policy: 1,000 bus draws over 120 periods",
                ["policy", Measured.RunFolder, "--draws", "1000", "--periods", "120", "--no-report"]
            ),
            (
                "simulate: a million bus months",
                [
                    "simulate",
                    Cases.Bus,
                    "--people",
                    "10000",
                    "--periods",
                    "100",
                    "--seed",
                    "1",
                    "--force",
                    "--out",
                    Path.Combine(Cases.Work, "million.csv"),
                ]
            ),
            ("loglik: keane-wolpin-1994, set-up included", ["loglik", Cases.Careers]),
            ("loglik --gradient: keane-wolpin-1997", ["loglik", Cases.YoungMen, "--gradient"]),
        ];
        return new(
            ["command", "s, median of 5"],
            [
                .. jobs.Select(job =>
                    new Cell[]
                    {
                        job.Work,
                        new(Enumerable.Range(0, 5).Select(_ => Measured.Run(job.Command).Seconds).Order().ElementAt(2), 2),
                    }
                ),
            ]
        );
    }

    private static TextTable Bus()
    {
        // The reference answers rest on under 2,000 effective draws, so a far longer exact run is the yardstick.
        var exact = Measured
            .Run(
                "sample",
                Cases.Bus,
                "--method",
                "full",
                "--draws",
                "250000",
                "--seed",
                "2",
                "--no-report",
                "--force",
                "--out",
                Measured.RunFolder
            )
            .Output;
        string[] methods = ["ijc", "full", "full --sampler nuts", "ccp", "ccp --ccp-iterations 20", "ijc --kernel constant"];
        return new(
            MethodHeader,
            [.. methods.Select(method => Row(Cases.Bus, method, method.Contains("constant") ? 10_000 : 100_000, exact)), .. Stan(exact)]
        );
    }

    private static TextTable Entry()
    {
        var model = Cases.Entry(8, 20_000);
        var exact = Measured.Run(
            "sample",
            model,
            "--method",
            "full",
            "--sampler",
            "nuts",
            "--draws",
            "1500",
            "--warmup",
            "200",
            "--seed",
            "2",
            "--no-report",
            "--force",
            "--out",
            Measured.RunFolder
        );
        string[] methods = ["ijc --sampler mh", "full", "ccp", "ccp --ccp-iterations 20", "ijc --kernel constant"];
        return new(
            MethodHeader,
            [
                .. methods.Select(method => Row(model, method, 2000, exact.Output)),
                Row("full --sampler nuts --warmup 200", 1500, exact, null),
            ]
        );
    }

    private static TextTable Scaling() =>
        new(
            ["points", "states", "rows", "CPU s", "MB", "ESS a CPU s", "audit error"],
            [
                .. new[]
                {
                    (Points: 8, Rows: 20_000),
                    (Points: 8, Rows: 200_000),
                    (Points: 13, Rows: 20_000),
                    (Points: 13, Rows: 200_000),
                }.Select(size =>
                {
                    var run = Measured.Sample(Cases.Entry(size.Points, size.Rows), "--sampler mh --draws 500 --warmup 400");
                    return new Cell[]
                    {
                        size.Points,
                        2 * Math.Pow(size.Points, 5),
                        size.Rows,
                        new(run.CpuSeconds, 1),
                        new(run.Megabytes, 0),
                        new(run.LeastEss / run.CpuSeconds, 1),
                        new(run.AuditError, 3),
                    };
                }),
            ]
        );

    private static TextTable Cores() =>
        new(
            ["model", "one thread, s", "two threads, s", "ratio"],
            [
                .. new[]
                {
                    (Name: "entry, 8 points", Model: Cases.Entry(8, 20_000), Draws: 2000),
                    (Name: "bus", Model: Cases.Bus, Draws: 250_000),
                }.Select(job =>
                {
                    double Seconds(int threads) =>
                        Measured.Sample(job.Model, $"--sampler mh --draws {job.Draws} --threads {threads}").Seconds;
                    var one = Seconds(1);
                    var two = Seconds(2);
                    return new Cell[] { job.Name, new(one, 1), new(two, 1), new(one / two, 2) };
                }),
            ]
        );

    private static Cell[] Row(string model, string method, int draws, JsonNode exact) =>
        Row(method, draws, Measured.Sample(model, $"--method {method} --draws {draws}"), exact);

    private static Cell[] Row(string method, int draws, Measured run, JsonNode exact)
    {
        var worst = exact
            ?["parameters"].AsObject()
            .Max(parameter =>
                Math.Abs((double)run.Output["parameters"][parameter.Key]["mean"] - (double)parameter.Value["mean"])
                / (double)parameter.Value["sd"]
            );
        return
        [
            method,
            draws,
            new(run.CpuSeconds, 1),
            new(run.Megabytes, 0),
            new(run.LeastEss, 0),
            new(run.LeastEss / run.CpuSeconds, 0),
            new(run.AuditError, 3),
            new(worst ?? double.NaN, 3),
        ];
    }

    /// <summary>Stan's ESS is worked out by this project's diagnostics from Stan's own chain files. Compiling is timed apart.</summary>
    private static List<Cell[]> Stan(JsonNode exact)
    {
        var model = Model.Load(Cases.Bus);
        var rows = new List<Cell[]>();
        var panel = Panel.Load(model);
        var counts = Path.Combine(Cases.Work, "bus-rows.csv");
        File.WriteAllLines(
            counts,
            ["mileage,replace", .. panel.Observations.Choices.Select((choice, row) => $"{(int)panel.States.Columns[0][row]},{choice}")]
        );
        foreach (var (program, draws) in new[] { ("bus-solver", 500), ("bus-structured", 20_000) })
        {
            JsonNode costs;
            try
            {
                costs = JsonNode.Parse(
                    Measured
                        .Execute(
                            "Rscript",
                            [Path.Combine("tests", "Bayes.Benchmarks", "stan", "run.R"), program, counts, $"{draws}", Cases.Work]
                        )
                        .Output.TrimEnd()
                        .Split('\n')[^1]
                );
            }
            catch (Win32Exception)
            {
                Console.Error.WriteLine("Rscript is not installed, so Stan is left out.");
                return rows;
            }

            var summary = Measured.Run(["summary", .. Directory.GetFiles(Cases.Work, $"{program}_*.csv")]).Output;
            rows.Add(
                Row($"Stan, {program}, sampling alone", draws, new(summary, double.NaN, (double)costs["sampling"], double.NaN), exact)
            );
            rows.Add(
                Row(
                    $"Stan, {program}, with compiling",
                    draws,
                    new(summary, double.NaN, (double)costs["sampling"] + (double)costs["compiling"], double.NaN),
                    exact
                )
            );
        }

        return rows;
    }
}
