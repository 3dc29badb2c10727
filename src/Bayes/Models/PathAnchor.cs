namespace Bayes.Models;

/// <summary>The parameter values around which each person's simulated paths are fitted to her. A run's JSON holds it.</summary>
/// <param name="Values">θ̂.</param>
/// <param name="Steps">By parameter: about its posterior sd.</param>
internal sealed record PathAnchor(double[] Values, double[] Steps)
{
    /// <summary>θ̂, and then θ̂ with each parameter in turn moved by its step.</summary>
    internal IEnumerable<double[]> Points =>
        Enumerable.Range(-1, 1 + Values.Length).Select(moved => Values.Select((value, k) => k == moved ? value + Steps[k] : value).ToArray());
}
