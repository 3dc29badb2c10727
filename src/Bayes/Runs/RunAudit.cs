using Bayes.Inference;
using Bayes.Inference.RandomCoefficients;
using Bayes.Numerics;

namespace Bayes.Runs;

/// <summary>Measures the error of every approximation that finished chains relied on.</summary>
internal static class RunAudit
{
    public static ResultRecord Measure(SamplerSetup setup, RunRecord record, List<Chain> chains, Draws draws, ParallelOptions parallel)
    {
        // People's own values are not kept, so a chain that samples them audits itself as it goes.
        var recorded = draws.Has(Gibbs.AuditColumn) ? draws[Gibbs.AuditColumn] : null;
        var audited = recorded is null
            ? draws.EvenlySpaced(Audit.DefaultDraws)
            : [.. Enumerable.Range(0, draws.Total).Where(draw => !double.IsNaN(recorded[draw]))];
        var errors = new double[audited.Length];
        Parallelism.For(audited.Length, parallel, setup.NewExactLikelihood, (k, exact) =>
            errors[k] = recorded?[audited[k]] ?? exact.Evaluate(draws.Point(audited[k])) - draws.At(Draws.LoglikColumn, audited[k])
        );

        var model = setup.Estimation.Model;
        var notes = setup.Estimation.Notes(
            record.Options.Method == EmaxMethod.Ccp && !record.OwnSource,
            draws.Point(draws.Total / 2),
            parallel.CancellationToken
        );
        var few = Array.ConvertAll(draws.EvenlySpaced(8), draws.Point);
        var integration =
            model.ShockNodes == 0 && (model.RandomCoefficients is [] || recorded is not null)
                ? null
                : Refinement.OfIntegrals(setup.Estimation, few, parallel);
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
            Refinement.OfSolver(setup.Estimation, few, parallel)
        );
    }
}
