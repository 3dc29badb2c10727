namespace Bayes.Likelihoods;

/// <summary>What a model says about each row of a panel at one parameter point, given the person's rows before it.</summary>
internal sealed class Predictions(int rows, int choices)
{
    /// <summary>The row's part of the log likelihood.</summary>
    public double[] DensitiesLn { get; } = new double[rows];

    /// <summary>By choice and row.</summary>
    public double[][] Probabilities { get; } = [.. Enumerable.Range(0, choices).Select(_ => new double[rows])];
}
