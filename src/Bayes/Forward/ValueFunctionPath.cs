namespace Bayes.Forward;

/// <summary>What people expect in each period of a scenario at one parameter point, with and without its policy. One instance serves one thread.</summary>
/// <param name="scenario">The scenario.</param>
/// <param name="size">The length of a solution.</param>
internal abstract class ValueFunctionPath(Scenario scenario, int size)
{
    private readonly double[] baselineEmax = new double[size];
    private readonly double[] policyEmax = new double[scenario.PolicyRules is null ? 0 : size];

    /// <summary>In an infinite horizon, Emax in each period from the announcement until the rules stop changing.</summary>
    private readonly double[][] transition =
    [
        .. Enumerable
            .Range(
                0,
                scenario.PolicyRules is null || scenario.Model.IsFinite ? 0 : (scenario.Until + 1 ?? scenario.From) - scenario.Announced
            )
            .Select(_ => new double[size]),
    ];

    private double[] solved = [];

    public void Solve(double[] parameters)
    {
        if (parameters.SequenceEqual(solved) && solved is not [])
            return;
        Load(solved = parameters);
        SolveForEver(changed: false, parameters, baselineEmax);
        if (scenario.PolicyRules is null)
            return;
        if (!scenario.Model.IsFinite && scenario.Until is null)
            SolveForEver(changed: true, parameters, policyEmax);
        else
            baselineEmax.CopyTo(policyEmax, 0);
        for (var period = scenario.Model.LastPeriod ?? scenario.Announced + transition.Length - 1; period >= scenario.Announced; period--)
            StepBack(period, parameters);
    }

    /// <summary>The solution that holds Emax in a period, as people then see it.</summary>
    public double[] Emax(int period, bool policy) =>
        !policy || period < scenario.Announced ? baselineEmax
        : period - scenario.Announced < transition.Length ? transition[period - scenario.Announced]
        : policyEmax;

    /// <summary>The solution that people look forward to. Until it is announced, they plan as if the policy will never come.</summary>
    protected double[] Future(int period, bool policy) => Emax(period + 1, policy && period >= scenario.Announced);

    protected abstract void Load(double[] parameters);

    /// <summary>Writes the solution if one set of rules held throughout.</summary>
    protected abstract void SolveForEver(bool changed, double[] parameters, double[] emax);

    /// <summary>Fills in one period's Emax under the policy, from the next period's.</summary>
    protected abstract void StepBack(int period, double[] parameters);
}
