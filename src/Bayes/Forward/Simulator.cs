using Bayes.Formulas;
using Bayes.Mcmc;
using Bayes.Models;
using Bayes.Numerics;
using Bayes.Solving;

namespace Bayes.Forward;

/// <summary>Leads people through a scenario whose Emax is fitted, a period at a time, wherever their luck takes them.</summary>
internal sealed class Simulator(FittedScenario scenario) : ValueFunctionPath(scenario, scenario.Baseline.Size)
{
    private readonly Arm baseline = new(scenario.Baseline);
    private readonly Arm? reformed = scenario.Changed is { } problem ? new(problem) : null;

    /// <summary>Sees a block of people once they have chosen, and may change their choices before they move.</summary>
    public delegate void Visitor(int period, int firstPerson, ChoiceSampler sampler);

    public IAdviser AdviserIn(int period, bool policy) => ArmIn(period, policy).Adviser;

    /// <summary>
    /// Everyone uses the same count of random numbers in every period, so that with one seed a person meets the same luck
    /// with a policy as without it.
    /// </summary>
    /// <param name="people">Each one's first state, whose period says when she enters. They are moved in place.</param>
    /// <param name="periods">How many periods to go through, from the model's first.</param>
    /// <param name="policy">Which arm.</param>
    /// <param name="random">Their luck.</param>
    /// <param name="visit">Told of each block in each period.</param>
    public void Lead(Table people, int periods, bool policy, RandomStream random, Visitor visit)
    {
        var model = scenario.Model;
        var stopped = new bool[people.Rows];
        var uniform = new double[Block.Size];
        for (var period = model.FirstPeriod; period < model.FirstPeriod + periods; period++)
        {
            var arm = ArmIn(period, policy);
            var now = model.IsFinite ? period : 0;
            var sampler = arm.Chooser;
            var persons = arm.Chooser.Persons;
            arm.Adviser.Face(Future(period, policy));
            foreach (var block in new Blocks(0, people.Rows))
            {
                persons.Occupied =
                [
                    .. Enumerable
                        .Range(0, block.Count)
                        .Where(place => !stopped[block.Start + place] && people.Columns[^1][block.Start + place] == now),
                ];
                foreach (var (column, values) in persons.States.Zip(people.Columns))
                    block.Of(values).CopyTo(column);
                sampler.Draw(block.Count, random);
                for (var place = 0; place < block.Count; place++)
                    uniform[place] = random.NextDouble();
                if (persons.Occupied is [])
                    continue;
                arm.Adviser.Advise(persons);
                sampler.Choose(block.Count);
                visit(period, block.Start, sampler);
                foreach (var place in period == model.LastPeriod ? [] : persons.Occupied)
                    stopped[block.Start + place] = !sampler.Move(place, uniform[place], people, block.Start + place);
            }
        }
    }

    protected override void Load(double[] parameters)
    {
        baseline.Load(parameters);
        reformed?.Load(parameters);
    }

    protected override void SolveForEver(bool changed, double[] parameters, double[] emax)
    {
        var solver = (changed ? reformed! : baseline).Adviser.Solver;
        Array.Clear(emax);
        if (!solver.Solve(parameters, emax, BellmanSolver.SamplingTolerance))
            throw solver.Problem.Explain(parameters);
    }

    protected override void StepBack(int period, double[] parameters)
    {
        var adviser = AdviserIn(period, policy: true);
        if (!adviser.Step(scenario.Model.LayerOf(period), Future(period, policy: true), Emax(period, policy: true)))
            throw adviser.Solver.Problem.Explain(parameters);
    }

    private Arm ArmIn(int period, bool policy) => policy && scenario.InForce(period) ? reformed! : baseline;

    private sealed class Arm
    {
        public Arm(IFittedProblem problem)
        {
            Adviser = problem.NewAdviser();
            Chooser = new(
                problem.Model,
                BranchExpansion.WithoutChains(problem.Model, problem.DeclaredRules),
                moves: true,
                Adviser.CountsShocks
            );
        }

        public IAdviser Adviser { get; }

        public ChoiceSampler Chooser { get; }

        public void Load(double[] parameters)
        {
            Chooser.Load(parameters);
            if (!Adviser.Load(parameters))
                throw Adviser.Solver.Problem.Explain(parameters);
        }
    }
}
