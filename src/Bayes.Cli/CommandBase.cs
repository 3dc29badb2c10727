using System.CommandLine;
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
                result.AddError(
                    $"Unknown option {Wording.Quote(token.Value)}. {Wording.Suggest(token.Value, command.Options.Select(option => option.Name))}"
                );
        });
        command.Add(argument);
        return () => parsed!.GetValue(argument)!;
    }

    public Func<T?> Option<T>(string name, string placeholder, string description)
    {
        var option = new Option<T>(name) { Description = description, HelpName = placeholder };
        if (Nullable.GetUnderlyingType(typeof(T)) is { } number)
        {
            option.CustomParser = result =>
            {
                try
                {
                    var text = result.Tokens[0].Value;
                    return (T)Convert.ChangeType(text.Contains(',') ? "" : text, number, CultureInfo.InvariantCulture);
                }
                catch (Exception error) when (error is FormatException or OverflowException)
                {
                    result.AddError(
                        $"{name} needs {(number == typeof(double) ? "a number, with a decimal point" : "a whole number")}, not {Wording.Quote(result.Tokens[0].Value)}."
                    );
                    return default;
                }
            };
        }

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
            text() is not { } word ? null
            : words.Contains(word.ToLowerInvariant()) ? Enum.GetValues<T>()[words.IndexOf(word.ToLowerInvariant())]
            : throw new InputException($"{name} cannot be {Wording.Quote(word)}. {Wording.Suggest(word, words)}");
    }

    protected abstract int Run(Terminal terminal);
}
