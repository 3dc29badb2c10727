using Bayes.Inference;
using Bayes.Mcmc;
using Bayes.Numerics;
using Bayes.Solving;
using BenchmarkDotNet.Attributes;

namespace Bayes.Benchmarks;

/// <summary>The parts of a draw, on one core. Each solve is at a fresh draw from the posterior's normal approximation.</summary>
[MemoryDiagnoser(displayGenColumns: false)]
public class Kernels
{
    private double[][] draws;
    private double[] gradient;
    private Valuation valuation;
    private WarmStart guess;
    private ExactLikelihood likelihood;
    private int next;

    [Params("bus", "entry, 8 points", "entry, 13 points", "keane-wolpin-1994")]
    public string Case { get; set; }

    private double[] NextDraw => draws[next++ % draws.Length];

    [GlobalSetup]
    public void Prepare()
    {
        var model = Model.Load(
            Case switch
            {
                "bus" => Cases.Bus,
                "entry, 8 points" => Cases.Entry(8, 20_000),
                "entry, 13 points" => Cases.Entry(13, 20_000),
                _ => Cases.Careers,
            }
        );
        var estimation = new EstimationProblem(model, Panel.Load(model));
        var laplace = ModeSearch.Run(estimation, Penalty.PriorAndJacobian, null, Parallelism.Options(null, default)).Maximum.Laplace;
        var random = new RandomStream(1);
        draws =
        [
            .. Enumerable
                .Range(0, 32)
                .Select(_ =>
                {
                    var step = new double[laplace.Dimension];
                    var position = new double[laplace.Dimension];
                    random.Normals(step);
                    laplace.Move(laplace.Centre, 1, step, position);
                    return model.Priors.Constrain(position);
                }),
        ];
        gradient = new double[draws[0].Length];
        valuation = estimation.NewValuation();
        guess = new(new(estimation, laplace, null, default));
        likelihood = new(estimation, null, BellmanSolver.SamplingTolerance, guess);
        Solve();
    }

    [Benchmark(Baseline = true)]
    public bool Sweep() => valuation.Sweep();

    /// <summary>Utilities, the starting guess and the solve.</summary>
    [Benchmark]
    public bool Solve()
    {
        valuation.MoveTo(NextDraw);
        guess.Fill(valuation);
        return valuation.Solve();
    }

    [Benchmark]
    public double Likelihood() => likelihood.Evaluate(NextDraw);

    [Benchmark]
    public double LikelihoodAndGradient() => likelihood.Evaluate(NextDraw, gradient);
}
