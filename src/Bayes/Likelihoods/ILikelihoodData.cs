using Bayes.Input;
using Bayes.Likelihoods.Paths;
using Bayes.Solving;

namespace Bayes.Likelihoods;

/// <summary>A panel laid over a problem. Shared between threads.</summary>
/// <remarks>The defaults are those of a likelihood that is smooth, and exact given the solution.</remarks>
internal interface ILikelihoodData
{
    /// <summary>The entries of a solution that the likelihood reads.</summary>
    int[] Needed { get; }

    /// <summary>The work of one likelihood, given a solution, in multiply-adds.</summary>
    double Cost { get; }

    /// <summary>Whether the gradient jumps at many places, each a little.</summary>
    bool HasKinks => false;

    /// <summary>Whether valid parameters can give an observation no probability, which a smoothed model would give some.</summary>
    bool CanVanish => false;

    /// <summary>The paths drawn for each person; 0 if nothing is simulated.</summary>
    int SimulatedPaths => 0;

    /// <summary>The most that there would be room for.</summary>
    int MaxPaths => 0;

    /// <summary>Whether a <see cref="SolverOptions.PathAnchor"/> can fit them to each person.</summary>
    bool CanFitPaths => false;

    /// <summary>What a reader must know about how the rows are used.</summary>
    IEnumerable<string> Notes => [];

    /// <summary>The one place that picks a likelihood: of rows where Emax is read at known successors, and otherwise of paths.</summary>
    /// <param name="problem">The model, laid over its states.</param>
    /// <param name="panel">The data.</param>
    /// <param name="similar">The same data over another version of the problem, whose fit of paths to people is kept.</param>
    static ILikelihoodData AtGivenPrices(IProblem problem, Panel panel, ILikelihoodData? similar = null)
    {
        using var stage = SetupStage.Begin("Laying out the likelihood");
        return problem is IDiscreteChoiceProblem rows
            ? new RowLikelihoodData(rows, panel)
            : PathLikelihoodData.For(problem, panel, similar as PathLikelihoodData);
    }

    static ILikelihoodData For(IProblem problem, Panel panel, ILikelihoodData? similar = null) =>
        WithPrices(AtGivenPrices(problem, panel, similar), problem);

    /// <summary>A likelihood that reads any prices from the solution.</summary>
    static ILikelihoodData WithPrices(ILikelihoodData data, IProblem problem) =>
        problem.Model.Markets is null ? data : new EquilibriumLikelihoodData(data, problem);

    ILikelihood NewLikelihood();

    /// <summary>Options for a cheaper likelihood, on which to start a search for the mode; null if that would not pay.</summary>
    SolverOptions? Coarser() => null;
}
