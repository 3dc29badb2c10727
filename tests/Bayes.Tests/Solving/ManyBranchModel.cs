using Bayes.Mcmc;

namespace Bayes.Tests.Solving;

/// <summary>
/// A random model whose moves are shared, and its solution by brute force. The many values of <c>id</c> make it large enough for that,
/// but only two kinds of people differ.
/// </summary>
internal sealed class ManyBranchModel
{
    public const int Periods = 3;

    private const int Top = 39;
    private const int MaxDraw = 35;
    private const double Discount = 0.6;

    /// <summary>Shifts up and down, and moves that are no shifts.</summary>
    private static readonly (string Formula, Func<int, int, int, int> Value)[] Laws =
    [
        ("min(stock * (1 - act) + draw, 39)", (stock, act, draw) => Math.Min(stock * (1 - act) + draw, Top)),
        ("max(min(stock + 20 * act, 39) - draw, 0)", (stock, act, draw) => Math.Max(Math.Min(stock + 20 * act, Top) - draw, 0)),
        ("floor((stock + draw + act) / 2)", (stock, act, draw) => (stock + draw + act) / 2),
        ("min(abs(stock - 2 * draw) + act, 39)", (stock, act, draw) => Math.Min(Math.Abs(stock - 2 * draw) + act, Top)),
        ("if(act, 0, min(stock + draw, 39))", (stock, act, draw) => act == 1 ? 0 : Math.Min(stock + draw, Top)),
    ];

    private static readonly double[][] Chain =
    [
        [0.7, 0.3],
        [0.4, 0.6],
    ];

    private readonly int law;
    private readonly double onStock;
    private readonly int closedFrom;
    private readonly bool isEstimated;
    private readonly bool isListed;
    private readonly bool canStop;

    public ManyBranchModel(int seed)
    {
        var random = new RandomStream(seed);
        law = seed % Laws.Length;
        IsFinite = random.NextDouble() < 0.5;
        isEstimated = random.NextDouble() < 0.6;
        isListed = random.NextDouble() < 0.3;
        canStop = random.NextDouble() < 0.3;
        onStock = random.NextDouble() < 0.4 ? 0.02 : 0;
        closedFrom = random.NextDouble() < 0.5 ? 30 : Top + 1;
    }

    public bool IsFinite { get; }

    public string Text =>
        FormattableString.Invariant(
            $$"""
            discount = {{Discount}}
            {{(IsFinite ? $"periods = [1, {Periods}]\nterminal = \"slope * sqrt(stock)\"" : "")}}
            [parameters]
            cost = { prior = "normal(0, 1)", start = 0.5 }
            slope = { prior = "normal(0, 1)", start = -0.8 }
            drift = {{(isEstimated ? "{ prior = \"normal(0, 1)\", start = 1.5 }" : "1.5")}}
            [states]
            stock = { range = [0, {{Top}}], initial = {{Even(Top + 1)}}, next = "{{Laws[law].Formula}}" }
            id = { range = [1, {{Ids}}], initial = {{Even(Ids)}} }
            demand = { range = [0, 1], initial = 0, matrix = [[0.7, 0.3], [0.4, 0.6]] }
            [events.draw]
            {{(isListed ? ListedEvent : $"range = [0, {MaxDraw}]\nprobability = \"{Probability("draw")}\"")}}
            [define]
            kind = "id > {{Ids / 2}}"
            stays = "logistic(drift + 0.5 * kind + {{onStock}} * stock + 0.3 * act - 0.4 * demand)"
            [choices]
            wait = { utility = "slope * stock / 10 + 0.4 * demand" }
            act = { utility = "0.6 * kind - cost", available = "stock < {{closedFrom}}" }
            {{(canStop ? "quit = { utility = -2, stop = true }" : "")}}
            """
        );

    private static string ListedEvent
    {
        get
        {
            var values = Enumerable.Range(0, MaxDraw + 1).ToList();
            var probabilities = values.Select(value => $"\"{Probability($"{value}")}\"");
            return $"values = [{string.Join(", ", values)}]\nprobabilities = [{string.Join(", ", probabilities)}]";
        }
    }

    private int Ids => IsFinite ? 160 : 400;

    /// <summary>Emax and the probabilities of waiting, acting and quitting, by period and state.</summary>
    public Func<int, State, (double Emax, double[] Probabilities)> Solve(IReadOnlyList<double> parameters)
    {
        var moves = Array.ConvertAll(State.All, state => new[] { Moves(parameters, state, 0), Moves(parameters, state, 1) });
        var next = Array.ConvertAll(State.All, state => parameters[1] * Math.Sqrt(state.Stock));
        var layers = new List<(double Emax, double[] Probabilities)[]>();
        (double, double[]) Decide(State state)
        {
            double Future(int act) => Discount * Bayes.Numerics.Simd.Dot(moves[state.Index][act], next);
            double[] odds =
            [
                Math.Exp(parameters[1] * state.Stock / 10 + 0.4 * state.Demand + Future(0)),
                state.Stock < closedFrom ? Math.Exp(0.6 * state.Kind - parameters[0] + Future(1)) : 0,
                canStop ? Math.Exp(-2) : 0,
            ];
            var total = odds.Sum();
            return (Math.Log(total), Array.ConvertAll(odds, odd => odd / total));
        }

        for (var step = 0; step < (IsFinite ? Periods : 60); step++)
        {
            layers.Insert(0, Array.ConvertAll(State.All, Decide));
            next = Array.ConvertAll(layers[0], state => state.Emax);
        }

        return (period, state) => layers[IsFinite ? period - 1 : 0][state.Index];
    }

    public State Read(double stock, double id, double demand) => new((int)stock, id > Ids / 2 ? 1 : 0, (int)demand);

    public double LogLikelihood(IReadOnlyList<double> parameters, string csv)
    {
        var solution = Solve(parameters);
        var lines = csv.Trim().Split('\n').Select(line => line.Trim().Split(',')).ToList();
        string Cell(int row, string column) => lines[row][Array.IndexOf(lines[0], column)];
        State At(int row) => Read(int.Parse(Cell(row, "stock")), int.Parse(Cell(row, "id")), int.Parse(Cell(row, "demand")));
        var total = 0.0;
        for (var row = 1; row < lines.Count; row++)
        {
            var choice = Array.IndexOf(["wait", "act", "quit"], Cell(row, "choice"));
            total += Math.Log(solution(int.Parse(Cell(row, "period")), At(row)).Probabilities[choice]);
            if (isEstimated && row + 1 < lines.Count && Cell(row + 1, "person") == Cell(row, "person"))
                total += Math.Log(Moves(parameters, At(row), choice)[At(row + 1).Index]);
        }

        return total;
    }

    /// <summary>The share of the starting population that acts in each period.</summary>
    public IEnumerable<double> ActingShares(IReadOnlyList<double> parameters)
    {
        var solution = Solve(parameters);
        var mass = Array.ConvertAll(State.All, state => state.Demand == 0 ? 0.5 / (Top + 1) : 0);
        for (var period = 1; period <= Periods; period++)
        {
            yield return State.All.Sum(state => mass[state.Index] * solution(period, state).Probabilities[1]);
            var next = new double[mass.Length];
            foreach (var (state, act) in State.All.SelectMany(state => new[] { (state, 0), (state, 1) }))
            {
                foreach (var (to, probability) in Moves(parameters, state, act).Index())
                    next[to] += mass[state.Index] * solution(period, state).Probabilities[act] * probability;
            }

            mass = next;
        }
    }

    private static string Even(int count) => $"{{ logits = [{string.Join(", ", Enumerable.Repeat(0, count))}] }}";

    private static string Probability(string value) => $"stays^{value} * if({value} < {MaxDraw}, 1 - stays, 1)";

    /// <summary>The probability of each next state.</summary>
    private double[] Moves(IReadOnlyList<double> parameters, State state, int act)
    {
        var index =
            (parameters.Count > 2 ? parameters[2] : 1.5) + 0.5 * state.Kind + onStock * state.Stock + 0.3 * act - 0.4 * state.Demand;
        var stays = 1 / (1 + Math.Exp(-index));
        var probabilities = new double[State.All.Length];
        for (var draw = 0; draw <= MaxDraw; draw++)
        {
            var probability = Math.Pow(stays, draw) * (draw < MaxDraw ? 1 - stays : 1);
            foreach (var (demand, share) in Chain[state.Demand].Index())
                probabilities[new State(Laws[law].Value(state.Stock, act, draw), state.Kind, demand).Index] += probability * share;
        }

        return probabilities;
    }

    internal readonly record struct State(int Stock, int Kind, int Demand)
    {
        public static State[] All { get; } = [.. Enumerable.Range(0, 4 * (Top + 1)).Select(i => new State(i / 4, i / 2 % 2, i % 2))];

        public int Index => 4 * Stock + 2 * Kind + Demand;
    }
}
