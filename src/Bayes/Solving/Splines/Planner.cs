using Bayes.Formulas;
using Bayes.Models;

namespace Bayes.Solving.Splines;

/// <summary>Backward induction on splines (Imai and Keane 2004, appendix A.1), and its gradient by the envelope theorem.</summary>
internal sealed class Planner : ISolver, IAdviser
{
    private readonly SplineProblem problem;
    private readonly Lattice lattice;
    private readonly Search[] searches;
    private readonly Requirement[] requirements;
    private readonly BlockProgram checks;
    private readonly Gathering people;
    private Deliberation? deliberation;
    private double[] loaded = [];
    private double[] future = [];
    private bool sound;

    public Planner(SplineProblem problem)
    {
        this.problem = problem;
        lattice = problem.Lattice;
        searches = problem.NewSearches();
        people = new(problem.Situation);
        requirements = [.. problem.Rules.Requirements.Where(requirement => requirement.Quantity.IsEstimated)];
        checks = new(lattice.Knots, [.. requirements.Select(requirement => requirement.Quantity)], BlockMode.Hoisted);
    }

    public IProblem Problem => problem;

    public ISolver Solver => this;

    public bool CountsShocks => true;

    /// <summary>At the knots, as last solved.</summary>
    public Deliberation Deliberation
    {
        get
        {
            if (deliberation is null)
                (
                    deliberation = new(
                        problem,
                        searches,
                        lattice.Knots,
                        [.. Enumerable.Range(0, lattice.Knots.Rows).Select(knot => knot / lattice.Spline.Points)]
                    )
                ).Load(loaded);
            return deliberation;
        }
    }

    public bool Load(double[] parameters) => Load(parameters.AsSpan());

    public bool Load(ReadOnlySpan<double> parameters)
    {
        if (sound && parameters.SequenceEqual(loaded))
            return true;
        checks.Load(loaded = parameters.ToArray());
        deliberation?.Load(loaded);
        Array.ForEach(searches, search => search.Load(loaded));
        sound = true;
        foreach (var block in new Blocks(0, lattice.Knots.Rows))
        {
            checks.Run(block);
            for (var i = 0; i < requirements.Length; i++)
                sound &= requirements[i].Allows(checks.Output(i, block));
        }

        return sound;
    }

    public void Sweep(double[] values)
    {
        if (!Solve(loaded, values, 0))
            Array.Fill(values, double.NaN);
    }

    public bool Solve(ReadOnlySpan<double> parameters, double[] emax, double tolerance) =>
        Load(parameters) && Enumerable.Range(0, lattice.Layers.Length).Reverse().All(layer => Step(layer, emax, emax, inTurn: true));

    public bool Step(int layer, double[] later, double[] values) => Step(layer, later, values, inTurn: false);

    private bool Step(int layer, double[] later, double[] values, bool inTurn)
    {
        var spline = lattice.Spline;
        var sheets = lattice.Layers[layer];
        var solved = Deliberation;
        // Only a whole solve is sure to have just done the next period, at these parameters.
        var like =
            inTurn && layer + 1 < lattice.Layers.Length && lattice.Layers[layer + 1].Count >= sheets.Count ? KnotsOf(layer).Count : 0;
        foreach (var block in KnotsOf(layer).Blocks)
            solved.Decide(block, later, like);
        for (var sheet = sheets.Start; sheet < sheets.Start + sheets.Count; sheet++)
        {
            var knots = new Block(sheet * spline.Points, spline.Points);
            spline.Fit(knots.Of(solved.Emax), lattice.Emax(values, sheet));
            lattice.Contested(values, sheet) = Simd.Sum(knots.Of(solved.Contested));
            for (var choice = 0; choice < searches.Length; choice++)
            {
                for (var control = 0; control < solved.Central[choice].Length; control++)
                    spline.Fit(knots.Of(solved.Central[choice][control]), lattice.Shares(values, sheet, choice, control));
            }
        }

        return double.IsFinite(Simd.Sum(KnotsOf(layer).Of(solved.Emax)));
    }

    public bool AddGradient(ReadOnlySpan<double> parameters, double[] solution, double[] slopes, double tolerance, Span<double> gradient)
    {
        var sinks = problem.NewSinks([.. slopes]);
        var weights = new double[lattice.Knots.Rows];
        foreach (var (layer, sheets) in lattice.Layers.Index())
        {
            for (var sheet = sheets.Start; sheet < sheets.Start + sheets.Count; sheet++)
                lattice.Spline.FitBack(lattice.Emax(sinks.Solution, sheet), weights.AsSpan(sheet * lattice.Spline.Points));
            foreach (var block in KnotsOf(layer).Blocks)
                Deliberation.Reverse(block, loaded, solution, weights, sinks);
        }

        Simd.Add(gradient, sinks.Gradient, gradient);
        return true;
    }

    public double[] Emax(Table states, double[] values) => problem.Emax(states, values);

    public void Face(double[] later) => future = later;

    public void Advise(Audience audience)
    {
        foreach (var (to, from) in people.Columns.Zip(audience.States.Concat(audience.Scores)))
            from.CopyTo(to, 0);
        foreach (var place in audience.Places)
            people.Sheets[place] = lattice.SheetOf(audience.At(place));
        foreach (var (choice, search) in searches.Index())
        {
            search.AsSolved(people, audience.Places, future);
            search.Values.CopyTo(audience.Values[choice], 0);
            foreach (var (from, to) in search.Shares.Zip(audience.Shares[choice]))
                from.CopyTo(to, 0);
        }
    }

    private States.Layer KnotsOf(int layer) =>
        new(lattice.Layers[layer].Start * lattice.Spline.Points, lattice.Layers[layer].Count * lattice.Spline.Points);
}
