using System.Runtime.CompilerServices;
using Bayes.Formulas;
using Bayes.Numerics;
using Bayes.Solving.Splines;

namespace Bayes.Likelihoods.Paths;

/// <summary>
/// Follows every path through the choices observed, with the best controls at its own shocks, and carries weights on what
/// it finds back to the parameters and the solution. One instance serves one thread.
/// </summary>
internal sealed class PathSimulator
{
    private static readonly int[] Everyone = [.. Enumerable.Range(0, Block.Size)];

    private readonly PathLikelihoodData data;
    private readonly ControlOptimizer[] optimizers;
    private readonly ControlBlock people;
    private readonly int[] continuous;
    private readonly int controls;
    private readonly int inputs;
    private readonly Expr[] leaves;
    private readonly Expr[] startFormulas;
    private readonly BlockProgram start;

    /// <summary>The results, then the next continuous states.</summary>
    private readonly Expr[] stepFormulas;
    private readonly BlockProgram step;

    /// <summary>By depth, then continuous state or choice, then path. Each choice has its value and then its shares.</summary>
    private readonly double[][][] states;
    private readonly double[][][][] found;
    private readonly int[] places = new int[Block.Size];
    private (ReverseProgram Start, ReverseProgram Step)? reverse;
    private double[] loaded = [];

    public PathSimulator(PathLikelihoodData data)
    {
        var problem = data.Problem;
        var model = data.Problem.Model;
        var rules = data.Rules;
        var variables = problem.Variables;
        this.data = data;
        optimizers = problem.NewOptimizers();
        people = new(variables);
        controls = model.ControlNames.Count;
        inputs = variables.Inputs;
        continuous = Array.ConvertAll(problem.Grid.Continuous, state => state.Index);
        leaves =
        [
            .. variables.Columns,
            .. Enumerable.Range(0, data.Stages[0].Columns.Length - variables.Columns.Length).Select(variables.Extra),
        ];

        var first = Enumerable.Range(0, model.PeriodColumn + 1).Select(Expr.Column).ToArray();
        Expr AtStart(Expr formula) => formula.Replace(Op.Column, column => first[column]);
        foreach (var (d, state) in problem.Grid.Continuous.Index().Where(state => state.Item is { IsHidden: true, InitialLaw: not null }))
            first[state.Index] = AtStart(state.InitialLaw!.At(Expr.Input(0)))
                .Replace(Op.Input, _ => Expr.Column(model.PeriodColumn + 2 + d));
        startFormulas =
        [
            Expr.Log(AtStart(data.Types.Probability) * Expr.Column(model.PeriodColumn + 1)),
            .. continuous.Select(column => first[column]),
        ];
        start = new(data.Starts, startFormulas, BlockMode.Hoisted);

        var chosen = variables.Extra(0);
        var taken = variables.Extra(1);
        Expr Among(Expr selector, IEnumerable<Expr> options) =>
            options.ToArray() is var all && all is [_, ..]
                ? all.Distinct().Count() == 1
                    ? all[0]
                    : Expr.Pick(selector, [.. all.Select((_, key) => (double)key)], all)
                : 0;
        Expr Realised(Expr formula) => variables.Of(formula).Replace(Op.Event, drawn => variables.Extra(2 + drawn));
        Expr Made(Expr formula) => Among(chosen, optimizers.Select((_, choice) => Realised(formula.Given(choice))));
        var odds = optimizers.Select((_, choice) => Expr.Input(inputs + choice) * (1 / variables.Of(rules.TasteScale))).ToArray();
        var probabilitiesLn = Array.ConvertAll(odds, own =>
            optimizers.Length == 1
                ? Expr.If(Expr.Less(Expr.Input(inputs), double.MinValue), double.NegativeInfinity, 0)
                : own - Expr.Reduce(Op.LogAdd, odds, 0)
        );
        var moveLn = model.IncludesMoves
            ? Expr.If(Expr.Less(taken, 0), 0, Expr.Log(Among(taken, rules.Branches.Select(branch => Realised(branch.Probability)))))
            : 0;
        stepFormulas =
        [
            Among(chosen, probabilitiesLn) + moveLn,
            .. rules.Outcomes.SelectMany(outcome =>
                (outcome.Per is { } other ? outcome.Value * rules.Outcomes[other].Value : outcome.Value) is var total
                    ? new[]
                    {
                        Made(Expr.If(outcome.When, outcome.InLogs ? Expr.Log(total) : total, 0)),
                        Made(Expr.If(outcome.When, 1 / outcome.ErrorSd!, 0)),
                    }
                    : []
            ),
            .. optimizers.Length == 1 ? [] : probabilitiesLn,
            .. continuous.Select(column => Among(taken, rules.Branches.Select(branch => Realised(branch.Next[column])))),
        ];
        step = new(Table.Blank(Block.Size, 0), stepFormulas, BlockMode.Plain);
        double[][][] ByDepth(int columns) =>
            Array.ConvertAll(data.Stages, stage => Table.Blank(stage.DiscreteStates.Length, columns).Columns);
        states = ByDepth(continuous.Length);
        Results = ByDepth(stepFormulas.Length - continuous.Length);
        StartsLn = new double[data.Starts.Rows];
        found = [.. optimizers.Select(_ => ByDepth(1 + controls))];
    }

    /// <summary>By path: the log weight of its hidden type.</summary>
    public double[] StartsLn { get; }

    /// <summary>
    /// By depth, quantity and path: the log probability of the choice and the move; each outcome's true value and one over its
    /// error's sd, which is 0 where it is not recorded; and, if there are several, each choice's log probability.
    /// </summary>
    public double[][][] Results { get; }

    /// <summary>By path, as last simulated.</summary>
    public Table FirstStates =>
        new(
            StartsLn.Length,
            [.. data.Starts.Columns.Select((column, index) => Array.IndexOf(continuous, index) is >= 0 and var d ? states[0][d] : column)]
        );

    public void Load(ReadOnlySpan<double> parameters)
    {
        start.Load(loaded = parameters.ToArray());
        step.Load(loaded);
        Array.ForEach(optimizers, search => search.Load(loaded));
    }

    public void Run(double[] solution)
    {
        foreach (var paths in new Blocks(0, StartsLn.Length))
        {
            start.Run(paths);
            start.Output(0, paths).CopyTo(paths.Of(StartsLn));
            for (var d = 0; d < continuous.Length; d++)
                start.Output(1 + d, paths).CopyTo(paths.Of(states[0][d]));
            for (var depth = 0; Going(paths, depth) is { Count: > 0 } block; depth++)
            {
                Gather(depth, block);
                foreach (var (choice, search) in optimizers.Index())
                {
                    search.MaximizeFromSolution(people, Everyone.AsSpan(0, block.Count), solution);
                    for (var k = 0; k <= controls; k++)
                        (k == 0 ? search.Values : search.Shares[k - 1]).AsSpan(0, block.Count).CopyTo(block.Of(found[choice][depth][k]));
                }

                var local = new Block(0, block.Count);
                Supply(step, depth, block);
                step.Run(local);
                for (var result = 0; result < Results[depth].Length; result++)
                    step.Output(result, local).CopyTo(block.Of(Results[depth][result]));
                for (var d = 0; d < continuous.Length && Going(paths, depth + 1) is { Count: > 0 } next; d++)
                    step.Output(Results[depth].Length + d, local)[..next.Count].CopyTo(next.Of(states[depth + 1][d]));
            }
        }
    }

    /// <param name="solution">The one last run on.</param>
    /// <param name="onResults">Weights on the first of <see cref="Results"/> and on the outcomes'. The first is also the weight on the start.</param>
    /// <param name="adjoints">What is added to.</param>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public void Reverse(double[] solution, double[][][] onResults, AdjointBuffers adjoints)
    {
        var (starting, stepping) = reverse ??= (new(data.Starts, startFormulas), new(Table.Blank(Block.Size, 0), stepFormulas));
        starting.Load(loaded);
        stepping.Load(loaded);
        var onInputs = Table.Blank(Block.Size, inputs + optimizers.Length).Columns;
        var onShares = Table.Blank(Block.Size, controls).Columns;
        foreach (var paths in new Blocks(0, StartsLn.Length))
        {
            Array.ForEach(onInputs, weights => Array.Clear(weights));
            for (var depth = states.Length - 1; depth >= 0; depth--)
            {
                if (Going(paths, depth) is not { Count: > 0 } block)
                    continue;
                for (var result = 0; result < onResults[depth].Length; result++)
                    block.Of(onResults[depth][result]).TryCopyTo(stepping.Seed(result, block.Count));
                for (var d = 0; d < continuous.Length; d++)
                    onInputs[d].AsSpan(0, block.Count).TryCopyTo(stepping.Seed(Results[depth].Length + d, block.Count));
                Gather(depth, block);
                Supply(stepping.Program, depth, block);
                stepping.Run(new(0, block.Count), adjoints.Gradient, onInputs);
                foreach (var (choice, search) in optimizers.Index())
                {
                    var count = 0;
                    for (var place = 0; place < block.Count; place++)
                    {
                        var made = ChoiceAt(depth, block.Start + place) == choice;
                        var matters = onInputs[inputs + choice][place] != 0;
                        for (var k = 0; k < controls; k++)
                            matters |= (onShares[k][place] = made ? onInputs[continuous.Length + k][place] : 0) != 0;
                        places[count] = place;
                        count = count + (matters ? 1 : 0);
                    }

                    for (var k = 0; k < controls; k++)
                        block.Of(found[choice][depth][1 + k]).CopyTo(search.Shares[k]);
                    search.Reverse(people, places.AsSpan(0, count), solution, onInputs[inputs + choice], onShares, adjoints);
                    for (var d = 0; d < continuous.Length; d++)
                    {
                        for (var i = 0; i < count; i++)
                            onInputs[d][places[i]] += adjoints.Inputs[d][i];
                    }
                }
            }

            paths.Of(onResults[0][0]).TryCopyTo(starting.Seed(0, paths.Count));
            for (var d = 0; d < continuous.Length; d++)
                onInputs[d].AsSpan(0, paths.Count).TryCopyTo(starting.Seed(1 + d, paths.Count));
            starting.Run(paths, adjoints.Gradient);
        }
    }

    private Block Going(Block paths, int depth) =>
        paths with
        {
            Count = depth < states.Length ? Math.Min(paths.Count, data.Stages[depth].DiscreteStates.Length - paths.Start) : 0,
        };

    private int ChoiceAt(int depth, int path) => (int)data.Stages[depth].Columns[people.Columns.Length][path];

    private double[] Column(int depth, int column) =>
        Array.IndexOf(continuous, column) is >= 0 and var d ? states[depth][d] : data.Stages[depth].Columns[column];

    private void Gather(int depth, Block block)
    {
        block.Of(data.Stages[depth].DiscreteStates).CopyTo(people.DiscreteStates);
        for (var column = 0; column < people.Columns.Length; column++)
            block.Of(Column(depth, column)).CopyTo(people.Columns[column]);
    }

    /// <summary>Hands a program the situation, the shares of the choice made, and every choice's value.</summary>
    private void Supply(BlockProgram reader, int depth, Block block)
    {
        for (var column = 0; column < leaves.Length; column++)
            block.Of(Column(depth, column)).CopyTo(reader.Buffer(leaves[column]));
        for (var choice = 0; choice < optimizers.Length; choice++)
            block.Of(found[choice][depth][0]).CopyTo(reader.Buffer(Expr.Input(inputs + choice)));
        for (var k = 0; k < controls; k++)
        {
            var shares = reader.Buffer(Expr.Input(continuous.Length + k));
            for (var place = 0; place < block.Count; place++)
                shares[place] = found[ChoiceAt(depth, block.Start + place)][depth][1 + k][block.Start + place];
        }
    }
}
