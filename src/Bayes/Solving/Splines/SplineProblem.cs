using Bayes.Formulas;
using Bayes.Models;
using static System.FormattableString;

namespace Bayes.Solving.Splines;

/// <summary>A set of rules whose Emax is a spline in the continuous states, so that it can be climbed in the controls.</summary>
internal sealed class SplineProblem : IFittedProblem
{
    public SplineProblem(Model model, Rules rules, Lattice lattice)
    {
        Model = model;
        Written = rules;
        Lattice = lattice;
        Rules = Unrolling.Split(model, Unrolling.WithoutChains(model, rules), branch => Unrolling.AtNodes(model, branch));
        if (Breakdown.Find(model, Rules, null, lattice.Knots) is { } breach)
            throw breach;
        Situation = new(model, Rules);
        Successors = [.. Rules.Branches.Select(_ => new int[lattice.Sheets.Rows])];
        var mover = new Mover(model, Unrolling.Discrete(model, Rules));
        var next = new double[model.PeriodColumn + 1];
        foreach (var sheets in Enumerable.Range(0, lattice.Sheets.Rows).Chunk(Block.Size))
        {
            mover.Load(lattice.Sheets.Columns, sheets);
            foreach (var (branch, targets) in Successors.Index())
            {
                foreach (var (place, sheet) in sheets.Index())
                    targets[sheet] =
                        mover.Possible(branch, place) && mover.Period(place) < model.LastPeriod
                            ? lattice.SheetOf(mover.Landing(branch, place, next))
                            : -1;
            }
        }

        SweepCost =
            lattice.Knots.Rows
            * CostOfSearch
            * (Math.Pow(model.HermiteNodes, Math.Min(3, Rules.Shocks.Law.Uncertain.Length)) + 2 * model.ControlNames.Count);
        CanBreakUnseen = Breakdown.CanBeUnseen(Rules with { TerminalRequirement = Rules.TerminalRequirement with { Quantity = 0 } });
    }

    public Model Model { get; }

    public Rules Written { get; }

    /// <summary>With chains and continuous events written out as branches.</summary>
    public Rules Rules { get; }

    public Lattice Lattice { get; }

    public Situation Situation { get; }

    /// <summary>By branch and sheet, the sheet that follows; -1 if none does.</summary>
    public int[][] Successors { get; }

    public Table Points => Lattice.Knots;

    public int Fineness => Lattice.Continuous is [] ? 0 : Lattice.Spline.Points;

    public int Size => Lattice.Sheets.Rows * Lattice.Stride;

    public ulong Signature => Points.Signature(Size);

    /// <summary>The work of finding one person's best controls under every choice, in multiply-adds.</summary>
    public double CostOfSearch => 400.0 * (Rules.Payoffs.Count + Rules.Branches.Count);

    public double SweepCost { get; }

    public bool CanBreakUnseen { get; }

    public string Method =>
        Lattice.Continuous is []
            ? "backward induction"
            : Invariant($"cubic splines on {string.Join(" by ", Lattice.Continuous.Select(_ => Lattice.Spline.Knots))} knots");

    public ISolver NewSolver() => new Planner(this);

    public IAdviser NewAdviser() => new Planner(this);

    public Search[] NewSearches() => [.. Rules.Payoffs.Select((_, choice) => new Search(this, choice))];

    public Sinks NewSinks(double[] onSolution) =>
        new(new double[Model.Arguments], onSolution, Table.Blank(Block.Size, Situation.Inputs).Columns);

    public int[] SheetsOf(Table states) =>
        [
            .. Enumerable
                .Range(0, states.Rows)
                .Select(states.Row)
                .Select(state =>
                    Lattice.SheetOf(state) is >= 0 and var sheet
                        ? sheet
                        : throw new InputException(Model.Source.Location, $"nobody can reach {Model.Describe(state)}.")
                ),
        ];

    public InputException Explain(double[] parameters)
    {
        if (Breakdown.Find(Model, Rules, parameters, Points) is { } breach)
            return breach;
        var planner = new Planner(this);
        planner.Solve(parameters, new double[Size], 0);
        var where = Array.FindLastIndex(planner.Deliberation.Emax, emax => !double.IsFinite(emax)) is >= 0 and var knot
            ? Model.Describe(Points.Row(knot))
            : "a state that someone reaches";
        return new(
            Model.Root["choices"]!.Location,
            $"no choice and controls have a finite value at {where}. Look for the log or root of a negative number in a utility, the terminal value or an axis, and narrow a 'between' to keep clear of it."
        );
    }

    public (double[] Emax, double[][] Means) Decide(Table states, double[] parameters, double[] solution) =>
        Deliberate(states, parameters, solution) is var done ? (done.Emax, done.Means(parameters)) : default;

    /// <summary>The splines' values at some states.</summary>
    public double[] Emax(Table states, double[] solution)
    {
        var place = Lattice.Place(state => Expr.Column(state.Index), Expr.Column(Model.PeriodColumn));
        var scratch = new double[12];
        var places = new Table(states.Rows, Array.ConvertAll(place, coordinate => states.Evaluate(coordinate, [])));
        return
        [
            .. SheetsOf(states)
                .Select(
                    (sheet, row) => Lattice.Spline.Evaluate(Lattice.Emax(solution, sheet), places.Row(row), scratch, scratch.AsSpan(3))
                ),
        ];
    }

    /// <summary>One step of the Bellman equation at some states.</summary>
    public Deliberation Deliberate(Table states, double[] parameters, double[] solution)
    {
        var searches = NewSearches();
        var deliberation = new Deliberation(this, searches, states, SheetsOf(states));
        Array.ForEach(searches, search => search.Load(parameters));
        deliberation.Load(parameters);
        foreach (var block in new Blocks(0, states.Rows))
            deliberation.Decide(block, solution, like: null);
        return deliberation;
    }

    public string Accuracy(double[] parameters, double[] solution)
    {
        var contested = Enumerable.Range(0, Lattice.Sheets.Rows).Sum(sheet => Lattice.Contested(solution, sheet));
        return $"Emax comes from {Method}.{Residuals(parameters, solution)}"
            + (
                Model.ControlNames.Count == 0 ? ""
                : contested == 0 ? " Searches from several starts found no second optimum."
                : Invariant(
                    $" Searches from several starts found more than one local optimum at {contested:N0} of the {Points.Rows:N0} states solved, and took the best."
                )
            );
    }

    /// <summary>Holds the spline against one step of the Bellman equation, halfway between knots.</summary>
    private string Residuals(double[] parameters, double[] solution)
    {
        if (Lattice.Continuous is [])
            return "";
        var random = new Mcmc.RandomStream(0);
        var spline = Lattice.Spline;
        var states = Lattice.Sheets.Select([.. Enumerable.Range(0, 500).Select(_ => random.Next(Lattice.Sheets.Rows))]);
        foreach (var state in Lattice.Continuous)
        {
            foreach (ref var share in states.Columns[state.Index].AsSpan())
                share = (random.Next(spline.Knots - 1) + 0.5) / (spline.Knots - 1);
            states.Evaluate(state.Extent!.ValueAt(Expr.Column(state.Index)), []).CopyTo(states.Columns[state.Index], 0);
        }

        var errors = Deliberate(states, parameters, solution)
            .Emax.Zip(Emax(states, solution), (solved, fitted) => Math.Abs(solved - fitted))
            .Order()
            .ToList();
        return $" Halfway between knots its error has a median of {Input.Wording.Rough(errors[errors.Count / 2])}, and is at most {Input.Wording.Rough(errors[^1])}.";
    }
}
