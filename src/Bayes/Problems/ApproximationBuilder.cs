using Bayes.Data;
using Bayes.Formulas;
using Bayes.Forward;
using Bayes.Mcmc;
using Bayes.Models;
using Bayes.Numerics;
using Bayes.Solving.Interpolation;
using Bayes.States;

namespace Bayes.Problems;

/// <summary>
/// Finds where people can plausibly be, so that Emax is solved there. A rough design is solved first, and scouts live by
/// its solution. Some of them stray, so that the design also serves other parameters and policies.
/// </summary>
internal static class ApproximationBuilder
{
    private const int Scouts = 3000;
    private const int EndlessPeriods = 50;

    /// <param name="scenario">The population and any policy.</param>
    /// <param name="data">The histories of a panel whose likelihood is wanted, or null.</param>
    /// <param name="anchor">The parameters that the pilot paths are simulated at.</param>
    /// <param name="cancellation">Stops the work.</param>
    public static ScenarioProblem Interpolate(Scenario scenario, Histories? data, double[] anchor, CancellationToken cancellation)
    {
        var model = scenario.Model;
        var random = new RandomStream(0);
        var points = InterpolatedProblem.PointCountOf(model);
        var changed = scenario.PolicyWhileInForce;

        // A likelihood feels each state's error, where an average over people lets them cancel.
        points = data is null && model.SolverOptions.Points is null && points > 1000 ? points / 2 : points;
        List<Rules> regimes =
        [
            .. new[] { model.Rules, changed }.OfType<Rules>().Select(rules => InterpolatedProblem.ExpandBranches(model, rules)),
        ];
        var observed = data?.Frequencies ?? [];
        var starts = Starts(scenario, anchor, random);
        double[][]? hessian = null;
        ScenarioProblem On(WeightedStates visits, Func<int, int> budget)
        {
            var baseline = new InterpolatedProblem(model, model.Rules, new(model, regimes, visits, budget, hessian, cancellation));
            return new(scenario, baseline, changed is null ? null : baseline.Under(changed));
        }
        if (InterpolatedProblem.IsOnRandomGrid(model))
        {
            // The grid approximates itself: the states to solve are just those that moves lead to.
            var reached = new WeightedStates(model);
            starts.ForEach(start => reached.Add(start, 1));
            reached.AddSuccessors(new(model, regimes[0]), observed);
            return On(reached, _ => Math.Max(1000, 2 * points));
        }

        WeightedStates Known()
        {
            var visits = new WeightedStates(model);
            foreach (var (state, weight) in starts.Select(start => (start, 1.0)).Concat(observed))
                visits.Add(state, weight);
            visits.AddSuccessors(new(model, regimes[0]), observed.Select(visit => (visit.State, 3 * visit.Weight)));
            Cover(model, visits, starts, points);
            return visits;
        }

        var pilot = On(Known(), _ => Math.Min(points, Math.Max(100, points / 4)));
        var path = new ValueFunctionPath(pilot);
        var seen = Known();
        try
        {
            path.Solve(anchor);
            hessian = ((InterpolatedProblem)pilot.Baseline).Design.Curvatures(path.ValuesIn(model.FirstPeriod, policy: false));
            var scouts = starts
                .Concat(
                    observed.OrderBy(visit => -Math.Log(random.NextDouble()) / visit.Weight).Take(Scouts / 2).Select(visit => visit.State)
                )
                .Where((_, scout) => model.IsFinite || scout % 10 == 0)
                .ToList();
            foreach (var policy in changed is null ? [false] : new[] { false, true })
                Scout(new(path, cancellation), model, scouts, policy, seen, random);
        }
        catch (InputException)
        {
            // The anchor need not be a point that the user asks about. Any fault that matters recurs when that point is solved.
        }

        // A period after the data matters to their likelihood only as much as people then discount it.
        var lastSeen = observed is [] ? model.LayerCount : observed.Max(visit => model.LayerOf(visit.State[^1])) + 1;
        var fall = double.MinNumber(double.MaxNumber(model.Rules.Discount.At(anchor, starts[0]), 0.7), 1);
        return On(seen, layer =>
            Math.Clamp(
                (int)(points * Math.Pow(fall, Math.Max(0, layer - lastSeen))),
                Math.Min(points, Math.Max(20 * model.States.Count, points / 12)),
                points
            )
        );
    }

    /// <summary>Every state of the population, however rare, and then a sample of it.</summary>
    private static List<double[]> Starts(Scenario scenario, double[] anchor, RandomStream random)
    {
        var population = scenario.Population;
        var drawn = new int[Scouts];
        population.Draw(anchor, drawn, random);
        var people = population.People([.. Enumerable.Range(0, population.States.Rows), .. drawn], anchor, random);
        return [.. Enumerable.Range(0, people.Rows).Select(people.Row)];
    }

    /// <summary>In an infinite horizon people may in time be anywhere between a continuous state's ends.</summary>
    private static void Cover(Model model, WeightedStates visits, List<double[]> starts, int points)
    {
        var moving = model.States.Where(state => state.IsContinuous && !state.IsPermanent && !model.IsFinite).ToList();
        var units = Quadrature.SobolPoints(moving.Count, 4 * points);
        for (var point = 0; point < 4 * points && moving is not []; point++)
        {
            var state = (double[])starts[point % starts.Count].Clone();
            foreach (var (variable, unit) in moving.Zip(units))
                state[variable.Index] = variable.Interval!.Low.Value + (variable.Interval.High - variable.Interval.Low).Value * unit[point];
            visits.Add(state, 0.01 * Scouts * EndlessPeriods / (4 * points));
        }
    }

    /// <summary>A quarter of the scouts each have a favourite choice, which they make more or less often whatever it is worth.</summary>
    private static void Scout(
        Simulator simulator,
        Model model,
        List<double[]> scouts,
        bool policy,
        WeightedStates visits,
        RandomStream random
    )
    {
        var payoffs = model.Rules.Payoffs;
        var whims = scouts.ConvertAll(_ =>
            (Strays: random.NextDouble() < 0.25 ? random.NextDouble() : 0, Favourite: random.Next(payoffs.Count))
        );
        simulator.Run(
            Table.Of(scouts, model.PeriodColumn + 1),
            model.IsFinite ? model.LayerCount : EndlessPeriods,
            policy,
            random,
            (period, first, sampler) =>
            {
                foreach (var place in sampler.Persons.Occupied)
                {
                    var (strays, favourite) = whims[first + place];
                    var state = sampler.Persons.At(place);
                    foreach (var variable in model.States.Where(variable => variable.IsContinuous))
                        state[variable.Index] = variable.Interval!.In(period) is var (low, high)
                            ? Math.Clamp(state[variable.Index], low, high)
                            : 0;
                    visits.Add(state, strays > 0 ? 0.2 : 1);
                    if (
                        random.NextDouble() < strays
                        && double.IsFinite(sampler.Persons.Values[favourite][place])
                        && payoffs[favourite].Branches is not []
                    )
                        sampler.Choices[place] = (ushort)favourite;
                }
            }
        );
    }
}
