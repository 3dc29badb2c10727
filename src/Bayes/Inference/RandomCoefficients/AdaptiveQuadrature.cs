using Bayes.Mcmc;

namespace Bayes.Inference.RandomCoefficients;

/// <summary>Integrates each person's likelihood over standard normal scores, on nodes placed by her own posterior.</summary>
/// <remarks>
/// <para>
/// The first stage has the population's m = 0 and C = I. Each stage's posterior p places the next (Naylor and Smith 1982):
/// <code>
/// μ = Σₙ pₙ zₙ                   m ← m + C μ
/// R R' = Σₙ pₙ zₙ zₙ' + ε I      C ← C R
/// </code>
/// The second moment is about the old centre, so nodes that are still travelling stay spread along their way. ε is the rule's resolution,
/// without which a posterior narrower than its spacing would collapse to a point. The last stage has more nodes, and gives the integral.
/// The likelihood is tempered by a power that rises to 1, so that no stage meets a posterior much narrower than its nodes. Otherwise one
/// node would take all the weight, and the next stage would jump with the parameters, which spoils the Hessian long before the value.
/// </para>
/// <para>
/// The number of stages is fixed and each is smooth, so the result is a smooth function of the parameters alone. The gradient goes back
/// through every stage, and so is that of the value computed, movement of the nodes included.
/// </para>
/// </remarks>
internal sealed class AdaptiveQuadrature
{
    /// <summary>Each stage's power of the likelihood over that of the stage before.</summary>
    private const double Tempering = 3;
    private const int MinCoarseNodes = 5;
    private const int MaxCoarseNodes = 9;

    private readonly QuadratureStage[] stages;
    private readonly int people;
    private readonly int size;

    /// <summary>μ and R, by stage, and laid out as its centres and factors are.</summary>
    private readonly double[][] shifts;
    private readonly double[][] roots;

    /// <param name="people">How many integrals.</param>
    /// <param name="dimensions">The scores of each.</param>
    /// <param name="nodes">The last stage's nodes for each score. The others have at most half as many.</param>
    /// <param name="adaptations">The number of stages before the last.</param>
    public AdaptiveQuadrature(int people, int dimensions, int nodes, int adaptations)
    {
        this.people = people;
        size = dimensions;
        var coarse = ReferenceNodes.Of(dimensions, Math.Clamp(nodes / 2 | 1, MinCoarseNodes, MaxCoarseNodes));
        double Power(int index) => Math.Min(1, Math.Pow(Tempering, index + 2 - adaptations));
        stages =
        [
            .. Enumerable.Range(0, adaptations).Select(index => new QuadratureStage(coarse, Power(index), people, dimensions)),
            new(ReferenceNodes.Of(dimensions, nodes), power: 1, people, dimensions),
        ];
        shifts = Array.ConvertAll(stages, stage => new double[stage.Centres.Length]);
        roots = Array.ConvertAll(stages, stage => new double[stage.Factors.Length]);
        for (var entry = 0; entry < people * size; entry++)
            stages[0].Factors[entry * size + entry % size] = 1;
    }

    /// <summary>The stage that gives the integral, and each person's posterior.</summary>
    public QuadratureStage Last => stages[^1];

    /// <summary>Writes each person's log likelihood. False if someone has none at any node.</summary>
    public bool Integrate(IScoreLikelihood likelihood, double[] totals)
    {
        for (var index = 0; index < stages.Length - 1; index++)
        {
            if (!stages[index].Integrate(likelihood, totals))
                return false;
            SumMoments(index);
            for (var person = 0; person < people; person++)
                Adapt(index, person);
        }

        return Last.Integrate(likelihood, totals);
    }

    /// <summary>Gives the likelihood the adjoints of the last integrals' total, at every node of every stage.</summary>
    /// <remarks>
    /// In the last stage āₙ = pₙ, and log det C gives C̄ⱼⱼ = 1/Cⱼⱼ. An earlier stage acts only through μ and S = R R', so there
    /// āₙ = pₙ (gₙ - Σₘ pₘ gₘ), with gₙ = μ̄'zₙ + zₙ'S̄ zₙ.
    /// </remarks>
    public void Reverse(IScoreLikelihood likelihood, double[]? personWeights = null)
    {
        var centreAdjoints = new double[people * size];
        var factorAdjoints = new double[people * size * size];
        var shiftAdjoints = new double[centreAdjoints.Length];
        var momentAdjoints = new double[factorAdjoints.Length];
        var multiples = new double[people];
        var means = new double[people];
        Array.Fill(multiples, 1);
        personWeights?.CopyTo(multiples, 0);
        for (var entry = 0; entry < centreAdjoints.Length; entry++)
            factorAdjoints[entry * size + entry % size] = multiples[entry / size] / Last.Factors[entry * size + entry % size];
        for (var node = 0; node < Last.Posterior.Length; node++)
            Last.Reverse(likelihood, node, multiples, centreAdjoints, factorAdjoints);

        for (var index = stages.Length - 2; index >= 0; index--)
        {
            var stage = stages[index];
            for (var person = 0; person < people; person++)
            {
                var momentAdjoint = Matrix(momentAdjoints, person);
                var shiftAdjoint = Vector(shiftAdjoints, person);
                AdaptReverse(index, person, Vector(centreAdjoints, person), Matrix(factorAdjoints, person), shiftAdjoint, momentAdjoint);
                FactorReverse(Matrix(roots[index], person), momentAdjoint);
            }

            Array.Clear(means);
            foreach (var (point, posterior) in stage.Nodes.Points.Zip(stage.Posterior))
            {
                for (var person = 0; person < people; person++)
                    means[person] += posterior[person] * Quadratic(Vector(shiftAdjoints, person), Matrix(momentAdjoints, person), point);
            }

            foreach (var (node, point) in stage.Nodes.Points.Index())
            {
                for (var person = 0; person < people; person++)
                    multiples[person] = Quadratic(Vector(shiftAdjoints, person), Matrix(momentAdjoints, person), point) - means[person];
                stage.Reverse(likelihood, node, multiples, centreAdjoints, factorAdjoints);
            }
        }
    }

    /// <summary>b'z + z'A z, for a lower triangular A.</summary>
    private static double Quadratic(ReadOnlySpan<double> linear, ReadOnlySpan<double> lower, double[] point)
    {
        var sum = 0.0;
        for (var row = 0; row < point.Length; row++)
        {
            var multiple = linear[row];
            for (var column = 0; column <= row; column++)
                multiple += lower[row * point.Length + column] * point[column];
            sum += multiple * point[row];
        }

        return sum;
    }

    /// <summary>Writes everyone's μ, and the lower triangle of Σₙ pₙ zₙ zₙ' in place of her R.</summary>
    private void SumMoments(int index)
    {
        var shift = shifts[index];
        var second = roots[index];
        Array.Clear(shift);
        Array.Clear(second);
        foreach (var (point, posterior) in stages[index].Nodes.Points.Zip(stages[index].Posterior))
        {
            for (int person = 0, entry = 0; person < people; person++)
            {
                for (var row = 0; row < size; row++, entry++)
                {
                    var weighted = posterior[person] * point[row];
                    shift[entry] += weighted;
                    for (var column = 0; column <= row; column++)
                        second[entry * size + column] += weighted * point[column];
                }
            }
        }
    }

    /// <summary>Finds a person's R, and writes the next stage's m and C.</summary>
    private void Adapt(int index, int person)
    {
        var shift = Vector(shifts[index], person);
        var root = Matrix(roots[index], person);
        for (var row = 0; row < size; row++)
            root[row * size + row] += stages[index].Nodes.Resolution;
        Cholesky.Factor(root, size);

        var centre = Vector(stages[index].Centres, person);
        var factor = Matrix(stages[index].Factors, person);
        var nextCentre = Vector(stages[index + 1].Centres, person);
        var nextFactor = Matrix(stages[index + 1].Factors, person);
        nextFactor.Clear();
        for (var row = 0; row < size; row++)
        {
            nextCentre[row] = centre[row] + Cholesky.Dot(factor.Slice(row * size, row + 1), shift);
            for (var inner = 0; inner <= row; inner++)
            {
                for (var column = 0; column <= inner; column++)
                    nextFactor[row * size + column] += factor[row * size + inner] * root[inner * size + column];
            }
        }
    }

    /// <summary>Turns the next stage's C̄ into this one's, and writes μ̄ and R̄. m̄ is the same in both.</summary>
    /// <remarks>μ̄ = C'm̄, and in lower triangles, R̄ = C'C̄ and then C̄ ← m̄ μ' + C̄ R'.</remarks>
    private void AdaptReverse(
        int index,
        int person,
        ReadOnlySpan<double> centreAdjoint,
        Span<double> factorAdjoint,
        Span<double> shiftAdjoint,
        Span<double> rootAdjoint
    )
    {
        var shift = Vector(shifts[index], person);
        var root = Matrix(roots[index], person);
        var factor = Matrix(stages[index].Factors, person);
        shiftAdjoint.Clear();
        rootAdjoint.Clear();
        for (var row = 0; row < size; row++)
        {
            // An entry of C̄ reads those to its left, so a row is overwritten from the right.
            for (var inner = row; inner >= 0; inner--)
            {
                shiftAdjoint[inner] += factor[row * size + inner] * centreAdjoint[row];
                var adjoint = centreAdjoint[row] * shift[inner];
                for (var column = 0; column <= inner; column++)
                {
                    rootAdjoint[inner * size + column] += factor[row * size + inner] * factorAdjoint[row * size + column];
                    adjoint += factorAdjoint[row * size + column] * root[inner * size + column];
                }

                factorAdjoint[row * size + inner] = adjoint;
            }
        }
    }

    /// <summary>Replaces R̄ by the adjoint of the lower triangle of S = R R': <see cref="Cholesky.Factor"/> in reverse.</summary>
    /// <remarks>
    /// S̄ᵢⱼ = R̄ᵢⱼ / Rⱼⱼ, halved on the diagonal. Then R̄ᵢₖ loses S̄ᵢⱼ Rⱼₖ, and R̄ⱼₖ loses S̄ᵢⱼ Rᵢₖ, for the entries that Rᵢⱼ read.
    /// </remarks>
    private void FactorReverse(ReadOnlySpan<double> root, Span<double> adjoints)
    {
        for (var i = size - 1; i >= 0; i--)
        {
            for (var j = i; j >= 0; j--)
            {
                var adjoint = adjoints[i * size + j] / root[j * size + j] / (i == j ? 2 : 1);
                adjoints[i * size + j] = adjoint;
                if (j < i)
                    adjoints[j * size + j] -= adjoint * root[i * size + j];
                for (var k = 0; k < j; k++)
                {
                    adjoints[i * size + k] -= adjoint * root[j * size + k];
                    adjoints[j * size + k] -= adjoint * root[i * size + k];
                }
            }
        }
    }

    private Span<double> Vector(double[] byPerson, int person) => byPerson.AsSpan(person * size, size);

    private Span<double> Matrix(double[] byPerson, int person) => byPerson.AsSpan(person * size * size, size * size);
}
