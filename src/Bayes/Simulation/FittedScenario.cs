using Bayes.Mcmc;
using Bayes.Solving;

namespace Bayes.Simulation;

/// <summary>A scenario whose states are not listed, so that its people must be followed one by one.</summary>
internal sealed record FittedScenario : Scenario
{
    public FittedScenario(Scenario basis, IFittedProblem baseline, IFittedProblem? changed)
        : base(basis) => (Baseline, Changed) = (baseline, changed);

    public IFittedProblem Baseline { get; }

    /// <summary>The problem while the policy is in force. Its solutions are laid out as the baseline's are.</summary>
    public IFittedProblem? Changed { get; }

    public override IEnumerable<string> Remarks(double[] typical)
    {
        var guide = new Guide(this);
        guide.Solve(typical);
        return [.. base.Remarks(typical), Baseline.Accuracy(typical, guide.Emax(Model.FirstPeriod, policy: false)), .. Strays(guide, typical)];
    }

    /// <summary>How often people leave the intervals over which Emax is approximated, under the policy if there is one.</summary>
    private IEnumerable<string> Strays(Guide guide, double[] typical)
    {
        var (continuous, starts, random, rows) = (Model.States.Where(state => state.IsContinuous).ToList(), new int[1000], new RandomStream(0), 0);
        if (continuous is [])
            return [];
        var outside = new int[continuous.Count];
        Population.Draw(typical, starts, random);
        guide.Lead(Population.People(starts, typical, random), Periods, policy: true, random, (period, _, chooser) =>
        {
            rows += chooser.Audience.Places.Length;
            foreach (var (k, state) in continuous.Index())
            {
                var (low, high) = state.Extent!.In(period);
                outside[k] += chooser.Audience.Places.Count(place => chooser.Audience.States[state.Index][place] is var value && (value < low || value > high));
            }
        });
        return continuous.Zip(outside, (state, count) =>
            count == 0
                ? $"No simulated path leaves the interval of state '{state.Name}'."
                : FormattableString.Invariant($"State '{state.Name}' is outside its 'between' in {100.0 * count / rows:G2}% of simulated periods, where Emax is extrapolated.{(count > rows / 100 ? " Widen it." : "")}")
        );
    }
}
