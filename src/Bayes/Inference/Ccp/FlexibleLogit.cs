using Bayes.Formulas;
using Bayes.Mcmc.Optimization;
using Bayes.Numerics;
using Bayes.Solving.Tabular;

namespace Bayes.Inference.Ccp;

/// <summary>A multinomial logit on a polynomial in the states, with a weak ridge. It smooths choice frequencies over thin cells.</summary>
internal sealed class FlexibleLogit : IDifferentiable
{
    private const int MaxTerms = 60;
    private const double Ridge = 0.04;

    private readonly TabularProblem problem;
    private readonly ChoiceCounts cells;
    private readonly List<Expr> terms = [Expr.One];
    private readonly double[][] observedTerms;
    private readonly double[][] observedOpen;
    private readonly double[][] probabilities;

    public FlexibleLogit(TabularProblem problem, ChoiceCounts cells)
    {
        this.problem = problem;
        this.cells = cells;
        var states = cells.States;
        var people = Simd.Sum(cells.Totals);
        var varying = new List<(Expr Score, int Levels)>();
        foreach (var (index, column) in states.Columns.Index())
        {
            var mean = Simd.Dot(column, cells.Totals) / people;
            var sd = Math.Sqrt(Simd.Dot([.. column.Select(value => (value - mean) * (value - mean))], cells.Totals) / people);

            // Beyond the data a polynomial says nothing, so it is held level there.
            var clamped = Expr.Apply(Op.Min, Expr.Apply(Op.Max, Expr.Column(index), column.Min()), column.Max());
            if (column.Distinct().Count() is > 1 and var levels && sd > 0)
                varying.Add(((clamped - mean) / sd, levels));
        }

        terms.AddRange(varying.Select(state => state.Score));
        terms.AddRange(varying.Where(state => state.Levels > 2).Select(state => state.Score * state.Score / 2));
        var pairs = varying.SelectMany((state, i) => varying.Take(i).Select(other => state.Score * other.Score / 2)).ToList();
        terms.AddRange(terms.Count + pairs.Count <= MaxTerms ? pairs : []);
        terms.AddRange(
            varying.Where(state => state.Levels > 3 && varying.Count <= 3).Select(state => state.Score * state.Score * state.Score / 6)
        );
        observedTerms = [.. terms.Select(term => states.Evaluate(term, []))];
        observedOpen = Open(states);
        probabilities = [.. cells.Counts.Select(_ => new double[states.Rows])];
    }

    /// <summary>Fits, and gives the probabilities by choice at every slot: 0 where a choice is closed, and otherwise never 0.</summary>
    public double[][] Predict(CancellationToken cancellation)
    {
        var states = problem.Space.States;
        var choices = cells.Counts.Length;
        var coefficients =
            choices == 1 ? [] : Maximizer.Maximize(this, new(new double[(choices - 1) * terms.Count]), null, cancellation).Position;
        var result = Enumerable
            .Range(0, choices)
            .Select(choice =>
                states.Evaluate(
                    choice == 0 ? 0 : Expr.Sum(terms.Select((term, k) => coefficients[(choice - 1) * terms.Count + k] * term)),
                    []
                )
            )
            .ToArray();
        Normalise(result, Open(states), floor: 1e-9);
        return result;
    }

    public double Evaluate(ReadOnlySpan<double> position, Span<double> gradient)
    {
        for (var choice = 0; choice < probabilities.Length; choice++)
        {
            Array.Clear(probabilities[choice]);
            for (var k = 0; k < terms.Count && choice > 0; k++)
                Simd.AddMultiple(position[(choice - 1) * terms.Count + k], observedTerms[k], probabilities[choice]);
        }

        Normalise(probabilities, observedOpen, floor: 0);
        var value = -Ridge / 2 * Simd.Dot(position, position);
        for (var choice = 0; choice < probabilities.Length; choice++)
        {
            var counts = cells.Counts[choice];
            var surprise = probabilities[choice];
            for (var state = 0; state < counts.Length; state++)
            {
                value += counts[state] > 0 ? counts[state] * Math.Log(surprise[state]) : 0;
                surprise[state] = counts[state] - cells.Totals[state] * surprise[state];
            }

            for (int k = 0, at = (choice - 1) * terms.Count; k < terms.Count && choice > 0; k++, at++)
                gradient[at] = Simd.Dot(surprise, observedTerms[k]) - Ridge * position[at];
        }

        return value;
    }

    /// <summary>Turns indices into probabilities over the open choices.</summary>
    private static void Normalise(double[][] indices, double[][] open, double floor)
    {
        for (var state = 0; state < indices[0].Length; state++)
        {
            var best = double.NegativeInfinity;
            var total = 0.0;
            for (var choice = 0; choice < indices.Length; choice++)
                best = open[choice][state] > 0 ? Math.Max(best, indices[choice][state]) : best;
            for (var choice = 0; choice < indices.Length; choice++)
                total += indices[choice][state] = open[choice][state] > 0 ? Math.Exp(indices[choice][state] - best) + floor : 0;
            foreach (var column in indices)
                column[state] /= total;
        }
    }

    private double[][] Open(Table states) =>
        [
            .. problem.Rules.Payoffs.Select(payoff =>
                states.Evaluate(Expr.Apply(Op.Less, double.NegativeInfinity, payoff.Utility), problem.Model.Values)
            ),
        ];
}
