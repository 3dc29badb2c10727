using Bayes.Formulas;
using Bayes.Numerics;
using Bayes.Solving;

namespace Bayes.Likelihoods;

/// <summary>
/// Computes the observations' terms of a logit with many choices, where many rows share a state. A <see cref="TermProgram"/> would
/// value every choice again for each choice made and each outcome seen there.
/// </summary>
/// <remarks>
/// Without normal shocks, outcomes say nothing about the choice. So a term is log P(j | s) + log p(y | s, j), and every
/// log P(j | s) comes from one pass over the distinct states.
/// </remarks>
internal sealed class LogitTerms
{
    private const int MinChoices = 8;
    private const int MinTermsPerState = 2;

    /// <summary>Each with the position of its terms' states among the distinct ones.</summary>
    private readonly (TermTable Table, int[] States)[] observations;
    private readonly TermProgram[] outcomes;
    private readonly Table states;
    private readonly ChoiceValues choices;
    private readonly Expr[] formulas;
    private readonly BlockProgram program;

    /// <summary>By term: log p(y | s, j).</summary>
    private readonly double[] outcomesLn;

    /// <summary>By choice and state: log P(j | s) or, in a reverse pass, its adjoint.</summary>
    private readonly double[][] byChoice;
    private ReverseProgram? reverse;

    private LogitTerms(RowLikelihoodData data, TermTable[] tables, int[] slots)
    {
        var rules = data.Problem.Rules;
        observations = Array.ConvertAll(tables, table => (table, Array.ConvertAll(table.Slots, slot => Array.BinarySearch(slots, slot))));
        outcomes = Array.ConvertAll(tables, table => new TermProgram(table with { Choice = -1, Formula = table.OutcomesLn! }, rules));
        var distinct = data.Successors.Table.Select(slots);
        states = distinct.States;
        choices = new(distinct, rules);
        formulas = rules.Shocks.LogitProbabilitiesLn();
        program = new(states, formulas, BlockMode.Hoisted);
        outcomesLn = new double[data.Histories.Terms.Count];
        byChoice = Table.Blank(slots.Length, choices.Choices).Columns;
    }

    /// <summary>Null where it does not apply, or would not pay.</summary>
    public static LogitTerms? For(RowLikelihoodData data)
    {
        var rules = data.Problem.Rules;
        var tables = Array.FindAll(data.Tables, table => table.Choice >= 0);
        if (!rules.IsPlainLogit || rules.TasteScale.Is(0) || rules.Payoffs.Count < MinChoices || tables.Any(one => one.OutcomesLn is null))
            return null;
        int[] slots = [.. tables.SelectMany(table => table.Slots).Distinct().Order()];
        var terms = tables.Sum(table => table.Terms.Length);
        return slots is not [] && terms >= MinTermsPerState * slots.Length ? new(data, tables, slots) : null;
    }

    /// <summary>False if the model breaks down.</summary>
    public bool Load(ReadOnlySpan<double> parameters)
    {
        program.Load(parameters);
        foreach (var outcome in outcomes)
            outcome.Load(parameters, outcomesLn);
        return choices.Load(parameters);
    }

    /// <summary>Writes the observations' terms.</summary>
    public void Compute(double[] emax, double[] terms)
    {
        foreach (var block in new Blocks(0, states.Rows))
        {
            choices.Compute(emax, block);
            choices.WriteInputs(program, block);
            program.Run(block);
            for (var choice = 0; choice < byChoice.Length; choice++)
                program.Output(choice, block).CopyTo(block.Of(byChoice[choice]));
        }

        foreach (var (table, rows) in observations)
        {
            for (var i = 0; i < rows.Length; i++)
                terms[table.Terms[i]] = outcomesLn[table.Terms[i]] + byChoice[table.Choice][rows[i]];
        }
    }

    /// <summary>As a <see cref="TermProgram"/> does. The adjoint of log P(j | s) is the total weight of the terms that hold it.</summary>
    public void Reverse(ReadOnlySpan<double> parameters, double[] emax, double[] weights, Span<double> gradient, double[] emaxGradient)
    {
        foreach (var outcome in outcomes)
            outcome.Reverse(parameters, emax, weights, gradient, emaxGradient);
        Array.ForEach(byChoice, Array.Clear);
        foreach (var (table, rows) in observations)
        {
            for (var i = 0; i < rows.Length; i++)
                byChoice[table.Choice][rows[i]] += weights[table.Terms[i]];
        }

        reverse ??= new(states, formulas);
        reverse.Load(parameters);
        choices.LoadReverse(parameters);
        foreach (var block in new Blocks(0, states.Rows))
        {
            for (var choice = 0; choice < byChoice.Length; choice++)
                block.Of(byChoice[choice]).CopyTo(reverse.Seed(choice, block.Count));
            choices.Compute(emax, block);
            choices.WriteInputs(reverse.Program, block);
            reverse.Run(block, gradient, choices.Values);
            choices.ScaleGradient(block).Clear();
            choices.Reverse(emax, block, gradient);
            choices.Scatter(block, emaxGradient);
        }
    }
}
