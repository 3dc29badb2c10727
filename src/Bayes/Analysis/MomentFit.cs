using Bayes.Inference;
using Bayes.Mcmc.Diagnostics;
using Bayes.Numerics;

namespace Bayes;

/// <summary>One moment in the data, beside the model's.</summary>
public sealed class FittedMoment
{
    internal FittedMoment(double observed, double standardError, double model, double spread) =>
        (Observed, StandardError, Model, Low, High) = (observed, standardError, model, model - 1.645 * spread, model + 1.645 * spread);

    /// <summary>In the data, or as published.</summary>
    public double Observed { get; }

    /// <summary>Of that value, clustered by person.</summary>
    public double StandardError { get; }

    /// <summary>The model's value, averaged over any posterior draws.</summary>
    public double Model { get; }

    /// <summary>The lower end of the band that would hold 90% of such data, given the sampling error and any posterior.</summary>
    public double Low { get; }

    /// <summary>Its upper end.</summary>
    public double High { get; }
}

/// <summary>A model's <c>[moments]</c> in the data and in the model.</summary>
public sealed partial class MomentFit
{
    private const int PropagatedDraws = 200;
    private const int SimulatedDraws = 20;
    private const int MomentsNamed = 3;

    private MomentFit(
        Model model,
        Panel panel,
        Func<int, double[][]> draws,
        ParallelOptions parallel,
        MomentDiagnostics? diagnostics = null
    )
    {
        panel = panel.For(model);
        var problem = new MomentProblem(panel.Model, panel, draws(1)[0], parallel.CancellationToken);
        var (observed, isExact) = (problem.Observed, problem.Propagated is not null);
        var points = draws(isExact ? PropagatedDraws : SimulatedDraws);
        var values = new double[points.Length][];

        // With one copy of each person at a draw, the draws' spread already holds the sampling error.
        int? copies = !isExact && points.Length > 1 && problem.People > 0 ? 1 : null;
        Parallelism.For(points.Length, parallel, () => problem.NewEvaluator(copies), (k, evaluate) => values[k] = evaluate(points[k], k));
        FittedMoment Fitted(int index)
        {
            double[] own = [.. values.Select(draw => draw[index]).Where(double.IsFinite).DefaultIfEmpty(double.NaN)];
            var spread = double.Hypot(own.Length > 1 ? Statistics.Sd(own) : 0, copies is null ? observed.Errors[index] : 0);
            return new(observed.Values[index], observed.Errors[index], own.Average(), spread);
        }

        Moments = new OrderedDictionary<string, FittedMoment>(
            observed.Names.Select((name, index) => KeyValuePair.Create(name, Fitted(index)))
        );
        var remarks = new Forward.Remarks(observed.Statements);
        if (!isExact)
            remarks.Notes.Add(
                "The model's values are simulated, so they have an error of their own: at most about a third of a standard error."
            );
        if (diagnostics is not null)
            remarks.Add(diagnostics.Statement, diagnostics.Rejects);
        (Notes, Warnings) = (remarks.Notes, remarks.Warnings);
        (OverIdentification, DegreesOfFreedom) = (diagnostics?.Statistic ?? double.NaN, diagnostics?.DegreesOfFreedom ?? 0);
        Sensitivities = new OrderedDictionary<string, IReadOnlyDictionary<string, double>>(
            (diagnostics?.Sensitivities ?? []).Zip(
                model.Priors.FreeIndices,
                (row, parameter) =>
                    KeyValuePair.Create<string, IReadOnlyDictionary<string, double>>(
                        model.ParameterNames[parameter],
                        new OrderedDictionary<string, double>(observed.Names.Zip(row, KeyValuePair.Create))
                    )
            )
        );
    }

    /// <summary>By name. One of several values is named as in <c>work[period = 3]</c> or <c>wages[constant]</c>.</summary>
    public IReadOnlyDictionary<string, FittedMoment> Moments { get; }

    /// <summary>Hansen's J; NaN unless it is of a run that was estimated from these moments.</summary>
    public double OverIdentification { get; }

    /// <summary>Of that test.</summary>
    public int DegreesOfFreedom { get; }

    /// <summary>For such a run, by parameter and moment: the estimate's change when the moment rises, both in standard errors.</summary>
    public IReadOnlyDictionary<string, IReadOnlyDictionary<string, double>> Sensitivities { get; }

    /// <summary>What had to be assumed.</summary>
    public IReadOnlyList<string> Notes { get; }

    /// <summary>Reasons not to trust an estimate from these moments.</summary>
    public IReadOnlyList<string> Warnings { get; }

    /// <summary>At a model's <see cref="Model.ParameterValues"/>.</summary>
    /// <exception cref="InputException">It has no moments, one of them is undefined in the data, or the model breaks down.</exception>
    public static MomentFit At(Model model, Panel panel, CancellationToken cancellation = default) =>
        new(model, panel, _ => [model.Values], Parallelism.Options(null, cancellation));

    internal TextTable ToTable()
    {
        static Cell[] Row(string name, FittedMoment one) =>
            [
                name,
                .. new[] { one.Observed, one.StandardError, one.Model, one.Low, one.High }.Select(value =>
                    Cell.RoundedBy(value, one.StandardError, 2)
                ),
                new((one.Observed - one.Model) / one.StandardError, 1),
            ];
        return new(
            ["moment", "observed", "se", "model", "5%", "95%", "gap in se"],
            [.. Moments.Select(moment => Row(moment.Key, moment.Value))]
        );
    }

    /// <summary>The moments that move each parameter most.</summary>
    internal TextTable SensitivityTable()
    {
        var rows =
            from parameter in Sensitivities
            from moment in parameter.Value.OrderByDescending(moment => Math.Abs(moment.Value)).Take(MomentsNamed)
            select new Cell[] { parameter.Key, moment.Key, new(moment.Value, 2) };
        return new(["parameter", "moves most with", "se for each se"], [.. rows]);
    }
}
