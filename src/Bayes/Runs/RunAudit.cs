using Bayes.Inference;
using Bayes.Inference.RandomCoefficients;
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
        var audited = recorded is null
            ? draws.EvenlySpaced(Audit.DefaultDraws)
            : [.. Enumerable.Range(0, draws.Total).Where(draw => !double.IsNaN(recorded[draw]))];
        var errors = new double[audited.Length];
        Parallelism.For(audited.Length, parallel, setup.NewExactLikelihood, (k, exact) =>
            errors[k] = recorded?[audited[k]] ?? exact.Evaluate(draws.Point(audited[k])) - draws.At(Draws.LoglikColumn, audited[k])
        );

        var model = setup.Estimation.Model;
        var notes = setup.Estimation.Statements(
            record.Options.Method == EmaxMethod.Ccp && !record.OwnSource,
            draws.Point(draws.Total / 2),
            parallel.CancellationToken,
            integrates: !setup.DrawsManyCoefficients
        );
        var points = Array.ConvertAll(draws.EvenlySpaced(RefinementDraws), draws.Point);
        var integratesCoefficients = model.RandomCoefficients is not [] && recorded is null;
        var integrates = model.ShockNodes != 0 || integratesCoefficients;
        var integration = integrates ? Refinement.OfIntegrals(setup.Estimation, points, parallel) : null;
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
            Refinement.OfSolver(setup.Estimation, points, parallel)
        );
    }
}
