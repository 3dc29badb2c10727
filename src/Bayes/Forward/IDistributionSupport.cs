using Bayes.Formulas;
using Bayes.Solving;
using Bayes.States;

namespace Bayes.Forward;

/// <summary>
/// The slots over which a distribution of people is propagated, and what people do at them. One instance serves one thread.
/// </summary>
internal interface IDistributionSupport
{
    /// <summary>By slot.</summary>
    Table States { get; }

    int Size { get; }

    /// <summary>Whether every period has the same slots, so that there is a long-run distribution over them.</summary>
    bool HasLongRun { get; }

    Layer LayerOf(int period);

    /// <summary>Where those who have one of the population's starts enter, and what part of them at each slot.</summary>
    IEnumerable<(int Slot, double Part)> Entry(int start);

    /// <summary>Emax at a period's slots, as people in an arm then see it.</summary>
    double[] EmaxIn(ValueFunctionPath path, int period, bool policy);

    /// <summary>How people in an arm choose and move in a period. It is valid until this is next used.</summary>
    IMassFlows FlowsIn(ValueFunctionPath path, int period, bool policy);
}
