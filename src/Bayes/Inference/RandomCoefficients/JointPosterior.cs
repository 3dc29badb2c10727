using Bayes.Numerics;
using Bayes.Solving;

namespace Bayes.Inference.RandomCoefficients;

/// <summary>The joint posterior at one point of the common parameters and of everyone's standardized coordinates.</summary>
/// <remarks>
/// log p(x, u) = log π(θ) + log |∂θ/∂x| + Σᵢ [log Lᵢ(θ, ηᵢ) - ‖ηᵢ‖²/2 + log det Cᵢ], up to a constant, where the scores ηᵢ = mᵢ + Cᵢ uᵢ
/// come from <see cref="GibbsSetup.Scores"/>. The first two terms are <see cref="CommonLn"/>, and the brackets are <see cref="ByPerson"/>.
/// Scores are laid out by person and then dimension, and Emax by <see cref="PersonSlots"/>.
/// </remarks>
internal sealed class JointPosterior(GibbsSetup setup)
{
    private readonly GibbsSetup setup = setup;
    private readonly Valuation valuation = setup.Estimation.NewValuation();
    private readonly ConditionalLikelihood likelihood = new(setup.Tables, setup.Dimensions, setup.Estimation.PersonGraph);
    private readonly double[] parameters = new double[setup.Estimation.Model.ArgumentCount];
    private readonly double[] whitened = new double[setup.Laplace.Dimension];
    private readonly double[] chebyshevCoefficients = new double[setup.Cache?.Size ?? 0];
    private readonly double[] scores = new double[setup.Estimation.Panel.People * setup.Dimensions];
    private readonly double[] emax = new double[setup.Estimation.PersonSlots.Size];
    private readonly double[] priorsLn = new double[setup.Estimation.Panel.People];
    private readonly double[] averageSolution = new double[setup.Estimation.Problem.Size];
    private ScoreMap[] scoreMaps = [];
    private PersonSolver? solver;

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
        valuation.Values.CopyTo(averageSolution, 0);
        setup.Laplace.Whiten(position, whitened);
        scoreMaps = setup.Cache?.Load(values.ToArray(), averageSolution, chebyshevCoefficients) ?? [];
        EvaluatePeople(setup.Cache);
        var total = CommonLn + Simd.Sum(ByPerson);
        return double.IsFinite(total) ? total : double.NegativeInfinity;
    }

    /// <summary>The exact log likelihood at the last point, minus the cache's.</summary>
    public double CacheError()
    {
        var cached = Simd.Sum(ByPerson);
        EvaluatePeople(cache: null);
        var error = Simd.Sum(ByPerson) - cached;
        return double.IsFinite(error) ? error : double.NegativeInfinity;
    }

    /// <summary>Fills <see cref="ByPerson"/>, with an exact solve for each person whom the cache does not cover.</summary>
    private void EvaluatePeople(RandomCoefficientCache? cache)
    {
        var size = setup.Dimensions;
        for (var person = 0; person < ByPerson.Length; person++)
        {
            var personScores = scores.AsSpan(person * size, size);
            priorsLn[person] = setup.Scores(person, whitened, Standardized.AsSpan(person * size, size), personScores);
            if (!setup.NeedsEmax || cache?.TryPredict(chebyshevCoefficients, scoreMaps, personScores, person, emax) == true)
                continue;

            personScores.CopyTo(parameters.AsSpan(parameters.Length - size));
            solver ??= new(setup.Estimation.PersonProblems, valuation, BellmanSolver.SamplingTolerance);
            if (!solver.Fill(person, parameters, averageSolution, emax))
                priorsLn[person] += double.NegativeInfinity;
        }

        likelihood.Evaluate(parameters, scores, emax, ByPerson);
        Simd.Add(ByPerson, priorsLn, ByPerson);
    }
}
