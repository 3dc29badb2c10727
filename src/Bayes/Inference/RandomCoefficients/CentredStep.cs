using Bayes.Mcmc;

namespace Bayes.Inference.RandomCoefficients;

/// <summary>Proposes the population's means and sds anew, with everyone's coefficients held where they are.</summary>
/// <remarks>
/// Let bᵢⱼ = μⱼ(θ) + σⱼ(θ) ηᵢⱼ be person i's coefficient j, or its log. Given b, the common parameters x have the density g(x) L(x, b):
/// <code>
/// log g = log π(θ) + log |∂θ/∂x| - N Σⱼ [log σⱼ + (vⱼ + (b̄ⱼ - μⱼ)²) / 2σⱼ²]
/// </code>
/// where b̄ and v are the mean and variance of b over the N people. So g needs no data, and many random-walk steps on it cost little.
/// Each is on a coordinate picked at random, which makes the whole walk reversible: its end is to be accepted with the ratio of the
/// likelihoods L alone. That is 1 unless a mean or an sd also enters the model elsewhere.
/// </remarks>
internal sealed class CentredStep
{
    private const int StepsPerCoordinate = 6;

    /// <summary>The best random-walk step in one dimension, in standard deviations.</summary>
    private const double StepScale = 2.4;

    private readonly GibbsSetup setup;
    private readonly Model model;
    private readonly int people;

    /// <summary>The coordinates of x that move some μ or σ, and the size of a step in each.</summary>
    private readonly (int Index, double Step)[] coordinates;
    private readonly double[] arguments;
    private readonly double[] whitened;

    /// <summary>b, by person and then dimension.</summary>
    private readonly double[] coefficients;
    private readonly (double Mean, double Variance)[] sample;

    /// <summary>μ and σ at the position last loaded.</summary>
    private readonly (double Mean, double Sd)[] population;

    public CentredStep(GibbsSetup setup)
    {
        this.setup = setup;
        model = setup.Estimation.Model;
        people = setup.Estimation.Panel.People;
        arguments = new double[model.ArgumentCount];
        whitened = new double[setup.Laplace.Dimension];
        coefficients = new double[people * setup.Dimensions];
        sample = new (double, double)[setup.Dimensions];
        population = new (double, double)[setup.Dimensions];
        coordinates =
        [
            .. Enumerable
                .Range(0, whitened.Length)
                .Select(index => (Index: index, Step: StepScale / Math.Sqrt(Information(index))))
                .Where(coordinate => double.IsFinite(coordinate.Step)),
        ];
    }

    /// <summary>Moves x, and rewrites everyone's standardized coordinates u so that her coefficients stay as they were.</summary>
    /// <returns>The change in Σᵢ (log det Cᵢ - ‖ηᵢ‖²/2), which is the part of people's log densities that is not the likelihood.</returns>
    public double Propose(double[] position, double[] standardized, RandomStream random)
    {
        var size = setup.Dimensions;
        var before = ReadCoefficients(position, standardized);
        Walk(position, random);
        Load(position);
        setup.Laplace.Whiten(position, whitened);
        Span<double> scores = stackalloc double[size];
        var after = 0.0;
        for (var person = 0; person < people; person++)
        {
            for (var j = 0; j < size; j++)
                scores[j] = (coefficients[person * size + j] - population[j].Mean) / population[j].Sd;
            after += setup.Standardize(person, whitened, scores, standardized.AsSpan(person * size, size));
        }

        return after - before;
    }

    /// <summary>Finds b, b̄ and v, and returns Σᵢ (log det Cᵢ - ‖ηᵢ‖²/2).</summary>
    private double ReadCoefficients(double[] position, double[] standardized)
    {
        var size = setup.Dimensions;
        Load(position);
        setup.Laplace.Whiten(position, whitened);
        var densityLn = 0.0;
        for (var person = 0; person < people; person++)
            densityLn += setup.Scores(person, whitened, standardized.AsSpan(person * size, size), coefficients.AsSpan(person * size, size));
        for (var j = 0; j < size; j++)
        {
            var (mean, sd) = population[j];
            var sum = 0.0;
            var squares = 0.0;
            for (var entry = j; entry < coefficients.Length; entry += size)
            {
                var score = coefficients[entry];
                sum += score;
                squares += score * score;
                coefficients[entry] = mean + sd * score;
            }

            var meanScore = sum / people;
            sample[j] = (mean + sd * meanScore, sd * sd * (squares / people - meanScore * meanScore));
        }

        return densityLn;
    }

    private void Walk(double[] position, RandomStream random)
    {
        var current = DensityLn(position);
        for (var count = 0; count < StepsPerCoordinate * coordinates.Length; count++)
        {
            var (index, step) = coordinates[(int)(random.NextDouble() * coordinates.Length)];
            var previous = position[index];
            position[index] += step * random.Normal();
            var candidate = DensityLn(position);
            if (random.NextDouble() < Math.Exp(candidate - current))
                current = candidate;
            else
                position[index] = previous;
        }
    }

    /// <summary>log g; not a number where some σ is not positive.</summary>
    private double DensityLn(double[] position)
    {
        var densityLn = Load(position);
        for (var j = 0; j < population.Length; j++)
        {
            var (mean, sd) = population[j];
            var deviation = sample[j].Mean - mean;
            densityLn -= people * (Math.Log(sd) + (sample[j].Variance + deviation * deviation) / (2 * sd * sd));
        }

        return densityLn;
    }

    /// <summary>Finds <see cref="population"/>, and returns the log prior with its Jacobian.</summary>
    private double Load(double[] position)
    {
        var priorLn = model.Priors.LogPrior(position, arguments.AsSpan(0, model.Priors.Size));
        for (var j = 0; j < population.Length; j++)
            population[j] = (model.RandomCoefficients[j].Mean.At(arguments, []), model.RandomCoefficients[j].Sd.At(arguments, []));
        return priorLn;
    }

    /// <summary>What b tells of one coordinate at the mode: N Σⱼ (μⱼ'² + 2σⱼ'²) / σⱼ², by forward differences.</summary>
    private double Information(int index)
    {
        const double Step = 1e-4;
        double[] position = [.. setup.Laplace.Centre];
        Load(position);
        var atMode = population.ToArray();
        position[index] += Step;
        Load(position);
        var changes = population.Zip(atMode, (moved, mode) => (Mean: (moved.Mean - mode.Mean) / mode.Sd, Sd: moved.Sd / mode.Sd - 1));
        return people * changes.Sum(change => change.Mean * change.Mean + 2 * change.Sd * change.Sd) / (Step * Step);
    }
}
