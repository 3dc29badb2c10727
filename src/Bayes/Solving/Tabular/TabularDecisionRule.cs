using Bayes.Formulas;
using Bayes.Numerics;
using Bayes.States;

namespace Bayes.Solving.Tabular;

/// <summary>The decision rule of an exact solution. Its value function is Emax itself, by slot, with the terminal value last.</summary>
internal sealed class TabularDecisionRule : IListedDecisionRule
{
    private readonly TabularProblem problem;
    private readonly StateSpace space;
    private readonly TabularBellman bellman;
    private readonly BellmanSolver solver;
    private readonly BlockProgram branchProbabilities;
    private readonly RecordedMeans means;
    private readonly double tolerance;

    /// <summary>Starts every solve, so that none depends on the one before.</summary>
    private readonly double[] warmStart;

    /// <summary>Expected Emax, by slot, for the period being decided.</summary>
    private readonly double[] expected;

    private double[] parameters = [];

    /// <summary>By slot: the mass that the branches lead to, before the chains move.</summary>
    private double[]? arrivals;

    /// <summary>By choice and slot.</summary>
    private double[][]? choiceValues;

    private ChoiceSampler? sampler;

    /// <summary>In an infinite horizon, periods that look forward to one value function share one evaluation.</summary>
    private (double[] Next, Detail Detail)? evaluated;

    public TabularDecisionRule(TabularProblem problem, double[]? typical, IReadOnlyList<Expr>? recorded = null)
    {
        this.problem = problem;
        space = problem.Space;
        bellman = new(problem, absolute: true);
        solver = new(bellman);
        means = new(space.States, problem.Rules, recorded);
        branchProbabilities = new(space.States, [.. problem.Rules.Branches.Select(branch => branch.Probability)], BlockMode.Stored);
        tolerance = typical is null ? BellmanSolver.TightTolerance : BellmanSolver.TightTolerance * 100;
        expected = new double[problem.Size];

        // Backward induction needs no start.
        warmStart = new double[problem.Model.IsFinite ? 0 : problem.Size];
        if (typical is not null && !problem.Model.IsFinite)
            solver.Solve(problem.Model.WithDefaultArguments(typical), warmStart, BellmanSolver.SamplingTolerance);
    }

    /// <summary>How much an evaluation of a period works out.</summary>
    private enum Detail
    {
        Emax,
        Probabilities,
        ChoiceValues,
    }

    public ChoiceSampler Sampler
    {
        get
        {
            if (sampler is not null)
                return sampler;
            sampler = new(problem.Model, problem.Rules);
            sampler.Load(parameters);
            return sampler;
        }
    }

    /// <summary>One picks the branch, and one moves each chain.</summary>
    public int UniformsPerMove => 1 + space.Layout.Exogenous.Length;

    /// <summary>Whether the model makes sense at some parameters. They must be loaded before anything else is asked.</summary>
    public bool Allows(double[] parameters) => bellman.Load(parameters);

    public void Load(double[] parameters)
    {
        this.parameters = parameters;
        evaluated = null;
        if (!bellman.Load(parameters))
            throw problem.Explain(parameters);
        means.Load(parameters);
        sampler?.Load(parameters);
        branchProbabilities.Load(parameters);
        foreach (var block in new Blocks(0, branchProbabilities.HasRowWork ? space.States.Rows : 0))
            branchProbabilities.Run(block);
    }

    public void Solve(double[] values)
    {
        warmStart.CopyTo(expected, 0);
        SolveFromExpected(values);
    }

    /// <summary>As <see cref="Solve"/>, starting from the value function that is there.</summary>
    public void Improve(double[] values)
    {
        if (!problem.Model.IsFinite)
            Expect(problem.Model.FirstPeriod, values);
        SolveFromExpected(values);
    }

    public void StepBack(int period, double[] next, double[] values)
    {
        if (period == problem.Model.LastPeriod)
            space.End.Of(bellman.Emax).CopyTo(space.End.Of(next));
        Evaluate(period, next, Detail.Emax);
        var layer = space.LayerOf(period);
        layer.Of(bellman.Emax).CopyTo(layer.Of(values));
    }

    public double[] Emax(Table states, double[] values, double[] next) => Array.ConvertAll(space.Find(states), slot => values[slot]);

    public Decisions Decide(Table states, double[] values)
    {
        foreach (var period in states.Columns[^1].Distinct())
            EvaluateProbabilities((int)period, values);
        var slots = space.Find(states);
        double[] Select(double[] bySlot) => Array.ConvertAll(slots, slot => bySlot[slot]);
        return new(Select(bellman.Emax), Array.ConvertAll(bellman.Probabilities, Select), []);
    }

    public ChoiceProblems ChoicesAt(int[] rows, double[] values)
    {
        evaluated = null;
        var table = problem.Table.Select(rows);
        foreach (var period in table.States.Columns[^1].Distinct())
            Expect((int)period, values);
        return new(table, problem.Rules, expected);
    }

    public void LookAhead(int period, double[] next) => Evaluate(period, next, Detail.ChoiceValues);

    public void Evaluate()
    {
        var persons = Sampler.Persons;
        for (var choice = 0; choice < choiceValues!.Length; choice++)
        {
            foreach (var lane in persons.Occupied)
                persons.Values[choice][lane] = choiceValues[choice][persons.Slots[lane]];
        }
    }

    public bool Move(int lane, ReadOnlySpan<double> uniforms, Table people, int row)
    {
        var branches = problem.Rules.Payoffs[sampler!.Choices[lane]].Branches;
        if (branches.Length == 0)
            return false;
        var slot = sampler.Persons.Slots[lane];
        var taken = ChoiceSampler.InverseCdf(branches.Length, uniforms[0], (branchProbabilities, branches, slot), static (at, option) =>
            at.branchProbabilities.Output(at.branches[option], at.slot)
        );
        var successor = problem.Table.Successors[branches[taken]][slot];
        if (bellman.Events is { } events)
            successor = events.Draw(problem.Model.LayerOf(space.States.Columns[problem.Model.PeriodColumn][slot]), successor, uniforms[0]);
        var next = MoveChains(slot, successor, uniforms[1..]);
        sampler.Persons.Slots[lane] = next;
        for (var column = 0; column < people.Columns.Length; column++)
            people.Columns[column][row] = space.States.Columns[column][next];
        return true;
    }

    public void EvaluateProbabilities(int period, double[] next) => Evaluate(period, next, Detail.Probabilities);

    /// <summary>Works out the probabilities in so many first layers, from a solver's expected Emax.</summary>
    public void DecideAll(double[] solution, int layers)
    {
        evaluated = null;
        solution.CopyTo(expected, 0);
        foreach (var layer in space.Layers.AsSpan(0, layers))
            bellman.Decide(layer, expected, bellman.Emax);
    }

    public void Split(Block block, double[] mass, bool withMeans)
    {
        // The means read the choice values, which the split then overwrites.
        if (withMeans)
            means.Evaluate(bellman.Choices, expected, block);
        bellman.SplitByChoice(block, mass);
    }

    public ReadOnlySpan<double> Mass(int choice, Block block) => bellman.Choices.Of(choice, block);

    public ReadOnlySpan<double> Mean(int recorded, int choice, Block block) => means.Of(recorded, choice, block);

    public void Advance(int period, double[] mass, double[] next, bool discounted)
    {
        var destination = space.LayerOf(period + 1);
        var branches = problem.Rules.Branches;
        arrivals ??= new double[problem.Size];
        destination.Of(arrivals).Clear();
        bellman.Events?.Clear(problem.Model.LayerOf(period), arrivals);
        foreach (var block in space.LayerOf(period).Blocks)
        {
            bellman.SplitByChoice(block, mass);
            for (var branch = 0; branch < branches.Count; branch++)
            {
                var weights = discounted ? bellman.Choices.Weight(branch, block) : branchProbabilities.Output(branch, block);
                problem.Table.Scatter(branch, block, weights, Mass(branches[branch].Choice, block), arrivals);
            }
        }

        bellman.Events?.Advance(problem.Model.LayerOf(period), arrivals);
        bellman.Chains.Advance(destination.Of(arrivals), destination.Of(next));
    }

    private void SolveFromExpected(double[] values)
    {
        evaluated = null;
        if (!solver.Solve(parameters, expected, tolerance))
            throw problem.Explain(parameters);
        if (!problem.Model.IsFinite)
            bellman.Evaluate(space.Layers[0], expected, withProbabilities: false);
        bellman.Emax.CopyTo(values, 0);
    }

    private void Evaluate(int period, double[] next, Detail detail)
    {
        if (!problem.Model.IsFinite && evaluated == (next, detail))
            return;
        Expect(period, next);
        if (detail == Detail.ChoiceValues)
            StoreChoiceValues(space.LayerOf(period));
        else if (detail == Detail.Probabilities)
            bellman.Decide(space.LayerOf(period), expected, bellman.Emax);
        else
            bellman.Evaluate(space.LayerOf(period), expected, withProbabilities: false);
        evaluated = (next, detail);
    }

    /// <summary>Fills the part of <see cref="expected"/> that a period's choices read.</summary>
    private void Expect(int period, double[] next)
    {
        var destination = space.LayerOf(period + 1);
        bellman.Chains.Expect(destination.Of(next), destination.Of(expected));
        bellman.Events?.Expect(problem.Model.LayerOf(period), expected);
    }

    private void StoreChoiceValues(Layer layer)
    {
        choiceValues ??= Table.Blank(space.States.Rows, problem.Rules.Payoffs.Count).Columns;
        foreach (var block in layer.Blocks)
        {
            bellman.Choices.Compute(expected, block);
            for (var choice = 0; choice < choiceValues.Length; choice++)
                bellman.Choices.Of(choice, block).CopyTo(block.Of(choiceValues[choice]));
        }
    }

    /// <summary>The slot that she ends in, from the one that her branch leads to while the chains stand still.</summary>
    private int MoveChains(int slot, int successor, ReadOnlySpan<double> uniforms)
    {
        var layout = space.Layout;
        for (var chain = 0; chain < layout.Exogenous.Length; chain++)
        {
            var from = layout.Level(chain, slot % layout.Width);
            var to = ChoiceSampler.InverseCdf(
                layout.Exogenous[chain].Grid!.Count,
                uniforms[chain],
                (bellman.Chains, chain, from),
                static (at, option) => at.Chains[at.chain, at.from, option]
            );
            successor += (to - from) * layout.Strides[chain];
        }

        return successor;
    }
}
