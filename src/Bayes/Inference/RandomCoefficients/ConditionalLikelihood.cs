using Bayes.Formulas;
using Bayes.Likelihoods;
using Bayes.Numerics;

namespace Bayes.Inference.RandomCoefficients;

/// <summary>One table of terms with a row for each person who has each term. Shared between threads.</summary>
/// <param name="States">The terms' states and outcomes.</param>
/// <param name="Formula">Its inputs are the person's scores, and then her expected Emax after each branch.</param>
/// <param name="Persons">Each row's person.</param>
/// <param name="Counts">How often she has the term.</param>
/// <param name="Reads">For each branch and row, the place of that Emax among everyone's.</param>
internal sealed record PersonTermTable(Table States, Expr Formula, int[] Persons, double[] Counts, int[][] Reads)
{
    public static PersonTermTable[] All(RowLikelihoodData data, int[] needed)
    {
        var model = data.Problem.Model;
        var rules = data.Problem.Rules;
        var holders = data.ByPerson.ToLookup(fixedProbabilities => fixedProbabilities.Term);
        Expr Value(int choice) =>
            rules.Payoffs[choice].Utility
            + Expr.Sum(
                rules
                    .Payoffs[choice]
                    .Branches.Select(branch =>
                        rules.Discount * rules.Branches[branch].Probability * Expr.Input(model.RandomCoefficients.Count + branch)
                    )
            );
        var scalars = data.Scalars.Select(scalar => new TermTable(new(Table.Scalar, []), scalar.Formula, [scalar.Term], -1, []));
        return
        [
            .. data
                .Tables.Concat(scalars)
                .Select(table =>
                {
                    var rows = table
                        .Terms.SelectMany(
                            (term, row) =>
                                holders[term].Select(fixedProbabilities => (Row: row, fixedProbabilities.Person, fixedProbabilities.Count))
                        )
                        .OrderBy(fixedProbabilities => fixedProbabilities.Person)
                        .ToArray();
                    var formula = table
                        .Formula.Replace(Op.Input, Value)
                        .Replace(Op.Parameter, index =>
                            index < model.Values.Length ? Expr.Parameter(index) : Expr.Input(index - model.Values.Length)
                        );
                    return new PersonTermTable(
                        table.Rows.States.Select(Array.ConvertAll(rows, fixedProbabilities => fixedProbabilities.Row)),
                        formula,
                        Array.ConvertAll(rows, fixedProbabilities => fixedProbabilities.Person),
                        Array.ConvertAll(rows, fixedProbabilities => fixedProbabilities.Count),
                        [
                            .. table.Rows.Successors.Select(branch =>
                                Array.ConvertAll(rows, fixedProbabilities =>
                                    fixedProbabilities.Person * needed.Length + Array.BinarySearch(needed, branch[fixedProbabilities.Row])
                                )
                            ),
                        ]
                    );
                }),
        ];
    }
}

/// <summary>Everyone's log likelihood, each at her own scores and her own Emax, in one pass on SIMD lanes.</summary>
internal sealed class ConditionalLikelihood(PersonTermTable[] tables, int dimensions)
{
    private readonly BlockProgram[] programs = Array.ConvertAll(tables, table => new BlockProgram(
        table.States,
        [table.Formula],
        BlockMode.Hoisted
    ));
    private readonly Expr[] inputs = [.. Enumerable.Range(0, dimensions + tables.Max(table => table.Reads.Length)).Select(Expr.Input)];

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
                for (var input = 0; input < dimensions + table.Reads.Length; input++)
                {
                    var buffer = program.Buffer(inputs[input]);
                    var reads = input < dimensions ? persons : block.Of(table.Reads[input - dimensions]);
                    for (var i = 0; i < reads.Length; i++)
                        buffer[i] = input < dimensions ? scores[reads[i] * dimensions + input] : emax[reads[i]];
                }

                program.Run(block);
                var logs = program.Output(0, block);
                for (var i = 0; i < persons.Length; i++)
                    totals[persons[i]] += table.Counts[block.Start + i] * logs[i];
            }
        }
    }
}
