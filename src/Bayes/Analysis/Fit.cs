using Bayes.Analysis;
using Bayes.Mcmc;
using Bayes.Mcmc.Diagnostics;

namespace Bayes;

/// <summary>One choice's share among a group of rows, observed and as the posterior predicts it.</summary>
/// <param name="By">What the rows are grouped by: <c>period</c> or a state.</param>
/// <param name="Value">The group's mean of that.</param>
/// <param name="Rows">The number of rows in the group.</param>
/// <param name="Choice">The choice.</param>
/// <param name="Observed">Its share in the data.</param>
/// <param name="Predicted">Its posterior mean probability.</param>
/// <param name="Low">The 5% quantile of its share in replicated data.</param>
/// <param name="High">The 95% quantile.</param>
public sealed record FittedShare(
    string By,
    double Value,
    int Rows,
    string Choice,
    double Observed,
    double Predicted,
    double Low,
    double High
)
{
    /// <summary>The total weight of the group's rows.</summary>
    internal double Weight { get; init; } = Rows;
}

/// <summary>Observed against predicted choice shares. Each row's choice is predicted from her observed state and her past.</summary>
public sealed partial class Fit
{
    private const int MaxGroups = 30;
    private const int Replicates = 200;

    /// <summary>Outcomes are held against this many simulated people, shared among this many draws.</summary>
    private const int SimulatedPeople = 5000;
    private const int SimulatedDraws = 20;

    /// <summary>The standard normal's 95% quantile.</summary>
    private const double NormalQ95 = 1.645;

    private Fit(IReadOnlyList<FittedShare> shares) => Shares = shares;

    /// <summary>
    /// By period, by each observed state, and by each covariate that is never blank; many values are pooled into up to 30 groups.
    /// </summary>
    public IReadOnlyList<FittedShare> Shares { get; }

    /// <summary>A posterior predictive check of the choices in some of a panel's rows.</summary>
    /// <remarks>
    /// Replicate k of K has the probabilities P_k(j | row) at a posterior draw, and draws one choice in each row from them. In a group of
    /// n rows the predicted share is Σ_k Σ_rows P_k(j | row) / (K n), and its interval is from the quantiles of the K replicated shares.
    /// Each row counts by its weight.
    /// </remarks>
    internal static Fit Of(PosteriorDraws posterior, Panel panel, Func<int, bool> includes, ParallelOptions parallel)
    {
        var data = panel.Observations;
        var choices = posterior.Model.ChoiceNames;
        var rows = Enumerable
            .Range(0, panel.Rows)
            .Where(row => includes(row) && data.Choices[row] >= 0 && data.WeightOf(row) > 0)
            .ToArray();
        if (rows is [] || !posterior.Model.HasChoiceColumn)
            return new([]);
        var groupings = posterior
            .Model.States.Where(state => !state.IsHidden && state.IsShown && panel.Model.Covariates?.Blanks[state.Index] is null)
            .Select(state => (state.Name, Values: Array.ConvertAll(rows, row => data.States.Columns[state.Index][row])))
            .Prepend((Name: "period", Values: Array.ConvertAll(rows, row => (double)data.Periods[row])))
            .Where((by, i) => i == 0 || by.Values.Any(value => value != by.Values[0]))
            .Select(by => (by.Name, by.Values, Groups: Pool(by.Values)))
            .ToArray();

        // By grouping, group and choice, then by replicate.
        double[][][] Tallies() =>
            [
                .. groupings.Select(by =>
                    Enumerable.Range(0, (by.Groups.Max() + 1) * choices.Count).Select(_ => new double[Replicates]).ToArray()
                ),
            ];
        var expected = Tallies();
        var replicated = Tallies();
        Predictor.Replicate(posterior, panel, Replicates, parallel, (k, predictions) =>
        {
            var random = new RandomStream(posterior.Seed, -1 - k);
            for (var i = 0; i < rows.Length; i++)
            {
                // The choice drawn is the one whose stretch of the cumulative distribution holds the uniform draw.
                var uniform = random.NextDouble();
                var weight = data.WeightOf(rows[i]);
                for (var choice = 0; choice < choices.Count; choice++)
                {
                    var probability = predictions.Probabilities[choice][rows[i]];
                    for (var by = 0; by < groupings.Length; by++)
                    {
                        var cell = groupings[by].Groups[i] * choices.Count + choice;
                        expected[by][cell][k] += weight * probability;
                        replicated[by][cell][k] += uniform >= 0 && uniform < probability ? weight : 0;
                    }

                    uniform -= probability;
                }
            }
        });

        return new([
            .. from grouping in groupings.Index()
            from members in Enumerable.Range(0, rows.Length).GroupBy(i => grouping.Item.Groups[i]).OrderBy(members => members.Key)
            from choice in choices.Index()
            let size = members.Sum(i => data.WeightOf(rows[i]))
            let cell = members.Key * choices.Count + choice.Index
            let replicatedCounts = Statistics.Sorted(replicated[grouping.Index][cell])
            select new FittedShare(
                grouping.Item.Name,
                members.Sum(i => data.WeightOf(rows[i]) * grouping.Item.Values[i]) / size,
                members.Count(),
                choice.Item,
                members.Where(i => data.Choices[rows[i]] == choice.Index).Sum(i => data.WeightOf(rows[i])) / size,
                expected[grouping.Index][cell].Average() / size,
                Statistics.Quantile(replicatedCounts, 0.05) / size,
                Statistics.Quantile(replicatedCounts, 0.95) / size
            )
            {
                Weight = size,
            },
        ]);
    }

    /// <summary>
    /// Each outcome's median by period, against that of people simulated from the posterior. Ratios need not have a mean.
    /// </summary>
    /// <remarks>
    /// With n values observed and m simulated, the share of the simulated that lie below the observed median has a standard error of
    /// about ½ √(1/n + 1/m). So the 90% interval runs between the simulated quantiles at ½ ± 1.645 times that, kept within 0 and 1.
    /// With weights, n is (Σ w)² / Σ w².
    /// </remarks>
    internal static Fit OfOutcomes(PosteriorDraws posterior, CancellationToken cancellation)
    {
        var data = posterior.Panel.Observations;
        var model = posterior.Model;
        var options = new SimulateOptions
        {
            People = SimulatedPeople,
            Periods = data.Periods.Max() - model.FirstPeriod + 1,
            Seed = posterior.Seed,
        };
        var points = Array.ConvertAll(posterior.Draws.EvenlySpaced(SimulatedDraws), posterior.Draws.Point);
        var histories = new SimulatedPanel(model, model.StartsFromData ? posterior.Panel : null, options, points, cancellation).Histories;
        return new([
            .. from outcome in model.OutcomeColumns.Index()
            from rows in data.Outcomes[outcome.Index]
                .Select((value, row) => (Value: value, Weight: data.WeightOf(row), Period: data.Periods[row]))
                .Where(row => !double.IsNaN(row.Value) && row.Weight > 0)
                .GroupBy(row => row.Period, row => (row.Value, row.Weight))
                .OrderBy(rows => rows.Key)
            let index = rows.Key - model.FirstPeriod
            let simulated = Statistics.Sorted([
                .. histories
                    .Records[outcome.Index][index]
                    .Where((value, person) => histories.Slots[index][person] >= 0 && !double.IsNaN(value)),
            ])
            where simulated.Length > 0
            let effectiveRows = Math.Pow(rows.Sum(row => row.Weight), 2) / rows.Sum(row => row.Weight * row.Weight)
            let margin = Math.Min(0.5, NormalQ95 * 0.5 * Math.Sqrt(1.0 / effectiveRows + 1.0 / simulated.Length))
            select new FittedShare(
                "period",
                rows.Key,
                rows.Count(),
                $"median {outcome.Item.Name}",
                data.Weights is null ? Statistics.Quantile(Statistics.Sorted([.. rows.Select(row => row.Value)]), 0.5) : Median([.. rows]),
                Statistics.Quantile(simulated, 0.5),
                Statistics.Quantile(simulated, 0.5 - margin),
                Statistics.Quantile(simulated, 0.5 + margin)
            ),
        ]);
    }

    /// <summary>The least value that has half of the weight at or below it.</summary>
    private static double Median(List<(double Value, double Weight)> rows)
    {
        rows.Sort();
        var remaining = rows.Sum(row => row.Weight) / 2;
        return rows.First(row => (remaining -= row.Weight) <= 0).Value;
    }

    /// <summary>A group for each value or, with too many, groups of neighbouring values that hold about as many rows each.</summary>
    private static int[] Pool(double[] values)
    {
        var distinct = values.CountBy(value => value).OrderBy(value => value.Key).ToList();
        var groupOf = new Dictionary<double, int>();
        var group = 0;
        var filled = 0;
        foreach (var (value, count) in distinct)
        {
            groupOf[value] = group;
            filled += count;
            if (distinct.Count <= MaxGroups || filled * (long)MaxGroups >= values.Length)
            {
                group++;
                filled = 0;
            }
        }

        return Array.ConvertAll(values, value => groupOf[value]);
    }
}
