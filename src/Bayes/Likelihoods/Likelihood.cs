using Bayes.Formulas;
using Bayes.Solving;

namespace Bayes.Likelihoods;

/// <summary>The log likelihood of a panel given expected Emax, wherever that came from. One instance serves one thread.</summary>
internal sealed class Likelihood
{
    private readonly Evidence evidence;
    private readonly ChoiceValues choices;
    private readonly Logit logit;
    private readonly FormulaSum[] moves;
    private readonly double[] stateEmax = new double[Block.Size];
    private readonly double[] byState = new double[Block.Size];
    private double[][]? probabilities;
    private double movesLn;

    public Likelihood(Evidence evidence)
    {
        (this.evidence, choices, logit) = (evidence, new(evidence.Observed, evidence.Problem.Rules), new(evidence.Counts.Length));
        var byStates = evidence.Moves.ToLookup(term => term.Chance.Uses.HasFlag(Uses.Column));
        moves = [new(Table.Scalar, Expr.Sum(byStates[false].Select(term => term.Weighted))), .. byStates[true].Select(term => new FormulaSum(term.States, term.Weighted))];
    }

    private Blocks Blocks => new(0, evidence.Slots.Length);

    /// <summary>Does all that depends on the parameters alone. False if the model breaks down or a move is impossible.</summary>
    public bool Load(ReadOnlySpan<double> parameters)
    {
        movesLn = 0;
        foreach (var term in moves)
            movesLn += term.Value(parameters);
        return double.IsFinite(movesLn) && choices.Load(parameters);
    }

    /// <summary>Minus infinity if it cannot be computed.</summary>
    public double Value(double[] emax)
    {
        var sum = movesLn;
        foreach (var block in Blocks)
            sum += Simd.Sum(ChoicesLn(emax, block, null));
        return double.IsFinite(sum) ? sum : double.NegativeInfinity;
    }

    /// <summary>The value, with its derivatives: in the parameters with Emax held still, added to the gradient, and in Emax.</summary>
    public double Differentiate(ReadOnlySpan<double> parameters, double[] emax, Span<double> gradient, double[] emaxSlopes)
    {
        probabilities ??= [.. evidence.Counts.Select(counts => new double[counts.Length])];
        Array.Clear(emaxSlopes);
        foreach (var term in moves)
            term.AddGradient(parameters, gradient);
        choices.LoadReverse(parameters);

        var sum = movesLn;
        foreach (var block in Blocks)
        {
            var logs = ChoicesLn(emax, block, probabilities);
            sum += Simd.Sum(logs);
            if (choices.ScaleSlope(block) is { IsEmpty: false } scale)
            {
                // d log p / d scale = -(log p + entropy) / scale.
                HeldChoices.Entropy(probabilities, block, scale);
                Simd.MultiplyAdd(block.Of(evidence.Totals), scale, logs, logs);
                Simd.Multiply(logs, choices.Precision(block), logs);
                scale.Clear();
                Simd.Subtract(scale, logs, scale);
            }

            for (var choice = 0; choice < choices.Choices; choice++)
            {
                var surprise = choices.Of(choice, block);
                Simd.Multiply(block.Of(evidence.Totals), block.Of(probabilities[choice]), surprise);
                Simd.Subtract(block.Of(evidence.Counts[choice]), surprise, surprise);
                Simd.Multiply(surprise, choices.Precision(block), surprise);
            }

            choices.Reverse(emax, block, gradient);
            choices.Scatter(block, emaxSlopes);
        }

        return double.IsFinite(sum) ? sum : double.NegativeInfinity;
    }

    public void Predict(ReadOnlySpan<double> parameters, double[] emax, Predictions predictions)
    {
        probabilities ??= [.. evidence.Counts.Select(counts => new double[counts.Length])];
        foreach (var block in Blocks)
            ChoicesLn(emax, block, probabilities);
        foreach (var (row, state) in evidence.StateOfRow.Index())
        {
            for (var choice = 0; choice < probabilities.Length; choice++)
                predictions.Chances[choice][row] = probabilities[choice][state];
            predictions.DensitiesLn[row] = Math.Log(Math.Max(1e-300, probabilities[evidence.Panel.Observations.Choices[row]][state]));
        }

        foreach (var term in evidence.Moves)
            term.AddByRow(parameters, predictions.DensitiesLn);
    }

    /// <summary>The log probability of all the choices made at each state of a block.</summary>
    private Span<double> ChoicesLn(double[] emax, Block block, double[][]? chances)
    {
        var logs = byState.AsSpan(0, block.Count);
        choices.Compute(emax, block);
        logit.Apply(choices, block, stateEmax.AsSpan(0, block.Count), chances);
        logs.Clear();
        for (var choice = 0; choice < choices.Choices; choice++)
        {
            var shortfall = choices.Of(choice, block);
            Simd.Subtract(shortfall, stateEmax, shortfall);
            Simd.WeighAdd(block.Of(evidence.Counts[choice]), shortfall, logs, logs);
        }

        Simd.Multiply(logs, choices.Precision(block), logs);
        return logs;
    }
}
