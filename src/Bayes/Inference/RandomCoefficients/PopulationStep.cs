using Bayes.Mcmc;
using Bayes.Mcmc.Priors;
using static Bayes.Numerics.SmallMatrices;
using Four = System.Runtime.Intrinsics.Vector256<double>;

namespace Bayes.Inference.RandomCoefficients;

/// <summary>Moves the population's means, sds and correlations, with everyone's coefficients b held where they are.</summary>
/// <remarks>
/// This is <see cref="CentredStep"/> for a multivariate normal. Given b, with the mean b̄ and the covariance S over N people, x has the
/// density g(x) L(x, b), where
/// <code>
/// log g = log π(θ) + log |∂θ/∂x| - N [log det A + tr(A⁻¹ (S + (b̄ - μ)(b̄ - μ)') A'⁻¹) / 2]
/// </code>
/// A reversible random walk on g needs no data. Its end is accepted with the ratio of the likelihoods L.
/// </remarks>
internal sealed class PopulationStep
{
    private const int MaxSteps = 64;
    private const int StepsPerCoordinate = 6;

    /// <summary>The best random-walk step in one dimension, in standard deviations.</summary>
    private const double StepScale = 2.4;

    private readonly HierarchicalPosterior posterior;
    private readonly ParameterSpace priors;
    private readonly PopulationNormal population;
    private readonly int size;
    private readonly double[] arguments;
    private readonly double[] inverse;

    /// <summary>The coordinates of x that move μ or A, and the size of a step in each. There are none if some sd is fixed at 0.</summary>
    private readonly (int Index, double Step)[] coordinates;
    private readonly Four[] scores;

    /// <summary>b - b̄, by person and then dimension.</summary>
    private readonly double[] deviations;
    private readonly double[] mean;
    private readonly double[] covariance;

    public PopulationStep(HierarchicalPosterior posterior, Model model, double[] mode)
    {
        this.posterior = posterior;
        priors = model.Priors;
        population = new(model);
        size = population.Size;
        arguments = new double[model.ArgumentCount];
        inverse = new double[size * size];
        scores = posterior.NewScores();
        deviations = new double[posterior.People * size];
        mean = new double[size];
        covariance = new double[size * size];
        var steps = mode.Select((_, index) => (Index: index, Step: StepScale / Math.Sqrt(Information(mode, index))));
        coordinates = double.IsFinite(DensityLn(mode)) ? [.. steps.Where(coordinate => double.IsFinite(coordinate.Step))] : [];
    }

    /// <summary>The candidate is a workspace.</summary>
    public void Take(HierarchicalState current, HierarchicalState candidate, RandomStream random)
    {
        if (coordinates is [])
            return;
        candidate.CopyFrom(current);
        posterior.MoveTo(current.Position);
        posterior.Coordinates.Scores(current.Standardized, scores);
        Load(current.Position);
        ReadCoefficients();
        Walk(candidate.Position, random);
        if (!posterior.MoveTo(candidate.Position))
            return;

        Load(candidate.Position);
        WriteScores();
        posterior.Coordinates.Standardize(scores, candidate.Standardized);
        if (candidate.Evaluate() && random.NextDouble() < Math.Exp(candidate.LikelihoodLn - current.LikelihoodLn))
            current.CopyFrom(candidate);
    }

    /// <summary>Finds b = μ + A η, as b̄ and the deviations from it, and S.</summary>
    private void ReadCoefficients()
    {
        var people = posterior.People;
        Array.Clear(mean);
        Array.Clear(covariance);
        for (int person = 0, entry = 0; person < people; person++)
        {
            for (var row = 0; row < size; row++, entry++)
            {
                deviations[entry] = 0;
                for (var column = population.FirstColumn[row]; column <= row; column++)
                    deviations[entry] += population.Factor[row * size + column] * Entry(scores, size, person, column);
                mean[row] += deviations[entry] / people;
            }
        }

        for (var person = 0; person < people; person++)
        {
            var own = deviations.AsSpan(person * size, size);
            for (var row = 0; row < size; row++)
            {
                own[row] -= mean[row];
                for (var column = population.FirstColumn[row]; column <= row; column++)
                    covariance[row * size + column] += own[row] * own[column];
            }
        }

        for (var row = 0; row < size; row++)
        {
            mean[row] += population.Mean[row];
            for (var column = 0; column <= row; column++)
                covariance[column * size + row] = covariance[row * size + column] /= people;
        }
    }

    /// <summary>η = A⁻¹ (b - μ), in the population last loaded.</summary>
    private void WriteScores()
    {
        for (var person = 0; person < posterior.People; person++)
        {
            for (var row = 0; row < size; row++)
            {
                var score = 0.0;
                for (var column = population.FirstColumn[row]; column <= row; column++)
                    score += inverse[row * size + column] * (mean[column] - population.Mean[column] + deviations[person * size + column]);
                Entry(scores, size, person, row) = score;
            }
        }
    }

    /// <summary>Each step is on a coordinate picked at random, which makes the whole walk reversible.</summary>
    private void Walk(double[] position, RandomStream random)
    {
        var current = DensityLn(position);
        for (var count = 0; count < Math.Min(MaxSteps, StepsPerCoordinate * coordinates.Length); count++)
        {
            var (index, step) = coordinates[(int)(random.NextDouble() * coordinates.Length)];
            var previous = position[index];
            position[index] += step * random.Normal();
            var candidate = DensityLn(position);
            if (double.IsFinite(candidate) && random.NextDouble() < Math.Exp(candidate - current))
                current = candidate;
            else
                position[index] = previous;
        }
    }

    /// <summary>log g; not finite where some sd is 0.</summary>
    private double DensityLn(double[] position)
    {
        var priorLn = Load(position);
        var byPerson = 0.0;
        for (var row = 0; row < size; row++)
        {
            var first = population.FirstColumn[row];
            var weights = inverse.AsSpan(row * size + first, row + 1 - first);
            var shift = 0.0;
            var variance = 0.0;
            for (var column = first; column <= row; column++)
            {
                shift += weights[column - first] * (mean[column] - population.Mean[column]);
                variance += weights[column - first] * Cholesky.Dot(weights, covariance.AsSpan(column * size + first));
            }

            byPerson += Math.Log(Math.Abs(population.Factor[row * size + row])) + (variance + shift * shift) / 2;
        }

        return priorLn - posterior.People * byPerson;
    }

    /// <summary>Finds μ, A and its inverse, and returns the log prior with its Jacobian.</summary>
    private double Load(double[] position)
    {
        var priorLn = priors.LogPrior(position, arguments.AsSpan(0, priors.Size));
        population.Load(arguments);
        population.Invert(inverse);
        return priorLn;
    }

    /// <summary>What b tells of one coordinate at the mode: N (‖A⁻¹μ'‖² + ‖E + E'‖²/2) with E = A⁻¹A', by forward differences.</summary>
    private double Information(double[] mode, int index)
    {
        const double Step = 1e-4;
        double[] position = [.. mode];
        position[index] += Step;
        Load(position);
        double[] movedMean = [.. population.Mean];
        double[] movedFactor = [.. population.Factor];
        Load(mode);
        var sum = 0.0;
        for (var row = 0; row < size; row++)
        {
            var inners = Enumerable.Range(0, row + 1);
            double Whitened(Func<int, double> change) => inners.Sum(inner => inverse[row * size + inner] * change(inner)) / Step;
            sum += Math.Pow(Whitened(inner => movedMean[inner] - population.Mean[inner]), 2);
            for (var column = population.FirstColumn[row]; column <= row; column++)
            {
                var entry = Whitened(inner => movedFactor[inner * size + column] - population.Factor[inner * size + column]);
                sum += (column == row ? 2 : 1) * entry * entry;
            }
        }

        return posterior.People * sum;
    }
}
