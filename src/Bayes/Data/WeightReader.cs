using Bayes.Data.Formats;
using Bayes.Input;

namespace Bayes.Data;

/// <summary>Reads, checks and scales the column that <c>[data] weight</c> names.</summary>
internal static class WeightReader
{
    /// <summary>Weights whose ratio is this near 1 are the same weight, rounded in two ways.</summary>
    private const double Tolerance = 1e-9;

    public static int Column(DataTable table, string name) => table.Require(name, "the weights", "Name it with [data] weight.");

    public static bool AreSame(double one, double other) => Math.Abs(one - other) <= Tolerance * Math.Max(one, other);

    /// <summary>Fills in the weights of some observations, each of which is from one of <paramref name="rows"/> of the table.</summary>
    public static void Read(Model model, DataTable table, Observations data, int[] rows, int column)
    {
        var weights = Array.ConvertAll(rows, row => table.Number(row, column));
        var link = Link(model);
        var errors = new InputErrors();
        for (var i = 0; i < rows.Length; i++)
        {
            if (!double.IsFinite(weights[i]))
                errors.Add(data.Error(i, "has no weight", $": {table.Problem(rows[i], column)}. Fill it in, or drop the row."));
            else if (weights[i] < 0)
                errors.Add(data.Error(i, $"has weight {Wording.Show(weights[i])}", ", but a weight cannot be negative."));
            else if (link is not null && !data.IsFirst(i) && weights[i - 1] >= 0 && !AreSame(weights[i], weights[i - 1]))
                errors.Add(
                    data.Error(
                        i,
                        $"has weight {Wording.Show(weights[i])}",
                        $", and {Wording.Show(weights[i - 1])} in her row before. Since {link} links her rows, she needs one weight."
                    )
                );
        }

        errors.ThrowIfAny();
        var mean = weights.Sum(weight => weight / rows.Length);
        if (mean == 0)
            throw new InputException(table.HeaderLocation, "every row that is used has weight 0, which leaves nothing to estimate on.");
        data.WeightScale = mean;
        if (weights.All(weight => weight == weights[0]))
            return;

        data.Weights = Array.ConvertAll(weights, weight => weight / mean);
        var efficiency = 100 / data.Weights.Average(weight => weight * weight);
        data.Notes.Add(
            $"Rows are weighted by '{model.Data.Weight}', scaled to a mean of 1, which leaves {Wording.TwoDigits(efficiency)}% "
                + "of the effective sample size. A posterior is then a pseudo-posterior: its spread, like the Hessian's standard errors, "
                + "ignores the weighting and is usually too small. Hold it against the estimate's robust standard errors."
        );
    }

    /// <summary>What is unobserved and carried from one of a person's rows to the next, in words; null if nothing is.</summary>
    private static string? Link(Model model)
    {
        if (model.RandomCoefficients is [var coefficient, ..])
            return $"the random coefficient '{coefficient.Declaration.Name}'";
        var latent = model.States.FirstOrDefault(state =>
            state.IsHidden || (model.Rules.NeedsSplines && state.IsContinuous && state.IsRebuilt)
        );
        return latent is null ? null : $"the unobserved state '{latent.Name}'";
    }
}
