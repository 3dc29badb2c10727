namespace Bayes;

/// <summary>How far a policy is followed, in a model with prices or totals.</summary>
public enum EquilibriumKind
{
    /// <summary>To the new steady state at the old prices.</summary>
    Partial,

    /// <summary>To the new steady state.</summary>
    LongRun,

    /// <summary>
    /// Through each year from the old steady state. The policy is a surprise in year 1, and all is foreseen from then on.
    /// </summary>
    Transition,
}

/// <summary>Expected lifetime utility, for each member of one cohort and type.</summary>
public sealed class CohortValue
{
    internal CohortValue(int? cohort, string type, Contrast<Distribution> value) => (Cohort, Type, Value) = (cohort, type, value);

    /// <summary>The year of a transition in which they enter. Those who entered before year 1 count what is left of their lives.</summary>
    /// <remarks>
    /// It is null in a steady state, which shows entrants, and in an infinite horizon, whose transition shows everyone alive in year 1.
    /// </remarks>
    public int? Cohort { get; }

    /// <summary>"all", or a value of a state that never moves, as in "kind = 2".</summary>
    public string Type { get; }

    /// <summary>Without the policy, with it, and the gain.</summary>
    public Contrast<Distribution> Value { get; }
}
