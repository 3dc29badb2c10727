using Bayes.Likelihoods;
using Bayes.Mcmc;
using Bayes.Mcmc.Diagnostics;
using Bayes.Numerics;

namespace Bayes.Inference.Caching;

/// <summary>Fits a <see cref="PolynomialEmulator"/> from as few solves as the audit's measure allows.</summary>
/// <remarks>
/// In a finite horizon one sweep is already a full solve, so the cache pays only by solving rarely. This makes enough solves for a
/// linear fit and, if that fails its test, for one of higher degree. A fit V̂ to the first n design points passes if the sd of
/// log L(θ, V(θ)) - log L(θ, V̂(θ)) over the next twelve is within the target. Those lie wider than the posterior, which makes the test
/// strict enough although they are few. A larger fit uses every solve again, the test points' included.
/// </remarks>
internal sealed class EmulatorBuilder
{
    private const int TestPoints = 12;
    private const int SpareSolves = 8;

    /// <summary>In the order tried.</summary>
    private static readonly Attempt[] Attempts =
    [
        new(Degree: 1, SolvesPerTerm: 2, MaxSolves: int.MaxValue, MaxErrorRatio: double.PositiveInfinity),
        new(Degree: 2, SolvesPerTerm: 1.5, MaxSolves: 1500, MaxErrorRatio: double.PositiveInfinity),
        new(Degree: 2, SolvesPerTerm: 3, MaxSolves: 1500, MaxErrorRatio: 4),
        new(Degree: 3, SolvesPerTerm: 1.5, MaxSolves: 700, MaxErrorRatio: 25),
        new(Degree: 3, SolvesPerTerm: 3, MaxSolves: 700, MaxErrorRatio: 4),
    ];

    private readonly EstimationProblem estimation;
    private readonly NormalApproximation laplace;
    private readonly WhiteningTransform whitening;
    private readonly ParallelOptions parallel;
    private readonly ILikelihood likelihood;
    private readonly double[] predicted;

    /// <summary>The solution at each design point.</summary>
    private readonly EmaxStore entries;

    /// <summary>Each design point's parameters and, if it was solved to serve as a test point, its exact log likelihood.</summary>
    private (double[] Point, double LogLikelihood)[] solved = [];

    private EmulatorBuilder(EstimationProblem estimation, NormalApproximation laplace, AnchorSolutions anchors, ParallelOptions parallel)
    {
        this.estimation = estimation;
        this.laplace = laplace;
        this.parallel = parallel;
        whitening = anchors.Whitening;
        entries = anchors.Store.EmptyCopy();
        likelihood = estimation.Data.NewLikelihood();
        predicted = new double[estimation.NewValuation().Values.Length];
    }

    /// <summary>Null if no fit that memory and time allow is accurate enough.</summary>
    public static PolynomialEmulator? Build(
        EstimationProblem estimation,
        NormalApproximation laplace,
        AnchorSolutions anchors,
        double errorTarget,
        ParallelOptions parallel
    ) => new EmulatorBuilder(estimation, laplace, anchors, parallel).FirstAccurateFit(errorTarget);

    private PolynomialEmulator? FirstAccurateFit(double errorTarget)
    {
        var errorSd = 0.0;
        var trainingPoints = 0;
        foreach (var attempt in Attempts)
        {
            var terms = PolynomialEmulator.TermCount(whitening.Dimension, attempt.Degree);
            var wanted = Math.Max(trainingPoints, (int)(attempt.SolvesPerTerm * terms) + SpareSolves);
            var tooLarge = wanted > Math.Min(attempt.MaxSolves, 2 * CacheDesign.MaxEntries(entries.Length));
            if (attempt.Degree > 1 && (tooLarge || errorSd > attempt.MaxErrorRatio * errorTarget))
                continue;

            trainingPoints = wanted;
            SolveDesignPoints(trainingPoints);
            errorSd = double.PositiveInfinity;
            foreach (var transform in Transforms(attempt.Degree))
            {
                var emulator = Fit(transform, attempt.Degree, trainingPoints);
                errorSd = double.MinNumber(errorSd, TestErrorSd(emulator, trainingPoints));
                if (errorSd <= errorTarget)
                    return emulator;
            }
        }

        return null;
    }

    private WhiteningTransform[] Transforms(int degree) =>
        degree > 1 ? [whitening, WhiteningTransform.Unconstrained(estimation.Model.Priors, laplace)] : [whitening];

    /// <summary>Solves those of the training points, and of the test points after them, that are not solved yet.</summary>
    private void SolveDesignPoints(int trainingPoints)
    {
        var first = solved.Length;
        var count = Math.Max(first, trainingPoints + TestPoints);
        Array.Resize(ref solved, count);
        entries.Reserve(count);
        Parallelism.For(
            count - first,
            parallel,
            () => estimation.NewLikelihood(),
            (k, exact) => SolveDesignPoint(first + k, isTestPoint: first + k >= trainingPoints, exact)
        );
    }

    /// <summary>Where the model breaks down, the point is moved nearer the mode, and in the end onto it.</summary>
    /// <exception cref="InputException">It breaks down there too.</exception>
    private void SolveDesignPoint(int index, bool isTestPoint, ExactLikelihood exact)
    {
        var priors = estimation.Model.Priors;
        for (var spread = PolynomialEmulator.DesignSpread; ; spread = spread > 0.01 ? spread * 0.7 : 0)
        {
            var point = priors.Constrain(PolynomialEmulator.DesignPoint(laplace, index, spread));
            var isSupported = priors.Supports(point);
            var logLikelihood = isSupported && isTestPoint ? exact.Evaluate(point) : 0;
            var valid = isSupported && (isTestPoint ? logLikelihood > double.NegativeInfinity : exact.Solve(point));
            if (!valid && spread == 0)
                throw estimation.ScenarioProblem.Explain(point);
            if (!valid)
                continue;

            var coordinates = new double[whitening.Dimension];
            whitening.Apply(point, coordinates);
            entries.Set(index, coordinates, exact.Valuation.Values);
            solved[index] = (point, logLikelihood);
            return;
        }
    }

    private PolynomialEmulator Fit(WhiteningTransform transform, int degree, int trainingPoints)
    {
        for (var entry = 0; entry < trainingPoints; entry++)
            transform.Apply(solved[entry].Point, entries.Coordinates(entry));
        return new(transform, entries.First(trainingPoints), degree, predicted.Length, parallel);
    }

    private double TestErrorSd(PolynomialEmulator emulator, int trainingPoints)
    {
        var errors = new double[TestPoints];
        for (var k = 0; k < errors.Length; k++)
        {
            var (point, exact) = solved[trainingPoints + k];
            emulator.Predict(point, predicted);
            likelihood.Load(point);
            errors[k] = exact - likelihood.Value(predicted) - TaylorCorrection.Sum(estimation.Corrections, point);
        }

        return Statistics.Sd(errors);
    }

    /// <summary>One fit to try.</summary>
    /// <param name="Degree">The polynomial's degree.</param>
    /// <param name="SolvesPerTerm">Training points for each of its terms.</param>
    /// <param name="MaxSolves">It is skipped if it needs more.</param>
    /// <param name="MaxErrorRatio">
    /// It is skipped if the last fit's error is more times the target than this, which it cannot hope to mend.
    /// </param>
    private readonly record struct Attempt(int Degree, double SolvesPerTerm, int MaxSolves, double MaxErrorRatio);
}
