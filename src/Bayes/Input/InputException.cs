using Bayes.Input;

namespace Bayes;

/// <summary>
/// A fault in the model, the data or an option. The message has a line for each problem found, with the file, the line
/// and the cause.
/// </summary>
public sealed class InputException : Exception
{
    internal InputException(string message)
        : base(message) { }

    internal InputException(Location location, string message)
        : base($"{location}: {message}") { }

    /// <summary>Whether the fault is only that there are too many states to list.</summary>
    internal bool HasTooManyStates { get; init; }

    /// <summary>Whether a formula has a name that stands for nothing.</summary>
    internal bool IsUnknownName { get; init; }
}
