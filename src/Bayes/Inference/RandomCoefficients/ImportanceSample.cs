using System.Runtime.Intrinsics;
using Bayes.Formulas;
using Bayes.Numerics;
using static Bayes.Numerics.SmallMatrices;
using Four = System.Runtime.Intrinsics.Vector256<double>;

namespace Bayes.Inference.RandomCoefficients;

/// <summary>Everyone's integral over her scores, on draws in her <see cref="PosteriorCoordinates"/>. It serves one thread.</summary>
/// <remarks>
/// <code>
/// aₙ = log wₙ + ℓ(ηₙ) - ‖ηₙ‖²/2,   ηₙ = η(θ, uₙ)
/// L  = |∂η/∂u| Σₙ exp aₙ
/// pₙ = exp aₙ / Σₘ exp aₘ
/// </code>
/// L is her likelihood and p her posterior. A draw at which ℓ is not a number has no weight: see <see cref="Undefined"/>.
/// </remarks>
internal sealed class ImportanceSample(PersonLikelihoods likelihoods, PosteriorCoordinates coordinates, ImportanceDraws draws)
{
    /// <summary>A draw with less posterior probability than this is left out of a person's gradient and moments.</summary>
    private const double Negligible = 1e-16;

    /// <summary>A score beyond this is so rare that the model need not hold there.</summary>
    private const double MaxScore = 4.5;

    private readonly int count = draws.WeightsLn.Length;
    private readonly int size = likelihoods.Population.Size;
    private readonly Four[] standardized = likelihoods.NewScores();
    private readonly Four[] scores = likelihoods.NewScores();
    private readonly Four[] adjoints = likelihoods.NewScores();
    private readonly Four[] largest = new Four[likelihoods.Groups];
    private readonly Four[] sums = new Four[likelihoods.Groups];
    private readonly Four[] multiples = new Four[likelihoods.Groups];
    private readonly Four[] weighted = new Four[likelihoods.Groups];
    private readonly double[] weights = new double[likelihoods.People];

    /// <summary>By person, the draw with the largest a.</summary>
    private readonly Four[] likeliest = likelihoods.NewScores();

    /// <summary>p, by draw and group.</summary>
    public Four[][] Posterior { get; } = Array.ConvertAll(draws.WeightsLn, _ => new Four[likelihoods.Groups]);

    /// <summary>Scores that are not rare, at which someone's ℓ was not a number in the last integrals; null if there were none.</summary>
    public double[]? Undefined { get; private set; }

    /// <summary>Finds <see cref="Posterior"/>, and writes each log L, which is NaN for one who has no likelihood at any draw.</summary>
    public void Integrate(double[] totals)
    {
        Undefined = null;
        Array.Fill(largest, Vector256.Create(double.NegativeInfinity));
        for (var node = 0; node < count; node++)
            EvaluateDraw(node);
        Array.Clear(sums);
        foreach (var draw in Posterior)
        {
            var joint = Flat(draw);
            Simd.Subtract(joint, Flat(largest), joint);
            Arithmetic.Apply(Op.Exp, joint, joint, joint, joint);
            Simd.Add(Flat(sums), joint, Flat(sums));
        }

        foreach (var draw in Posterior)
            Simd.Divide(Flat(draw), Flat(sums), Flat(draw));
        for (var group = 0; group < largest.Length; group++)
            largest[group] += coordinates.JacobianLn(group);
        for (var person = 0; person < totals.Length; person++)
            totals[person] = Entry(largest, 1, person, 0) + Math.Log(Entry(sums, 1, person, 0));
    }

    /// <summary>Writes the gradient of the last integrals' total, the movement of the draws included.</summary>
    /// <remarks>Draw n has the weight pₙ in the likelihood, and η̄ₙ = pₙ (∂ℓ/∂η - ηₙ). A person's own weight multiplies both.</remarks>
    public void Reverse(Span<double> gradient, double[]? personWeights = null)
    {
        Array.Fill(multiples, Four.One);
        personWeights?.CopyTo(Flat(multiples));
        likelihoods.BeginGradient();
        coordinates.BeginReverse();
        for (var node = 0; node < count; node++)
        {
            Place(node);
            Simd.Multiply(Flat(Posterior[node]), Flat(multiples), Flat(weighted));
            Flat(weighted)[..weights.Length].CopyTo(weights);
            likelihoods.Differentiate(scores, weights, adjoints);
            for (var entry = 0; entry < adjoints.Length; entry++)
                adjoints[entry] -= weighted[entry / size] * scores[entry];
            coordinates.Reverse(scores, adjoints);
        }

        coordinates.EndReverse(likelihoods.Gradient, multiples);
        likelihoods.EndGradient(gradient);
    }

    /// <summary>Everyone's ηₙ, in an array that the next call overwrites.</summary>
    /// <remarks>
    /// Far in a tail a derivative may not be finite, and a weight of zero would not cancel it. So a negligible pₙ becomes 0, and her
    /// likeliest draw stands in.
    /// </remarks>
    public Four[] Place(int node)
    {
        draws.Place(node, standardized);
        for (var group = 0; group < likelihoods.Groups; group++)
        {
            var counts = Vector256.GreaterThanOrEqual(Posterior[node][group], Vector256.Create(Negligible));
            Posterior[node][group] &= counts;
            for (var entry = group * size; entry < (group + 1) * size; entry++)
                standardized[entry] = Vector256.ConditionalSelect(counts, standardized[entry], likeliest[entry]);
        }

        coordinates.Scores(standardized, scores);
        return scores;
    }

    private double[]? FindUndefined(double[] byPerson) =>
        Enumerable
            .Range(0, likelihoods.People)
            .Where(person => double.IsNaN(byPerson[person]))
            .Select(person => Enumerable.Range(0, size).Select(j => Entry(scores, size, person, j)).ToArray())
            .FirstOrDefault(own => Simd.MaxNorm(own) <= MaxScore);

    /// <summary>Writes everyone's aₙ in place of her pₙ.</summary>
    private void EvaluateDraw(int node)
    {
        var joint = Posterior[node];
        draws.Place(node, standardized);
        coordinates.Scores(standardized, scores);
        likelihoods.Evaluate(scores, joint);
        if (Undefined is null && double.IsNaN(Simd.Sum(Flat(joint))))
            Undefined = FindUndefined(Flat(joint).ToArray());
        for (var group = 0; group < joint.Length; group++)
        {
            var own = scores.AsSpan(group * size, size);
            var value = joint[group] + draws.WeightsLn[node][group] - Dot(own, own) / 2;
            joint[group] = Vector256.ConditionalSelect(Vector256.IsFinite(value), value, Vector256.Create(double.NegativeInfinity));
            var isLargest = Vector256.GreaterThan(joint[group], largest[group]);
            largest[group] = Vector256.ConditionalSelect(isLargest, value, largest[group]);
            for (var entry = group * size; isLargest != Four.Zero && entry < (group + 1) * size; entry++)
                likeliest[entry] = Vector256.ConditionalSelect(isLargest, standardized[entry], likeliest[entry]);
        }
    }
}
