using Bayes.Formulas;
using Bayes.Mcmc;
using Bayes.Numerics;

namespace Bayes.Inference.RandomCoefficients;

/// <summary>One rule, shifted and scaled for each person, with everyone's n-th node evaluated side by side.</summary>
/// <remarks>
/// A person with the centre m and the lower triangular factor C has the nodes ηₙ = m + C zₙ. Then
/// <code>
/// aₙ = log wₙ + β ℓ(ηₙ) - ‖ηₙ‖²/2
/// L  = det C Σₙ exp aₙ
/// pₙ = exp aₙ / Σₘ exp aₘ
/// </code>
/// where L is her likelihood and p her posterior, if the power β is 1. A node at which ℓ is not a number has no weight.
/// </remarks>
internal sealed class QuadratureStage(ReferenceNodes nodes, double power, int people, int dimensions)
{
    /// <summary>A node with less posterior probability than this is left out of a person's gradient and moments.</summary>
    public const double Negligible = 1e-16;

    private readonly double[] scores = new double[people * dimensions];
    private readonly double[] scoreAdjoints = new double[people * dimensions];
    private readonly double[] weights = new double[people];

    /// <summary>By person: the largest aₙ, and its n.</summary>
    private readonly double[] largest = new double[people];
    private readonly int[] likeliest = new int[people];

    public ReferenceNodes Nodes => nodes;

    /// <summary>m, by person and then dimension.</summary>
    public double[] Centres { get; } = new double[people * dimensions];

    /// <summary>C, by person and then row-major.</summary>
    public double[] Factors { get; } = new double[people * dimensions * dimensions];

    /// <summary>p, by node and person.</summary>
    public double[][] Posterior { get; } = Array.ConvertAll(nodes.Points, _ => new double[people]);

    /// <summary>Finds <see cref="Posterior"/>, and writes each log L. False if someone has no likelihood at any node.</summary>
    public bool Integrate(IScoreLikelihood likelihood, double[] totals)
    {
        Array.Fill(largest, double.NegativeInfinity);
        for (var node = 0; node < Posterior.Length; node++)
            EvaluateNode(likelihood, node);
        if (!double.IsFinite(Simd.Sum(largest)))
            return false;

        Array.Clear(totals);
        foreach (var joint in Posterior)
        {
            Simd.Subtract(joint, largest, joint);
            Arithmetic.Apply(Op.Exp, joint, joint, joint, joint);
            Simd.Add(totals, joint, totals);
        }

        foreach (var joint in Posterior)
            Simd.Divide(joint, totals, joint);
        for (var person = 0; person < people; person++)
        {
            totals[person] = largest[person] + Math.Log(totals[person]);
            for (var row = 0; row < dimensions; row++)
                totals[person] += Math.Log(Factors[(person * dimensions + row) * dimensions + row]);
        }

        return true;
    }

    /// <summary>Carries the adjoints of one node's aₙ to the likelihood's parameters, and adds those of m and C.</summary>
    /// <remarks>With āₙ = pₙ fₙ, η̄ₙ = āₙ (β ∂ℓ/∂η - ηₙ). Then m̄ gains η̄ₙ, and C̄ the lower triangle of η̄ₙ zₙ'.</remarks>
    /// <param name="likelihood">The integrand.</param>
    /// <param name="node">n.</param>
    /// <param name="multiples">fₙ, by person.</param>
    /// <param name="centreAdjoints">m̄, laid out as <see cref="Centres"/>.</param>
    /// <param name="factorAdjoints">C̄, laid out as <see cref="Factors"/>.</param>
    public void Reverse(IScoreLikelihood likelihood, int node, double[] multiples, double[] centreAdjoints, double[] factorAdjoints)
    {
        var posterior = Posterior[node];
        if (Simd.Maximum(posterior) < Negligible)
            return;
        for (var person = 0; person < people; person++)
        {
            // Far in a tail a derivative may not be finite, and a weight of zero would not cancel it.
            var counts = posterior[person] >= Negligible;
            weights[person] = counts ? power * posterior[person] * multiples[person] : 0;
            Place(person, counts ? node : likeliest[person], scores.AsSpan(person * dimensions, dimensions));
        }

        likelihood.Reverse(scores, weights, scoreAdjoints);
        var point = nodes.Points[node];
        for (int person = 0, entry = 0; person < people; person++)
        {
            for (var row = 0; row < dimensions; row++, entry++)
            {
                var adjoint = scoreAdjoints[entry] - weights[person] / power * scores[entry];
                centreAdjoints[entry] += adjoint;
                for (var column = 0; column <= row; column++)
                    factorAdjoints[entry * dimensions + column] += adjoint * point[column];
            }
        }
    }

    /// <summary>Writes each ηₙ, by person and then dimension.</summary>
    public void PlaceEveryone(int node, double[] byPerson)
    {
        for (var person = 0; person < people; person++)
            Place(person, node, byPerson.AsSpan(person * dimensions, dimensions));
    }

    /// <summary>Writes a person's ηₙ.</summary>
    public void Place(int person, int node, Span<double> personScores)
    {
        var point = nodes.Points[node];
        for (var row = 0; row < personScores.Length; row++)
        {
            var entry = person * dimensions + row;
            var score = Centres[entry];
            for (var column = 0; column <= row; column++)
                score += Factors[entry * dimensions + column] * point[column];
            personScores[row] = score;
        }
    }

    /// <summary>Writes everyone's aₙ in place of her pₙ.</summary>
    private void EvaluateNode(IScoreLikelihood likelihood, int node)
    {
        var joint = Posterior[node];
        PlaceEveryone(node, scores);
        likelihood.Evaluate(scores, joint);
        for (var person = 0; person < people; person++)
        {
            var own = scores.AsSpan(person * dimensions, dimensions);
            var value = power * joint[person] + nodes.WeightsLn[node] - Cholesky.Dot(own, own) / 2;
            joint[person] = double.IsFinite(value) ? value : double.NegativeInfinity;
            if (joint[person] <= largest[person])
                continue;
            largest[person] = value;
            likeliest[person] = node;
        }
    }
}
