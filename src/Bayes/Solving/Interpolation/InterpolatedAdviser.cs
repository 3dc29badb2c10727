using Bayes.Formulas;
using Bayes.Models;

namespace Bayes.Solving.Interpolation;

/// <summary>Emax at any state, from a solution. Where states repeat, as discrete ones do, each is worked out once.</summary>
internal sealed class Reader(Design design, bool repeats = true)
{
    private readonly Dictionary<int, double[]> coefficients = [];
    private readonly List<double> found = [];
    private readonly double[] terms = new double[design.MostTerms];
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
        var index = design.PatchOf(state);
        var patch = design.Patches[index];
        if (!coefficients.TryGetValue(index, out var fitted))
            patch.Interpolant.Fit(patch.Slots.Of(solution), coefficients[index] = fitted = new double[patch.Interpolant.Terms]);
        var emax = Simd.Dot(patch.Interpolant.Basis(state, terms), fitted);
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
    private readonly Reader future;
    private readonly Reader present;
    private readonly Mover mover;
    private readonly double[] next;

    public InterpolatedAdviser(InterpolatedProblem problem, InterpolatedBellman bellman)
    {
        var rules = problem.Rules;
        model = problem.Model;
        this.bellman = bellman;
        Solver = new Solver(bellman);
        future = new(problem.Design, !model.HasContinuousStates);
        present = new(problem.Design);
        next = new double[model.PeriodColumn + 1];
        mover = new(
            model,
            rules,
            [.. rules.Payoffs.Select(payoff => payoff.Utility), .. rules.Branches.Select(branch => rules.Discount * branch.Chance)]
        );
    }

    public ISolver Solver { get; }

    public bool CountsShocks => false;

    public bool Load(double[] parameters)
    {
        mover.Load(parameters);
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

    public void Advise(Audience audience)
    {
        var payoffs = mover.Rules.Payoffs;
        var places = audience.Places;
        mover.Load(audience.States, places);
        for (var choice = 0; choice < payoffs.Count; choice++)
        {
            for (var i = 0; i < places.Length; i++)
            {
                var value = mover.Extra(choice, i);
                foreach (var branch in mover.Period(i) == model.LastPeriod ? [] : payoffs[choice].Branches)
                {
                    if (mover.Possible(branch, i))
                        value += mover.Extra(payoffs.Count + branch, i) * future.At(mover.Landing(branch, i, next));
                }

                audience.Values[choice][places[i]] = value;
            }
        }
    }
}
