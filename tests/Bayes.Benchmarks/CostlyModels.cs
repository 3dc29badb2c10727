using System.Diagnostics;
using Bayes.Inference;
using Bayes.Numerics;

namespace Bayes.Benchmarks;

/// <summary>Whole posteriors of costly models, and single solves on one thread and on two.</summary>
internal static class CostlyModels
{
    private static string FewCareers => Path.Combine("examples", "keane-wolpin-1994", "model.toml");

    public static TextTable Careers() =>
        Posteriors(
            ("keane-wolpin-1994, 1,000 people", Cases.Careers, Cases.FarStarts),
            ("keane-wolpin-1994, 100 people", FewCareers, ""),
            ("entry, 8 points", Cases.Entry(8, 20_000), ""),
            ("entry, 8 points, --method full", Cases.Entry(8, 20_000), "--method full")
        );

    public static TextTable Savers() => Posteriors(("imai-keane, 1,000 men", Cases.Savers, "--set elasticity=2.5 --set curvature=0.3"));

    public static TextTable YoungMen() => Posteriors(("keane-wolpin-1997", Cases.YoungMen, ""));

    public static TextTable Shoppers()
    {
        var model = Cases.Shoppers;
        string[] methods = ["ijc", "ijc --draws 1000 --warmup 400", "full --draws 1000 --warmup 400"];
        return Posteriors([.. methods.Select(method => (method, model, $"--method {method}"))]);
    }

    public static TextTable Threads() =>
        new(
            ["model", "solve, ms", "on two threads", "ratio", "gradient, ms", "on two threads", "ratio"],
            [
                ThreadsRow("keane-wolpin-1994", Model.Load(Cases.Careers)),
                ThreadsRow("keane-wolpin-1997", Model.Load(Cases.YoungMen)),
                ThreadsRow("imai-keane", Model.Load(Cases.Savers)),
            ]
        );

    private static TextTable Posteriors(params (string Name, string Model, string Options)[] jobs) =>
        new(
            ["run", "s", "CPU s", "MB", "least ESS", "worst R-hat", "ESS a CPU s", "audit error", "warnings"],
            [
                .. jobs.Select(job =>
                {
                    var run = Measured.Sample(job.Model, job.Options);
                    return new Cell[]
                    {
                        job.Name,
                        new(run.Seconds, 1),
                        new(run.CpuSeconds, 1),
                        new(run.Megabytes, 0),
                        new(run.LeastEss, 0),
                        new(run.MaxRhat, 3),
                        new(run.LeastEss / run.CpuSeconds, 1),
                        new(run.AuditError, 3),
                        run.Output["warnings"].AsArray().Count,
                    };
                }),
            ]
        );

    /// <summary>The counts of threads take turns, so that a change in the machine's speed falls on both. Times are medians.</summary>
    private static Cell[] ThreadsRow(string name, Model model)
    {
        const int Rounds = 7;
        var likelihood = new EstimationProblem(model, Panel.Load(model)).NewLikelihood();
        var gradient = new double[model.Values.Length];
        var calls = 0;
        double Milliseconds(int threads, Action<double[]> work)
        {
            using var budget = new ThreadBudget(Parallelism.Options(threads, default));
            calls++;
            var point = Array.ConvertAll(model.Values, value => value * (1 + 1e-10 * calls));
            var clock = Stopwatch.StartNew();
            work(point);
            return clock.Elapsed.TotalMilliseconds;
        }

        Cell[] Times(Action<double[]> work)
        {
            var times = Enumerable.Range(0, Rounds).Select(_ => (One: Milliseconds(1, work), Two: Milliseconds(2, work))).ToList();
            var one = times.Select(time => time.One).Order().ElementAt(Rounds / 2);
            var two = times.Select(time => time.Two).Order().ElementAt(Rounds / 2);
            return [new(one, 0), new(two, 0), new(one / two, 2)];
        }

        return [name, .. Times(point => likelihood.Solve(point)), .. Times(point => likelihood.Evaluate(point, gradient))];
    }
}
