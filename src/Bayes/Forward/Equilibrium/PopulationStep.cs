using Bayes.Numerics;
using Bayes.Solving;

namespace Bayes.Forward.Equilibrium;

/// <summary>One year in the life of an economy's people: their totals, and where they go. One instance serves one thread.</summary>
/// <remarks>
/// In a finite horizon a distribution holds one cohort of each age, each of mass 1 at birth. In an infinite horizon it has mass 1, and
/// those who stop are replaced by entrants.
/// </remarks>
internal sealed class PopulationStep
{
    private readonly Economy economy;

    public PopulationStep(Economy economy)
    {
        this.economy = economy;
        Flows = economy.NewFlows(economy.Problem.Rules.Totals);
        Layout = SumLayout.Of(economy.Markets, Model.ChoiceNames.Count, Flows.States);
        Entrants = new double[Flows.Size];
    }

    public IPopulationFlows Flows { get; }

    public SumLayout Layout { get; }

    /// <summary>Of each first state, as last entered.</summary>
    public double[] Shares { get; private set; } = [];

    /// <summary>By slot, likewise.</summary>
    public double[] Entrants { get; }

    private Model Model => economy.Model;

    /// <summary>Works out who enters at the arguments that the flows have loaded.</summary>
    public void Enter(double[] arguments)
    {
        Shares = economy.Population.Shares(arguments);
        Flows.Enter(Shares, Entrants);
    }

    /// <summary>Adds a period's part of the totals, once its decisions are made.</summary>
    public void AddTotals(int period, double[] mass, double[] totals)
    {
        var sums = new double[totals.Length];
        Layout.Add(Flows, Flows.LayerOf(period), mass, sums);
        Simd.AddMultiple(1.0 / Model.LayerCount, sums, totals);
    }

    /// <summary>Moves a period's people on, with any who replace them but no new cohort. It may be in place.</summary>
    /// <returns>The mass of those who were replaced.</returns>
    public double Advance(int period, double[] mass, double[] next)
    {
        if (period == Model.LastPeriod)
            return 0;
        var before = Model.IsFinite ? 0 : Simd.Sum(mass);
        Flows.Advance(period, mass, next, discounted: false);
        if (Model.IsFinite)
            return 0;
        var stopped = before - Simd.Sum(next);
        Simd.AddMultiple(stopped, Entrants, next);
        return stopped;
    }
}
