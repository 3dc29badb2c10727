using Bayes;

// A model file and its panel, as the command line would take them.
var model = Model.Load("examples/bus/model.toml");
var panel = Panel.Load("examples/bus/data.csv", model);
var run = Posterior.Sample(model, panel, new() { Seed = 1 });

Console.WriteLine(run.Summary["replacement_cost"].Mean);
var effect = run.Simulate(model.Policies["quarter_off"], periods: 120)["replace"].Effect;
Console.WriteLine($"{effect.Mean:F4}, between {effect.Q5:F4} and {effect.Q95:F4}");

// Prepared once, a problem can be evaluated at any values.
var problem = PreparedProblem.Build(model, panel);
var (loglik, gradient) = problem.LogLikelihoodAndGradient([10.0, 2.5]);
var states = problem.Solve([10.0, 2.5], where: "mileage == 40");
Console.WriteLine(
    $"log likelihood {loglik:F3}, gradient {gradient[0]:F3}; replaced at 40 with probability {states[0].Probabilities[1]:F4}"
);

// A model built in code: a shop with one choice for each size of order.
var orders = Enumerable
    .Range(0, 4)
    .Select(size =>
        $"""
            [choices.order_{size}]
            available = "stock + {size} <= 8"
            utility = "min(stock, 1) - holding * stock - ordering * {Math.Sign(size)}"
            """
    );
var shop = Model.Parse(
    $$"""
    discount = 0.9
    parameters.holding = { prior = "normal(0, 1)", start = 0.1 }
    parameters.ordering = { prior = "normal(0, 5)", start = 2 }
    events.demand = { values = [0, 1, 2], probabilities = [0.3, 0.5, 0.2] }
    states.stock = { range = [0, 8], initial = 0, next = "max(stock - demand, 0) + order_1 + 2 * order_2 + 3 * order_3" }
    {{string.Join('\n', orders)}}
    """
);
var shops = SimulatedPanel
    .Draw(
        shop,
        new()
        {
            People = 100,
            Periods = 20,
            Seed = 1,
        }
    )
    .ToPanel();

// Emax from a source of our own. The audit says whether it is good enough.
foreach (var sweeps in (int[])[1, 12])
{
    var own = Posterior.Sample(shop, shops, new() { Seed = 1, EmaxSource = () => new LookAhead(sweeps) });
    Console.WriteLine($"{sweeps} ahead: audit {(own.Audit!.Passed ? "passed" : "failed")}");
}

/// <summary>Looks only so many periods ahead.</summary>
internal sealed class LookAhead(int periods) : IEmaxSource
{
    public bool Provide(Valuation candidate, Valuation? current)
    {
        candidate.Emax.Clear();
        return Enumerable.Range(0, periods).All(_ => candidate.Sweep());
    }
}
