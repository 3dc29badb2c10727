using System.Globalization;
using MathNet.Numerics.Distributions;

namespace Bayes.Tests.Shocks;

/// <summary>
/// A two-period model whose utilities are drawn with wide and narrow shocks, skew, kinks, floors, shared shocks and ties, and its
/// solution by brute force. The first choice raises a state that adds to its own utility, and a policy changes that utility.
/// </summary>
internal sealed class RandomShockModel
{
    private const int Shocks = 3;
    private const int Points = 1 << 20;
    private const double Discount = 0.9;
    private const double Return = 0.4;

    /// <summary>Standard normals on a Kronecker sequence, which the library does not use. Its error here is about 1e-4.</summary>
    private static readonly Lazy<double[][]> Normals = new(() =>
        [
            .. new[] { 0.8191725133961645, 0.6710436067037893, 0.5497004779019703 }.Select(step =>
                Enumerable.Range(0, Points).Select(point => Normal.InvCDF(0, 1, (0.5 + step * (point + 0.5)) % 1)).ToArray()
            ),
        ]
    );

    private readonly double[] sds;
    private readonly double correlation;
    private readonly double tasteScale;
    private readonly List<Utility> utilities = [];
    private readonly Utility reformed;

    public RandomShockModel(int seed)
    {
        var random = new Random(seed);
        double Between(double low, double high) => Math.Round(low + (high - low) * random.NextDouble(), 2);
        sds = [.. Enumerable.Range(0, Shocks).Select(_ => Math.Round(Math.Exp(Between(-3, 0.3)), 3))];
        correlation = random.Next(3) == 0 ? Between(-0.7, 0.7) : 0;
        tasteScale = new[] { 0, 0, 0, 0.03, 0.5 }[random.Next(5)];
        var sharesShocks = random.Next(4) == 0;
        for (var choice = 0; choice < 2 + seed % 3; choice++)
        {
            var shock = sharesShocks ? random.Next(Shocks) : choice;
            var form = shock >= Shocks ? 0 : random.Next(choice == 0 ? 1 : 0, 8);
            utilities.Add(Draw(form, Between(-0.3, 0.3), shock, (shock + 1) % Shocks));
        }

        if (random.Next(4) == 0)
            utilities.AddRange(Enumerable.Repeat(Draw(0, Between(-0.3, 0.3), 0, 0), 2));
        var first = utilities[0];
        reformed =
            random.Next(2) == 0 ? new("pay + 0.15", e => first.At(e) + 0.15) : new("max(pay, 0.77)", e => Math.Max(first.At(e), 0.77));
    }

    public string Text =>
        string.Create(
            CultureInfo.InvariantCulture,
            $$"""
            discount = {{Discount}}
            periods = [1, 2]
            taste_scale = {{tasteScale}}
            parameters.gain = { prior = "normal(0, 1)", start = {{Return}} }
            states.x = { range = [0, 1], initial = 0, next = "min(x + c0, 1)" }
            shocks.sd = { e0 = {{sds[0]}}, e1 = {{sds[1]}}, e2 = {{sds[2]}} }
            shocks.correlation = [[1, {{correlation}}, 0], [{{correlation}}, 1, 0], [0, 0, 1]]
            define.pay = "{{utilities[0].Text}}"
            choices.c0.utility = "pay + gain * x"
            {{string.Join('\n', utilities.Skip(1).Select((utility, k) => $"choices.c{k + 1}.utility = \"{utility.Text}\""))}}
            policies.reform.set.pay = "{{reformed.Text}}"
            """
        );

    /// <summary>Each choice's probability in the first period.</summary>
    public double[] Probabilities(bool policy)
    {
        var later = Expect(policy, Return).Emax - Expect(policy, 0).Emax;
        return Expect(policy, Discount * later).Probabilities;
    }

    private static Utility Draw(int form, double a, int k, int other)
    {
        Utility Of(FormattableString text, Func<double[], double> at) => new(text.ToString(CultureInfo.InvariantCulture), at);
        return form switch
        {
            0 => Of($"1 + {a}", _ => 1 + a),
            1 or 2 => Of($"1 + {a} + e{k}", e => 1 + a + e[k]),
            3 or 4 => Of($"exp({a} + e{k})", e => Math.Exp(a + e[k])),
            5 => Of($"min(exp({a} + e{k}), 1.413)", e => Math.Min(Math.Exp(a + e[k]), 1.413)),
            6 => Of($"exp({a} + e{k}) - 0.4 * max(exp({a} + e{k}) - 1, 0)", e =>
                Math.Exp(a + e[k]) - 0.4 * Math.Max(Math.Exp(a + e[k]) - 1, 0)
            ),
            _ => Of($"exp({a} + e{k}) + 0.5 * e{other}", e => Math.Exp(a + e[k]) + 0.5 * e[other]),
        };
    }

    /// <summary>With a bonus on the first choice. Exact ties are shared evenly.</summary>
    private (double Emax, double[] Probabilities) Expect(bool policy, double bonus)
    {
        var z = Normals.Value;
        var shocks = new double[Shocks];
        var values = new double[utilities.Count];
        var probabilities = new double[utilities.Count];
        var emax = 0.0;
        for (var point = 0; point < Points; point++)
        {
            shocks[0] = sds[0] * z[0][point];
            shocks[1] = sds[1] * (correlation * z[0][point] + Math.Sqrt(1 - correlation * correlation) * z[1][point]);
            shocks[2] = sds[2] * z[2][point];
            var best = values[0] = (policy ? reformed : utilities[0]).At(shocks) + bonus;
            for (var choice = 1; choice < values.Length; choice++)
                best = Math.Max(best, values[choice] = utilities[choice].At(shocks));
            var total = 0.0;
            foreach (ref var value in values.AsSpan())
                total += value =
                    value == best ? 1
                    : tasteScale == 0 ? 0
                    : Math.Exp((value - best) / tasteScale);
            emax += (best + tasteScale * Math.Log(total)) / Points;
            for (var choice = 0; choice < values.Length; choice++)
                probabilities[choice] += values[choice] / total / Points;
        }

        return (emax, probabilities);
    }

    private sealed record Utility(string Text, Func<double[], double> At);
}
