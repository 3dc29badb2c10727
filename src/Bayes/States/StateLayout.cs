using System.Globalization;
using Bayes.Models;

namespace Bayes.States;

/// <summary>
/// How states are arranged. The values of the states that the person can affect, and her traits, pick a <em>row</em>.
/// Within a row, every combination of the exogenous chains has a <em>cell</em>, so that the chains can be applied one at
/// a time to contiguous memory. A <em>slot</em> is row times width plus cell.
/// </summary>
internal sealed class StateLayout
{
    public const int MaxStates = 50_000_000;

    /// <summary>Rows have to be found one by one. Past this many, Emax is interpolated unless exact solution is asked for.</summary>
    public const int MaxRows = 3_000_000;

    /// <summary>Likewise, the memory beyond which they are not listed, whatever the machine has.</summary>
    public const double MaxBytes = 8e9;

    public StateLayout(Model model)
    {
        Endogenous = [.. model.States.Where(state => !state.IsExogenous && !state.FollowsDraw)];
        Fresh =
        [
            .. model.States.Where(state => state.FollowsDraw).Select(state => (state.Index, model.Covariates!.FreshPoints[state.Index]!)),
        ];
        Exogenous = [.. model.States.Where(state => state.IsExogenous)];
        var cells = Exogenous.Aggregate(1.0, (product, state) => product * state.Grid!.Count);
        RequireCapacity(model, cells * PeriodCount(model));

        // The longest chain varies fastest, which gives the others long contiguous runs for SIMD.
        Strides = new int[Exogenous.Length];
        foreach (var (chain, state) in Exogenous.Index().OrderByDescending(chain => chain.Item.Grid!.Count))
        {
            Strides[chain] = Width;
            Width *= state.Grid!.Count;
        }
    }

    public StateVariable[] Endogenous { get; }

    /// <summary>In the order of <see cref="Rules.Chains"/>.</summary>
    public StateVariable[] Exogenous { get; }

    /// <summary>The fresh covariates, whose values in a cell are by the level of the last chain.</summary>
    public (int Column, double[] Points)[] Fresh { get; }

    /// <summary>By chain: the cell of the levels (i_1, …, i_C) is Σ_c i_c stride_c.</summary>
    public int[] Strides { get; }

    /// <summary>Cells in a row.</summary>
    public int Width { get; } = 1;

    /// <summary>About what it takes to hold a state and solve it once.</summary>
    public static double BytesPerState(Model model) =>
        8.0 * (model.States.Count + 2 * model.ChoiceNames.Count + 8)
        + (MoveClasses.Suits(model.Rules) ? 32.0 * model.ChoiceNames.Count : 4.0 * model.Rules.Branches.Count);

    /// <summary>Refuses a number of states that cannot be solved, before memory is taken for them.</summary>
    public static void RequireCapacity(Model model, double states, long rows = 0)
    {
        var bytes = states * BytesPerState(model);
        var available = GC.GetGCMemoryInfo().TotalAvailableMemoryBytes;
        var mustList = model.SolverOptions.Solver == EmaxSolver.Exact || model.Covariates is { HasPaths: true };
        var isTooLarge = states > MaxStates || (!mustList && (rows > MaxRows || bytes > MaxBytes));

        // A machine that is short of memory gets an error, since another solver would give other numbers than other machines do.
        if (isTooLarge || bytes > available)
            throw new InputException(model.Declaration.States.Location, TooManyStates(model, states, available))
            {
                HasTooManyStates = isTooLarge,
            };
    }

    /// <summary>A chain's position on its grid in a cell.</summary>
    public int Level(int chain, int cell) => cell / Strides[chain] % Exogenous[chain].Grid!.Count;

    public double Value(int chain, int cell) => Exogenous[chain].Grid![Level(chain, cell)];

    public int Draw(int cell) => Level(Exogenous.Length - 1, cell);

    /// <summary>Splits a row of a table of states into the tuple that picks its row here, and its cell.</summary>
    public int Split(double[][] columns, int row, Span<double> tuple)
    {
        for (var i = 0; i < Endogenous.Length; i++)
            tuple[i] = columns[Endogenous[i].Index][row];
        var cell = 0;
        for (var chain = 0; chain < Exogenous.Length; chain++)
            cell += Strides[chain] * Exogenous[chain].Grid!.Nearest(columns[Exogenous[chain].Index][row]);
        return cell;
    }

    private static double PeriodCount(Model model) => 1.0 + (model.LastPeriod ?? 1) - model.FirstPeriod;

    private static string TooManyStates(Model model, double states, long availableBytes)
    {
        static string Count(double number) => number.ToString(number < 1e15 ? "N0" : "0.0e0", CultureInfo.InvariantCulture);
        string WithMemory(double count) => $"{Count(count)}, needing {Count(Math.Ceiling(count * BytesPerState(model) / 1e9))} GB";

        var fullGrid = model.States.Aggregate(PeriodCount(model), (product, state) => product * (state.Grid?.Count ?? 1));
        var upperBound = fullGrid > states ? $", and perhaps {WithMemory(fullGrid)}" : "";
        var mayInterpolate = model.SolverOptions.Solver == EmaxSolver.Exact || states * BytesPerState(model) <= MaxBytes;
        var alternative = mayInterpolate ? ", or `Solver = Interpolate`" : "";
        return $"the model has too many states: at least {WithMemory(states)}{upperBound}. "
            + $"The limits are {Count(MaxStates)} states and this machine's {Count(availableBytes / 1e9)} GB. "
            + $"Use fewer states, points or periods{alternative}.";
    }
}
