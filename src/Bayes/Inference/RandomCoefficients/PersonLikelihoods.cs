using System.Runtime.CompilerServices;
using System.Runtime.Intrinsics;
using Bayes.Numerics;
using Four = System.Runtime.Intrinsics.Vector256<double>;

namespace Bayes.Inference.RandomCoefficients;

/// <summary>Everyone's log likelihood at her own scores, where the coefficients are many. One instance serves one thread.</summary>
/// <remarks>
/// ℓᵢ(θ, ηᵢ) = f(θ, bᵢ, V(θ, ηᵢ)), with bᵢ = μ + A ηᵢ found once for all her rows. V is an exact solve of her own unless a polynomial
/// stands in, and is not needed where the discount is 0. Scores are laid out as in <see cref="SmallMatrices"/>, and the people who pad the
/// last group have ℓ = 0.
/// </remarks>
internal sealed class PersonLikelihoods
{
    private readonly ConditionalLikelihood conditional;
    private readonly ExactLikelihood average;
    private readonly ExactPersonEmax? exact;
    private readonly PolynomialPersonEmax? approximate;
    private readonly double[] emax;
    private readonly int size;

    /// <summary>θ, followed by the average person's scores of zero.</summary>
    private readonly double[] point;

    /// <summary>b, by person and then dimension.</summary>
    private readonly double[] coefficients;
    private readonly double[] totals;
    private readonly ConditionalLikelihood.Adjoints adjoints;

    /// <summary>μ̄ and Ā, not yet summed over lanes.</summary>
    private readonly Four[] meanAdjoints;
    private readonly Four[] factorAdjoints;

    /// <param name="estimation">The model and data.</param>
    /// <param name="tolerance">How exactly to solve.</param>
    /// <param name="polynomial">What stands in for solves in gradients, if anything.</param>
    /// <param name="roughValues">Whether it stands in for them in values too.</param>
    public PersonLikelihoods(EstimationProblem estimation, double tolerance, EmaxPolynomial? polynomial = null, bool roughValues = false)
    {
        var model = estimation.Model;
        People = estimation.Panel.People;
        Groups = SmallMatrices.Groups(People);
        Population = new(model);
        size = Population.Size;
        conditional = new(estimation.PersonTerms, size, estimation.PersonGraph);
        average = new(estimation, null, tolerance);
        var isStatic = model.Rules.Discount.Is(0);
        exact = isStatic || (roughValues && polynomial is not null) ? null : new(estimation, tolerance);
        approximate = polynomial is null ? null : new(polynomial);
        emax = new double[isStatic ? 0 : estimation.PersonSlots.Size];
        point = new double[model.ArgumentCount];
        coefficients = new double[Groups * SmallMatrices.Width * size];
        totals = new double[People];
        adjoints = new(new double[point.Length], new double[coefficients.Length], new double[emax.Length]);
        meanAdjoints = new Four[size];
        factorAdjoints = new Four[size * size];
    }

    public int People { get; }

    public int Groups { get; }

    public PopulationNormal Population { get; }

    /// <summary>The gradient in θ so far, apart from what passes through μ and A.</summary>
    public double[] Gradient => adjoints.Parameters;

    private IPersonEmax? ForValues => (IPersonEmax?)exact ?? approximate;

    private IPersonEmax? ForGradients => (IPersonEmax?)approximate ?? exact;

    /// <summary>An array for everyone's scores.</summary>
    public Four[] NewScores() => new Four[Groups * size];

    /// <summary>False if the model breaks down for the average person. Where only gradients are taken, it need not be checked.</summary>
    public bool Load(ReadOnlySpan<double> parameters, bool check = true)
    {
        parameters.CopyTo(point);
        Population.Load(point);
        approximate?.Load(point);
        if (!check && ForGradients is not ExactPersonEmax)
            return true;

        // She starts from nothing, and everyone else from her, so that results depend on their arguments alone.
        Array.Clear(average.Valuation.Values);
        if (!average.Solve(point))
            return false;
        exact?.Load(point, average.Valuation.Values);
        return true;
    }

    /// <summary>Writes each ℓᵢ, by group. It is not finite where the model breaks down for her.</summary>
    public void Evaluate(Four[] scores, Four[] byPerson)
    {
        Coefficients(scores);
        ForValues?.Fill(scores, coefficients, emax);
        conditional.Evaluate(point, coefficients, emax, totals);
        byPerson[^1] = Four.Zero;
        totals.CopyTo(SmallMatrices.Flat(byPerson));
    }

    /// <summary>By node of the graph of histories, its probability given the person's data, at the scores last evaluated.</summary>
    public double[] Smooth() => conditional.Smooth();

    public void BeginGradient()
    {
        Array.Clear(Gradient);
        Array.Clear(meanAdjoints);
        Array.Clear(factorAdjoints);
        Array.Clear(Population.MeanAdjoint);
        Array.Clear(Population.FactorAdjoint);
    }

    /// <summary>Writes each wᵢ ∂ℓᵢ/∂ηᵢ, and adds Σᵢ wᵢ ∂ℓᵢ/∂θ to the gradient that has been begun.</summary>
    /// <remarks>With b̄ᵢ = wᵢ ∂f/∂bᵢ, η̄ᵢ gains A'b̄ᵢ, μ̄ gains b̄ᵢ and Ā gains b̄ᵢ ηᵢ'. Emax adds the rest.</remarks>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public void Differentiate(Four[] scores, double[] weights, Four[] scoreAdjoints)
    {
        Coefficients(scores);
        ForGradients?.Fill(scores, coefficients, emax);
        conditional.Reverse(point, coefficients, emax, weights, adjoints);
        Array.Clear(scoreAdjoints);
        ForGradients?.Reverse(scores, coefficients, weights, adjoints, scoreAdjoints);
        var byPerson = adjoints.Scores;
        var factor = Population.Factor;
        for (var group = 0; group < Groups; group++)
        {
            for (int row = 0, at = group * SmallMatrices.Width * size; row < size; row++, at++)
            {
                var adjoint = Vector256.Create(byPerson[at], byPerson[at + size], byPerson[at + 2 * size], byPerson[at + 3 * size]);
                meanAdjoints[row] += adjoint;
                for (var column = Population.FirstColumn[row]; column <= row; column++)
                {
                    scoreAdjoints[group * size + column] += adjoint * factor[row * size + column];
                    factorAdjoints[row * size + column] += adjoint * scores[group * size + column];
                }
            }
        }
    }

    /// <summary>Writes the gradient, with whatever others have added to the adjoints of <see cref="Population"/>.</summary>
    public void EndGradient(Span<double> gradient)
    {
        for (var row = 0; row < size; row++)
            Population.MeanAdjoint[row] += Vector256.Sum(meanAdjoints[row]);
        for (var entry = 0; entry < factorAdjoints.Length; entry++)
            Population.FactorAdjoint[entry] += Vector256.Sum(factorAdjoints[entry]);
        Population.Reverse(point, Gradient);
        Gradient.AsSpan(0, gradient.Length).CopyTo(gradient);
    }

    /// <summary>Everyone's b, by person and then dimension, in an array that the next call overwrites.</summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public double[] Coefficients(Four[] scores)
    {
        var factor = Population.Factor;
        for (var group = 0; group < Groups; group++)
        {
            for (int row = 0, at = group * SmallMatrices.Width * size; row < size; row++, at++)
            {
                var value = Vector256.Create(Population.Mean[row]);
                for (var column = Population.FirstColumn[row]; column <= row; column++)
                    value += scores[group * size + column] * factor[row * size + column];
                coefficients[at] = value[0];
                coefficients[at + size] = value[1];
                coefficients[at + 2 * size] = value[2];
                coefficients[at + 3 * size] = value[3];
            }
        }

        return coefficients;
    }
}
