using Bayes.Formulas;
using Bayes.Numerics;

namespace Bayes.Inference.RandomCoefficients;

/// <summary>Everyone's log likelihood, each at her own scores and her own Emax, in one pass on SIMD lanes.</summary>
/// <remarks>
/// log Lᵢ(θ, ηᵢ) = Σ n f(θ, ηᵢ, Vᵢ) over person i's rows of every table, where f is the table's formula and n the row's count.
/// </remarks>
internal sealed class ConditionalLikelihood(PersonTermTable[] tables, int dimensions)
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

    /// <param name="parameters">The common parameters.</param>
    /// <param name="scores">By person, then dimension.</param>
    /// <param name="emax">By person, then needed slot.</param>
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
                for (var input = 0; input < dimensions + table.EmaxIndices.Length; input++)
                {
                    var buffer = program.Buffer(inputs[input]);
                    var indices = input < dimensions ? persons : block.Of(table.EmaxIndices[input - dimensions]);
                    for (var i = 0; i < indices.Length; i++)
                        buffer[i] = input < dimensions ? scores[indices[i] * dimensions + input] : emax[indices[i]];
                }

                program.Run(block);
                var logTerms = program.Output(0, block);
                for (var i = 0; i < persons.Length; i++)
                    totals[persons[i]] += table.Counts[block.Start + i] * logTerms[i];
            }
        }
    }
}
