namespace Bayes.Input;

/// <summary>Where a key of a user's file stands, so that an error can name it.</summary>
/// <param name="Key">The key.</param>
/// <param name="Path">The dotted keys that lead to it.</param>
/// <param name="Location">Where its value stands.</param>
/// <param name="KeyLocation">Where the key itself stands.</param>
internal sealed record Origin(string Key, string Path, Location Location, Location KeyLocation)
{
    /// <summary>An error at the value. The predicate follows the path, as in "'states.age' has no range".</summary>
    public InputException Error(string predicate) => new(Location, $"{Wording.Quote(Path)} {predicate}");

    public InputException KeyError(string message) => new(KeyLocation, message);
}
