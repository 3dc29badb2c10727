using Bayes.Models;
using Bayes.Solving.Tabular;
using Bayes.States;

namespace Bayes.Forward;

/// <summary>A scenario laid over a list of all its states.</summary>
internal sealed record ListedScenario : Scenario
{
    public ListedScenario(Scenario basis, StateSpace space)
        : base(basis)
    {
        Space = space;
        Baseline = new(space, Model.Rules);
        Changed = PolicyRules is null ? null : new(space, PolicyRules);
        StartSlots = Space.Find(Population.States);
        if (!Model.IsFinite && PolicyRules is not null)
            StateLayout.RequireRoom(Model, Space.Size * (1 + ((Until ?? From) - (double)Announced) / 16));
    }

    public StateSpace Space { get; }

    public TabularProblem Baseline { get; }

    /// <summary>The problem while the policy is in force.</summary>
    public TabularProblem? Changed { get; }

    /// <summary>The slot of each of the population's states.</summary>
    public int[] StartSlots { get; }

    /// <summary>The slots of a period; after a finite horizon's last, those of the terminal value.</summary>
    public Layer LayerOf(int period) => period > Model.LastPeriod ? Space.End : Space.Layers[Model.LayerOf(period)];

    public override IEnumerable<double> ValuesOf(StateVariable state) => Space.States.Columns[state.Index];
}
