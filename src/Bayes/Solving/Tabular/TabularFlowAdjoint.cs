using Bayes.Formulas;
using Bayes.Numerics;
using Bayes.States;

namespace Bayes.Solving.Tabular;

/// <summary>The adjoint of <see cref="TabularFlows"/>.</summary>
/// <remarks>
/// Probabilities and means are formulas of the choice values v = u + β F V, through which they depend on the solution. The costate is
/// the value function of a problem with a discount of 1, so F h' and its derivatives come from that problem's choice values.
/// </remarks>
internal sealed class TabularFlowAdjoint : IFlowAdjoint
{
    private readonly StateSpace space;
    private readonly SumLayout totals;
    private readonly int[] startSlots;
    private readonly TabularBellman bellman;
    private readonly ChainAdjoint chains;

    /// <summary>Its values are Fⱼ h'.</summary>
    private readonly ChoiceValues moves;

    /// <summary>Its outputs are each Pⱼ, and then each total's mean by choice.</summary>
    private readonly BlockProgram program;
    private readonly ReverseProgram reverse;

    /// <summary>h' after the chains and any shared moves, laid out as a solution is.</summary>
    private readonly double[] expected;

    /// <summary>Its adjoint, which is the mass that arrives.</summary>
    private readonly double[] arrivals;
    private readonly double[] laneWeights = new double[Block.Size];
    private double[] arguments = [];
    private double[] solution = [];

    public TabularFlowAdjoint(TabularProblem problem, IReadOnlyList<Expr> recorded, SumLayout totals, int[] startSlots)
    {
        var rules = problem.TableRules;
        this.totals = totals;
        this.startSlots = startSlots;
        space = problem.Space;
        bellman = new(problem, absolute: true);
        chains = new(bellman);
        var payoffs = rules.Payoffs.Select(payoff => payoff with { Utility = 0 });
        moves = new(problem.Table, rules with { Discount = 1, Payoffs = [.. payoffs], Requirements = [] });
        var probabilities =
            !rules.IsPlainLogit ? NormalEmax.Decisions(rules.Shocks)
            : rules.TasteScale.Is(0) ? rules.Shocks.Probabilities()
            : Array.ConvertAll(rules.Shocks.LogitProbabilitiesLn(), Expr.Exp);
        Expr[] formulas = [.. probabilities, .. RecordedMeans.Formulas(rules, recorded)];
        program = new(space.States, formulas, BlockMode.Hoisted);
        reverse = new(space.States, formulas);
        expected = new double[problem.Size];
        arrivals = new double[problem.Size];
    }

    private int Layers => Math.Min(space.Layers.Length, totals.Layers);

    public void Load(double[] arguments, double[] solution)
    {
        (this.arguments, this.solution) = (arguments, solution);
        bellman.Load(arguments);
        bellman.Choices.LoadReverse(arguments);
        moves.Load(arguments);
        moves.LoadReverse(arguments);
        program.Load(arguments);
        reverse.Load(arguments);
    }

    public void StepBack(double[] weights, double[] next, double[] costate)
    {
        for (var index = Layers - 1; index >= 0; index--)
        {
            Expect(index, next);
            foreach (var block in space.Layers[index].Blocks)
            {
                Evaluate(block, weights);
                Average(block, costate);
            }
        }
    }

    public void Reverse(double[] weights, double[] mass, double[] next, double[] gradient, double[] solutionGradient) =>
        StepBackAndReverse(weights, mass, next, null, gradient, solutionGradient);

    public void StepBackAndReverse(
        double[] weights,
        double[] mass,
        double[] next,
        double[]? costate,
        double[] gradient,
        double[] solutionGradient
    )
    {
        Array.Clear(arrivals);
        for (var index = Layers - 1; index >= 0; index--)
        {
            Expect(index, next);
            foreach (var block in space.Layers[index].Blocks)
            {
                Evaluate(block, weights);
                if (costate is not null)
                    Average(block, costate);
                bellman.Choices.WriteInputs(reverse.Program, block);
                for (var choice = 0; choice < moves.Choices; choice++)
                    Seed(choice, block, weights, block.Of(mass));
                reverse.Run(block, gradient, bellman.Choices.Values);
                bellman.Choices.Reverse(solution, block, gradient);
                bellman.Choices.Scatter(block, solutionGradient);
                moves.Reverse(expected, block, gradient);
                moves.Scatter(block, arrivals);
            }

            bellman.Events?.Advance(index, arrivals);
        }

        bellman.Events?.Reverse(arguments, expected, arrivals, gradient);
        chains.Add(arguments, next, arrivals, expected, gradient);
    }

    public double[] ReverseEntry(double[] shares, double[] costate, double[] gradient) =>
        Array.ConvertAll(startSlots, slot => costate[slot]);

    private int MeanOutput(int total, int choice) => (1 + total) * moves.Choices + choice;

    private void Expect(int layer, double[] next)
    {
        var destination = space.LayerOf(space.Model.FirstPeriod + layer + 1);
        bellman.Chains.Expect(destination.Of(next), destination.Of(expected));
        bellman.Events?.Expect(layer, expected);
    }

    /// <summary>Runs the program, and leaves mⱼ + Fⱼ h' in the values of <see cref="moves"/>.</summary>
    private void Evaluate(Block block, double[] weights)
    {
        bellman.Choices.Compute(solution, block);
        bellman.Choices.WriteInputs(program, block);
        program.Run(block);
        moves.Compute(expected, block);
        for (var choice = 0; choice < moves.Choices; choice++)
        {
            var sum = moves.Of(choice, block);
            for (var total = 0; total < totals.Count; total++)
            {
                if (totals.Weigh(total, choice, block, weights, laneWeights))
                    Simd.AbsorbingMultiplyAdd(laneWeights, program.Output(MeanOutput(total, choice), block), sum, sum);
            }
        }
    }

    /// <summary>h = Σⱼ Pⱼ (mⱼ + Fⱼ h').</summary>
    private void Average(Block block, double[] costate)
    {
        var sum = block.Of(costate);
        sum.Clear();
        for (var choice = 0; choice < moves.Choices; choice++)
            Simd.AbsorbingMultiplyAdd(program.Output(choice, block), moves.Of(choice, block), sum, sum);
    }

    /// <summary>The adjoint of Pⱼ is μ (mⱼ + Fⱼ h'), that of a mean is μ Pⱼ w, and that of Fⱼ h' is μ Pⱼ.</summary>
    private void Seed(int choice, Block block, double[] weights, ReadOnlySpan<double> mass)
    {
        var probabilities = program.Output(choice, block);
        var sum = moves.Of(choice, block);
        var seed = reverse.Seed(choice, block.Count);
        for (var lane = 0; lane < seed.Length; lane++)
            seed[lane] = probabilities[lane] == 0 || mass[lane] == 0 ? 0 : mass[lane] * sum[lane];
        Simd.Multiply(mass, probabilities, sum);
        for (var total = 0; total < totals.Count; total++)
        {
            seed = reverse.Seed(MeanOutput(total, choice), block.Count);
            if (!seed.IsEmpty && totals.Weigh(total, choice, block, weights, laneWeights))
                Simd.Multiply(laneWeights, sum, seed);
        }
    }
}
