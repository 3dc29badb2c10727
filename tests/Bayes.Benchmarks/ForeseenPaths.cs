using System.Diagnostics;
using Bayes.Inference;
using Bayes.Mcmc;
using static System.FormattableString;

namespace Bayes.Benchmarks;

/// <summary>How the cost of a likelihood grows with people who each foresee a path of their own.</summary>
internal static class ForeseenPaths
{
    private const int Periods = 20;
    private const int Repeats = 100;
    private const string Text = """
        discount = 0.9
        periods = [1, 20]
        parameters.pay = { prior = "normal(0, 2)", start = 0.3 }
        parameters.growth = { prior = "normal(0, 1)", start = 0.05 }
        parameters.income_effect = { prior = "normal(0, 2)", start = 0.8 }
        covariates.foreseen = ["income"]
        states.experience = { range = [0, 19], initial = 0, next = "experience + work" }
        choices.home.utility = "income_effect * income"
        choices.work.utility = "pay + growth * experience"
        data.file = "foreseen.csv"
        """;

    public static TextTable Table() =>
        new(["people", "set-up s", "CPU ms a likelihood", "with the gradient"], [Row(1250), Row(5000), Row(20_000)]);

    private static Cell[] Row(int people)
    {
        var path = Path.Combine(Cases.Work, "foreseen.toml");
        File.WriteAllText(path, Text);
        File.WriteAllLines(Path.ChangeExtension(path, "csv"), Lines(people));
        var clock = Stopwatch.StartNew();
        var model = Model.Load(path);
        var likelihood = new EstimationProblem(model, Panel.Load(model)).NewLikelihood();
        var setUp = clock.Elapsed.TotalSeconds;
        double[] point = [.. model.Values];
        var gradient = new double[point.Length];
        double Milliseconds(Action evaluate)
        {
            var start = TimeSpan.Zero;
            for (var repeat = -Repeats; repeat < Repeats; repeat++)
            {
                start = repeat == 0 ? Environment.CpuUsage.TotalTime : start;

                // Every parameter moves, so that nothing can be kept from the last evaluation.
                for (var k = 0; k < point.Length; k++)
                    point[k] += 1e-9;
                evaluate();
            }

            return (Environment.CpuUsage.TotalTime - start).TotalMilliseconds / Repeats;
        }

        return
        [
            people,
            new(setUp, 1),
            new(Milliseconds(() => likelihood.Evaluate(point)), 1),
            new(Milliseconds(() => likelihood.Evaluate(point, gradient)), 1),
        ];
    }

    private static IEnumerable<string> Lines(int people)
    {
        var random = new RandomStream(1, 0);
        yield return "person,period,experience,income,choice";
        for (var person = 0; person < people; person++)
        {
            for (int period = 1, experience = 0; period <= Periods; period++)
            {
                var works = random.NextDouble() < 0.6;
                yield return Invariant($"{person},{period},{experience},{random.Normal()},{(works ? "work" : "home")}");
                experience += works ? 1 : 0;
            }
        }
    }
}
