using Bayes.Inference;
using BenchmarkDotNet.Attributes;

namespace Bayes.Benchmarks;

/// <summary>Models whose Emax is approximated, on one core, a hair from their starting values so that nothing is reused.</summary>
public class Approximations
{
    private double[] point;
    private double[] gradient;
    private ExactLikelihood likelihood;

    [Params("keane-wolpin-1997", "imai-keane, one group", "imai-keane, 1,000 men")]
    public string Case { get; set; }

    [GlobalSetup]
    public void Prepare()
    {
        var model = Model.Load(
            Case switch
            {
                "keane-wolpin-1997" => Cases.YoungMen,
                "imai-keane, one group" => Cases.Graduates,
                _ => Cases.Savers,
            }
        );
        point = [.. model.Values];
        gradient = new double[model.Values.Length];
        likelihood = new EstimationProblem(model, Panel.Load(model)).NewLikelihood();
    }

    [Benchmark]
    public bool Solve()
    {
        likelihood.Valuation.MoveTo(Nudged());
        return likelihood.Valuation.Solve();
    }

    [Benchmark]
    public double Likelihood() => likelihood.Evaluate(Nudged());

    [Benchmark]
    public double LikelihoodAndGradient() => likelihood.Evaluate(Nudged(), gradient);

    private double[] Nudged()
    {
        point[0] += 1e-9;
        return point;
    }
}
