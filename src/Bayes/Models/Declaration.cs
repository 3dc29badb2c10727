using System.Collections.ObjectModel;
using Bayes.Input;

namespace Bayes.Models;

/// <summary>Something that a model file declares. Its formulas are still text, since a policy can change what their names mean.</summary>
internal abstract record Declaration(Origin Origin)
{
    public string Name => Origin.Key;

    public Location Location => Origin.Location;

    public InputException Error(string predicate) => Origin.Error(predicate);

    public InputException KeyError(string message) => Origin.KeyError(message);
}

/// <summary>The value of one key.</summary>
internal sealed record Declared<T>(Origin Origin, T Value) : Declaration(Origin);

/// <summary>The entries of a table, in the order written. If the file has no such table, its origin is the file's first line.</summary>
internal sealed class Section<T>(Origin origin, IList<T> entries) : ReadOnlyCollection<T>(entries)
{
    public Origin Origin => origin;

    public Location Location => origin.Location;
}
