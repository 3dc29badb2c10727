namespace Bayes.Models;

/// <summary>The parameter values around which each person's simulated paths are fitted to her. A run's JSON holds it.</summary>
/// <param name="Values">θ̂.</param>
/// <param name="Steps">By parameter: a small share of its posterior sd.</param>
internal sealed record PathAnchor(double[] Values, double[] Steps)
{
    /// <summary>θ̂ with each parameter in turn moved by so many steps.</summary>
    public IEnumerable<double[]> Neighbours(int steps) =>
        Values.Select((_, moved) => Values.Select((value, k) => k == moved ? value + steps * Steps[k] : value).ToArray());
}
