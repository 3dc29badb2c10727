using System.Text;
using Bayes.Forward;
using Bayes.Mcmc;
using Bayes.Output;
using Bayes.Problems;

namespace Bayes;

/// <summary>What to simulate.</summary>
public sealed record SimulateOptions
{
    /// <summary>The number of people.</summary>
    public int People { get; init; } = 1000;

    /// <summary>How many periods; by default all of a finite horizon, or 50.</summary>
    public int? Periods { get; init; }

    /// <summary>A policy for them to live under, or null.</summary>
    public Policy? Policy { get; init; }

    /// <summary>Null for a fresh seed.</summary>
    public long? Seed { get; init; }
}

/// <summary>A panel drawn from a model, in the columns that the model's <c>[data]</c> table names.</summary>
public sealed class SimulatedPanel
{
    private readonly SimulatedHistories histories;

    /// <summary>People are shared out evenly among the parameter points.</summary>
    internal SimulatedPanel(
        Model model,
        Panel? panel,
        SimulateOptions options,
        IReadOnlyList<double[]> points,
        CancellationToken cancellation
    )
    {
        Seed = options.Seed ?? Random.Shared.Next();
        var problem = ProblemBuilder.Build(
            new(model, panel, options.Policy, options.Periods),
            null,
            points[0],
            Workload.AtPoints(points.Count),
            cancellation
        );
        if (points is [var only])
            problem = ApproximationBuilder.AlongLikelyPaths(problem, only, cancellation);
        histories = new(problem, options.People, observed: true, points[0], cancellation);
        int Boundary(int point) => (int)((long)options.People * point / points.Count);
        foreach (var (index, point) in points.Index())
            histories.Simulate(point, Boundary(index)..Boundary(index + 1), new RandomStream(Seed, -1 - index), policy: true);
        Rows = histories.Slots.Sum(period => (long)period.Count(slot => slot >= 0));
        var remarks = problem.Remarks(points[0], histories.Path, cancellation);
        remarks.Notes.InsertRange(0, problem.Scenario.Notes);
        if (model.Data.Where is not null)
            remarks.Notes.Add("The model's [data] where applies to this file too, when it is read back.");
        Notes = remarks.Notes;
        Warnings = remarks.Warnings;
    }

    /// <summary>The seed used.</summary>
    public long Seed { get; }

    /// <summary>The number of person-periods.</summary>
    public long Rows { get; }

    /// <summary>What had to be assumed.</summary>
    public IReadOnlyList<string> Notes { get; }

    /// <summary>Reasons not to trust the solution that the panel was drawn from.</summary>
    public IReadOnlyList<string> Warnings { get; }

    internal SimulatedHistories Histories => histories;

    private Model Model => histories.Scenario.Model;

    /// <summary>Simulates at a model's <see cref="Model.ParameterValues"/>.</summary>
    /// <param name="model">The model.</param>
    /// <param name="options">What to simulate.</param>
    /// <param name="panel">Data whose first rows start the states that have no <c>initial</c>, or null.</param>
    /// <exception cref="InputException">The model breaks down at these values, or does not say where people start.</exception>
    public static SimulatedPanel Draw(Model model, SimulateOptions options, Panel? panel = null) =>
        Draw(model, options, panel, CancellationToken.None);

    /// <inheritdoc cref="Draw(Model, SimulateOptions, Panel)"/>
    /// <exception cref="OperationCanceledException">It was cancelled.</exception>
    public static SimulatedPanel Draw(Model model, SimulateOptions options, Panel? panel, CancellationToken cancellation) =>
        new(model, panel, options, [model.Values], cancellation);

    /// <summary>A few simulated people, for calls that take a panel when a model has only published moments. No result uses them.</summary>
    public static Panel StandIn(Model model)
    {
        var people = 20 + 2 * model.Declaration.Moments.Sum(moment => moment.Published?.Values.Value.Length ?? 0);
        return Draw(model, new() { People = people, Periods = 1, Seed = 0 }).ToPanel();
    }

    /// <summary>The panel, ready for estimation.</summary>
    public Panel ToPanel()
    {
        using var text = new StringWriter();
        Write(text);
        return Panel.Read(new("simulated.csv", Encoding.UTF8.GetBytes(text.ToString())), Model);
    }

    /// <summary>Writes a CSV file, which appears whole or not at all. A link, a pipe or a device is written through.</summary>
    public void Save(string path) => OutputFile.WriteText(path, Write);

    /// <summary>Writes the panel as CSV.</summary>
    public void Write(TextWriter writer) => new SimulatedPanelWriter(histories).Write(writer);
}
