using Bayes.Input;
using Bayes.Mcmc;
using Bayes.Solving;
using Bayes.Solving.Splines;

namespace Bayes.Forward;

/// <summary>A scenario whose states are not listed, so that its people must be followed one by one.</summary>
internal sealed record FittedScenario : Scenario
{
    private const int PeopleChecked = 1000;
    private const int PeopleForEuler = 100;

    public FittedScenario(Scenario basis, IFittedProblem baseline, IFittedProblem? changed)
        : base(basis)
    {
        Baseline = baseline;
        Changed = changed;
    }

    public IFittedProblem Baseline { get; }

    /// <summary>The problem while the policy is in force. Its solutions are laid out as the baseline's are.</summary>
    public IFittedProblem? Changed { get; }

    public override IEnumerable<string> Remarks(double[] typical) => [.. base.Remarks(typical), .. Accuracy(typical)];

    /// <summary>What the approximation is, and its errors at some values.</summary>
    public IEnumerable<string> Accuracy(double[] parameters)
    {
        var simulator = new Simulator(this);
        simulator.Solve(parameters);
        var solution = simulator.Emax(Model.FirstPeriod, policy: false);
        List<string> notes = [Baseline.Accuracy(parameters, solution)];
        try
        {
            notes.AddRange(Euler(simulator, parameters)?.Statements(parameters, solution) ?? []);
            notes.AddRange(Strays(simulator, parameters));
        }
        catch (InputException problem)
        {
            notes.Add(
                $"Do not trust this solution: people cannot be simulated from it. Raise `Points`, or mend the model. {problem.Message}"
            );
        }

        return notes;
    }

    /// <summary>Some people's decisions without the policy; null if the model has no controls.</summary>
    public EulerErrors? Euler(Simulator simulator, double[] parameters)
    {
        if (Baseline is not SplineProblem problem || Model.ControlNames.Count == 0)
            return null;
        var errors = new EulerErrors(problem);
        Lead(simulator, parameters, PeopleForEuler, policy: false, (_, _, sampler) =>
            Array.ForEach(sampler.Persons.Occupied, place => errors.Add(sampler, place))
        );
        return errors;
    }

    private void Lead(Simulator simulator, double[] parameters, int people, bool policy, Simulator.Visitor visit)
    {
        var starts = new int[people];
        var random = new RandomStream(0);
        Population.Draw(parameters, starts, random);
        simulator.Lead(Population.People(starts, parameters, random), Model.IsFinite ? Model.LayerCount : Periods, policy, random, visit);
    }

    /// <summary>How often people leave the intervals over which Emax is approximated, in whichever arm that is more often.</summary>
    private IEnumerable<string> Strays(Simulator simulator, double[] parameters)
    {
        var continuous = Model.States.Where(state => state.IsContinuous).ToList();
        var shares = new double[Model.States.Count];
        foreach (
            var policy in continuous is [] ? []
            : Changed is null ? [false]
            : new[] { false, true }
        )
        {
            var outside = new int[shares.Length];
            var rows = 0.0;
            Lead(simulator, parameters, PeopleChecked, policy, (period, _, sampler) =>
            {
                rows += sampler.Persons.Occupied.Length;
                foreach (var state in continuous)
                {
                    var (low, high) = state.Interval!.In(period);
                    var values = sampler.Persons.States[state.Index];
                    outside[state.Index] += sampler.Persons.Occupied.Count(place =>
                        Math.Abs(values[place] - (low + high) / 2) > (high - low) * (0.5 + 1e-9)
                    );
                }
            });
            shares = [.. shares.Zip(outside, (share, count) => Math.Max(share, count / rows))];
        }

        if (continuous is not [] && shares.Sum() == 0)
            yield return "No simulated path leaves the intervals of the continuous states.";
        foreach (var (state, share) in Model.States.Zip(shares).Where(one => one.Second > 0))
            yield return $"State '{state.Name}' is outside its 'between' in {Wording.TwoDigits(100 * share)}% of simulated periods, where Emax is {(Baseline is SplineProblem ? "extrapolated" : "held at the end")}.{(share > 0.01 ? " Widen it." : "")}";
    }
}
