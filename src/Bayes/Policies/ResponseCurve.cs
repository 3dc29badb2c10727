using Bayes.Output;

namespace Bayes;

/// <summary>The effects of one parameter's taking each of several values, such as the demand for engines at each price.</summary>
public sealed class ResponseCurve
{
    private ResponseCurve(string parameter, IReadOnlyList<double> values, IReadOnlyList<PolicyEffects> effects)
    {
        Parameter = parameter;
        Values = values;
        Effects = effects;
    }

    /// <summary>The parameter or definition that is swept.</summary>
    public string Parameter { get; }

    /// <summary>The values that it takes.</summary>
    public IReadOnlyList<double> Values { get; }

    /// <summary>The effects at each value, over the same draws.</summary>
    public IReadOnlyList<PolicyEffects> Effects { get; }

    /// <summary>Simulates a policy for each value.</summary>
    /// <param name="parameter">What to sweep.</param>
    /// <param name="values">Its values.</param>
    /// <param name="simulate">Simulates one policy, as <c>policy => run.Simulate(policy)</c> does.</param>
    /// <param name="basis">A policy whose timing and other changes apply at every value, or null.</param>
    public static ResponseCurve Trace(
        string parameter,
        IReadOnlyList<double> values,
        Func<Policy, PolicyEffects> simulate,
        Policy? basis = null
    ) => new(parameter, values, [.. Policies(parameter, values, basis).Select(simulate)]);

    internal static IEnumerable<Policy> Policies(string parameter, IReadOnlyList<double> values, Policy? basis) =>
        values.Select(value => (basis ?? Policy.Create(parameter, new Dictionary<string, string>())).With(parameter, value));

    /// <summary>Writes a CSV with a row for each value, draw and measure, holding the average over periods.</summary>
    public void Write(TextWriter writer)
    {
        writer.Write(Csv.Line(["value", "draw", "measure", "baseline", "policy", "effect"]));
        foreach (var (value, effects) in Values.Zip(Effects))
        {
            for (var draw = 0; draw < effects.Draws; draw++)
            {
                foreach (var (name, (baseline, policy, effect)) in effects.Measures)
                {
                    double[] averages = [baseline.Values[draw], policy.Values[draw], effect.Values[draw]];
                    writer.Write(Csv.Line([Csv.Number(value), $"{draw + 1}", Csv.Label(name), .. averages.Select(Csv.Number)]));
                }
            }
        }
    }
}
