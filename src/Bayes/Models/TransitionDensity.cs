using Bayes.Formulas;
using Bayes.Shocks;
using MathNet.Numerics;

namespace Bayes.Models;

/// <summary>The moves of continuous states that cannot be worked out from the state and the choice alone.</summary>
internal static class TransitionDensity
{
    /// <summary>A score this large stands for infinity, and marks a value that the move cannot reach.</summary>
    private const double MaxScore = 1e100;

    public static bool IsUnknown(Expr next) => (next.Uses & ~Uses.Column) != 0;

    /// <summary>The rules with every such move as NaN, for work that knows no parameters.</summary>
    public static Rules WithUnknownMoves(Rules rules) =>
        rules with
        {
            Branches =
            [
                .. rules.Branches.Select(branch =>
                    branch with
                    {
                        Next = Array.ConvertAll(branch.Next, next => IsUnknown(next) ? double.NaN : next),
                    }
                ),
            ],
        };

    /// <summary>The joint density with which a branch takes those states to given values.</summary>
    /// <remarks>
    /// Each such state moves by xₖ' = gₖ(s, zₖ), which is monotone in a standard normal score zₖ of its own. By the change of variables,
    /// f(x' | s) = Πₖ φ(zₖ) / |∂gₖ/∂zₖ| at zₖ = gₖ⁻¹(s, xₖ'). <paramref name="arrival"/> gives xₖ'. The event is rewritten as a shock,
    /// since that is the kind of leaf that <see cref="MonotoneInverse"/> solves for.
    /// </remarks>
    /// <exception cref="InputException">A state's move does not reveal an event of its own, and so has no density.</exception>
    public static Expr Density(Model model, Branch branch, Func<StateVariable, Expr> arrival, string remedy)
    {
        var densityLn = Expr.Zero;
        var revealed = new HashSet<int>();
        foreach (var state in model.States.Where(state => IsUnknown(branch.Next[state.Index])))
        {
            var next = branch.Next[state.Index].Replace(Op.Event, Expr.Shock);
            if (MonotoneInverse.Of(next, arrival(state)) is not { Root: var score } || !revealed.Add(next.Leaves(Op.Shock).Single()))
                throw state.Declaration.Next!.Error(
                    $"has no density after choice '{model.ChoiceNames[branch.Choice]}': for that it must be monotone "
                        + $"in one event of its own that has a 'distribution', with no min or max around it. {remedy}"
                );
            var derivative = Derivatives.Reverse([(next, Expr.One)], Uses.Shock).Values.Single().Replace(Op.Shock, _ => score);

            densityLn += Expr.If(
                Expr.Less(Expr.Apply(Op.Abs, score), MaxScore),
                -0.5 * score * score - Constants.LogSqrt2Pi - Expr.Log(Expr.Apply(Op.Abs, derivative)),
                double.NegativeInfinity
            );
        }

        return Expr.Exp(densityLn);
    }
}
