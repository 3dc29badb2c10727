using System.Diagnostics;
using Bayes.Inference;
using Bayes.Mcmc;
using Bayes.Solving;

namespace Bayes.Benchmarks;

/// <summary>Models with prices: whole posteriors, transitions, and what clearing the markets adds to a likelihood.</summary>
internal static class Economies
{
    public static TextTable Table()
    {
        var rows = new List<Cell[]>();
        void Add(string work, Measured run, string figure = "") =>
            rows.Add([work, new(run.Seconds, 1), new(run.CpuSeconds, 1), new(run.Megabytes, 0), figure]);
        foreach (var name in new[] { "cities", "skills" })
        {
            var run = Measured.Sample(Example(name), "");
            var ratio = ClearingRatio(Model.Load(Example(name)));
            Add(
                $"sample {name}",
                run,
                FormattableString.Invariant($"ESS {run.LeastEss:F0}; a likelihood costs {ratio:F1} at given prices")
            );
        }

        string[] transition = ["--equilibrium", "transition", "--years", "20"];
        Add(
            "200 transitions of skills",
            Measured.Run(["policy", Measured.RunFolder, "--policy", "grant", "--draws", "200", .. transition])
        );
        Add("a transition of heckman-lochner-taber", Measured.Run(["policy", Example("heckman-lochner-taber"), .. transition]));
        return new(["work", "s", "CPU s", "MB", ""], rows);
    }

    private static string Example(string name) => Path.Combine("examples", name, "model.toml");

    /// <summary>At points scattered by 3% around the anchor, which is about as widely as the posteriors spread.</summary>
    private static double ClearingRatio(Model model)
    {
        var estimation = new EstimationProblem(model, Panel.Load(model));
        var cleared = estimation.NewLikelihood(tolerance: BellmanSolver.SamplingTolerance);
        var (solver, random) = (estimation.Problem.NewSolver(), new RandomStream(1));
        var (values, seconds) = (new double[solver.Size], new double[2]);
        for (var draw = -1000; draw < 1000; draw++)
        {
            var point = Array.ConvertAll(model.Values, value => value * (1 + 0.03 * random.Normal()));
            var start = Stopwatch.GetTimestamp();
            cleared.Evaluate(point);
            var middle = Stopwatch.GetTimestamp();
            solver.Solve(model.WithDefaultArguments(point), values, BellmanSolver.SamplingTolerance);
            cleared.Likelihood.Value(cleared.Valuation.Values);
            seconds[0] += draw < 0 ? 0 : middle - start;
            seconds[1] += draw < 0 ? 0 : Stopwatch.GetTimestamp() - middle;
        }

        return seconds[0] / seconds[1];
    }
}
