using Bayes.Formulas;
using Bayes.Models;
using Bayes.Numerics;

namespace Bayes.Solving.Interpolation;

/// <summary>Emax at any state, from a solution. Where states repeat, as discrete ones do, each is worked out once.</summary>
internal sealed class InterpolatedEmax(InterpolationDesign design, bool repeats = true)
{
    private readonly Dictionary<int, double[]> coefficients = [];
    private readonly List<double> found = [];
    private readonly double[] terms = new double[design.MaxTerms];
    private RowIndex states = new(1);
    private double[] solution = [];

    /// <summary>Must follow any change in the solution.</summary>
    public void Face(double[] values)
    {
        solution = values;
        states = new(design.Points.Columns.Length);
        coefficients.Clear();
        found.Clear();
    }

    public double At(ReadOnlySpan<double> state)
    {
        if (repeats && states.Add(state) is var row && row < found.Count)
            return found[row];
        var index = design.StratumOf(state);
        var stratum = design.Strata[index];
        if (!coefficients.TryGetValue(index, out var fitted))
            stratum.Interpolant.Fit(stratum.Slots.Of(solution), coefficients[index] = fitted = new double[stratum.Interpolant.Terms]);
        var emax = Simd.Dot(stratum.Interpolant.Basis(state, terms), fitted);
        if (repeats)
            found.Add(emax);
        return emax;
    }
}

/// <summary>Values the choices of people at any states, from interpolated Emax.</summary>
internal sealed class InterpolatedAdviser : IAdviser
{
    private readonly Model model;
    private readonly InterpolatedBellman bellman;
    private readonly InterpolatedEmax future;
    private readonly InterpolatedEmax present;
    private readonly TransitionEvaluator transitions;
    private readonly double[] next;

    public InterpolatedAdviser(InterpolatedProblem problem, InterpolatedBellman bellman)
    {
        var rules = problem.Rules;
        model = problem.Model;
        this.bellman = bellman;
        Solver = new BellmanSolver(bellman);
        future = new(problem.Design, !model.HasContinuousStates);
        present = new(problem.Design);
        next = new double[model.PeriodColumn + 1];
        transitions = new(
            model,
            rules,
            [.. rules.Payoffs.Select(payoff => payoff.Utility), .. rules.Branches.Select(branch => rules.Discount * branch.Probability)]
        );
    }

    public ISolver Solver { get; }

    public bool CountsShocks => false;

    public bool Load(double[] parameters)
    {
        transitions.Load(parameters);
        return bellman.Load(parameters);
    }

    public bool Step(int layer, double[] later, double[] values)
    {
        bellman.Step(layer, later, values);
        return double.IsFinite(Simd.Sum(bellman.Problem.Design.Layers[layer].Of(values)));
    }

    public double[] Emax(Table states, double[] values)
    {
        present.Face(values);
        return [.. Enumerable.Range(0, states.Rows).Select(row => present.At(states.Row(row)))];
    }

    public void Face(double[] later) => future.Face(later);

    public void Advise(PersonBlock persons)
    {
        var payoffs = transitions.Rules.Payoffs;
        var places = persons.Occupied;
        transitions.Load(persons.States, places);
        for (var choice = 0; choice < payoffs.Count; choice++)
        {
            for (var i = 0; i < places.Length; i++)
            {
                var value = transitions.Extra(choice, i);
                foreach (var branch in transitions.Period(i) == model.LastPeriod ? [] : payoffs[choice].Branches)
                {
                    if (transitions.IsPossible(branch, i))
                        value += transitions.Extra(payoffs.Count + branch, i) * future.At(transitions.NextState(branch, i, next));
                }

                persons.Values[choice][places[i]] = value;
            }
        }
    }
}
