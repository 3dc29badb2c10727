using System.Collections.Concurrent;

namespace Bayes.Tests.Properties;

/// <summary>Holds each of <see cref="Trial.Properties"/> on random mixes of features. A failure shows the model file.</summary>
public class PropertyTests
{
    [Test]
    public void AFewDozenModels_HaveEveryProperty() => Hold(firstSeed: 1, count: 36, maxExcusedShare: 0.15);

    [Test]
    [Category("Long")]
    public void ThousandsOfModels_HaveEveryProperty() => Hold(firstSeed: 1, count: 2000, maxExcusedShare: 0.05);

    [Test]
    public void EveryFeature_IsDrawn()
    {
        var counts = Enumerable.Range(1, 2000).SelectMany(seed => CrossedModel.Draw(seed).Names).CountBy(name => name).ToDictionary();
        Assert.That(Features.All.Select(feature => feature.Name).Where(name => counts.GetValueOrDefault(name) < 20), Is.Empty);
    }

    /// <summary>A refusal, or a breach that comes with a warning, excuses a model. Only a small share may be excused.</summary>
    private static void Hold(int firstSeed, int count, double maxExcusedShare)
    {
        var faults = new ConcurrentDictionary<int, string>();
        var excuses = new ConcurrentDictionary<int, string>();
        Parallel.For(firstSeed, firstSeed + count, new() { MaxDegreeOfParallelism = Environment.ProcessorCount }, seed =>
        {
            var crossed = CrossedModel.Draw(seed);
            var (breaches, excuse) = Try(crossed);
            if (breaches is not [])
                faults[seed] = $"{crossed}\n{string.Join('\n', breaches)}\n\n{crossed.Write(new()).Text}";
            if (excuse is not null)
                excuses[seed] = $"{crossed}\n  {excuse}";
        });

        static string Listed(ConcurrentDictionary<int, string> found) =>
            string.Join('\n', found.OrderBy(entry => entry.Key).Select(entry => entry.Value));
        TestContext.Out.WriteLine($"{excuses.Count} of {count} models were refused or warned of.\n{Listed(excuses)}");
        Assert.That(faults.Keys, Is.Empty, Listed(faults));
        Assert.That(excuses, Has.Count.AtMost(maxExcusedShare * count));
    }

    private static (List<string> Breaches, string Excuse) Try(CrossedModel crossed)
    {
        var breaches = new List<string>();
        var property = "reading the model";
        try
        {
            var trial = new Trial(crossed);
            foreach (var (name, find) in Trial.Properties)
            {
                property = name;
                try
                {
                    breaches.AddRange(find(trial).Select(breach => $"{name}: {breach}"));
                }
                catch (InputException refusal)
                {
                    trial.Excuses.Add($"{name}: {refusal.Message}");
                }
            }

            return (breaches, trial.Excuses.FirstOrDefault());
        }
        catch (InputException refusal)
        {
            return (breaches, refusal.Message);
        }
        catch (Exception error)
        {
            return ([.. breaches, $"{property}: {error}"], null);
        }
    }
}
