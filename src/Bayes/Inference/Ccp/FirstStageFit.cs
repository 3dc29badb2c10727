using Bayes.Formulas;
using Bayes.Numerics;
using MathNet.Numerics;

namespace Bayes.Inference.Ccp;

/// <summary>
/// Cell frequencies shrunk towards a flexible logit, by as much as the cells' marginal likelihood favours. Well-filled cells keep their
/// frequencies, and empty ones take the logit's.
/// </summary>
/// <remarks>
/// Pⱼ(s) = (nⱼ(s) + α qⱼ(s)) / (n(s) + α), where nⱼ(s) counts choice j at state s, n(s) is their sum and q is the logit's probability.
/// This is the posterior mean under a Dirichlet(α q(s)) prior, with the α that maximises <see cref="LogMarginalLikelihood"/>.
/// </remarks>
internal sealed class FirstStageFit
{
    /// <summary>An available choice never has a probability of 0.</summary>
    private const double Floor = 1e-9;

    /// <summary>The values tried for the prior's concentration α, which counts as so many observations in each cell.</summary>
    private static readonly double[] Concentrations = [2, 8, 32, 128, 512, 2048, 8192];

    private readonly ChoiceCounts cells;
    private readonly Model model;
    private readonly double concentration;
    private readonly RowIndex visited;

    public FirstStageFit(ChoiceCounts cells, Model model, CancellationToken cancellation)
    {
        (this.cells, this.model, visited) = (cells, model, new(cells.States.Columns.Length));
        Formulas = [.. new FlexibleLogit(model, cells).Fit(cancellation), .. FlexibleLogit.Availability(model)];
        var smooth = Logit(cells.States);
        concentration = Concentrations.MaxBy(candidate => LogMarginalLikelihood(smooth, candidate));
        for (var state = 0; state < cells.States.Rows; state++)
            visited.Add(cells.States.Row(state));
    }

    /// <summary>Each choice's index in the logit, and then whether each is available.</summary>
    public Expr[] Formulas { get; }

    /// <summary>By choice and row of a table, given the row of each cell.</summary>
    public double[][] At(Table states, int[] rowOfCell)
    {
        var probabilities = Logit(states);
        foreach (var (cell, row) in rowOfCell.Index())
        {
            for (var choice = 0; choice < probabilities.Length; choice++)
                probabilities[choice][row] = Shrunk(cell, choice, probabilities[choice][row]);
        }

        return probabilities;
    }

    /// <summary>By choice, at one state at which the <see cref="Formulas"/> have some values.</summary>
    public double[] At(double[] state, double[] values)
    {
        var cell = visited.Find(state);
        var smooth = Softmax(Array.ConvertAll(values, value => new[] { value }));
        return [.. smooth.Select((own, choice) => cell < 0 ? own[0] : Shrunk(cell, choice, own[0]))];
    }

    private static double[][] Softmax(double[][] values)
    {
        var indices = values[..(values.Length / 2)];
        FlexibleLogit.Softmax(indices, values[indices.Length..], Floor);
        return indices;
    }

    private double[][] Logit(Table states) => Softmax(Array.ConvertAll(Formulas, formula => states.Evaluate(formula, model.Values)));

    private double Shrunk(int cell, int choice, double smooth) =>
        (cells.Counts[choice][cell] + concentration * smooth) / (cells.Totals[cell] + concentration);

    /// <summary>The Dirichlet-multinomial log likelihood of the cells, up to a constant.</summary>
    /// <remarks>
    /// Σₛ [Σⱼ log (α qⱼ(s))^(nⱼ(s)) - log α^(n(s))], where a^(n) = Γ(a + n) / Γ(a) is the rising factorial.
    /// A cell with one observation says nothing about α, so only those with more are summed.
    /// </remarks>
    private double LogMarginalLikelihood(double[][] probabilities, double concentration)
    {
        double OfCell(int state)
        {
            var byChoice = probabilities.Select(
                (column, choice) => LogRisingFactorial(concentration * column[state], cells.Counts[choice][state])
            );
            return byChoice.Sum() - LogRisingFactorial(concentration, cells.Totals[state]);
        }

        return Enumerable.Range(0, cells.Totals.Length).Where(state => cells.Totals[state] > 1).Sum(OfCell);
    }

    private static double LogRisingFactorial(double start, double count) =>
        count == 0 ? 0 : SpecialFunctions.GammaLn(start + count) - SpecialFunctions.GammaLn(start);
}
