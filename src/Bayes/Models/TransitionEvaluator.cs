using Bayes.Formulas;
using Bayes.Input;
using Bayes.Numerics;

namespace Bayes.Models;

/// <summary>Works out, for a block of states at a time, which branches are possible and where each leads.</summary>
/// <remarks>
/// With K states, each branch has K + 1 outputs: the next value of each state, and then whether it is possible. The extras come last.
/// </remarks>
internal sealed class TransitionEvaluator
{
    private readonly Model model;
    private readonly Table states;
    private readonly BlockProgram program;
    private readonly int stride;

    /// <param name="model">The model.</param>
    /// <param name="rules">Its rules, or a policy's.</param>
    /// <param name="extras">Other formulas of the state to work out alongside.</param>
    public TransitionEvaluator(Model model, Rules rules, params Expr[] extras)
    {
        this.model = model;
        Rules = rules;
        stride = model.States.Count + 1;
        states = new(Block.Size, [.. Enumerable.Range(0, stride).Select(_ => new double[Block.Size])]);
        program = new(states, [.. rules.Branches.SelectMany(branch => branch.Next.Append(branch.Possible)), .. extras], BlockMode.Plain);
        // A random grid's rules have one further parameter for each state.
        Load([.. model.WithDefaultArguments(model.Anchor), .. new double[stride]]);
    }

    public Rules Rules { get; }

    /// <summary>The block of states.</summary>
    public Table States => states;

    /// <summary>Only continuous states' moves, and the extras, can depend on these.</summary>
    public void Load(double[] parameters) => program.Load(parameters);

    /// <summary>Takes up to a block of a table's rows. From then on a row is known by its lane, its position in the list.</summary>
    public void Load(double[][] columns, ReadOnlySpan<int> rows)
    {
        for (var column = 0; column < stride; column++)
        {
            for (var i = 0; i < rows.Length; i++)
                states.Columns[column][i] = columns[column][rows[i]];
        }

        Run(rows.Length);
    }

    /// <summary>Sets one value, for a caller that fills the block itself before <see cref="Run"/>.</summary>
    public void Set(int column, int lane, double value) => states.Columns[column][lane] = value;

    public void Set(int lane, ReadOnlySpan<double> state)
    {
        for (var column = 0; column < stride; column++)
            Set(column, lane, state[column]);
    }

    public double Period(int lane) => states.Columns[^1][lane];

    public double Extra(int index, int lane) => program.Output(Rules.Branches.Count * stride + index, lane);

    public void Run(int count) => program.Run(new(0, count));

    public double[] Row(int lane) => states.Row(lane);

    public bool IsPossible(int branch, int lane) => program.Output(branch * stride + stride - 1, lane) != 0;

    public double Next(int branch, int state, int lane) => program.Output(branch * stride + state, lane);

    /// <summary>A state's next value, exactly as its grid has it.</summary>
    /// <exception cref="InputException">It has no such value.</exception>
    public double NextState(int branch, StateVariable state, int lane)
    {
        var next = Next(branch, state.Index, lane);
        var value = state.Match(next);
        return double.IsNaN(value) ? throw OutOfRange(model, Rules.Branches[branch], Row(lane), state, next) : value;
    }

    /// <summary>Writes the whole state that a branch leads to, with its period.</summary>
    public ReadOnlySpan<double> NextState(int branch, int lane, Span<double> state)
    {
        for (var column = 0; column < stride - 1; column++)
            state[column] = NextState(branch, model.States[column], lane);
        state[^1] = model.IsFinite ? Period(lane) + 1 : 0;
        return state;
    }

    public static InputException OutOfRange(Model model, Branch branch, double[] from, StateVariable state, double next)
    {
        var cause = $"after choice '{model.ChoiceNames[branch.Choice]}'{branch.Events}, from {model.Describe(from)}";
        var advice = state.IsContinuous
            ? "."
            : $", but its {state.DescribeValues()}. Widen that, cap 'next' with min or max, or make the choice unavailable there.";
        return new(state.Declaration.Next!.Location, $"state '{state.Name}' moves to {Wording.Show(next)} {cause}{advice}");
    }
}
