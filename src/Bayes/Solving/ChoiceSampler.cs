using Bayes.Formulas;
using Bayes.Mcmc;
using Bayes.Models;
using Bayes.Numerics;
using Bayes.Shocks;

namespace Bayes.Solving;

/// <summary>Draws the shocks of a block of people, and works out what each then chooses, what is recorded of her, and where she goes.</summary>
internal sealed class ChoiceSampler
{
    private readonly Model model;
    private readonly Rules rules;
    private readonly BlockProgram program;
    private readonly double[][] normals;
    private readonly double[][] tastes;
    private readonly int perChoice;

    /// <param name="model">The model.</param>
    /// <param name="rules">Its rules, or a policy's.</param>
    /// <param name="moves">Whether <see cref="Move"/> is needed.</param>
    /// <param name="valuesCountShocks">Whether the choice values supplied already include the normal shocks.</param>
    public ChoiceSampler(Model model, Rules rules, bool moves = false, bool valuesCountShocks = false)
    {
        this.model = model;
        this.rules = rules;

        // After the state come standard normals: one for each shock, then for each outcome's error, then for each event.
        // Last are the controls' shares under each choice.
        var law = rules.Shocks.Distribution;
        var firstShock = model.PeriodColumn + 1;
        var firstError = firstShock + law.Count;
        var firstEvent = firstShock + law.Count + rules.Outcomes.Count;
        var firstShare = firstEvent + (moves && rules.HasContinuousEvents ? model.Declaration.Events.Count : 0);
        var controls = rules.Controls.Count;
        var people = Table.Blank(Block.Size, firstShare + rules.Payoffs.Count * controls);
        var shocks = law.Draw(law.Uncertain, k => Expr.Column(firstShock + k));
        Expr Observed(Outcome outcome, int k) =>
            Expr.If(
                outcome.When,
                outcome.Per is { } other
                    ? (outcome with { Value = outcome.Value * rules.Outcomes[other].Value }).Measured(Expr.Column(firstError + k))
                        / Observed(rules.Outcomes[other], other)
                    : outcome.Measured(Expr.Column(firstError + k)),
                double.NaN
            );
        Expr[] recorded = [.. rules.Recorded, .. rules.Outcomes.Select(Observed), .. rules.Controls];
        Expr Realised(Expr formula, int choice) =>
            formula
                .Given(choice)
                .Replace(Op.Shock, shock => shocks[shock])
                .Replace(Op.Event, drawn => Expr.Column(firstEvent + drawn))
                .Replace(Op.Control, control => Expr.Column(firstShare + choice * controls + control));
        Expr[] formulas =
        [
            .. rules.Shocks.RandomParts.SelectMany(
                (random, choice) => recorded.Prepend(valuesCountShocks ? 0 : random).Select(formula => Realised(formula, choice))
            ),
            rules.TasteScale,
            rules.Discount,
            .. (moves ? rules.Branches : []).SelectMany(branch =>
                branch.Next.Append(branch.Probability).Select(formula => Realised(formula, branch.Choice))
            ),
        ];
        program = new(people, formulas, BlockMode.Plain);
        perChoice = 1 + recorded.Length;
        normals = people.Columns[firstShock..firstShare];
        tastes = Table.Blank(Block.Size, rules.Payoffs.Count).Columns;
        Persons = new(
            people.Columns[..firstShock],
            people.Columns[firstShock..firstError],
            Table.Blank(Block.Size, rules.Payoffs.Count).Columns,
            [.. rules.Payoffs.Select((_, choice) => people.Columns.AsSpan(firstShare + choice * controls, controls).ToArray())]
        );
    }

    /// <summary>The block, for the caller to fill.</summary>
    public PersonBlock Persons { get; }

    /// <summary>By place.</summary>
    public ushort[] Choices { get; } = new ushort[Block.Size];

    /// <summary>The option at which the cumulative probability passes a uniform draw; never one with probability zero.</summary>
    public static int InverseCdf<T>(int options, double uniform, T context, Func<T, int, double> probabilityOf)
    {
        var picked = 0;
        for (var option = 0; option < options && uniform > 0; option++)
        {
            if (probabilityOf(context, option) is > 0 and var probability)
            {
                picked = option;
                uniform = uniform - probability;
            }
        }

        return picked;
    }

    public void Load(double[] parameters) => program.Load(parameters);

    /// <summary>Every place uses the same random numbers, whether or not anyone is in it.</summary>
    public void Draw(int count, RandomStream random)
    {
        foreach (var column in normals)
            random.Normals(column.AsSpan(0, count));
        foreach (var taste in tastes)
        {
            for (var i = 0; i < count; i++)
                taste[i] = -Math.Log(-Math.Log(random.NextDouble()));
        }
    }

    public void Choose(int count)
    {
        program.Run(new(0, count));
        foreach (var place in Persons.Occupied)
        {
            var best = (Value: double.NegativeInfinity, Taste: double.PositiveInfinity);
            var scale = program.Output(tastes.Length * perChoice, place);
            for (var choice = 0; choice < tastes.Length; choice++)
            {
                // The taste alone breaks an exact tie.
                var offer = (
                    Persons.Values[choice][place] + program.Output(choice * perChoice, place) + scale * tastes[choice][place],
                    tastes[choice][place]
                );
                if (offer.CompareTo(best) > 0)
                {
                    best = offer;
                    Choices[place] = (ushort)choice;
                }
            }

            if (!double.IsFinite(best.Value))
                throw new InputException(
                    model.Declaration.Choices.Location,
                    $"no choice has a finite value at {model.Describe(Persons.At(place))}, where a simulated person arrives."
                );
        }
    }

    /// <summary>One of <see cref="Rules.Recorded"/> and then of the outcomes as observed and the controls, given her choice.</summary>
    public double Recorded(int index, int place) => program.Output(Choices[place] * perChoice + 1 + index, place);

    public double Discount(int place) => program.Output(tastes.Length * perChoice + 1, place);

    /// <summary>Writes her next state into a row of a table. False if her choice stops the problem.</summary>
    public bool Move(int place, double uniform, Table people, int row)
    {
        var branches = rules.Payoffs[Choices[place]].Branches;
        if (branches is [])
            return false;
        var branch = branches[
            InverseCdf(branches.Length, uniform, (Chooser: this, branches, place), static (at, option) =>
                at.Chooser.Along(at.branches[option], at.Chooser.model.PeriodColumn, at.place)
            )
        ];
        for (var column = 0; column < model.PeriodColumn; column++)
        {
            var state = model.States[column];
            var next = Along(branch, column, place);
            if (double.IsNaN(people.Columns[column][row] = state.Match(next)))
                throw TransitionEvaluator.OutOfRange(model, rules.Branches[branch], Persons.At(place), state, next);
        }

        people.Columns[^1][row] += model.IsFinite ? 1 : 0;
        return true;
    }

    /// <summary>A state's next value along a branch or, in the period's column, the branch's chance.</summary>
    private double Along(int branch, int column, int place) =>
        program.Output(tastes.Length * perChoice + 2 + branch * (model.PeriodColumn + 1) + column, place);
}
