using Bayes.Data;
using Bayes.Forward;

namespace Bayes.Likelihoods.Moments;

/// <summary>When the data's people are seen, and with what weight. A step counts periods from where the model starts a person.</summary>
/// <remarks>
/// That is the first period of a finite horizon, and otherwise her first row. One whose rows end because she stopped would have been
/// seen for longer, and is taken to be until the last period of the data. Without data, one person is seen in every period.
/// </remarks>
internal sealed class SeenPeriods
{
    private readonly List<(int Step, double Weight)>[] byPerson;

    public SeenPeriods(Model model, Observations? data)
    {
        if (data is null)
        {
            Steps = model.IsFinite ? model.LayerCount : Scenario.DefaultPeriods;
            (byPerson, Origins) = ([[.. Enumerable.Range(0, Steps).Select(step => (step, 1.0))]], [model.FirstPeriod]);
            return;
        }

        Origins = [.. data.FirstRows.Select(row => model.IsFinite ? model.FirstPeriod : data.Periods[row])];
        byPerson = Array.ConvertAll(Origins, _ => new List<(int, double)>());
        var end = data.Periods.Max();
        foreach (var (row, person) in data.Persons.Index())
        {
            var stops = data.Choices[row] >= 0 && model.Rules.Payoffs[data.Choices[row]].Branches is [];
            for (var period = data.Periods[row]; period <= (stops ? end : data.Periods[row]); period++)
                byPerson[person].Add((period - Origins[person], data.WeightOf(row)));
        }

        Steps = byPerson.Max(seen => seen[^1].Step) + 1;
    }

    public int Steps { get; }

    /// <summary>By person: the period of her step 0.</summary>
    public int[] Origins { get; }

    public IReadOnlyList<(int Step, double Weight)> Of(int person) => byPerson[person];
}
