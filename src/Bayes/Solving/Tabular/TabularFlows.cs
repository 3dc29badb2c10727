using Bayes.Formulas;
using Bayes.Numerics;
using Bayes.States;

namespace Bayes.Solving.Tabular;

/// <summary>A population on listed states, whose distribution is exact.</summary>
internal sealed class TabularFlows(TabularProblem problem, Population population, IReadOnlyList<Expr> recorded) : IPopulationFlows
{
    private readonly TabularDecisionRule rule = new(problem, typical: null, recorded);
    private readonly int[] startSlots = problem.Space.Find(population.States);

    public Table States => problem.Space.States;

    public int Size => problem.Space.Size;

    public double Noise => 1e-9;

    public Layer LayerOf(int period) => problem.Space.LayerOf(period);

    public bool Allows(double[] arguments) => rule.Allows(arguments);

    public void Load(double[] arguments) => rule.Load(arguments);

    public void Solve(double[] values) => rule.Improve(values);

    public void StepBack(double[] next, double[] values)
    {
        for (var layer = 0; layer < problem.Model.LayerCount; layer++)
            rule.StepBack(problem.Model.FirstPeriod + layer, next, values);
    }

    public double[] Emax(double[] values) => values;

    public void Decide(int period, double[] next) => rule.EvaluateProbabilities(period, next);

    public void DecideAll(double[] solution, int layers) => rule.DecideAll(solution, layers);

    public void Enter(double[] shares, double[] entrants)
    {
        Array.Clear(entrants);
        for (var start = 0; start < shares.Length; start++)
            entrants[startSlots[start]] += shares[start];
    }

    public void Split(Block block, double[] mass, bool withMeans) => rule.Split(block, mass, withMeans);

    public ReadOnlySpan<double> Mass(int choice, Block block) => rule.Mass(choice, block);

    public ReadOnlySpan<double> Mean(int recorded, int choice, Block block) => rule.Mean(recorded, choice, block);

    public void Advance(int period, double[] mass, double[] next, bool discounted) => rule.Advance(period, mass, next, discounted);

    public IFlowAdjoint NewAdjoint(SumLayout totals) => new TabularFlowAdjoint(problem, recorded, totals, startSlots);
}
