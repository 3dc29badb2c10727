namespace Bayes.Mcmc.Samplers;

/// <summary>Dual averaging of a step size towards a mean acceptance (Hoffman and Gelman 2014, section 3.2.1).</summary>
/// <remarks>
/// After iteration t, with acceptance statistic αₜ and target δ:
/// <code>
/// Hₜ = Hₜ₋₁ + (δ - αₜ - Hₜ₋₁) / (t + t₀)        the mean error, with H₀ = 0
/// ln εₜ = μ - Hₜ √t / γ                          the next step size, shrunk towards μ = ln ε₀
/// aₜ = aₜ₋₁ + t^(-κ) (ln εₜ - aₜ₋₁)              the average; exp(a) is the step size after the warm-up
/// </code>
/// </remarks>
internal struct DualAveraging(double initial, double targetAcceptance)
{
    /// <summary>t₀, which damps the first iterations.</summary>
    private const int IterationOffset = 10;

    /// <summary>γ. The metric starts near the truth, so this shrinks twice as hard as theirs, and wastes fewer extreme steps.</summary>
    private const double Shrinkage = 0.1;

    /// <summary>κ, the rate at which the average forgets early step sizes.</summary>
    private const double Decay = 0.75;

    private double centreLn = Math.Log(initial);
    private double averageLn = Math.Log(initial);
    private double meanError;
    private long iterations;

    public double Value { get; private set; } = initial;

    public void Update(double acceptance)
    {
        iterations++;
        meanError += (targetAcceptance - acceptance - meanError) / (iterations + IterationOffset);
        var stepSizeLn = centreLn - meanError * Math.Sqrt(iterations) / Shrinkage;
        averageLn += (stepSizeLn - averageLn) * Math.Pow(iterations, -Decay);
        Value = Math.Exp(stepSizeLn);
    }

    public void Finish() => Value = Math.Exp(averageLn);

    /// <summary>Begins again from the present average, after the metric has changed.</summary>
    public void Restart()
    {
        Finish();
        centreLn = averageLn;
        meanError = 0;
        iterations = 0;
    }
}
