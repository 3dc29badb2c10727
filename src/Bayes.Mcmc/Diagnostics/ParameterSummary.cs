namespace Bayes;

/// <summary>One parameter's posterior and its diagnostics. A figure that is undefined is NaN.</summary>
public sealed record ParameterSummary
{
    internal ParameterSummary(
        string name,
        double mean,
        double sd,
        double q5,
        double q50,
        double q95,
        double mcseMean,
        double rhat,
        double essBulk,
        double essTail
    )
    {
        Name = name;
        Mean = mean;
        Sd = sd;
        Q5 = q5;
        Q50 = q50;
        Q95 = q95;
        McseMean = mcseMean;
        Rhat = rhat;
        EssBulk = essBulk;
        EssTail = essTail;
    }

    /// <summary>The parameter's name; <c>wage[2]</c> for an element of a vector.</summary>
    public string Name { get; }

    /// <summary>The posterior mean.</summary>
    public double Mean { get; }

    /// <summary>The posterior standard deviation.</summary>
    public double Sd { get; }

    /// <summary>The 5% quantile.</summary>
    public double Q5 { get; }

    /// <summary>The median.</summary>
    public double Q50 { get; }

    /// <summary>The 95% quantile.</summary>
    public double Q95 { get; }

    /// <summary>The Monte Carlo standard error of <see cref="Mean"/>.</summary>
    public double McseMean { get; }

    /// <summary>Rank-normalised split R-hat; above 1.01 the chains disagree.</summary>
    public double Rhat { get; }

    /// <summary>The effective sample size for the centre of the posterior.</summary>
    public double EssBulk { get; }

    /// <summary>The effective sample size for the 5% and 95% quantiles.</summary>
    public double EssTail { get; }
}
