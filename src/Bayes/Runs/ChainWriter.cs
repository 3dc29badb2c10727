using System.Buffers;
using System.Globalization;
using System.Text;
using Bayes.Diagnostics;
using Bayes.Mcmc.Samplers;
using Bayes.Output;
using static System.FormattableString;

namespace Bayes.Runs;

/// <summary>Appends to one chain's CSV file, in CmdStan's layout and at round-trip precision.</summary>
/// <param name="path">The file.</param>
/// <param name="names">Those of a draw's entries.</param>
/// <param name="isExpanded">Whether it has the further columns of <see cref="ChainLayout"/>, as a run has from its start or never.</param>
internal sealed class ChainWriter(string path, IReadOnlyList<string> names, bool isExpanded) : IDisposable
{
    private const int FlushBytes = 1 << 16;

    /// <summary>Enough for any double and the separator after it.</summary>
    private const int MaxCellBytes = 32;

    private readonly FileStream file = new(path, FileMode.OpenOrCreate, FileAccess.Write, FileShare.ReadWrite, bufferSize: 0);
    private readonly ArrayBufferWriter<byte> pending = new(2 * FlushBytes);
    private readonly ChainColumn[] columns =
    [
        .. isExpanded ? ChainLayout.Expand(names) : names.Select((name, i) => new ChainColumn(name, i)),
    ];

    public long Length => file.Length;

    /// <summary>
    /// Cuts the file back to a saved length, or to nothing, and writes the header. Its numbers have a fixed width, so that a
    /// lengthened run can restate it in place.
    /// </summary>
    public void Begin(long keptLength, int chain, SampleOptions options)
    {
        Flush(durable: false);
        file.SetLength(keptLength);
        file.Position = 0;
        Write(
            Invariant(
                $"""
                # model = bayes_model
                # method = sample
                #   sample
                #     num_samples = {(long)options.Draws * options.Thin,-19}

                """
            )
        );
        if (keptLength == 0)
        {
            // Stan's readers look for the depth and the metric whatever the algorithm.
            var algorithm = options.Sampler == Sampler.Nuts ? "hmc\n#       engine = nuts" : "metropolis";
            Write(
                Invariant(
                    $"""
                    #     num_warmup = {options.Warmup}
                    #     save_warmup = 0
                    #     thin = {options.Thin}
                    #     algorithm = {algorithm}
                    #       max_depth = {Nuts.MaxTreeDepth}
                    #       metric = dense_e
                    # id = {chain}
                    # seed = {options.Seed}

                    """
                )
            );
            if (isExpanded)
                Write(Invariant($"# {ChainLayout.Setting} = {ChainLayout.Current}\n"));
            Write(Csv.Line(columns.Select(column => column.Name.Replace('[', '.').Replace(',', '.').Replace("]", ""))));
        }

        Flush(durable: false);
        file.Seek(0, SeekOrigin.End);
    }

    public void EndWarmup(ISampler sampler)
    {
        Write(Invariant($"# Adaptation terminated\n# Step size = {sampler.StepSize:R}\n# Elements of inverse mass matrix:\n"));
        foreach (var row in sampler.Metric.Covariance.Chunk(sampler.Metric.Dimension))
            Write($"# {string.Join(", ", row.Select(Csv.Number))}\n");
    }

    public void Add(ReadOnlySpan<double> draw)
    {
        for (var i = 0; i < columns.Length; i++)
        {
            var cell = pending.GetSpan(MaxCellBytes);
            var value = columns[i].Source is { } source ? draw[source] : columns[i].Constant;
            value.TryFormat(cell, out var length, default, CultureInfo.InvariantCulture);
            cell[length] = (byte)(i + 1 < columns.Length ? ',' : '\n');
            pending.Advance(length + 1);
        }

        if (pending.WrittenCount > FlushBytes)
            Flush(durable: false);
    }

    public void End(double warmupSeconds, double samplingSeconds)
    {
        Write(
            Invariant(
                $"""
                #
                #  Elapsed Time: {warmupSeconds:F3} seconds (Warm-up)
                #                {samplingSeconds:F3} seconds (Sampling)
                #                {warmupSeconds + samplingSeconds:F3} seconds (Total)
                #

                """
            )
        );
        Flush(durable: false);
    }

    /// <summary>Hands what is pending to the system, and returns the file's length.</summary>
    public long Flush(bool durable)
    {
        file.Write(pending.WrittenSpan);
        pending.ResetWrittenCount();
        file.Flush(flushToDisk: durable);
        return file.Position;
    }

    public void Dispose() => file.Dispose();

    private void Write(string text) => Encoding.UTF8.GetBytes(text, pending);
}
