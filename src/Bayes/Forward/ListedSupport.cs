using Bayes.Formulas;
using Bayes.Solving;
using Bayes.States;

namespace Bayes.Forward;

/// <summary>The solved states themselves, where people can be at no others.</summary>
internal sealed class ListedSupport(Scenario scenario, StateSpace space) : IDistributionSupport
{
    private readonly int[] startSlots = space.Find(scenario.Population.States);

    public Table States => space.States;

    public int Size => space.Size;

    public bool HasLongRun => !scenario.Model.IsFinite;

    public Layer LayerOf(int period) => space.LayerOf(period);

    public IEnumerable<(int Slot, double Part)> Entry(int start) => [(startSlots[start], 1)];

    public double[] EmaxIn(ValueFunctionPath path, int period, bool policy) => path.ValuesIn(period, policy);

    public IMassFlows FlowsIn(ValueFunctionPath path, int period, bool policy)
    {
        var rule = (IListedDecisionRule)path.RuleIn(period, policy);
        rule.EvaluateProbabilities(period, path.ValuesAfter(period, policy));
        return rule;
    }
}
