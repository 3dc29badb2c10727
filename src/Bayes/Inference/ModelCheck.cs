using System.Diagnostics;
using Bayes.Formulas;
using Bayes.Forward;
using Bayes.Inference;
using Bayes.Input;
using Bayes.Numerics;
using Bayes.Problems;
using Bayes.Solving;
using Bayes.States;

namespace Bayes;

/// <summary>What can be learned about a model and its data before sampling: sizes, cost, and what looks unidentified.</summary>
public sealed class ModelCheck
{
    private ModelCheck() { }

    /// <summary>The number of states solved, over all periods: every reachable one, unless <see cref="IsApproximate"/>.</summary>
    public int States { get; private init; }

    /// <summary>Whether Emax is solved at some states, and approximated at the rest.</summary>
    public bool IsApproximate { get; private init; }

    /// <summary>What a reader should know about the data, and about the error of any approximation.</summary>
    public IReadOnlyList<string> Notes { get; private init; } = [];

    /// <summary>How many of them the data visit.</summary>
    public int ObservedStates { get; private init; }

    /// <summary>How often each choice is made in the data, in the order of <see cref="Model.ChoiceNames"/>.</summary>
    public IReadOnlyList<int> ChoiceCounts { get; private init; } = [];

    /// <summary>The method of solution, in words.</summary>
    public string Solver { get; private init; } = "";

    /// <summary>How shocks are integrated out, in words.</summary>
    public string Integration { get; private init; } = "";

    /// <summary>How much the log likelihood changes when the nodes are doubled; 0 for closed forms, and NaN without data.</summary>
    public double IntegrationChange { get; private init; }

    /// <summary>The largest change in Emax when they are, as a share of its largest value; NaN if Emax is approximated.</summary>
    public double EmaxChange { get; private init; }

    /// <summary>The time of one exact solve, from nothing.</summary>
    public double SolveSeconds { get; private init; }

    /// <summary>An estimate of the memory that four chains need, beyond the runtime's own.</summary>
    public long MemoryBytes { get; private init; }

    /// <summary>At the model's <see cref="Model.ParameterValues"/>; NaN without data.</summary>
    public double LogLikelihood { get; private init; }

    /// <summary>Whether the probabilities of the observed states' moves are in the likelihood.</summary>
    public bool IncludesMoves { get; private init; }

    /// <summary>What looks wrong or unidentified.</summary>
    public IReadOnlyList<string> Warnings { get; private init; } = [];

    /// <summary>Builds the state space, solves once and, given data, looks at the curvature of the likelihood.</summary>
    /// <exception cref="InputException">The model or the data are at fault.</exception>
    public static ModelCheck Run(Model model, Panel? panel = null, CancellationToken cancellation = default)
    {
        var estimation = panel is null ? null : new EstimationProblem(model, panel, cancellation);
        var scenario = estimation?.ScenarioProblem ?? ProblemBuilder.Build(new(model, null, null, null), null, model.Values, cancellation);
        var problem = scenario.Baseline;
        var parallel = Parallelism.Options(null, cancellation);
        var counts = estimation is null
            ? []
            : model.ChoiceNames.Select((_, choice) => estimation.Panel.Observations.Choices.Count(made => made == choice)).ToList();
        var integration =
            estimation is not null && (model.ShockNodes > 0 || model.RandomCoefficients is not [])
                ? Refinement.OfIntegrals(estimation, [model.Values], parallel)
                : null;
        var seconds = TimeSolve(problem);
        var logLikelihood = estimation is null ? double.NaN : estimation.NewLikelihood().Require(model.Values);
        List<string> warnings =
        [
            .. counts
                .Index()
                .Where(choice => choice.Item == 0)
                .Select(choice =>
                    $"Choice '{model.ChoiceNames[choice.Index]}' is never made in the data, so its parameters are bounded on one side at best."
                ),
        ];
        warnings.AddRange(Unidentified(model, estimation, cancellation));

        var perChain = 8.0 * (2 * model.ChoiceNames.Count + 18) + 4.0 * 5 * (model.Priors.Dimension + 1);
        return new()
        {
            States = problem.Space?.Reachable ?? problem.SolvedStates.Rows,
            IsApproximate = problem.IsApproximate,
            ObservedStates = estimation?.Panel.Histories.States.Rows ?? 0,
            ChoiceCounts = counts,
            Solver = problem.Method,
            Notes =
            [
                .. estimation?.Notes(hotzMiller: false, model.Values, cancellation)
                    ?? ApproximationCheck.Notes(scenario, model.Values, cancellation),
                .. estimation is null ? [] : Refinement.OfSolver(estimation, [model.Values], parallel).Select(finer => finer.Effect + "."),
            ],
            SolveSeconds = seconds,
            Integration =
                (
                    !model.Rules.NeedsSplines ? model.Rules.Shocks.Description
                    : model.Rules.Shocks.Distribution.Uncertain is [] ? "no normal shocks"
                    : $"{model.HermiteNodes} Gauss-Hermite nodes for each shock"
                )
                + (model.Rules.SimulatesOutcomes ? ", with outcomes' densities averaged over draws of the shocks" : "")
                + (model.Rules.HasContinuousEvents ? $", with {model.HermiteNodes} Gauss-Hermite nodes for each continuous event" : "")
                + (model.RandomCoefficients is [] ? "" : $", on a grid of {model.CoefficientNodes} values of each personal parameter"),
            IntegrationChange = integration?.Change ?? (model.ShockNodes == 0 && model.RandomCoefficients is [] ? 0 : double.NaN),
            EmaxChange =
                problem.IsApproximate ? double.NaN
                : model.Rules.Shocks.Nodes == 0 ? 0
                : Refinement.InEmax(problem),
            MemoryBytes = (long)(problem.Size * (StateLayout.BytesPerState(model) + 4 * perChain)) + problem.Bytes,
            LogLikelihood = logLikelihood,
            IncludesMoves = model.IncludesMoves,
            Warnings = warnings,
        };
    }

    /// <summary>The quickest of a few, since the first includes compilation.</summary>
    private static double TimeSolve(IProblem problem)
    {
        var solver = problem.NewSolver();
        var quickest = double.PositiveInfinity;
        var total = Stopwatch.StartNew();
        for (var attempt = 0; attempt < 5 && total.Elapsed.TotalSeconds < 2; attempt++)
        {
            var emax = new double[problem.Size];
            var clock = Stopwatch.StartNew();
            if (!solver.Solve(problem.Model.WithZeroScores(problem.Model.Values), emax, BellmanSolver.SamplingTolerance))
                throw problem.Explain(problem.Model.WithZeroScores(problem.Model.Values));
            quickest = Math.Min(quickest, clock.Elapsed.TotalSeconds);
        }

        return quickest;
    }

    private static IEnumerable<string> Unidentified(Model model, EstimationProblem? estimation, CancellationToken cancellation)
    {
        var rules = model.Rules;
        Expr[] formulas =
        [
            (rules with { Measures = [] }).Key,
            .. model
                .States.Where(state => state.IsHidden)
                .SelectMany(state => state.InitialDistribution?.Probabilities ?? [state.InitialNormal?.At(1) ?? 0]),
        ];
        var used = Expr.Nodes(formulas)
            .Where(node => node.Op == Op.Parameter && node.Index < model.Values.Length)
            .Select(node => model.ParameterNames[node.Index])
            .ToHashSet();
        var unused = model
            .Parameters.Where(parameter => !parameter.Names.Any(used.Contains))
            .SelectMany(parameter => parameter.Names)
            .ToList();
        if (unused.Count > 0)
            yield return $"The likelihood does not depend on {Wording.List(unused)}, so the posterior there will be the prior.";
        if (estimation is null || used.Count == 0)
            yield break;

        // A check should take seconds, and on a large model the climb would take minutes.
        if ((estimation.Problem.SweepCost + (estimation.Problem.IsApproximate ? estimation.Data.Cost : 0)) * used.Count > 3e8)
        {
            yield return "The model is too large for a quick look at identification. `PointEstimate.Find` names any flat direction.";
            yield break;
        }

        var top = ModeSearch.Run(estimation, Penalty.None, null, Parallelism.Options(null, cancellation)).Maximum;
        var flat = top.Curvature.FlatDirections.Select(direction =>
            ModeSearch.ParametersAlong(model, direction).Select(i => model.ParameterNames[i]).Except(unused).ToList()
        );
        foreach (var names in flat.Where(names => names.Count > 0).DistinctBy(names => string.Join(' ', names)))
        {
            yield return names.Count == 1
                ? $"{names[0]} looks unidentified: the likelihood is flat in it at its top."
                : $"{Wording.List(names)} look only jointly identified: the likelihood is flat along a combination of them. Fix one.";
        }
    }
}
