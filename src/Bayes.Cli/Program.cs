using System.CommandLine;
using System.Runtime.InteropServices;
using Bayes.Cli.Commands;

namespace Bayes.Cli;

/// <summary>Parses the command line, runs one command, and turns its outcome into an exit status.</summary>
internal static class Program
{
    public const int Done = 0;
    public const int InternalError = 1;
    public const int BadInput = 2;
    public const int DiagnosticFailed = 3;
    public const int Interrupted = 130;

    public static int Run(string[] arguments, Terminal terminal)
    {
        CommandBase[] commands =
        [
            new NewModel(),
            new Check(),
            new Solve(),
            new Loglik(),
            new Optimize(),
            new Sample(),
            new Summarize(),
            new AuditSolver(),
            new WriteReport(),
            new ShowEvidence(),
            new ShowMoments(),
            new Compare(),
            new SimulatePolicy(),
            new Simulate(),
            new Calibrate(),
        ];
        var root = new Command("bayes", "Bayesian estimation of discrete choice dynamic programming models.")
        {
            new System.CommandLine.Help.HelpOption(),
            new VersionOption(),
        };
        foreach (var command in commands)
            root.Add(command.Build(terminal));

        var parsed = root.Parse(arguments is [] ? ["--help"] : arguments, new() { ResponseFileTokenReplacer = null });
        if (parsed.Action is System.CommandLine.Invocation.ParseErrorAction)
        {
            var name = parsed.CommandResult.Command == root ? "bayes" : $"bayes {parsed.CommandResult.Command.Name}";
            terminal.PrintError($"{string.Join('\n', parsed.Errors.Select(error => error.Message))}\nSee '{name} --help'.");
            return BadInput;
        }

        try
        {
            return parsed.Invoke(
                new()
                {
                    Output = terminal.Out,
                    Error = terminal.Error,
                    EnableDefaultExceptionHandler = false,
                }
            );
        }
        catch (InputException problem)
        {
            terminal.PrintError(problem.Message);
            return BadInput;
        }
        catch (Exception error) when (error is IOException or UnauthorizedAccessException or OutOfMemoryException)
        {
            terminal.PrintError($"{error.Message}\nWhat was saved before this is intact, and a run can be continued with --resume.");
            return BadInput;
        }
        catch (OperationCanceledException)
        {
            return Interrupted;
        }
        catch (Exception defect)
        {
            terminal.PrintError($"This is a defect in Bayes, not in your input. Please report it, with what follows.\n{defect}");
            return InternalError;
        }
    }

    private static int Main(string[] arguments)
    {
        using var interruption = new CancellationTokenSource();

        // The locale says what a terminal can show. What a program will read is UTF-8.
        var isForProgram = Console.IsOutputRedirected || arguments.Contains("--json");
        var encoding = isForProgram ? new System.Text.UTF8Encoding(false) : Console.OutputEncoding;
        using var output = new StreamWriter(Console.OpenStandardOutput(), encoding) { NewLine = "\n" };
        var terminal = new Terminal(output, Console.Error, !Console.IsErrorRedirected, interruption.Token);
        void Interrupt(PosixSignalContext signal)
        {
            signal.Cancel = true;
            if (!terminal.HasWorkToSave)
                Environment.Exit(Interrupted);
            interruption.Cancel();
        }

        using var onInterrupt = PosixSignalRegistration.Create(PosixSignal.SIGINT, Interrupt);
        using var onTerminate = PosixSignalRegistration.Create(PosixSignal.SIGTERM, Interrupt);
        using var setup = new SetupDisplay(terminal, delay: TimeSpan.FromSeconds(2));
        terminal.Setup = setup;
        return Run(arguments, terminal);
    }
}
