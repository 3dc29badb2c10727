using Bayes.Numerics;
using Bayes.Solving;

namespace Bayes.Inference.RandomCoefficients;

/// <summary>The joint posterior at one point of the common parameters and of everyone's own coordinates.</summary>
internal sealed class JointPosterior(GibbsSetup setup)
{
    private readonly GibbsSetup setup = setup;
    private readonly Valuation valuation = setup.Estimation.NewValuation();
    private readonly ConditionalLikelihood likelihood = new(setup.Tables, setup.Dimensions);
    private readonly double[] parameters = new double[setup.Estimation.Model.ArgumentCount];
    private readonly double[] common = new double[setup.Laplace.Dimension];
    private readonly double[] coefficients = new double[setup.Cache?.Size ?? 0];
    private readonly double[] scores = new double[setup.Estimation.Panel.People * setup.Dimensions];
    private readonly double[] emax = new double[setup.Estimation.Panel.People * setup.Needed.Length];
    private readonly double[] priorsLn = new double[setup.Estimation.Panel.People];
    private readonly double[] start = new double[setup.Estimation.Problem.Size];
    private (double Shift, double Stretch)[] frame = [];

    /// <summary>Everyone's coordinates, person after person.</summary>
    public double[] Standardized { get; } = new double[setup.Estimation.Panel.People * setup.Dimensions];

    /// <summary>Each person's part of the log density, as of the last evaluation.</summary>
    public double[] ByPerson { get; } = new double[setup.Estimation.Panel.People];

    /// <summary>The common parameters' part.</summary>
    public double CommonLn { get; private set; }

    public double Evaluate(ReadOnlySpan<double> position)
    {
        var priors = setup.Estimation.Model.Priors;
        var values = parameters.AsSpan(0, priors.Size);
        CommonLn = priors.LogPrior(position, values);

        // The average person's solution shows whether the model holds at all, and starts everyone else's.
        parameters.AsSpan(priors.Size).Clear();
        valuation.MoveTo(parameters);
        Array.Clear(valuation.Values);
        if (!double.IsFinite(CommonLn) || !valuation.Solve(BellmanSolver.SamplingTolerance))
            return double.NegativeInfinity;
        valuation.Values.CopyTo(start, 0);
        setup.Laplace.Whiten(position, common);
        frame = setup.Cache?.Load(values.ToArray(), start, coefficients) ?? [];
        Sum(setup.Cache);
        return CommonLn + Simd.Sum(ByPerson) is var total && double.IsFinite(total) ? total : double.NegativeInfinity;
    }

    /// <summary>The exact log likelihood at the last point, minus the cache's.</summary>
    public double CacheError()
    {
        var cached = Simd.Sum(ByPerson);
        Sum(null);
        return Simd.Sum(ByPerson) - cached is var error && double.IsFinite(error) ? error : double.NegativeInfinity;
    }

    private void Sum(RandomCoefficientCache? cache)
    {
        var size = setup.Dimensions;
        var needed = setup.Needed;
        for (var person = 0; person < ByPerson.Length; person++)
        {
            var own = scores.AsSpan(person * size, size);
            var values = emax.AsSpan(person * needed.Length, needed.Length);
            priorsLn[person] = setup.Scores(person, common, Standardized.AsSpan(person * size, size), own);
            if (cache is not null && cache.TryPredict(coefficients, frame, own, values))
                continue;

            own.CopyTo(parameters.AsSpan(parameters.Length - size));
            valuation.MoveTo(parameters);
            start.CopyTo(valuation.Values, 0);
            priorsLn[person] += valuation.Solve(BellmanSolver.SamplingTolerance) ? 0 : double.NegativeInfinity;
            for (var i = 0; i < needed.Length; i++)
                values[i] = valuation.Values[needed[i]];
        }

        likelihood.Evaluate(parameters, scores, emax, ByPerson);
        Simd.Add(ByPerson, priorsLn, ByPerson);
    }
}
