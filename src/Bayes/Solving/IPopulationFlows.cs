using Bayes.Formulas;
using Bayes.States;

namespace Bayes.Solving;

/// <summary>
/// How a whole population lives under one set of rules, with no simulation: its values, decisions and moves, on slots that hold its
/// distribution. One instance serves one thread.
/// </summary>
/// <remarks>Value functions are an <see cref="IDecisionRule"/>'s, and the means are of the formulas that it was made for.</remarks>
internal interface IPopulationFlows : IMassFlows
{
    /// <summary>By slot.</summary>
    Table States { get; }

    /// <summary>The length of a distribution.</summary>
    int Size { get; }

    /// <summary>The relative error that iterative searches may leave in a mean.</summary>
    double Noise { get; }

    Layer LayerOf(int period);

    /// <summary>Whether <see cref="Load"/> would succeed. Saying why not takes far longer.</summary>
    bool Allows(double[] arguments);

    /// <inheritdoc cref="IDecisionRule.Load"/>
    void Load(double[] arguments);

    /// <summary>Replaces a guess by the value function if the arguments held for ever.</summary>
    /// <exception cref="InputException">It has none.</exception>
    void Solve(double[] values);

    /// <summary>Writes the value function of people in every period, given that of a year later.</summary>
    /// <exception cref="InputException">It is not finite.</exception>
    void StepBack(double[] next, double[] values);

    /// <summary>Emax by slot.</summary>
    double[] Emax(double[] values);

    /// <summary>Works out the decisions in a period, on which the flows then rest.</summary>
    void Decide(int period, double[] next);

    /// <summary>The same in so many first layers, given an <see cref="ISolver"/>'s solution in place of a value function.</summary>
    void DecideAll(double[] solution, int layers);

    /// <summary>Writes the distribution of those who enter, in whichever period, given the share of each of their first states.</summary>
    void Enter(double[] shares, double[] entrants);

    /// <summary>Of sums of the formulas that it records.</summary>
    IFlowAdjoint NewAdjoint(SumLayout totals);
}

/// <summary>The derivatives of a weighted sum of totals, in a population whose flows have just been worked out in every period.</summary>
/// <remarks>
/// With weights w on the totals, someone in slot s who makes choice j adds mⱼ(s) = Σₖ wₖ xₖⱼ(s). With Fⱼ her moves, the costate is
/// <code>
/// h = Σⱼ Pⱼ (mⱼ + Fⱼ h')
/// </code>
/// the sum that she will add from now on. A change in the decisions or the moves changes the weighted sum by μ'dh, with h' fixed.
/// </remarks>
internal interface IFlowAdjoint
{
    /// <param name="arguments">Those of the flows.</param>
    /// <param name="solution">An <see cref="ISolver"/>'s, at them.</param>
    void Load(double[] arguments, double[] solution);

    /// <summary>Writes h from h'. In a finite horizon both must be one array, and it goes back through every period.</summary>
    void StepBack(double[] weights, double[] next, double[] costate);

    /// <summary>Adds the derivatives of μ'h, over all periods and with h' fixed, in the arguments and in the solution.</summary>
    void Reverse(double[] weights, double[] mass, double[] next, double[] gradient, double[] solutionGradient);

    /// <summary>Does both, which may take one pass.</summary>
    void StepBackAndReverse(double[] weights, double[] mass, double[] next, double[] costate, double[] gradient, double[] solutionGradient)
    {
        StepBack(weights, next, costate);
        Reverse(weights, mass, next, gradient, solutionGradient);
    }

    /// <summary>Returns the derivative of e'h in each share, where e is the entrants, and adds that in the arguments.</summary>
    double[] ReverseEntry(double[] shares, double[] costate, double[] gradient);
}
