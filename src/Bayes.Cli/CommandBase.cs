using System.CommandLine;
using System.CommandLine.Parsing;
using System.Globalization;
using Bayes.Input;

namespace Bayes.Cli;

/// <summary>One command. Its options are declared where they are made, and read through the functions that this returns.</summary>
internal abstract class CommandBase
{
    private readonly Command command;
    private readonly Func<bool> json;
    private readonly Func<int?> threads;
    private ParseResult? parsed;

    protected CommandBase(string name, string description)
    {
        command = new(name, description);
        json = Flag("--json", "Print one JSON document, at full precision, instead of tables.");
        threads = Option<int?>("--threads", "N", "The most threads to use; it never changes a result. Default: all cores.");
    }

    protected bool AsJson => json();

    protected int? Threads => threads();

    public Command Build(Terminal terminal)
    {
        command.SetAction(result =>
        {
            parsed = result;
            return Run(terminal);
        });
        return command;
    }

    public Func<T> Argument<T>(string name, string description, ArgumentArity? arity = null)
    {
        var argument = new Argument<T>(name) { Description = description };
        argument.Arity = arity ?? argument.Arity;

        // Otherwise a misspelt option would be taken for a file's name.
        argument.Validators.Add(result =>
        {
            foreach (var token in result.Tokens.Where(token => token.Value.StartsWith("--", StringComparison.Ordinal)))
            {
                var suggestion = Wording.Suggest(token.Value, command.Options.Select(option => option.Name));
                result.AddError($"Unknown option {Wording.Quote(token.Value)}. {suggestion}");
            }
        });
        command.Add(argument);
        return () => parsed!.GetValue(argument)!;
    }

    public Func<T?> Option<T>(string name, string placeholder, string description)
    {
        var option = new Option<T>(name) { Description = description, HelpName = placeholder };
        if (Nullable.GetUnderlyingType(typeof(T)) is { } numberType)
            option.CustomParser = result => ParseNumber<T>(result, name, numberType);
        command.Add(option);
        return () => parsed!.GetValue(option);
    }

    public Func<bool> Flag(string name, string description)
    {
        var option = new Option<bool>(name) { Description = description, Arity = ArgumentArity.Zero };
        command.Add(option);
        return () => parsed!.GetValue(option);
    }

    public Func<T?> OneOf<T>(string name, string description)
        where T : struct, Enum
    {
        var words = Enum.GetValues<T>().Select(option => Wording.Spell(option)).ToList();
        var text = Option<string>(name, string.Join('|', words), description);
        return () =>
        {
            if (text() is not { } word)
                return null;
            var index = words.IndexOf(word.ToLowerInvariant());
            if (index < 0)
                throw new InputException($"{name} cannot be {Wording.Quote(word)}. {Wording.Suggest(word, words)}");
            return Enum.GetValues<T>()[index];
        };
    }

    protected abstract int Run(Terminal terminal);

    /// <summary>The same in every locale. A comma is refused, since it would be read as a thousands separator.</summary>
    private static T? ParseNumber<T>(ArgumentResult result, string name, Type numberType)
    {
        var text = result.Tokens[0].Value;
        try
        {
            return (T)Convert.ChangeType(text.Contains(',') ? "" : text, numberType, CultureInfo.InvariantCulture);
        }
        catch (Exception error) when (error is FormatException or OverflowException)
        {
            var expected = numberType == typeof(double) ? "a number, with a decimal point" : "a whole number";
            result.AddError($"{name} needs {expected}, not {Wording.Quote(text)}.");
            return default;
        }
    }
}
