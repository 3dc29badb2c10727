using System.Numerics.Tensors;
using Bayes.Formulas;
using Bayes.Shocks;

namespace Bayes.Solving.Splines;

/// <summary>
/// Emax at a table's states, given next period's splines: the best controls under each choice at each Gauss-Hermite node of
/// the shocks. It keeps them, so that its derivatives need no search. One instance serves one thread.
/// </summary>
internal sealed class Deliberation
{
    private static readonly int[] Everyone = [.. Enumerable.Range(0, Block.Size)];

    private readonly SplineProblem problem;
    private readonly Search[] searches;
    private readonly Table states;
    private readonly int[] sheets;
    private readonly Gathering people;
    private readonly (double[] Scores, double Weight)[] nodes;
    private readonly Expr best;
    private readonly BlockProgram program;

    /// <summary>By node, choice, and then row: the value, followed by each control's share.</summary>
    private readonly double[][][][] found;
    private readonly double[][] rivals;
    private readonly double[][] starts;
    private readonly double[][] onValues;
    private readonly int[] weighted = new int[Block.Size];
    private ReverseProgram? reverse;

    public Deliberation(SplineProblem problem, Search[] searches, Table states, int[] sheets)
    {
        var controls = problem.Model.ControlNames.Count;
        var rules = problem.Rules;
        this.problem = problem;
        this.searches = searches;
        this.states = states;
        this.sheets = sheets;
        people = new(problem.Situation);
        nodes = Quadrature.Normals(rules.Shocks.Law.Uncertain.Length, problem.Model.HermiteNodes);
        best =
            searches.Length == 1
                ? Expr.Input(0)
                : new SmoothedLogit(new([], []), [.. searches.Select(_ => Expr.Zero)], rules.TasteScale, null).Emax();
        var chances = Derivatives.Reverse([(best, Expr.One)], Uses.Input);
        program = new(states, [best, .. searches.Select((_, choice) => chances[Expr.Input(choice)])], BlockMode.Hoisted);
        found = [.. nodes.Select(_ => Array.ConvertAll(searches, _ => Table.Blank(states.Rows, 1 + controls).Columns))];
        Central = Array.ConvertAll(searches, _ => Table.Blank(states.Rows, controls).Columns);
        Emax = new double[states.Rows];
        Contested = new double[states.Rows];
        rivals = Table.Blank(Block.Size, controls).Columns;
        starts = Table.Blank(Block.Size, controls).Columns;
        onValues = Table.Blank(Block.Size, searches.Length).Columns;
    }

    public double[] Emax { get; }

    /// <summary>By choice, control and row: the best share with every shock at zero.</summary>
    public double[][][] Central { get; }

    /// <summary>1 where some choice has more than one local optimum.</summary>
    public double[] Contested { get; }

    public void Load(double[] parameters)
    {
        program.Load(parameters);
        reverse?.Load(parameters);
    }

    /// <param name="block">The rows.</param>
    /// <param name="solution">What they look forward to.</param>
    /// <param name="like">How many rows later are like rows already decided, which start the searches; 0 if none are, and null if the solution holds their own period.</param>
    public void Decide(Block block, double[] solution, int? like)
    {
        var places = Everyone.AsSpan(0, block.Count);
        block.Of(Contested).Clear();
        foreach (var (choice, search) in searches.Index())
        {
            Gather(block, null);
            search.Forget(places);
            for (var k = 0; k < starts.Length && like > 0; k++)
                Central[choice][k].AsSpan(block.Start + like.Value, block.Count).CopyTo(starts[k]);
            if (like is null)
                search.AsSolved(people, places, solution);
            else if (like > 0 && Simd.Sum(Contested.AsSpan(block.Start + like.Value, block.Count)) == 0)
                search.Sparingly(starts, people, places, solution);
            else
                search.Thoroughly(people, places, solution);
            for (var k = 0; k < starts.Length; k++)
            {
                search.Shares[k].CopyTo(starts[k], 0);
                search.Rivals[k].CopyTo(rivals[k], 0);
                starts[k].AsSpan(0, block.Count).CopyTo(block.Of(Central[choice][k]));
            }

            for (var place = 0; place < block.Count && rivals is not []; place++)
                Contested[block.Start + place] = double.IsNaN(rivals[0][place]) ? Contested[block.Start + place] : 1;
            for (var node = 0; node < nodes.Length; node++)
            {
                Gather(block, nodes[node].Scores);
                search.Forget(places);
                search.From(starts, people, places, solution);
                if (rivals is not [])
                    search.From(rivals, people, places, solution);

                // A shock can move the bounds so far that the start has no value.
                var failed = 0;
                foreach (var place in places)
                {
                    weighted[failed] = place;
                    failed = failed + (double.IsNegativeInfinity(search.Values[place]) ? 1 : 0);
                }
                if (failed > 0)
                    search.Thoroughly(people, weighted.AsSpan(0, failed), solution);
                for (var k = 0; k <= starts.Length; k++)
                    (k == 0 ? search.Values : search.Shares[k - 1]).AsSpan(0, block.Count).CopyTo(block.Of(found[node][choice][k]));
            }
        }

        block.Of(Emax).Clear();
        for (var node = 0; node < nodes.Length; node++)
            Simd.AddMultiple(nodes[node].Weight, Supply(program, node, block).Output(0, block), block.Of(Emax));
    }

    /// <summary>By row, as last decided: each choice's probability, and then each control's mean.</summary>
    public double[][] Means(double[] parameters)
    {
        var means = Table.Blank(states.Rows, searches.Length + starts.Length).Columns;
        var model = problem.Model;
        foreach (var (node, (scores, weight)) in nodes.Index())
        {
            var shocks = problem.Rules.Shocks.Law.Draw(problem.Rules.Shocks.Law.Uncertain, k => scores[k]);
            for (var choice = 0; choice < searches.Length; choice++)
            {
                var table = new Table(states.Rows, [.. states.Columns, .. found[node][choice][1..]]);
                var amounts = problem
                    .Rules.Controls.Select(control =>
                        control
                            .Given(choice)
                            .Replace(Op.Shock, shock => shocks[shock])
                            .Replace(Op.Control, k => Expr.Column(model.PeriodColumn + 1 + k))
                    )
                    .Select(control => table.Evaluate(weight * control, parameters))
                    .ToList();
                foreach (var block in new Blocks(0, states.Rows))
                {
                    var chance = Supply(program, node, block).Output(1 + choice, block);
                    Simd.AddMultiple(weight, chance, block.Of(means[choice]));
                    for (var k = 0; k < amounts.Count; k++)
                        Simd.WeighAdd(
                            chance,
                            block.Of(amounts[k]),
                            block.Of(means[searches.Length + k]),
                            block.Of(means[searches.Length + k])
                        );
                }
            }
        }

        return means;
    }

    /// <summary>Carries weights on a block's Emax back to the parameters and to next period's splines.</summary>
    public void Reverse(Block block, double[] parameters, double[] solution, double[] weights, Sinks sinks)
    {
        if (reverse is null)
            (reverse = new(states, [best])).Load(parameters);
        for (var node = 0; node < nodes.Length; node++)
        {
            TensorPrimitives.Multiply(block.Of(weights), nodes[node].Weight, reverse.Seed(0, block.Count));
            Fill(reverse.Program, node, block);
            reverse.Run(block, sinks.Gradient, onValues);
            Gather(block, nodes[node].Scores);
            foreach (var (choice, search) in searches.Index())
            {
                var count = 0;
                for (var place = 0; place < block.Count; place++)
                {
                    weighted[count] = place;
                    count = count + (onValues[choice][place] == 0 ? 0 : 1);
                }
                for (var k = 0; k < starts.Length; k++)
                    block.Of(found[node][choice][1 + k]).CopyTo(search.Shares[k]);
                search.Reverse(people, weighted.AsSpan(0, count), solution, onValues[choice], null, sinks);
            }
        }
    }

    private void Fill(BlockProgram reader, int node, Block block)
    {
        for (var choice = 0; choice < searches.Length; choice++)
            block.Of(found[node][choice][0]).CopyTo(reader.Buffer(Expr.Input(choice)));
    }

    private BlockProgram Supply(BlockProgram reader, int node, Block block)
    {
        Fill(reader, node, block);
        reader.Run(block);
        return reader;
    }

    private void Gather(Block block, double[]? scores)
    {
        block.Of(sheets).CopyTo(people.Sheets);
        for (var column = 0; column < people.Columns.Length; column++)
        {
            if (column < states.Columns.Length)
                block.Of(states.Columns[column]).CopyTo(people.Columns[column]);
            else
                Array.Fill(people.Columns[column], scores?[column - states.Columns.Length] ?? 0);
        }
    }
}
