using Bayes.Forward.Equilibrium;
using Bayes.Input;
using Bayes.Mcmc;
using Bayes.Models;
using Bayes.Solving;

namespace Bayes.Forward;

/// <summary>Measures an approximate solution: by its own residuals, and on people simulated from it.</summary>
internal sealed class ApproximationCheck
{
    private const int PeopleForIntervals = 1000;
    private const int PeopleForDecisions = 100;

    private readonly ValueFunctionPath path;
    private readonly double[] parameters;
    private readonly CancellationToken cancellation;

    /// <exception cref="InputException">The model breaks down at these parameters.</exception>
    public ApproximationCheck(ScenarioProblem problem, double[] parameters, CancellationToken cancellation)
        : this(new ValueFunctionPath(problem), parameters, cancellation) { }

    /// <summary>On a path that is solved again only if it holds other values.</summary>
    public ApproximationCheck(ValueFunctionPath path, double[] parameters, CancellationToken cancellation)
    {
        this.path = path;
        this.cancellation = cancellation;
        path.Solve(parameters);
        this.parameters = path.ArgumentsIn(policy: false);
    }

    /// <summary>The baseline's solution.</summary>
    public double[] Solution => path.ValuesIn(Model.FirstPeriod, policy: false);

    private Model Model => path.Problem.Model;

    /// <summary>What the approximation is, and its errors at some values; nothing for an exact solution without markets.</summary>
    /// <remarks>Some may be warnings, which <see cref="Remarks"/> tells from the rest.</remarks>
    /// <exception cref="InputException">As in <see cref="RequireUsable"/>.</exception>
    public static List<string> Statements(ScenarioProblem problem, double[] parameters, CancellationToken cancellation) =>
        problem.Baseline.IsApproximate || problem.Economy is not null
            ? new ApproximationCheck(problem, parameters, cancellation).Statements()
            : [];

    /// <summary>Refuses a solution on splines that is too poor to use at some values.</summary>
    /// <exception cref="InputException">Its Euler errors are huge, or the search for its controls does not converge.</exception>
    public static void RequireUsable(ScenarioProblem problem, double[] parameters, CancellationToken cancellation)
    {
        if (problem.Model.Rules.NeedsSplines)
            _ = new ApproximationCheck(problem, parameters, cancellation).OfSolution();
    }

    /// <summary>Some people's decisions without the policy; null if the problem has no test of them.</summary>
    public IDecisionCheck? Decisions()
    {
        if (path.Problem.Baseline.NewDecisionCheck() is not { } check)
            return null;
        Simulate(PeopleForDecisions, policy: false, (_, _, sampler) =>
            Array.ForEach(sampler.Persons.Occupied, lane => check.Add(sampler, lane))
        );
        return check;
    }

    public List<string> Statements() =>
        [
            .. path.Problem.Baseline.IsApproximate ? OfSolution() : [],
            .. path.SteadyState is { } old ? new EquilibriumCheck(old, cancellation).Statements(underPolicy: false) : [],
            .. path.ChangedSteadyState is { } changed ? new EquilibriumCheck(changed, cancellation).Statements(underPolicy: true) : [],
        ];

    private List<string> OfSolution()
    {
        List<string> notes = [.. path.Problem.Baseline.Accuracy(parameters, Solution)];
        IDecisionCheck? decisions = null;
        List<string> intervalNotes = [];
        try
        {
            decisions = Decisions();
            intervalNotes.AddRange(IntervalNotes());
        }
        catch (InputException error)
        {
            intervalNotes.Add(
                $"Do not trust this solution: people cannot be simulated from it. Raise `Points`, or mend the model. {error.Message}"
            );
        }

        // Decisions that are far from optimal are refused, so their statements stay outside the handler.
        return [.. notes, .. decisions?.Statements(parameters, Solution) ?? [], .. intervalNotes];
    }

    /// <summary>How often people leave the intervals over which Emax is approximated, in whichever arm that is more often.</summary>
    private IEnumerable<string> IntervalNotes()
    {
        var continuous = Model.States.Where(state => state.IsContinuous).ToArray();
        if (continuous is [])
            yield break;
        var shares = SharesOutside(continuous, policy: false);
        if (path.Problem.Changed is not null)
            shares = [.. shares.Zip(SharesOutside(continuous, policy: true), Math.Max)];

        if (shares.Sum() == 0)
            yield return "No simulated path leaves the intervals of the continuous states.";
        foreach (var (state, share) in continuous.Zip(shares).Where(pair => pair.Second > 0))
            yield return $"State '{state.Name}' is outside its 'between' in {Wording.TwoDigits(100 * share)}% of simulated periods, "
                + $"where Emax is {path.Problem.Baseline.Extrapolation}.{(share > 0.01 ? " Widen it." : "")}";
    }

    private double[] SharesOutside(StateVariable[] continuous, bool policy)
    {
        var outside = new int[continuous.Length];
        var rows = 0.0;
        Simulate(PeopleForIntervals, policy, (period, _, sampler) =>
        {
            var lanes = sampler.Persons.Occupied;
            rows += lanes.Length;
            foreach (var (i, state) in continuous.Index())
            {
                var (low, high) = state.Interval!.In(period);
                var values = sampler.Persons.States[state.Index];
                outside[i] += lanes.Count(lane => Math.Abs(values[lane] - (low + high) / 2) > (high - low) * (0.5 + 1e-9));
            }
        });
        return Array.ConvertAll(outside, count => count / rows);
    }

    private void Simulate(int count, bool policy, Simulator.Visitor visit)
    {
        var scenario = path.Problem.Scenario;
        var starts = new int[count];
        var random = new RandomStream(0);
        scenario.Population.Draw(parameters, starts, random);
        var people = scenario.Population.InitialStates(starts, parameters, random);
        new Simulator(path, cancellation).Run(people, Model.IsFinite ? Model.LayerCount : scenario.Periods, policy, random, visit);
    }
}
