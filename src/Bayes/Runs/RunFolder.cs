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

    private readonly Dictionary<int, FileStream> locks = [];

    public string Path => path;

    public string RecordFile => In("run.json");

    public string ModelFile => In("model.toml");

    public bool HoldsRun => File.Exists(RecordFile);

    /// <summary>Null if there is none, or it cannot be read.</summary>
    public RunRecord? Record
    {
        get
        {
            RunRecord? record = null;
            return HoldsRun && new InputErrors().Attempt(() => (record = RunRecord.Read(RecordFile)) is not null) ? record : null;
        }
    }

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
        static bool IsOther(string entry) =>
            System.IO.Path.GetFileName(entry) is not (Checkpoints or "run.json" + AtomicFile.Suffix) and var name
            && !name.StartsWith(OutputFile.ProbePrefix, StringComparison.Ordinal);
        bool IsRun() => HoldsRun && (Directory.Exists(In(Checkpoints)) || File.Exists(ChainFile(1)) || Record is not null);
        if (Directory.Exists(path) && Directory.EnumerateFileSystemEntries(path).Any(IsOther) && !IsRun())
            throw new InputException(
                new(path),
                "this folder holds other files, which a run might overwrite. Choose a new or empty folder."
            );
        OutputFile.RequireWritableFolder(path);
    }

    /// <summary>Whether a file is one of the run's, or will be. Its export, <c>posterior.nc</c>, may be written again at will.</summary>
    public bool Reserves(string file)
    {
        if (Record is not { } record)
            return false;
        var chains = Enumerable.Range(1, record.Options.Chains).Select(ChainFile);
        var derived = DerivedFiles.Of(this).Except([In("posterior.nc")]);
        string[] files = [RecordFile, ModelFile, In(record.DataFile), In("summary.csv"), .. chains, .. derived];
        return files.Any(own => OutputFile.AreSame(own, file))
            || OutputFile.AreSame(In(Checkpoints), System.IO.Path.GetDirectoryName(OutputFile.Resolve(file)) ?? file);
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
            catch (IOException error) when (IsHeld(error))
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
    public FileStream LockRun(CancellationToken cancellation)
    {
        Directory.CreateDirectory(In(Checkpoints));
        var file = In(Checkpoints, "run.lock");
        while (true)
        {
            try
            {
                return new(file, FileMode.OpenOrCreate, FileAccess.Write, FileShare.None);
            }
            catch (IOException error) when (IsHeld(error))
            {
                cancellation.ThrowIfCancellationRequested();
                Thread.Sleep(LockRetryMilliseconds);
            }
        }
    }

    /// <summary>
    /// Makes way for a new run by removing an earlier run's files and nothing else. Its record stays until the new one replaces it.
    /// </summary>
    public void Clear(RunRecord next, EstimationProblem estimation)
    {
        if (!HoldsRun)
            return;
        var earlier = Record;
        var chains = Enumerable
            .Range(1, earlier?.Options.Chains ?? MaxChains)
            .Where(chain => File.Exists(ChainFile(chain)) || File.Exists(CheckpointFile(chain)))
            .ToList();
        List<string> files = [.. DerivedFiles.Of(this), .. chains.SelectMany(chain => new[] { CheckpointFile(chain), ChainFile(chain) })];
        List<string> needed = [.. Enumerable.Range(1, next.Options.Chains).Select(ChainFile)];
        if (estimation.LatentQuantities.Count > 0)
            needed.Add(In("people.csv"));
        if (earlier is not null && earlier.DataFile != next.DataFile)
        {
            needed.Add(In(next.DataFile));
            var copy = In(earlier.DataFile);
            if (File.Exists(copy) && SourceFile.Open(copy).Hash == earlier.DataSha256)
                files.Add(copy);
        }

        if (needed.Except(files).FirstOrDefault(System.IO.Path.Exists) is { } taken)
            throw DerivedFiles.Foreign(taken);
        string[] inputs = [.. new[] { estimation.Model.Source.Path, estimation.Panel.Source.Path }.Where(File.Exists)];
        if (files.Find(file => inputs.Any(input => OutputFile.AreSame(input, file))) is { } read)
            throw new InputException(new(read), "this file is being read, and replacing the run would delete it. Choose another folder.");
        Lock(chains);
        Delete(files);
    }

    public void DeleteCheckpoints(IEnumerable<int> chains) => Delete([.. chains.Select(CheckpointFile)]);

    /// <summary>Removes what was computed from the draws, which more draws would leave out of date.</summary>
    public void ClearDerived() => Delete(DerivedFiles.Of(this));

    /// <summary>Writes the record, and the copies that let the folder stand alone.</summary>
    public void Store(RunRecord record, EstimationProblem estimation)
    {
        record.Write(RecordFile);
        (string, SourceFile)[] inputs = [(ModelFile, estimation.Model.Source), (In(record.DataFile), estimation.Panel.Source)];
        foreach (var (file, source) in inputs.Concat(TableCopies.Files(record, this, estimation.Model)))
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

    /// <summary>Whether another process has the lock: a sharing or lock violation on Windows, and otherwise EWOULDBLOCK.</summary>
    private static bool IsHeld(IOException error) =>
        OperatingSystem.IsWindows() ? (error.HResult & 0xFFFF) is 32 or 33 : error.HResult == (OperatingSystem.IsLinux() ? 11 : 35);

    private void Delete(List<string> files)
    {
        files.ForEach(File.Delete);
        foreach (var folder in new DirectoryInfo[] { new(In("plots")), new(In("policies")) })
        {
            if (folder is { Exists: true, LinkTarget: null } && !folder.EnumerateFileSystemInfos().Any())
                folder.Delete();
        }
    }
}
