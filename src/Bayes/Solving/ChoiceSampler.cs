using Bayes.Formulas;
using Bayes.Mcmc;
using Bayes.Models;
using Bayes.Numerics;
using Bayes.Shocks;

namespace Bayes.Solving;

/// <summary>
/// Draws the shocks of a block of people, and works out what each then chooses, what is recorded of her, and where she goes.
/// </summary>
/// <remarks>
/// She makes the choice j with the largest vⱼ + ηⱼ + σ εⱼ. The decision rule supplies vⱼ, ηⱼ is what her normal shocks add to its utility
/// unless vⱼ includes that, and εⱼ = -log(-log u) is a Gumbel taste from a uniform draw u. In a nest of scale λ her taste is λεⱼ plus
/// <see cref="NestedLogit.CommonTaste"/>, whose draws do not depend on λ, so that a policy which changes λ meets the same people.
/// </remarks>
internal sealed class ChoiceSampler
{
    private readonly Model model;
    private readonly Rules rules;

    /// <summary>
    /// Its outputs are, for each choice, ηⱼ and all that <see cref="Recorded"/> gives; then σ and the discount; and then, for each
    /// branch, each state's next value and the branch's probability; and last each nest's λ.
    /// </summary>
    private readonly BlockProgram program;

    /// <summary>By draw and lane.</summary>
    private readonly double[][] normals;

    /// <summary>εⱼ, by choice and lane.</summary>
    private readonly double[][] tastes;

    /// <summary>The draws of each nest's common taste, by nest and lane.</summary>
    private readonly (double[] Angles, double[] Gumbels)[] nestDraws;

    /// <summary>One person's tastes, by choice.</summary>
    private readonly double[] ownTastes;
    private readonly int firstNestOutput;
    private readonly int outputsPerChoice;

    /// <summary>Where σ is among the outputs.</summary>
    private readonly int scaleOutput;

    /// <param name="model">The model.</param>
    /// <param name="rules">Its rules, or a policy's.</param>
    /// <param name="moves">Whether <see cref="Move"/> is needed.</param>
    /// <param name="valuesIncludeShocks">Whether the choice values supplied already include the normal shocks.</param>
    public ChoiceSampler(Model model, Rules rules, bool moves = false, bool valuesIncludeShocks = false)
    {
        this.model = model;
        this.rules = rules;

        // After the state come standard normals: one for each shock, then for each outcome's error, then for each event.
        // Last are the controls' shares under each choice.
        var distribution = rules.Shocks.Distribution;
        var firstShock = model.PeriodColumn + 1;
        var firstError = firstShock + distribution.Count;
        var firstEvent = firstError + rules.Outcomes.Count;
        var firstShare = firstEvent + (moves && rules.HasContinuousEvents ? model.Declaration.Events.Count : 0);
        var controls = rules.Controls.Count;
        var people = Table.Blank(Block.Size, firstShare + rules.Payoffs.Count * controls);
        var shocks = distribution.Draw(distribution.Uncertain, k => Expr.Column(firstShock + k));
        var observed = rules.Outcomes.Select((_, outcome) => Observed(rules, outcome, firstError));
        Expr[] recorded = [.. rules.Recorded, .. observed, .. rules.Controls];
        Expr Realised(Expr formula, int choice) =>
            formula
                .Given(choice)
                .Replace(Op.Shock, shock => shocks[shock])
                .Replace(Op.Event, drawn => Expr.Column(firstEvent + drawn))
                .Replace(Op.Control, control => Expr.Column(firstShare + choice * controls + control));
        Expr[] formulas =
        [
            .. rules.Shocks.RandomParts.SelectMany(
                (random, choice) => recorded.Prepend(valuesIncludeShocks ? 0 : random).Select(formula => Realised(formula, choice))
            ),
            rules.TasteScale,
            rules.Discount,
            .. (moves ? rules.Branches : []).SelectMany(branch =>
                branch.Next.Append(branch.Probability).Select(formula => Realised(formula, branch.Choice))
            ),
            .. rules.Shocks.Nests.Select(nest => nest.Scale),
        ];
        firstNestOutput = formulas.Length - rules.Shocks.Nests.Count;
        nestDraws = [.. rules.Shocks.Nests.Select(_ => (new double[Block.Size], new double[Block.Size]))];
        ownTastes = new double[rules.Payoffs.Count];
        program = new(people, formulas, BlockMode.Plain);
        outputsPerChoice = 1 + recorded.Length;
        scaleOutput = rules.Payoffs.Count * outputsPerChoice;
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

    /// <summary>By lane.</summary>
    public ushort[] Choices { get; } = new ushort[Block.Size];

    /// <summary>The option at which the cumulative probability passes a uniform draw; never one with probability zero.</summary>
    public static int InverseCdf<T>(int options, double uniform, T context, Func<T, int, double> probabilityOf)
    {
        var picked = 0;
        for (var option = 0; option < options && uniform > 0; option++)
        {
            var probability = probabilityOf(context, option);
            if (probability > 0)
            {
                picked = option;
                uniform -= probability;
            }
        }

        return picked;
    }

    public void Load(double[] parameters) => program.Load(parameters);

    /// <summary>Every lane uses the same random numbers, whether or not anyone is in it.</summary>
    public void Draw(int count, RandomStream random)
    {
        foreach (var column in normals)
            random.Normals(column.AsSpan(0, count));
        foreach (var taste in tastes)
        {
            for (var i = 0; i < count; i++)
                taste[i] = -Math.Log(-Math.Log(random.NextDouble()));
        }

        foreach (var (angles, gumbels) in nestDraws)
        {
            for (var i = 0; i < count; i++)
            {
                angles[i] = Math.PI * random.NextDouble();
                gumbels[i] = -Math.Log(-Math.Log(random.NextDouble()));
            }
        }
    }

    public void Choose(int count)
    {
        program.Run(new(0, count));
        foreach (var lane in Persons.Occupied)
        {
            var best = (Value: double.NegativeInfinity, Taste: double.PositiveInfinity);
            var scale = program.Output(scaleOutput, lane);
            FindTastes(lane);
            for (var choice = 0; choice < tastes.Length; choice++)
            {
                var taste = ownTastes[choice];
                var value = Persons.Values[choice][lane] + program.Output(choice * outputsPerChoice, lane) + scale * taste;

                // The taste alone breaks an exact tie.
                var candidate = (value, taste);
                if (candidate.CompareTo(best) > 0)
                {
                    best = candidate;
                    Choices[lane] = (ushort)choice;
                }
            }

            if (!double.IsFinite(best.Value))
                throw new InputException(
                    model.Declaration.Choices.Location,
                    $"no choice has a finite value at {model.Describe(Persons.At(lane))}, where a simulated person arrives."
                );
        }
    }

    /// <summary>One of <see cref="Rules.Recorded"/> and then of the outcomes as observed and the controls, given her choice.</summary>
    public double Recorded(int index, int lane) => program.Output(Choices[lane] * outputsPerChoice + 1 + index, lane);

    public double Discount(int lane) => program.Output(scaleOutput + 1, lane);

    /// <summary>Writes her next state into a row of a table. False if her choice stops the problem.</summary>
    public bool Move(int lane, double uniform, Table people, int row)
    {
        var branches = rules.Payoffs[Choices[lane]].Branches;
        if (branches is [])
            return false;
        var taken = InverseCdf(branches.Length, uniform, (Sampler: this, branches, lane), static (at, option) =>
            at.Sampler.BranchOutput(at.branches[option], at.Sampler.model.PeriodColumn, at.lane)
        );
        var branch = branches[taken];
        for (var column = 0; column < model.PeriodColumn; column++)
        {
            var state = model.States[column];
            var next = BranchOutput(branch, column, lane);
            var matched = state.Match(next);
            people.Columns[column][row] = matched;
            if (double.IsNaN(matched))
                throw TransitionEvaluator.OutOfRange(model, rules.Branches[branch], Persons.At(lane), state, next);
        }

        people.Columns[^1][row] += model.IsFinite ? 1 : 0;
        return true;
    }

    /// <summary>An outcome with its measurement error, whose score is in a column; NaN where it is not recorded.</summary>
    private static Expr Observed(Rules rules, int index, int firstErrorColumn)
    {
        var outcome = rules.Outcomes[index];
        if (outcome.Per is not { } other)
            return Expr.If(outcome.When, outcome.Measured(Expr.Column(firstErrorColumn + index)), double.NaN);
        var product = outcome with { Value = outcome.Value * rules.Outcomes[other].Value };
        var measured = product.Measured(Expr.Column(firstErrorColumn + index));
        return Expr.If(outcome.When, measured / Observed(rules, other, firstErrorColumn), double.NaN);
    }

    /// <summary>Fills <see cref="ownTastes"/>.</summary>
    private void FindTastes(int lane)
    {
        for (var choice = 0; choice < tastes.Length; choice++)
            ownTastes[choice] = tastes[choice][lane];
        for (var nest = 0; nest < nestDraws.Length; nest++)
        {
            var scale = program.Output(firstNestOutput + nest, lane);
            var common = NestedLogit.CommonTaste(scale, nestDraws[nest].Angles[lane], nestDraws[nest].Gumbels[lane]);
            foreach (var choice in rules.Shocks.Nests[nest].Choices)
                ownTastes[choice] = scale * ownTastes[choice] + common;
        }
    }

    /// <summary>A state's next value along a branch or, in the period's column, the branch's probability.</summary>
    private double BranchOutput(int branch, int column, int lane) =>
        program.Output(scaleOutput + 2 + branch * (model.PeriodColumn + 1) + column, lane);
}
