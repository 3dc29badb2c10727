using Bayes.Forward;
using Bayes.Forward.Equilibrium;
using static System.FormattableString;

namespace Bayes.Policies;

/// <summary>A policy in a model with prices or totals, at any parameter points near a first. Shared between threads.</summary>
/// <remarks>
/// A steady state is recorded by age, and a transition by year. Either way the long run holds the average over everyone alive in the
/// steady state.
/// </remarks>
internal sealed class EquilibriumSimulation
{
    private const int MaxYears = 2000;

    private readonly ScenarioProblem problem;
    private readonly double[] first;
    private readonly CancellationToken cancellation;
    private readonly Lazy<TransitionPlan> plan;

    public EquilibriumSimulation(ScenarioProblem problem, PolicyOptions options, double[] first, CancellationToken cancellation)
    {
        var model = problem.Model;
        (this.problem, this.first, this.cancellation) = (problem, first, cancellation);
        Kind = options.Equilibrium ?? EquilibriumKind.LongRun;
        var defaultYears = model.IsFinite ? Math.Clamp(2 * model.LayerCount, 10, 100) : Scenario.DefaultPeriods;
        Years = Kind == EquilibriumKind.Transition ? options.Years ?? options.Periods ?? defaultYears : null;
        if (Years is < 1 or > MaxYears)
            throw new InputException(Invariant($"`Years` must be from 1 to {MaxYears:N0}."));
        Layout = new(problem, problem.Economy!.NewFlows([]).States, options.By, Years ?? model.LayerCount);
        Cohorts = new(model, problem.Scenario.Population.States, Layout.By, Years);
        plan = new(() =>
        {
            var old = new SteadyState(problem.Economy).Clear(model.WithDefaultArguments(first));
            var reached = new SteadyState(problem.ChangedEconomy!).Clear(old.Arguments);
            return new(reached.Economy, Endpoint.Of(old), Endpoint.Of(reached), Years!.Value, cancellation);
        });
    }

    public EquilibriumKind Kind { get; }

    /// <summary>Those shown; null for a steady state.</summary>
    public int? Years { get; }

    public MeasureLayout Layout { get; }

    public CohortLayout Cohorts { get; }

    /// <exception cref="InputException">An option does not suit the model.</exception>
    public static void Require(Model model, PolicyOptions options)
    {
        if (model.Markets is null && (options.Equilibrium is not null || options.Years is not null))
            throw new InputException(
                model.Source.Location,
                "`Equilibrium` and `Years` are for a model with [prices] or [totals], and this has neither."
            );
        if (options.Years is not null && options.Equilibrium != EquilibriumKind.Transition)
            throw new InputException("`Years` is for `Equilibrium = Transition`. A steady state is the same in every year.");
        if (model.Markets is not null && options.People is not null)
            throw new InputException("`People` cannot be used with prices or totals, which come from the whole distribution of people.");
    }

    public ScenarioTotals NewTotals() =>
        new(new(problem.Scenario, Layout), new(problem.Scenario, Layout), []) { Partial = new(problem.Scenario, Layout) };

    /// <summary>Gives the totals at a point, with workspace for one thread.</summary>
    public Func<double[], ScenarioTotals> NewWorker() => new Worker(this, problem).At;

    /// <summary>How long the transitions were, and whether that was enough at every point.</summary>
    public void AddRemarks(Remarks remarks, IEnumerable<ScenarioTotals> results)
    {
        if (Years is null || problem.ChangedEconomy is null)
            return;

        // The length was fitted to the first point, and others may need a little more.
        const double Allowance = 10;
        var isSettled = results.All(totals => totals.Policy.Unsettled <= Allowance) && results.First().Policy.Unsettled <= 1;
        remarks.Add(
            isSettled
                ? Invariant($"The transition is solved over {plan.Value.Years} years, by when it has reached the new steady state.")
                : Invariant(
                    $"The transition has not settled after {plan.Value.Years} years, when prices are taken to reach their long run. "
                ) + "It may cycle, be very slow, or lead to another steady state. Raise `Years`, and see whether the early years change.",
            matters: !isSettled
        );
    }

    private sealed class Worker(EquilibriumSimulation simulation, ScenarioProblem problem)
    {
        private readonly MeasureLayout layout = simulation.Layout;
        private readonly SteadyState old = new(problem.Economy!);
        private readonly SteadyState changed = new(problem.ChangedEconomy ?? problem.Economy!);
        private readonly EconomyRecorder before = new(problem.Economy!, simulation.Layout, simulation.Cohorts);
        private readonly EconomyRecorder after = new(problem.ChangedEconomy ?? problem.Economy!, simulation.Layout, simulation.Cohorts);
        private Transition? transition;

        public ScenarioTotals At(double[] point)
        {
            old.Clear(problem.Model.WithDefaultArguments(point));
            var totals = simulation.NewTotals();
            Record(old, before, totals.Baseline, isShown: true);
            if (problem.ChangedEconomy is null)
                return totals with { Policy = totals.Baseline, Partial = totals.Baseline };

            old.Values.CopyTo(changed.Values, 0);
            changed.Evaluate(old.Arguments);
            Record(changed, after, totals.Partial!, isShown: false);
            changed.Clear(old.Arguments);
            Record(changed, after, totals.Policy, isShown: simulation.Years is null);
            if (simulation.Years is { } years)
                RecordTransition(point, years, totals.Policy);
            return totals;
        }

        /// <summary>Records a steady state as the long run and, if it is shown, by age or in every year.</summary>
        private void Record(SteadyState state, EconomyRecorder recorder, MeasureTotals totals, bool isShown)
        {
            var periods = Enumerable.Range(0, isShown ? layout.Periods : 0).Append(layout.Periods);
            var isByAge = isShown && simulation.Years is null;
            recorder.AddPeople(
                state.Arguments,
                state.Values,
                state.Mass,
                totals,
                age => isByAge ? [age, layout.Periods] : [layout.Periods]
            );
            recorder.AddMarkets(state.Arguments, state.Totals, totals, layout.Periods);
            foreach (var period in periods.SkipLast(1))
            {
                if (isByAge)
                    recorder.AddMarkets(state.Arguments, TotalsAt(state, period), totals, period);
                else
                    totals.CopyPeriod(layout.Periods, period);
            }

            if (!isShown)
                return;
            if (isByAge)
                Keep(recorder.EntrantValues(state), totals);
            else
                KeepFromYearOne(recorder, _ => (state.Arguments, state.Values), totals);
        }

        /// <summary>The totals among those of one age.</summary>
        private double[] TotalsAt(SteadyState state, int age)
        {
            var totals = new double[state.Totals.Length];
            state.Step.AddTotals(problem.Model.FirstPeriod + age, state.Mass, totals);
            return Array.ConvertAll(totals, total => total * problem.Model.LayerCount);
        }

        private void RecordTransition(double[] point, int years, MeasureTotals totals)
        {
            var (plan, end) = (simulation.plan.Value, Endpoint.Of(changed));
            var solved = point == simulation.first ? plan.First : transition ??= new(changed.Economy, plan.Years, simulation.cancellation);
            if (solved != plan.First)
                plan.Solve(solved, Endpoint.Of(old), end);
            for (var year = 0; year < years; year++)
            {
                after.AddPeople(solved.Arguments[year], solved.Values[year + 1], solved.Masses[year], totals, _ => [year]);
                after.AddMarkets(solved.Arguments[year], solved.Totals[year], totals, year);
            }

            totals.Unsettled = plan.Unsettled(solved, end);
            KeepFromYearOne(after, year => (solved.Arguments[year], solved.Values[year]), totals);
        }

        private void KeepFromYearOne(
            EconomyRecorder recorder,
            Func<int, (double[] Arguments, double[] Values)> inYear,
            MeasureTotals totals
        )
        {
            var carried = Endpoint.Of(old).Carried;
            Keep(problem.Model.IsFinite ? recorder.CohortValues(carried, inYear) : recorder.Means(carried, inYear(0).Values), totals);
        }

        /// <summary>The headline value is that of all types in the only cohort, or in that of year 1.</summary>
        private void Keep(IEnumerable<double> values, MeasureTotals totals)
        {
            var cohorts = simulation.Cohorts;
            totals.CohortValues.AddRange(values);
            totals.LifetimeValue = totals.CohortValues[Math.Max(0, Array.IndexOf(cohorts.Cohorts, 1)) * cohorts.Types.Length];
        }
    }
}
