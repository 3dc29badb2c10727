using Bayes.Inference;
using Bayes.Inference.Emulation;
using Bayes.Inference.RandomCoefficients;
using Bayes.Mcmc.Diagnostics;
using Bayes.Numerics;

namespace Bayes.Runs;

/// <summary>Measures the error of every approximation that finished chains relied on.</summary>
internal static class RunAudit
{
    /// <summary>The draws at which finer integrals and solvers are tried.</summary>
    private const int RefinementDraws = 8;

    /// <remarks>The error at a draw θ is the exact log likelihood at θ less the one that the chain used there.</remarks>
    public static ResultRecord Measure(SamplerSetup setup, RunRecord record, List<Chain> chains, Draws draws, ParallelOptions parallel)
    {
        // The values of people's random coefficients are not kept, so a chain that samples them audits itself as it goes.
        var recorded = draws.Has(Gibbs.AuditColumn) ? draws[Gibbs.AuditColumn] : null;
        var (audited, errors) = recorded is null ? Solved(setup, draws, parallel) : Recorded(recorded);

        var model = setup.Estimation.Model;
        var notes = setup.Estimation.Statements(
            record.Options.Method == EmaxMethod.Ccp && !record.OwnSource,
            draws.Point(draws.Total / 2),
            parallel.CancellationToken,
            integrates: !setup.DrawsManyCoefficients
        );
        var points = new TestPoints(setup.Estimation, Array.ConvertAll(draws.EvenlySpaced(RefinementDraws), draws.Point), parallel);
        var integratesCoefficients = model.RandomCoefficients is not [] && recorded is null;
        var integrates = model.ShockNodes != 0 || integratesCoefficients;
        var integration = integrates ? Refinement.OfIntegrals(points) : null;
        if (integrates && integration is null)
            notes.Add(Refinement.CannotDouble);
        if (chains.Any(chain => chain.WarmedUpAgain))
            notes.Add(
                "The checkpoints came from another version of Bayes, so the chains kept their draws and warmed up again before going on."
            );
        return new(
            [.. chains.Select(chain => chain.Record)],
            audited,
            errors,
            [.. notes],
            integration,
            Refinement.OfSolver(points)
        );
    }

    private static (int[] Draws, double[] Errors) Recorded(IReadOnlyList<double> recorded)
    {
        int[] audited = [.. Enumerable.Range(0, recorded.Count).Where(draw => !double.IsNaN(recorded[draw]))];
        return (audited, Array.ConvertAll(audited, draw => recorded[draw]));
    }

    /// <summary>Where solves are very costly, or the chains made them all, every fourth draw settles a verdict that is clear.</summary>
    private static (int[] Draws, double[] Errors) Solved(SamplerSetup setup, Draws draws, ParallelOptions parallel)
    {
        var audited = draws.EvenlySpaced(Audit.DefaultDraws);
        var errors = new SortedDictionary<int, double>();
        void Solve(int[] some) => Parallelism.For(some.Length, parallel, setup.NewExactLikelihood, (k, exact) =>
            {
                // Without a warm start, each solve starts from nothing, so that the number of threads changes no digit.
                if (setup.Estimation.Model.SolverOptions.ByPaths)
                    Array.Clear(exact.Valuation.Values);
                var error = exact.Evaluate(draws.Point(some[k])) - draws.At(Draws.LoglikColumn, some[k]);
                lock (errors)
                    errors[some[k]] = error;
            });

        var mayStopEarly =
            setup.Plan.Choices?.Emulator is { } use && (use.Test != MoveTest.None || Work.OfEvaluation(setup.Estimation) > Work.VeryCostly);
        if (mayStopEarly && audited.Length == Audit.DefaultDraws)
            Solve([.. audited.Where((_, k) => k % 4 == 0)]);
        if (errors.Count == 0 || !(Statistics.Sd([.. errors.Values]) <= Audit.MaxErrorSd / 3))
            Solve([.. audited.Except(errors.Keys)]);
        return ([.. errors.Keys], [.. errors.Values]);
    }
}
