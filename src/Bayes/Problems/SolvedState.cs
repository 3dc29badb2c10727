using System.Collections.ObjectModel;

namespace Bayes;

/// <summary>Emax and the choice probabilities at one state.</summary>
public sealed class SolvedState
{
    internal SolvedState(double[] values, int? period, double emax, double[] probabilities, double[] controls)
    {
        Values = values;
        Period = period;
        Emax = emax;
        Probabilities = probabilities;
        Controls = controls;
    }

    /// <summary>The state, in the order of <see cref="Model.StateNames"/>.</summary>
    public IReadOnlyList<double> Values { get; }

    /// <summary>The period; null in an infinite horizon.</summary>
    public int? Period { get; }

    /// <summary>The expected value of acting optimally from here, before the taste shocks are seen.</summary>
    public double Emax { get; }

    /// <summary>In the order of <see cref="Model.ChoiceNames"/>.</summary>
    public IReadOnlyList<double> Probabilities { get; }

    /// <summary>Each control's mean over shocks and choices, in the order of <see cref="Model.ControlNames"/>.</summary>
    public IReadOnlyList<double> Controls { get; }
}

/// <summary>Solved states, by period and value.</summary>
public sealed class SolvedStates : ReadOnlyCollection<SolvedState>
{
    internal SolvedStates(SolvedState[] states, IReadOnlyList<string> notes, IReadOnlyList<string> warnings)
        : base(states)
    {
        Notes = notes;
        Warnings = warnings;
    }

    /// <summary>The prices that they were solved at, and the totals; null if the model has neither.</summary>
    public MarketValues? Markets { get; internal init; }

    /// <summary>Reasons not to trust the solution.</summary>
    public IReadOnlyList<string> Warnings { get; }

    /// <summary>What a reader must know about an approximation used.</summary>
    public IReadOnlyList<string> Notes { get; }
}
