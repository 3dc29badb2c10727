using Bayes.Diagnostics;
using Bayes.Input;
using Bayes.Mcmc.Diagnostics;
using Bayes.Numerics;

namespace Bayes;

/// <summary>Each parameter's posterior and diagnostics, with what a reader should be told about them.</summary>
public sealed class Summary
{
    internal Summary(Draws draws, IReadOnlyList<ParameterSummary> parameters, IReadOnlyList<string> warnings, IReadOnlyList<string> notes)
    {
        Draws = draws;
        Parameters = parameters;
        Warnings = warnings;
        Notes = notes;
    }

    /// <summary>The draws summarised.</summary>
    public Draws Draws { get; }

    /// <summary>In the model's order.</summary>
    public IReadOnlyList<ParameterSummary> Parameters { get; }

    /// <summary>Each failed diagnostic: what is wrong, and what to do next. Empty if all passed.</summary>
    public IReadOnlyList<string> Warnings { get; }

    /// <summary>Facts about the run that are not failures.</summary>
    public IReadOnlyList<string> Notes { get; }

    /// <summary>The smallest bulk ESS of an estimated parameter.</summary>
    internal double LeastEss => Parameters.Take(Draws.EstimatedNames.Count).Min(parameter => parameter.EssBulk);

    /// <summary>One parameter, by name.</summary>
    public ParameterSummary this[string name] =>
        Parameters.FirstOrDefault(parameter => parameter.Name == name)
        ?? throw new KeyNotFoundException($"There is no parameter '{name}'. {Wording.Suggest(name, Draws.ParameterNames)}");

    /// <summary>Summarises chain CSV files from any program, each holding one chain or having a <c>chain</c> column.</summary>
    /// <exception cref="InputException">A file cannot be read, or the files have different columns.</exception>
    public static Summary OfFiles(params IReadOnlyList<string> paths) => OfFiles(paths, CancellationToken.None);

    /// <inheritdoc cref="OfFiles(IReadOnlyList{string})"/>
    /// <exception cref="OperationCanceledException">It was cancelled.</exception>
    public static Summary OfFiles(IReadOnlyList<string> paths, CancellationToken cancellation)
    {
        var draws = ChainReader.Read(paths, cancellation);
        var parameters = Compute(draws, Parallelism.Options(null, cancellation));
        return new(
            draws,
            parameters,
            [.. ChainWarnings.Warnings(draws, parameters), .. Identification.Warnings(draws, parameters, null)],
            [.. ChainWarnings.Notes(draws)]
        );
    }

    /// <summary>The summary as a table. CSV has full precision; the others are rounded to what the posterior's spread warrants.</summary>
    public string ToTable(TableFormat format = TableFormat.Text) => ToTextTable().Render(format);

    /// <summary>Writes the draws as ArviZ's InferenceData, a netCDF-4 file.</summary>
    public void SaveNetCdf(string path) => InferenceData.Write(Draws, path);

    internal TextTable ToTextTable() =>
        new(["parameter", "mean", "sd", "q5", "q50", "q95", "mcse_mean", "rhat", "ess_bulk", "ess_tail"], [.. Parameters.Select(Row)]);

    internal static ParameterSummary[] Compute(Draws draws, ParallelOptions parallel)
    {
        var parameters = new ParameterSummary[draws.ParameterNames.Count];
        Parallelism.For(parameters.Length, parallel, i =>
            parameters[i] = Convergence.Summarize(draws.ParameterNames[i], draws.ByChain(draws.ParameterNames[i]))
        );
        return parameters;
    }

    private static Cell[] Row(ParameterSummary parameter) =>
        [
            parameter.Name,
            Cell.RoundedBy(parameter.Mean, parameter.Sd),
            Cell.RoundedBy(parameter.Sd, parameter.Sd),
            Cell.RoundedBy(parameter.Q5, parameter.Sd),
            Cell.RoundedBy(parameter.Q50, parameter.Sd),
            Cell.RoundedBy(parameter.Q95, parameter.Sd),
            Cell.RoundedBy(parameter.McseMean, parameter.McseMean, digits: 2),
            new(parameter.Rhat, Decimals: 3),
            new(parameter.EssBulk, Decimals: 0),
            new(parameter.EssTail, Decimals: 0),
        ];
}
