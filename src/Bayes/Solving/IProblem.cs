using Bayes.Formulas;
using Bayes.Models;
using Bayes.States;

namespace Bayes.Solving;

/// <summary>
/// A set of rules made ready for solving. Its solution is a flat vector, whose meaning only its own solvers, decision rules and
/// likelihoods know: Emax at every state, or the coefficients of an approximation. Shared between threads.
/// </summary>
/// <remarks>The defaults are those of a problem that has nothing to coarsen, refine or diagnose.</remarks>
internal interface IProblem
{
    Model Model { get; }

    Rules Rules { get; }

    /// <summary>The length of a solution.</summary>
    int Size { get; }

    /// <summary>How many of a solution's first entries are always zero, and need no storing.</summary>
    int LeadingZeros => 0;

    /// <summary>Differs, almost surely, between problems whose solutions are laid out differently.</summary>
    ulong Signature { get; }

    /// <summary>The work of one sweep, in multiply-adds. Choices between methods rest on counts like this, never on a clock.</summary>
    double SweepCost { get; }

    /// <summary>About the memory that it takes beyond its states and solutions.</summary>
    long Bytes => 0;

    /// <summary>Whether parameters that make sense at the observed states could fail to at others.</summary>
    bool CanFailAtUnobservedStates { get; }

    /// <summary>How it is solved, in words.</summary>
    string Method { get; }

    /// <summary>The list of all its states; null if Emax is solved at some and approximated at the rest.</summary>
    StateSpace? Space => null;

    bool IsApproximate => Space is null;

    /// <summary>The states at which the Bellman equation is solved.</summary>
    Table SolvedStates { get; }

    /// <summary>The <see cref="SolverOptions.Points"/> that it has; 0 if they make no difference.</summary>
    int PointCount => 0;

    /// <summary>What becomes of Emax outside a continuous state's interval, in words.</summary>
    string Extrapolation => "held at the end";

    /// <summary>How it integrates Emax over the shocks, in words; null if that is the model's own rule.</summary>
    string? ShockIntegration => null;

    ISolver NewSolver();

    /// <param name="typical">
    /// Parameter values near all those to be solved, whose solution may start every solve; null if there is only one solve to make.
    /// </param>
    IDecisionRule NewDecisionRule(double[]? typical = null);

    /// <summary>Null if a distribution cannot be carried over its states.</summary>
    /// <param name="population">Where people start.</param>
    /// <param name="recorded">The formulas whose means are wanted.</param>
    IPopulationFlows? NewFlows(Population population, IReadOnlyList<Expr> recorded) => null;

    /// <summary>The model's own problem with twice the points and nodes; null if its flows are exact.</summary>
    IProblem? WithFinerFlows() => null;

    /// <summary>The same method and states under other rules, so that solutions of the two are laid out alike.</summary>
    IProblem Under(Rules rules);

    /// <summary>Options for a cheaper problem, on which to start a search for the mode; null if that would not pay.</summary>
    SolverOptions? Coarser() => null;

    /// <summary>Options that interpolate a problem whose states are listed; null unless that would be many times cheaper.</summary>
    SolverOptions? Interpolated() => null;

    /// <summary>Options for a cheaper problem whose gradients can steer NUTS; null if that would not pay.</summary>
    SolverOptions? Surrogate() => null;

    /// <summary>
    /// Options that place the states solved by how people behave at some values; null if their position does not depend on that.
    /// </summary>
    SolverOptions? AnchoredAt(double[] parameters) => null;

    /// <summary>This problem with other nodes for its shocks; null unless that keeps states which a new problem would move.</summary>
    IProblem? WithNodesAtSameStates(int nodes) => null;

    /// <summary>Whether <see cref="LookingAhead"/> gives a more accurate problem.</summary>
    bool CanLookAhead => false;

    /// <summary>This problem, solved also at up to so many states a period that people are likeliest to reach at some values.</summary>
    IProblem LookingAhead(LookaheadOrigins from, double[] parameters, int count, CancellationToken cancellation) => this;

    /// <summary>What the approximation is, and its measured error.</summary>
    IEnumerable<string> Accuracy(double[] parameters, double[] solution) => [];

    /// <summary>A test of the solution on simulated people's decisions; null if the method has none.</summary>
    IDecisionCheck? NewDecisionCheck() => null;

    /// <summary>Says why it could not be solved at some values.</summary>
    InputException Explain(double[] parameters);
}

/// <summary>The weighted states from which a problem looks ahead.</summary>
/// <param name="States">Those of the data, or of a population.</param>
/// <param name="AreStarts">Whether people's choices matter in every later period too, which the discount then makes no smaller.</param>
internal sealed record LookaheadOrigins(List<(double[] State, double Weight)> States, bool AreStarts = false);

/// <summary>Collects simulated decisions, and says how far they are from optimal.</summary>
internal interface IDecisionCheck
{
    void Add(ChoiceSampler sampler, int lane);

    IEnumerable<string> Statements(double[] parameters, double[] solution);
}
