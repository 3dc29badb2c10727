using Bayes.Formulas;
using Bayes.Likelihoods;
using Bayes.Numerics;

namespace Bayes.Inference.RandomCoefficients;

/// <summary>Everyone's log likelihood, each at her own scores and her own Emax, in one pass on SIMD lanes.</summary>
/// <remarks>
/// log Lᵢ(θ, ηᵢ) = Σ n f(θ, ηᵢ, Vᵢ) over person i's rows of every table, where f is the table's formula and n the row's count.
/// Rows that are only possible are the edges of her graph instead, which <see cref="PathFilter"/> sums out.
/// </remarks>
internal sealed class ConditionalLikelihood(PersonTermTable[] tables, int dimensions, PersonGraph? graph = null)
{
    private readonly BlockProgram[] programs = Array.ConvertAll(tables, table => new BlockProgram(
        table.States,
        [table.Formula],
        BlockMode.Hoisted
    ));
    private readonly Expr[] inputs =
    [
        .. Enumerable.Range(0, dimensions + tables.Max(table => table.EmaxIndices.Length)).Select(Expr.Input),
    ];

    /// <summary>By table: the inputs that its formula reads.</summary>
    private readonly int[][] inputsRead = Array.ConvertAll(tables, table =>
        Expr.Nodes([table.Formula]).Where(node => node.Op == Op.Input).Select(node => node.Index).ToArray()
    );
    private readonly PathFilter? filter = graph is null ? null : new(graph.Graph);

    /// <summary>The log probability of each of the graph's terms, and how often it is expected to occur.</summary>
    private readonly double[] graphTerms = new double[graph?.Terms.Count ?? 0];
    private readonly double[] expectedCounts = new double[graph?.Terms.Count ?? 0];
    private ReverseProgram[]? reversePrograms;
    private double[][]? inputAdjoints;

    /// <param name="parameters">The common parameters.</param>
    /// <param name="scores">By person, then dimension.</param>
    /// <param name="emax">Laid out by <see cref="PersonSlots"/>. It may be empty where the discount is 0.</param>
    /// <param name="totals">Receives each person's log likelihood.</param>
    public void Evaluate(ReadOnlySpan<double> parameters, double[] scores, double[] emax, double[] totals)
    {
        Array.Clear(totals);
        for (var index = 0; index < tables.Length; index++)
        {
            var table = tables[index];
            var program = programs[index];
            program.Load(parameters);
            foreach (var block in new Blocks(0, table.Persons.Length))
            {
                var persons = block.Of(table.Persons);
                Gather(index, block, program, scores, emax);
                program.Run(block);
                var logTerms = program.Output(0, block);
                var terms = block.Of(table.GraphTerms);
                for (var i = 0; i < persons.Length; i++)
                {
                    if (terms[i] < 0)
                        totals[persons[i]] += table.Counts[block.Start + i] * logTerms[i];
                    else
                        graphTerms[terms[i]] = logTerms[i];
                }
            }
        }

        filter?.Run(graphTerms);
        for (var person = 0; filter is not null && person < totals.Length; person++)
            totals[person] += filter.LogLikelihood(person);
    }

    /// <summary>By node of the graph, its probability given the person's data, at the scores last evaluated.</summary>
    public double[] Smooth()
    {
        Array.Clear(expectedCounts);
        filter?.Smooth(personWeights: null, expectedCounts);
        return filter?.Posterior ?? [];
    }

    /// <summary>The derivatives of Σᵢ wᵢ log Lᵢ. Those in the scores are overwritten, and the others are added.</summary>
    /// <remarks>A row of person i has the seed wᵢ n, where in her graph n is the expected count, by Fisher's identity.</remarks>
    public void Reverse(ReadOnlySpan<double> parameters, double[] scores, double[] emax, double[] weights, Adjoints adjoints)
    {
        reversePrograms ??= Array.ConvertAll(tables, table => new ReverseProgram(table.States, [table.Formula]));
        inputAdjoints ??= Array.ConvertAll(inputs, _ => new double[Block.Size]);
        if (filter is not null)
        {
            Evaluate(parameters, scores, emax, new double[weights.Length]);
            Smooth();
        }

        Array.Clear(adjoints.Scores);
        for (var index = 0; index < tables.Length; index++)
        {
            var table = tables[index];
            var reverse = reversePrograms[index];
            reverse.Load(parameters);
            foreach (var block in new Blocks(0, table.Persons.Length))
            {
                var seed = reverse.Seed(0, block.Count);
                for (int i = 0, row = block.Start; i < seed.Length; i++, row++)
                {
                    var term = table.GraphTerms[row];
                    seed[i] = weights[table.Persons[row]] * (term < 0 ? table.Counts[row] : expectedCounts[term]);
                }

                Gather(index, block, reverse.Program, scores, emax);
                reverse.Run(block, adjoints.Parameters, inputAdjoints);
                Scatter(index, block, adjoints);
            }
        }
    }

    private void Gather(int index, Block block, BlockProgram program, double[] scores, double[] emax)
    {
        var table = tables[index];
        foreach (var input in inputsRead[index])
        {
            var buffer = program.Buffer(inputs[input]);
            var indices = block.Of(input < dimensions ? table.Persons : table.EmaxIndices[input - dimensions]);
            for (var i = 0; i < indices.Length; i++)
                buffer[i] = input < dimensions ? scores[indices[i] * dimensions + input] : emax[indices[i]];
        }
    }

    private void Scatter(int index, Block block, Adjoints adjoints)
    {
        var table = tables[index];
        foreach (var input in inputsRead[index])
        {
            var byRow = inputAdjoints![input];
            var indices = block.Of(input < dimensions ? table.Persons : table.EmaxIndices[input - dimensions]);
            for (var i = 0; i < indices.Length; i++)
            {
                if (input < dimensions)
                    adjoints.Scores[indices[i] * dimensions + input] += byRow[i];
                else
                    adjoints.Emax[indices[i]] += byRow[i];
            }
        }
    }

    /// <summary>Where derivatives go. Each is laid out as the argument of that name is.</summary>
    internal readonly record struct Adjoints(double[] Parameters, double[] Scores, double[] Emax);
}
