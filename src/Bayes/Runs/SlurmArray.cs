using System.Globalization;
using Bayes.Output;

namespace Bayes.Runs;

/// <summary>The task ids of a Slurm array, as far as Slurm tells them: of a list such as 1,2,4, only its ends and its length.</summary>
internal sealed record SlurmArray(int Min, int Max, int Step, int Count)
{
    /// <summary>Whether the ids are all those from <see cref="Min"/> to <see cref="Max"/> in steps, so that each has a place.</summary>
    private bool IsRange => Max - Min == (long)(Count - 1) * Step;

    /// <summary>The place of a task, when this array does all the work.</summary>
    public Shard ShareOf(int task) => IsRange && Contains(task) ? new((task - Min) / Step + 1, Count) : throw UnknownShare(task);

    /// <summary>Whether this can be some of another array's tasks, submitted again.</summary>
    public bool IsPartOf(SlurmArray whole) =>
        whole.Contains(Min) && whole.Contains(Max) && (!IsRange || Count == 1 || Step % whole.Step == 0);

    public static InputException UnknownShare(int task) =>
        new(
            $"Task {task} seems to come from part of a Slurm array, and there is no record of the whole, so its share is unknown. "
                + "Submit the whole array, numbered from 1, or give each task its `Shard = K/N`."
        );

    /// <summary>Null if the file is absent or damaged.</summary>
    public static SlurmArray? Read(string file)
    {
        var words = File.Exists(file) ? File.ReadAllText(file).Trim().Split('-', ':') : [];
        return words.Select(Shard.ParseWhole).ToArray() is [{ } min, { } max, > 0 and { } step] && min <= max
            ? new(min, max, step, (max - min) / step + 1)
            : null;
    }

    /// <summary>Writes a range as <c>sbatch --array</c> takes it.</summary>
    public void Write(string file) =>
        AtomicFile.WriteText(file, writer => writer.WriteLine(string.Create(CultureInfo.InvariantCulture, $"{Min}-{Max}:{Step}")));

    private bool Contains(int task) => task >= Min && task <= Max && (task - Min) % Step == 0;
}
