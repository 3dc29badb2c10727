using Bayes.Inference;
using Bayes.Input;
using Bayes.Output;

namespace Bayes.Runs;

/// <summary>Where each of a run's files lives, and the care needed to start or continue one without losing another.</summary>
internal sealed class RunFolder(string path) : IDisposable
{
    private const string Checkpoints = "checkpoints";

    /// <summary>The highest chain number whose files are looked for when a run is replaced.</summary>
    private const int MaxChains = 1000;
    private const int LockRetryMilliseconds = 20;

    /// <summary>All that a run writes, and so all that replacing one may delete.</summary>
    private static readonly string[] Derived = ["summary.csv", "people.csv", "report.html", "posterior.nc", "plots", "policies"];
    private readonly Dictionary<int, FileStream> locks = [];

    public string Path => path;

    public string RecordFile => In("run.json");

    public string ModelFile => In("model.toml");

    public bool HoldsRun => File.Exists(RecordFile);

    public string In(params string[] parts) => System.IO.Path.Combine([path, .. parts]);

    public string ChainFile(int chain) => In($"chain-{chain}.csv");

    public string CheckpointFile(int chain) => In(Checkpoints, $"chain-{chain}.checkpoint");

    /// <summary>Refuses, before any work is done, a folder that a new run may not be written to.</summary>
    public void RequireFree(bool force)
    {
        if (File.Exists(path))
            throw new InputException(new(path), "this is a file, but `Folder` needs a folder.");
        if (HoldsRun && !force)
            throw new InputException(
                new(path),
                "there is a run here already. Continue it with `Resume`, replace it with `Force`, or choose another folder."
            );

        // The record is looked for last, since another shard writes it before any other file.
        static bool IsOther(string entry) => System.IO.Path.GetFileName(entry) is not (Checkpoints or "run.json" + AtomicFile.Suffix);
        if (Directory.Exists(path) && Directory.EnumerateFileSystemEntries(path).Any(IsOther) && !HoldsRun)
            throw new InputException(
                new(path),
                "this folder holds other files, which a run might overwrite. Choose a new or empty folder."
            );
    }

    /// <summary>Claims chains for this process until it is disposed. The system releases the claim if the process dies.</summary>
    public void Lock(IEnumerable<int> chains)
    {
        Directory.CreateDirectory(In(Checkpoints));
        foreach (var chain in chains.Where(chain => !locks.ContainsKey(chain)))
        {
            var file = In(Checkpoints, $"chain-{chain}.lock");
            try
            {
                locks[chain] = new(file, FileMode.OpenOrCreate, FileAccess.Write, FileShare.None);
            }
            catch (IOException) when (File.Exists(file))
            {
                throw new InputException(new(ChainFile(chain)), "another process is writing this chain. Wait for it to end, or stop it.");
            }
        }
    }

    /// <summary>Whether the chains could all be claimed.</summary>
    public bool TryLock(IEnumerable<int> chains) =>
        new InputErrors().Attempt(() =>
        {
            Lock(chains);
            return true;
        });

    /// <summary>Waits until no other process is changing what the shards share, and keeps them out until the result is disposed.</summary>
    public FileStream LockRun()
    {
        Directory.CreateDirectory(In(Checkpoints));
        var file = In(Checkpoints, "run.lock");
        while (true)
        {
            try
            {
                return new(file, FileMode.OpenOrCreate, FileAccess.Write, FileShare.None);
            }
            catch (IOException) when (File.Exists(file))
            {
                Thread.Sleep(LockRetryMilliseconds);
            }
        }
    }

    /// <summary>Removes an earlier run's files and nothing else. Its record stays until the new one replaces it.</summary>
    public void Clear()
    {
        var chains = Enumerable
            .Range(1, MaxChains)
            .Where(chain => File.Exists(ChainFile(chain)) || File.Exists(CheckpointFile(chain)))
            .ToList();
        Lock(chains);
        ClearDerived();
        foreach (var file in chains.SelectMany(chain => new[] { CheckpointFile(chain), ChainFile(chain) }))
            File.Delete(file);
    }

    /// <summary>Removes what was computed from the draws, which more draws would leave out of date.</summary>
    public void ClearDerived()
    {
        foreach (var entry in Derived.Select(name => In(name)))
        {
            if (Directory.Exists(entry))
                Directory.Delete(entry, recursive: true);
            File.Delete(entry);
        }
    }

    /// <summary>Writes the record, and the copies that let the folder stand alone.</summary>
    public void Store(RunRecord record, EstimationProblem estimation)
    {
        record.Write(RecordFile);
        foreach (var (file, source) in new[] { (ModelFile, estimation.Model.Source), (In(record.DataFile), estimation.Panel.Source) })
        {
            if (!File.Exists(file) || SourceFile.Open(file).Hash != source.Hash)
                AtomicFile.Write(file, copy => source.Scan(content => content.CopyTo(copy)), durable: true);
        }
    }

    /// <summary>One of the folder's copies, which must be as the run left it.</summary>
    public static SourceFile ReadCopy(string file, string hash)
    {
        var source = SourceFile.Open(file);
        if (source.Hash != hash)
            throw new InputException(
                source.Location,
                "this copy has been changed since the run, so it no longer matches the draws. Restore it."
            );
        return source;
    }

    public void Dispose()
    {
        foreach (var claim in locks.Values)
            claim.Dispose();
        locks.Clear();
    }
}
