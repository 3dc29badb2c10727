using Bayes.Formulas;
using Bayes.Models;
using Bayes.Numerics;
using Bayes.States;

namespace Bayes.Solving;

/// <summary>
/// What people do under one set of rules at one parameter point: their choices, controls and moves. Listing a solution, simulating
/// people and propagating a distribution all go through this, so they cannot disagree. One instance serves one thread.
/// </summary>
/// <remarks>
/// A value function here is a vector of <see cref="IProblem.Size"/> numbers that keeps the level of Emax. It need not be a solver's
/// solution, but where Emax is approximated it is.
/// </remarks>
internal interface IDecisionRule
{
    /// <summary>Holds the block of people that <see cref="Evaluate"/> and <see cref="Move"/> act on, and draws their shocks.</summary>
    ChoiceSampler Sampler { get; }

    /// <summary>The uniform draws that one person's move takes.</summary>
    int UniformsPerMove { get; }

    /// <exception cref="InputException">The model breaks down at these parameters.</exception>
    void Load(double[] parameters);

    /// <summary>Writes the value function if these rules held throughout.</summary>
    /// <exception cref="InputException">It has none.</exception>
    void Solve(double[] values);

    /// <summary>One period of backward induction, Vₜ = T(θ, Vₜ₊₁). In a finite horizon both may be one array.</summary>
    /// <exception cref="InputException">The result is not finite.</exception>
    void StepBack(int period, double[] next, double[] values);

    /// <summary>Emax at some states of a period: read from its value function or, if that lacks them, worked out from the next.</summary>
    double[] Emax(Table states, double[] values, double[] next);

    /// <summary>Decisions at some states, averaged over the shocks, of people who look forward to a value function.</summary>
    Decisions Decide(Table states, double[] values);

    /// <summary>Sets the period, and the value function that people then look forward to.</summary>
    void LookAhead(int period, double[] next);

    /// <summary>Fills in each choice's value and best controls for the sampler's people, at their shocks.</summary>
    void Evaluate();

    /// <summary>Writes the next state of one of those people, once she has chosen, into a row of a table. False if she stops.</summary>
    bool Move(int lane, ReadOnlySpan<double> uniforms, Table people, int row);
}

/// <summary>The decision rule of an <see cref="IDiscreteChoiceProblem"/>.</summary>
internal interface IDiscreteDecisionRule : IDecisionRule
{
    /// <summary>What people choose among at some rows of <see cref="IProblem.SolvedStates"/>, given a value function.</summary>
    ChoiceProblems ChoicesAt(int[] rows, double[] values);
}

/// <summary>The decision rule of a problem whose states are all listed, which can therefore move a distribution over them.</summary>
/// <remarks>A distribution, like a value function, has an entry for each slot of <see cref="IProblem.Space"/>.</remarks>
internal interface IListedDecisionRule : IDiscreteDecisionRule, IMassFlows
{
    /// <summary>Works out the choice probabilities P(j | s) in a period. The flows rest on them.</summary>
    void EvaluateProbabilities(int period, double[] next);
}

/// <summary>How a period's distribution of people over slots divides among the choices, and moves on.</summary>
internal interface IMassFlows
{
    /// <summary>Splits a block's mass μ(s) among the choices, for <see cref="Mass"/> and, if asked, <see cref="Mean"/>.</summary>
    void Split(Block block, double[] mass, bool withMeans);

    /// <summary>μ(s) P(j | s).</summary>
    ReadOnlySpan<double> Mass(int choice, Block block);

    /// <summary>The mean of one of <see cref="Rules.Recorded"/> among those who make a choice. It may be undefined where none do.</summary>
    ReadOnlySpan<double> Mean(int recorded, int choice, Block block);

    /// <summary>μ'(s') = Σₛ μ(s) Σⱼ P(j | s) f(s' | s, j), with each term times the discount β(s) if asked. It may be in place.</summary>
    void Advance(int period, double[] mass, double[] next, bool discounted);
}

/// <summary>All that an <see cref="EmaxEvaluator"/> needs to decide at some states.</summary>
/// <param name="Table">The states and their successors.</param>
/// <param name="Rules">The rules whose branches those are.</param>
/// <param name="Continuation">By successor. It is valid until the decision rule is next used.</param>
internal sealed record ChoiceProblems(StateTable Table, Rules Rules, double[] Continuation);

/// <summary>Decisions at the rows of a table of states.</summary>
/// <param name="Emax">By row.</param>
/// <param name="Probabilities">By choice and row.</param>
/// <param name="Controls">By control and row: the mean over shocks and choices.</param>
internal sealed record Decisions(double[] Emax, double[][] Probabilities, double[][] Controls);
