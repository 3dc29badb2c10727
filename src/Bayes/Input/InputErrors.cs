namespace Bayes.Input;

/// <summary>Collects input errors, so that the user sees several at once.</summary>
internal sealed class InputErrors
{
    private const int MaxMessages = 10;
    private readonly List<string> messages = [];

    public void Add(Location location, string message) => Add(new InputException(location, message));

    /// <summary>Does some reading, and keeps its error, if any, for later.</summary>
    public void Try(Action read) =>
        Attempt(() =>
        {
            read();
            return true;
        });

    /// <summary>The result of a step, or false if it fails.</summary>
    public bool Attempt(Func<bool> step)
    {
        try
        {
            return step();
        }
        catch (InputException error)
        {
            Add(error);
            return false;
        }
    }

    /// <summary>Reads each item, leaving out those that fail.</summary>
    public List<TResult> Each<T, TResult>(IEnumerable<T> items, Func<T, TResult> read)
    {
        var results = new List<TResult>();
        foreach (var item in items)
            Try(() => results.Add(read(item)));
        return results;
    }

    public void ThrowIfAny()
    {
        if (messages.Count == 0)
            return;
        var more = messages.Count > MaxMessages ? "\nThere are more problems after these." : "";
        throw new InputException(string.Join('\n', messages.Take(MaxMessages)) + more);
    }

    /// <summary>Keeps the lines that are new, and throws once there are more than can be shown.</summary>
    public void Add(InputException error)
    {
        messages.AddRange(error.Message.Split('\n').Except(messages).ToList());
        if (messages.Count > MaxMessages)
            ThrowIfAny();
    }
}
