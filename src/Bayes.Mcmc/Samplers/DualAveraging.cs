namespace Bayes.Mcmc.Samplers;

/// <summary>Dual averaging of a step size towards a mean acceptance (Hoffman and Gelman 2014, section 3.2.1).</summary>
internal struct DualAveraging(double initial, double aim)
{
    private double centreLn = Math.Log(initial);
    private double averageLn = Math.Log(initial);
    private double shortfall;
    private long steps;

    public double Value { get; private set; } = initial;

    public void Update(double acceptance)
    {
        shortfall += (aim - acceptance - shortfall) / (++steps + 10);

        // The metric starts near the truth, so this shrinks twice as hard as theirs, and wastes fewer steps on wild sizes.
        var sizeLn = centreLn - shortfall * Math.Sqrt(steps) / 0.1;
        averageLn += (sizeLn - averageLn) * Math.Pow(steps, -0.75);
        Value = Math.Exp(sizeLn);
    }

    public void Finish() => Value = Math.Exp(averageLn);

    /// <summary>Begins again from the present average, after the metric has changed.</summary>
    public void Restart()
    {
        Finish();
        centreLn = averageLn;
        shortfall = 0;
        steps = 0;
    }
}
