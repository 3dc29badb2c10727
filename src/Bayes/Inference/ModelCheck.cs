using System.Diagnostics;
using Bayes.Formulas;
using Bayes.Forward;
using Bayes.Forward.Equilibrium;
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
    private const int Chains = 4;

    /// <summary>A check should take seconds. Beyond this cost times parameters, a search for the maximum takes minutes.</summary>
    private const double MaxIdentificationCost = 3e8;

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

    /// <summary>How much the log likelihood changes when the nodes are doubled; 0 for closed forms, and NaN if not measured.</summary>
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

    /// <summary>The equilibrium at the model's <see cref="Model.ParameterValues"/>; null if it has no prices or totals.</summary>
    public MarketValues? Markets { get; private init; }

    /// <summary>What looks wrong or unidentified.</summary>
    public IReadOnlyList<string> Warnings { get; private init; } = [];

    /// <summary>Builds the state space, solves once and, given data, looks at the curvature of the likelihood.</summary>
    /// <exception cref="InputException">The model or the data are at fault.</exception>
    public static ModelCheck Run(Model model, Panel? panel = null, CancellationToken cancellation = default)
    {
        using var stage = SetupStage.Begin("Checking the model");
        var estimation = panel is null
            ? null
            : new EstimationProblem(model, panel, cancellation).WithCoefficientRule(model.Values, cancellation);
        var scenario =
            estimation?.ScenarioProblem
            ?? ProblemBuilder.Build(new(model, null, null, null), null, model.Values, Workload.Estimation(null), cancellation);
        var problem = scenario.Baseline;
        var parallel = Parallelism.Options(null, cancellation);
        using var threads = new ThreadBudget(parallel);
        var counts = estimation is null ? [] : CountChoices(model, estimation.Panel);
        var integrationChange = MeasureIntegration(model, estimation, parallel);
        var seconds = TimeSolve(scenario);
        var logLikelihood = estimation is null ? double.NaN : estimation.NewLikelihood().Require(model.Values);
        List<string> warnings = [.. UnseenChoices(model, counts), .. Unidentified(model, estimation, parallel)];
        var remarks = estimation is null
            ? scenario.Remarks(model.Values, path: null, cancellation)
            : DataRemarks(model, estimation, parallel);
        if (integrationChange is null)
            remarks.Notes.Add(Refinement.CannotDouble);
        return new()
        {
            States = problem.Space?.Reachable ?? problem.SolvedStates.Rows,
            IsApproximate = problem.IsApproximate,
            ObservedStates = estimation?.Panel.Histories.States.Rows ?? 0,
            ChoiceCounts = counts,
            Solver = problem.Method,
            Notes = remarks.Notes,
            SolveSeconds = seconds,
            Integration = DescribeIntegration(problem),
            IntegrationChange = integrationChange ?? double.NaN,
            EmaxChange = MeasureEmaxChange(model, problem),
            MemoryBytes = EstimateMemory(model, problem),
            LogLikelihood = logLikelihood,
            IncludesMoves = model.IncludesMoves,
            Markets = scenario.Economy is { } economy
                ? new(new SteadyState(economy).Clear(model.WithDefaultArguments(model.Values)))
                : null,
            Warnings = [.. estimation?.Panel.Warnings ?? model.Warnings, .. warnings, .. remarks.Warnings],
        };
    }

    private static List<int> CountChoices(Model model, Panel panel) =>
        [.. model.ChoiceNames.Select((_, choice) => panel.Observations.Choices.Count(made => made == choice))];

    /// <summary>NaN without data, and null if the nodes cannot be doubled.</summary>
    private static double? MeasureIntegration(Model model, EstimationProblem? estimation, ParallelOptions parallel)
    {
        if (model.ShockNodes == 0 && model.RandomCoefficients is [])
            return 0;
        return estimation is null ? double.NaN : Refinement.OfIntegrals(new(estimation, [model.Values], parallel))?.Change;
    }

    private static double MeasureEmaxChange(Model model, IProblem problem)
    {
        if (problem.IsApproximate)
            return double.NaN;
        return model.Rules.Shocks.Nodes == 0 ? 0 : Refinement.InEmax(problem);
    }

    private static Remarks DataRemarks(Model model, EstimationProblem estimation, ParallelOptions parallel)
    {
        var remarks = new Remarks(estimation.Statements(hotzMiller: false, model.Values, parallel.CancellationToken));
        remarks.Warnings.AddRange(estimation.ScenarioProblem.IntegrationWarnings);
        remarks.Warnings.AddRange(estimation.CoefficientAccuracy?.Warnings() ?? []);
        foreach (var finer in Refinement.OfSolver(new(estimation, [model.Values], parallel)))
            remarks.Add(finer.IsKnown ? finer.Effect + "." : finer.StatementAtOnePoint, matters: !finer.IsKnown);
        return remarks;
    }

    private static string DescribeIntegration(IProblem problem)
    {
        var model = problem.Model;
        var rules = model.Rules;
        var description = problem.ShockIntegration ?? DescribeShocks(problem);
        if (rules.SimulatesOutcomes)
            description += ", with outcomes' densities averaged over draws of the shocks";
        if (rules.HasContinuousEvents)
            description += $", with {model.HermiteNodes} Gauss-Hermite nodes for each continuous event";
        if (model.RandomCoefficients is not [])
            description += $", on {model.CoefficientRule.Describe(model)}";
        return description;
    }

    private static string DescribeShocks(IProblem problem)
    {
        var model = problem.Model;
        var shocks = problem.Rules.Shocks;
        if (!model.Rules.NeedsSplines)
            return shocks.Description;
        return shocks.Distribution.Uncertain is [] ? "no normal shocks" : $"{model.HermiteNodes} Gauss-Hermite nodes for each shock";
    }

    /// <summary>For each slot, a chain has its workspace in double precision, and the cheapest cache's window in single.</summary>
    private static long EstimateMemory(Model model, IProblem problem)
    {
        double workspaceVectors = 2 * model.ChoiceNames.Count + 18;
        double cacheEntries = 5 * (model.Priors.Dimension + 1);
        var perChain = sizeof(double) * workspaceVectors + sizeof(float) * cacheEntries;
        return (long)(problem.Size * (StateLayout.BytesPerState(model) + Chains * perChain)) + problem.Bytes;
    }

    /// <summary>The quickest of a few, since the first includes compilation.</summary>
    private static double TimeSolve(ScenarioProblem problem)
    {
        var solver = problem.NewSolver();
        var quickest = double.PositiveInfinity;
        var point = problem.Model.WithDefaultArguments(problem.Model.Values)[..solver.ArgumentCount];
        var total = Stopwatch.StartNew();
        for (var attempt = 0; attempt < 5 && total.Elapsed.TotalSeconds < 2; attempt++)
        {
            var emax = new double[solver.Size];
            var clock = Stopwatch.StartNew();
            if (!solver.Solve(point, emax, BellmanSolver.SamplingTolerance))
                throw problem.Explain(point);
            quickest = Math.Min(quickest, clock.Elapsed.TotalSeconds);
        }

        return quickest;
    }

    private static IEnumerable<string> UnseenChoices(Model model, List<int> counts) =>
        model
            .ChoiceNames.Zip(counts, (name, count) => (Name: name, Count: count))
            .Where(choice => choice.Count == 0)
            .Select(choice => $"Choice '{choice.Name}' is never made in the data, so its parameters are bounded on one side at best.");

    private static IEnumerable<string> Unidentified(Model model, EstimationProblem? estimation, ParallelOptions parallel)
    {
        var used = UsedParameters(model);
        var unused = model
            .Parameters.Where(parameter => !parameter.Names.Any(used.Contains))
            .SelectMany(parameter => parameter.Names)
            .ToList();
        var informed = used.ToHashSet();
        foreach (var prior in model.Priors.Conditionals.Reverse())
        {
            if (model.ParameterNames.Skip(prior.Offset).Take(prior.Block.Size).Any(informed.Contains))
                informed.UnionWith(prior.Arguments.Parameters.Select(parent => model.ParameterNames[parent]));
        }

        var uninformed = model.Parameters.Where(parameter => parameter.Conditional is null && !parameter.Names.Any(informed.Contains));
        if (uninformed.SelectMany(parameter => parameter.Names).ToList() is [_, ..] idle)
            yield return $"The likelihood does not depend on {Wording.List(idle)}, so the posterior there will be the prior.";
        if (estimation is null || used.Count == 0)
            yield break;

        var solveCost = model.Markets is null ? estimation.Problem.SweepCost : Work.OfSolve(estimation);
        var evaluationCost = solveCost + (estimation.Problem.IsApproximate ? estimation.Data.Cost : 0);
        if (evaluationCost * used.Count > MaxIdentificationCost)
        {
            yield return "The model is too large for a quick look at identification. `PointEstimate.Find` names any flat direction.";
            yield break;
        }

        foreach (var names in FlatCombinations(model, estimation, unused, parallel))
        {
            yield return names.Count == 1
                ? $"{names[0]} looks unidentified: the likelihood is flat in it at its maximum."
                : $"{Wording.List(names)} look only jointly identified: the likelihood is flat along a combination of them. Fix one.";
        }
    }

    /// <summary>The names of the parameters that appear in the likelihood's formulas.</summary>
    private static HashSet<string> UsedParameters(Model model)
    {
        Expr[] formulas =
        [
            (model.Rules with { Measures = [] }).Key,
            .. model
                .States.Where(state => state.IsHidden)
                .SelectMany(state => state.InitialDistribution?.Probabilities ?? [state.InitialNormal?.At(1) ?? 0]),
        ];
        return Expr.Nodes(formulas)
            .Where(node => node.Op == Op.Parameter && node.Index < model.Values.Length)
            .Select(node => model.ParameterNames[node.Index])
            .ToHashSet();
    }

    /// <summary>The parameters, other than unused ones, along each direction in which the likelihood is flat at its maximum.</summary>
    private static IEnumerable<List<string>> FlatCombinations(
        Model model,
        EstimationProblem estimation,
        List<string> unused,
        ParallelOptions parallel
    )
    {
        var maximum = ModeSearch.Run(estimation, Penalty.None, null, parallel).Maximum;
        List<string> Names(double[] direction) =>
            [.. ModeSearch.ParametersAlong(model, direction).Select(i => model.ParameterNames[i]).Except(unused)];
        return maximum.Curvature.FlatDirections.Select(Names).Where(names => names.Count > 0).DistinctBy(names => string.Join(' ', names));
    }
}
