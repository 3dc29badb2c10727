using Bayes.Formulas;
using Bayes.Shocks;

namespace Bayes.Models;

/// <summary>What a choice pays.</summary>
/// <param name="Utility">With every shock at zero; minus infinity where the choice is not available.</param>
/// <param name="Available">Not zero where it may be taken.</param>
/// <param name="Branches">Its indices in <see cref="Rules.Branches"/>; none if the choice stops the problem.</param>
internal sealed record Payoff(Expr Utility, Expr Available, int[] Branches)
{
    /// <summary>The utility as the file has it, with its shocks and controls.</summary>
    public required Expr FullUtility { get; init; }
}

/// <summary>One way in which the state can move after a choice: all outcomes of the events that lead to the same successor.</summary>
/// <param name="Choice">The choice that it follows.</param>
/// <param name="Probability">Its probability, given the choice.</param>
/// <param name="Next">Each state's next value; for an exogenous state, its present one.</param>
/// <param name="Possible">Free of parameters, and zero where the branch cannot happen whatever their values.</param>
/// <param name="Events">The events that lead here, for messages.</param>
internal sealed record Branch(int Choice, Expr Probability, Expr[] Next, Expr Possible, string Events);

/// <summary>The problem that a person faces, as formulas of parameters and states. A policy is another set of rules.</summary>
internal sealed record Rules(
    Expr Discount,
    ShockFamily Shocks,
    Expr Terminal,
    IReadOnlyList<Payoff> Payoffs,
    IReadOnlyList<Branch> Branches,
    IReadOnlyList<MarkovChain> Chains,
    IReadOnlyList<Requirement> Requirements,
    Requirement TerminalRequirement,
    IReadOnlyList<Expr> Measures,
    IReadOnlyList<Outcome> Outcomes
)
{
    /// <summary>Each control's value, as a formula of the controls' shares of their ranges.</summary>
    public IReadOnlyList<Expr> Controls { get; init; } = [];

    /// <summary>
    /// Whether a choice's value has to be maximised over controls, or is nonlinear in shocks and hidden states through its successor.
    /// </summary>
    public bool NeedsSplines { get; init; }

    /// <summary>What is averaged for each entry of <c>[totals]</c>.</summary>
    public IReadOnlyList<Expr> Totals { get; init; } = [];

    /// <summary>By element of the prices: what is 0 when its market clears.</summary>
    public IReadOnlyList<Expr> Residuals { get; init; } = [];

    /// <summary>The default Gauss-Hermite nodes in each dimension.</summary>
    public int HermiteNodes => NeedsSplines && Shocks.Distribution.Uncertain.Length > 1 ? 3 : 5;

    /// <summary>What a simulation adds up: the measures, each outcome where it is recorded, and whether each is.</summary>
    public IReadOnlyList<Expr> Recorded { get; } =
    [
        .. Measures,
        .. Outcomes.Select(outcome =>
            outcome.Value.HasShocks ? outcome.Value * Expr.If(outcome.When, 1, 0) : Expr.If(outcome.When, outcome.Value, 0)
        ),
        .. Outcomes.Select(outcome => Expr.If(outcome.When, 1, 0)),
    ];

    public Expr TasteScale => Shocks.TasteScale;

    /// <summary>Whether normal shocks enter any utility.</summary>
    public bool HasRandomUtility { get; } = Shocks.RandomParts.Any(part => part.HasShocks);

    /// <summary>Whether independent tastes are all that is random in utility.</summary>
    public bool IsPlainLogit => !HasRandomUtility && Shocks.Nests.Count == 0;

    public bool HasEstimatedMoves =>
        Branches.Any(branch => branch.Probability.IsEstimated) || Chains.Any(chain => chain.Matrix.Any(entry => entry.IsEstimated));

    /// <summary>Equal for rules that are the same formula for formula.</summary>
    public Expr Key =>
        Expr.Key([
            Discount,
            TasteScale,
            .. Shocks.Nests.Select(nest => nest.Scale),
            Terminal,
            .. Payoffs.Select(payoff => payoff.Utility),
            .. Branches.SelectMany(branch => branch.Next.Append(branch.Probability)),
            .. Chains.SelectMany(chain => chain.Matrix),
            .. Measures,
            .. Totals,
            .. Residuals,
            .. Shocks.RandomParts,
            .. Controls,
            .. Shocks.Distribution.Covariance.SelectMany(row => row),
            .. Outcomes.SelectMany(outcome => new[] { outcome.Value, outcome.When, outcome.ErrorSd ?? 0 }),
        ]);

    /// <summary>An event with a distribution stays in <see cref="Branch.Next"/>, as a standard normal score.</summary>
    public bool HasContinuousEvents => Branches.Any(branch => branch.Next.Any(next => next.Uses.HasFlag(Uses.Event)));

    public bool SimulatesOutcomes =>
        !NeedsSplines
        && Payoffs
            .Index()
            .Any(choice =>
                Outcomes
                    .Select(outcome => outcome.Given(choice.Index))
                    .Any(outcome => !outcome.When.Is(0) && outcome.IsSimulated(Shocks.Distribution))
            );

    /// <summary>The default number of nodes in the likelihood's integrals over shocks; 0 if they are all closed forms.</summary>
    public int DefaultNodes
    {
        get
        {
            if (NeedsSplines)
                return Shocks.Distribution.Uncertain is not [] || HasContinuousEvents ? HermiteNodes : 0;
            var shockNodes = Shocks.DefaultNodes;
            if (shockNodes > 0)
                return shockNodes;
            if (SimulatesOutcomes)
                return ShockFamily.SobolPoints;
            return HasContinuousEvents ? HermiteNodes : 0;
        }
    }

    /// <summary>Whether the discounted transition probabilities are the same at every draw.</summary>
    public bool HasFixedTransitions => !HasEstimatedMoves && !Discount.IsEstimated;
}
