using Bayes.Formulas;
using Bayes.Mcmc.Optimization;
using Bayes.Numerics;

namespace Bayes.Inference.Ccp;

/// <summary>A multinomial logit on a polynomial in the states, with a weak ridge. It smooths choice frequencies over thin cells.</summary>
/// <remarks>
/// qⱼ(s) ∝ exp(γⱼ'φ(s)) over the choices available at s, with γ₀ = 0. With nⱼ(s) the count of choice j at s and n(s) their sum,
/// it maximises ℓ(γ) = Σₛ Σⱼ nⱼ(s) log qⱼ(s) - λ‖γ‖²/2, whose gradient is ∂ℓ/∂γⱼ = Σₛ (nⱼ(s) - n(s) qⱼ(s)) φ(s) - λ γⱼ.
/// The coefficients are laid out by choice, from the second on, and then by term.
/// </remarks>
internal sealed class FlexibleLogit : IDifferentiable
{
    private const int MaxTerms = 60;

    /// <summary>λ.</summary>
    private const double Ridge = 0.04;

    private readonly ChoiceCounts cells;

    /// <summary>φ, as formulas of the states.</summary>
    private readonly List<Expr> terms;

    /// <summary>φ by term and visited state.</summary>
    private readonly double[][] observedTerms;

    /// <summary>By choice and visited state.</summary>
    private readonly double[][] observedAvailability;

    /// <summary>By choice and visited state: first the linear indices, then q, then the residuals.</summary>
    private readonly double[][] probabilities;

    public FlexibleLogit(Model model, ChoiceCounts cells)
    {
        this.cells = cells;
        var states = cells.States;
        terms = Polynomial(Standardise(cells, model));
        observedTerms = [.. terms.Select(term => states.Evaluate(term, []))];
        observedAvailability = [.. Availability(model).Select(formula => states.Evaluate(formula, model.Values))];
        probabilities = [.. cells.Counts.Select(_ => new double[states.Rows])];
    }

    /// <summary>By choice: 1 where it is available, and 0 where its utility is minus infinity.</summary>
    public static IEnumerable<Expr> Availability(Model model) =>
        model.Rules.Payoffs.Select(payoff => Expr.Apply(Op.Less, double.NegativeInfinity, payoff.Utility));

    /// <summary>Fits, and gives each choice's linear index as a formula of the states.</summary>
    public IEnumerable<Expr> Fit(CancellationToken cancellation)
    {
        var choices = cells.Counts.Length;
        var start = new double[(choices - 1) * terms.Count];
        var coefficients = choices == 1 ? [] : Maximizer.Maximize(this, new(start), null, cancellation).Position;
        Expr LinearIndex(int choice) => choice == 0 ? 0 : Expr.Sum(terms.Select((term, k) => coefficients[Offset(choice) + k] * term));
        return Enumerable.Range(0, choices).Select(LinearIndex);
    }

    public double Evaluate(ReadOnlySpan<double> position, Span<double> gradient)
    {
        for (var choice = 0; choice < probabilities.Length; choice++)
        {
            Array.Clear(probabilities[choice]);
            for (var k = 0; k < terms.Count && choice > 0; k++)
                Simd.AddMultiple(position[Offset(choice) + k], observedTerms[k], probabilities[choice]);
        }

        Softmax(probabilities, observedAvailability, floor: 0);
        var value = -Ridge / 2 * Simd.Dot(position, position);
        for (var choice = 0; choice < probabilities.Length; choice++)
        {
            var counts = cells.Counts[choice];
            var residuals = probabilities[choice];
            for (var state = 0; state < counts.Length; state++)
            {
                var probability = residuals[state];
                value += counts[state] > 0 ? counts[state] * Math.Log(probability) : 0;
                residuals[state] = counts[state] - cells.Totals[state] * probability;
            }

            var offset = Offset(choice);
            for (var k = 0; k < terms.Count && choice > 0; k++)
                gradient[offset + k] = Simd.Dot(residuals, observedTerms[k]) - Ridge * position[offset + k];
        }

        return value;
    }

    /// <summary>Each state that varies in the data, less its mean and over its sd, with the number of values that it takes.</summary>
    private static List<(Expr Score, int Levels)> Standardise(ChoiceCounts cells, Model model)
    {
        var observations = Simd.Sum(cells.Totals);
        var varying = new List<(Expr Score, int Levels)>();
        foreach (var (index, column) in cells.States.Columns.Index())
        {
            var mean = Simd.Dot(column, cells.Totals) / observations;
            var sd = Math.Sqrt(Simd.Dot([.. column.Select(value => (value - mean) * (value - mean))], cells.Totals) / observations);
            var levels = column.Distinct().Count();

            // Beyond the data a polynomial says nothing, so it is held constant there.
            var clamped = Expr.Apply(Op.Min, Expr.Apply(Op.Max, Expr.Column(index), column.Min()), column.Max());
            if (levels > 1 && sd > 0 && (index == model.PeriodColumn || model.States[index].IsShown))
                varying.Add(((clamped - mean) / sd, levels));
        }

        return varying;
    }

    /// <summary>
    /// 1, xᵢ, xᵢ²/2, xᵢxⱼ/2 if all pairs fit, and xᵢ³/6 if at most three states vary. A power needs more levels than its degree.
    /// </summary>
    private static List<Expr> Polynomial(List<(Expr Score, int Levels)> varying)
    {
        List<Expr> terms = [Expr.One, .. varying.Select(state => state.Score)];
        terms.AddRange(varying.Where(state => state.Levels > 2).Select(state => state.Score * state.Score / 2));
        var pairs = varying.SelectMany((state, i) => varying.Take(i).Select(other => state.Score * other.Score / 2)).ToList();
        if (terms.Count + pairs.Count <= MaxTerms)
            terms.AddRange(pairs);
        if (varying.Count <= 3)
            terms.AddRange(varying.Where(state => state.Levels > 3).Select(state => state.Score * state.Score * state.Score / 6));
        return terms;
    }

    /// <summary>Turns linear indices into probabilities over the available choices, in place.</summary>
    public static void Softmax(double[][] indices, double[][] available, double floor)
    {
        for (var state = 0; state < indices[0].Length; state++)
        {
            var max = double.NegativeInfinity;
            for (var choice = 0; choice < indices.Length; choice++)
                max = available[choice][state] > 0 ? Math.Max(max, indices[choice][state]) : max;

            var total = 0.0;
            for (var choice = 0; choice < indices.Length; choice++)
            {
                var weight = available[choice][state] > 0 ? Math.Exp(indices[choice][state] - max) + floor : 0;
                indices[choice][state] = weight;
                total += weight;
            }

            foreach (var column in indices)
                column[state] /= total;
        }
    }

    /// <summary>Where a choice's coefficients start.</summary>
    private int Offset(int choice) => (choice - 1) * terms.Count;
}
