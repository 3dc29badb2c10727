using System.Diagnostics;
using Bayes.Inference;
using Bayes.Solving;

namespace Bayes.Benchmarks;

/// <summary>Estimation from moments: a whole quasi-posterior, and its gradient's cost in solves.</summary>
internal static class QuasiPosterior
{
    public static TextTable Table()
    {
        var file = Cases.Reference("participation-moments");
        file = File.Exists(file) ? file : Path.Combine("examples", "tax-reform", "model.toml");
        var run = Measured.Sample(file, "--likelihood moments");
        var solves = SolvesPerGradient(Model.Load(file).WithLikelihood(LikelihoodKind.Moments));
        return new(
            ["model", "s", "MB", "least ESS", "solves a gradient"],
            [[file, new(run.Seconds, 1), new(run.Megabytes, 0), new(run.LeastEss, 0), new(solves, 1)]]
        );
    }

    private static double SolvesPerGradient(Model model)
    {
        var estimation = new EstimationProblem(model, Panel.Load(model));
        var (likelihood, solver) = (estimation.NewLikelihood(), estimation.Problem.NewSolver());
        var (values, gradient, seconds) = (new double[solver.Size], new double[model.Values.Length], new double[2]);
        for (var draw = -1000; draw < 1000; draw++)
        {
            var point = Array.ConvertAll(model.Values, value => value * (1 + 1e-5 * draw));
            var start = Stopwatch.GetTimestamp();
            likelihood.Require(point, gradient);
            var middle = Stopwatch.GetTimestamp();
            solver.Solve(model.WithDefaultArguments(point), values, BellmanSolver.TightTolerance);
            seconds[0] += draw < 0 ? 0 : middle - start;
            seconds[1] += draw < 0 ? 0 : Stopwatch.GetTimestamp() - middle;
        }

        return seconds[0] / seconds[1];
    }
}
