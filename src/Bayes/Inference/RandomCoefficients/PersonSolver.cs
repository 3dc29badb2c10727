namespace Bayes.Inference.RandomCoefficients;

/// <summary>Solves one person's problem at a time, at her own coefficients. One instance serves one thread.</summary>
/// <param name="problems">Everyone's problems.</param>
/// <param name="whole">A workspace for the model's whole problem, which this may overwrite.</param>
/// <param name="tolerance">How exactly to solve.</param>
internal sealed class PersonSolver(PersonProblems problems, Valuation whole, double tolerance)
{
    private readonly Valuation?[] valuations = problems.IsWhole ? [whole] : new Valuation?[problems.Problems.Length];
    private readonly double[] solutionGradient = new double[problems.IsWhole ? whole.Values.Length : 0];

    /// <summary>Writes her entries of everyone's Emax. False if the model breaks down for her.</summary>
    /// <param name="person">Who.</param>
    /// <param name="point">θ and her scores.</param>
    /// <param name="start">A solution of the whole problem to start from; null for the one last found.</param>
    /// <param name="emax">Laid out by <see cref="PersonSlots"/>.</param>
    public bool Fill(int person, double[] point, double[]? start, double[] emax)
    {
        var isSolved = Solve(person, point, start, out var valuation);
        foreach (var (entry, _) in problems.Slots.Reads[person])
            emax[entry] = isSolved ? valuation.Values[problems.SlotOfEntry[entry]] : double.NaN;
        return isSolved;
    }

    /// <summary>Adds the gradient in θ and her scores that passes through her Emax. False if it cannot be computed.</summary>
    public bool AddGradient(int person, double[] point, double[] start, double[] emaxAdjoints, double[] gradient)
    {
        if (!Solve(person, point, start, out var valuation))
            return false;
        var adjoints = problems.IsWhole ? solutionGradient : new double[valuation.Values.Length];
        Array.Clear(adjoints);
        foreach (var (entry, _) in problems.Slots.Reads[person])
            adjoints[problems.SlotOfEntry[entry]] += emaxAdjoints[entry];
        return valuation.Solver.AddGradient(point, valuation.Values, adjoints, tolerance, gradient);
    }

    private bool Solve(int person, double[] point, double[]? start, out Valuation valuation)
    {
        var group = problems.GroupOf(person);
        valuation = valuations[group] ??= new(problems.Problems[group].NewSolver());
        valuation.MoveTo(point);
        if (problems.IsWhole)
            start?.CopyTo(valuation.Values, 0);
        else
            Array.Clear(valuation.Values);
        return valuation.Solve(tolerance);
    }
}
