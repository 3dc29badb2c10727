using static Bayes.Tests.Properties.ModelDraft;

namespace Bayes.Tests.Properties;

/// <summary>Something that a model can have.</summary>
/// <param name="Name">How other features and failures refer to it.</param>
/// <param name="Probability">How often a model that can have it does.</param>
/// <param name="Add">Writes it. Its draws must not depend on the <see cref="Presentation"/>.</param>
internal sealed record Feature(string Name, double Probability, Action<ModelDraft> Add)
{
    /// <summary>Earlier features without which it makes no sense.</summary>
    public string[] Needs { get; init; } = [];

    /// <summary>Earlier features beside which it is refused or very slow.</summary>
    public string[] Excludes { get; init; } = [];

    /// <summary>Roughly how many times as long it makes a trial take.</summary>
    public double Cost { get; init; } = 1;
}

/// <summary>What a <see cref="CrossedModel"/> is made of. A new feature is a line in <see cref="All"/> and a method.</summary>
internal static class Features
{
    public static IReadOnlyList<Feature> All { get; } =
    [
        new("stakes", 0.25, draft => draft.Stakes = draft.OneOf(0.05, 4, 15)),
        new("base", 1, Base),
        new("infinite", 0.35, draft => draft.Set("", "discount", Number(draft.OneOf(0, 0.5, 0.9, 0.99)))),
        new("finite", 1, Finite),
        new("third choice", 0.4, draft => draft.AddUtility("school", draft.Coefficient("study", -1, 0.5))) { Cost = 1.5 },
        new("control", 0.3, Control) { Excludes = ["infinite"], Cost = 5 },
        new("saving", 0.6, Saving) { Needs = ["control"], Cost = 2 },
        new("continuous", 0.12, Continuous) { Excludes = ["control"], Cost = 40 },
        new("few points", 0.5, draft => draft.Set("", "solver.points", "120")) { Needs = ["continuous"], Cost = 0.1 },
        new("stock", 0.65, Stock) { Cost = 1.5 },
        new("event", 0.4, Event) { Needs = ["stock"], Excludes = ["control"] },
        new("availability", 0.35, Availability) { Needs = ["stock"] },
        new("ar1", 0.25, Autoregression) { Cost = 1.5 },
        new("type", 0.35, HiddenType) { Cost = 2 },
        new("hidden chain", 0.25, HiddenChain) { Excludes = ["control"], Cost = 1.5 },
        new("coefficient", 0.3, RandomCoefficient) { Excludes = ["control", "continuous"], Cost = 8 },
        new("correlated", 0.5, CorrelatedPair) { Needs = ["coefficient"], Cost = 1.5 },
        new("wage", 0.5, Wage) { Cost = 4 },
        new("exact wage", 0.5, draft => Outcome(draft, "wage", "offer", null)) { Needs = ["wage"], Excludes = ["control"] },
        new("noisy wage", 0.7, NoisyWage) { Needs = ["wage"], Excludes = ["exact wage"] },
        new("shocks", 0.45, Shocks) { Excludes = ["control"], Cost = 10 },
        new("no tastes", 0.6, draft => draft.Set("", "taste_scale", "0")) { Needs = ["shocks"] },
        new("wage alone", 0.3, draft => draft.Set("", "taste_scale", "0"))
        {
            Needs = ["wage"],
            Excludes = ["control", "shocks", "coefficient"],
        },
        new("part time", 0.3, PartTime) { Needs = ["wage"], Cost = 2 },
        new("score", 0.15, Score),
        new("kink", 0.35, Kink),
        new("tie", 0.15, Tie),
        new("stop", 0.2, Stop),
        new("level", 0.15, draft => draft.AddUtilityToAll(draft.Amount(draft.OneOf(-300, 1000)))),
        new("timing", 0.5, Timing),
        new("blanks", 0.2, Blanks) { Excludes = ["control", "continuous"] },
        new("gaps", 0.2, Gaps) { Excludes = ["control", "continuous"] },
        new("late entry", 0.4, LateEntry) { Needs = ["hidden chain"], Excludes = ["control", "continuous", "coefficient", "gaps"] },
        new("foreseen", 0.2, draft => Covariate(draft, "foreseen", "children"))
        {
            Excludes = ["continuous", "stop", "gaps", "late entry"],
            Cost = 2,
        },
        new("lasting", 0.2, draft => Covariate(draft, "lasting", "income"))
        {
            Excludes = ["continuous", "coefficient", "gaps", "late entry"],
            Cost = 3,
        },
        new("nest", 0.25, Nest) { Excludes = ["control", "no tastes", "wage alone"] },
        new("event by formula", 0.4, EventByFormula) { Needs = ["stock", "event"] },
        new("weights", 0.2, Weights),
        new("hierarchy", 0.2, Hierarchy),
    ];

    private static void Base(ModelDraft draft)
    {
        draft.Set("", "taste_scale", Number(draft.Presentation.Money * draft.OneOf(1, 1, 0.4)));
        draft.Set("parameters", "subsidy", "0");
        draft.AddUtility("home", draft.Amount(0.3));
        draft.AddUtility("work", $"{draft.Coefficient("pay", -0.5, 0.8)} + subsidy");
        draft.Set("policies.reform", "set", $"{{ subsidy = {draft.Amount(draft.Between(-1, 1))} }}");
    }

    private static void Finite(ModelDraft draft)
    {
        if (draft.Has("infinite"))
            return;
        draft.Set("", "periods", $"[1, {draft.OneOf(2, 3, 4)}]");
        draft.Set("", "discount", draft.OneOf("0.9", "1", Quoted($"logistic({draft.Parameter("patience", 1)})")));
        draft.AddUtility("work", $"{draft.Amount(-0.1)} * period");
    }

    private static void Stock(ModelDraft draft)
    {
        var top = draft.OneOf(1, 2, 4);
        var start = draft.OneOf("0", "1", $"{{ logits = [{string.Join(", ", Enumerable.Repeat(0, top + 1))}] }}");
        var loss = draft.Has("event") ? "wear" : draft.OneOf("0", "home");
        draft.Set("states", "stock", $"{{ range = [0, {top}], initial = {start}, next = \"max(0, min(stock + work - {loss}, {top}))\" }}");
        draft.AddUtility("work", $"{draft.Coefficient("growth", -0.5, 0.5)} * stock");
        if (!draft.Has("infinite"))
            draft.Set("", "terminal", Quoted(draft.OneOf("0", "growth * sqrt(stock)")));
    }

    private static void Event(ModelDraft draft)
    {
        var risk = draft.Parameter("risk", draft.Between(-1.5, 0.5));
        var shift = draft.OneOf("0", "work", "0.5 * stock", draft.Has("type") ? "kind" : "0");
        draft.Set("events", "wear", $"{{ values = [0, 1], logits = [0, \"{risk} + {shift}\"] }}");
    }

    /// <summary>In place of the list: a binomial number of losses.</summary>
    private static void EventByFormula(ModelDraft draft)
    {
        draft.Set("define", "hazard", Quoted($"logistic(risk - 1 + {draft.OneOf("0", "work", "0.5 * stock")})"));
        draft.Set("events", "wear", "{ range = [0, 2], probability = \"(1 + (wear == 1)) * hazard^wear * (1 - hazard)^(2 - wear)\" }");
    }

    /// <summary>Work shares a nest with a choice of its own.</summary>
    private static void Nest(ModelDraft draft)
    {
        var odds = draft.Parameter("likeness", draft.Between(-1, 2));
        var shift = draft.Has("stock") ? draft.OneOf("0", "0.3 * stock") : "0";
        draft.AddUtility("trade", $"{draft.Utilities["home"][0]} + {draft.Coefficient("margin", -1, 0.5)}");
        draft.Set("nests", "market", $"{{ choices = [\"work\", \"trade\"], scale = \"logistic({odds} + {shift})\" }}");
    }

    private static void Availability(ModelDraft draft) =>
        draft.Set("choices", $"{draft.OneOf("home", "work")}.available", Quoted(draft.OneOf("stock != 1", "stock < 2")));

    /// <summary>Hours of work, which are at a bound for some draws.</summary>
    private static void Control(ModelDraft draft)
    {
        draft.Set("controls", "hours.between", $"[0, \"{draft.Level(draft.OneOf(0.8, 3))} * work\"]");
        draft.Set("define", "effort", Quoted($"hours / {draft.Level(1)}"));
        var reward = $"{draft.Coefficient("reward", 0.5, 1.5)} * {(draft.Has("wage") ? $"offer / {draft.Amount(1)}" : "1")}";
        draft.AddUtility("work", $"{reward} * effort - {draft.Amount(0.5)} * effort^2");
        draft.Set("outcomes", "hours", $"{{ value = \"hours\", when = \"work\", error = \"normal({draft.Level(0.3)})\" }}");
        draft.Unbiased.Add("hours");
        draft.Units["hours"] = draft.Presentation.Quantity;
    }

    /// <summary>Assets, of which she consumes a part. They stay below 8.</summary>
    private static void Saving(ModelDraft draft)
    {
        var top = draft.Level(8 * draft.Presentation.Width);
        var start = draft.Level(draft.Between(0.5, 3));
        var hidden = draft.OneOf("true", draft.Has("type") ? "true" : "false");
        draft.Set("define", "cash", Quoted($"assets + {draft.Level(0.5)} + {draft.Level(0.5)} * work"));
        draft.Units["assets"] = draft.Presentation.Quantity;
        draft.Set("states", "assets", $"{{ between = [0, {top}], hidden = {hidden}, initial = {start}, next = \"cash - spending\" }}");
        draft.Set("controls", "spending.between", "[0, \"cash\"]");
        draft.AddUtilityToAll($"{draft.Coefficient("appetite", 0.5, 1.5)} * log(spending / {draft.Level(1)})");
        draft.Set("outcomes", "spending", "{ value = \"spending\", error = \"lognormal(0.2)\" }");
        draft.Units["spending"] = draft.Presentation.Quantity;
    }

    /// <summary>An observed state that stays below 8, and moves surely or at random.</summary>
    private static void Continuous(ModelDraft draft)
    {
        var gain = draft.OneOf("0.7", "0.7", "windfall", "windfall", draft.Has("event") ? "0.7" : "yield");
        if (gain == "windfall")
            draft.Set("events", gain, $"{{ distribution = \"lognormal({draft.Parameter("drift", -0.5)}, 0.2)\" }}");
        if (gain == "yield")
        {
            draft.Parameter(gain, 0.7);
            draft.Set("data", "moves", Quoted("omit"));
        }

        var next = $"0.6 * capital + {draft.Level(1)} * {gain} * (1 + work)";
        var start = draft.OneOf(draft.Level(1), $"{{ distribution = \"normal({draft.Level(2)}, {draft.Level(0.3)})\" }}");
        var top = draft.Level(8 * draft.Presentation.Width);
        draft.Set("states", "capital", $"{{ between = [0, {top}], initial = {start}, next = \"{next}\" }}");
        draft.AddUtility("home", $"{draft.Coefficient("rent", -0.5, 0.5)} * capital / {draft.Level(1)}");
        draft.Units["capital"] = draft.Presentation.Quantity;
    }

    private static void Autoregression(ModelDraft draft)
    {
        var chain =
            $"persistence = {Number(draft.OneOf(-0.4, 0.5, 0.9))}, sd = {draft.Level(0.5)}, points = {draft.OneOf(2, 3)}, width = 1";
        draft.Set("states", "demand", $"{{ ar1 = {{ {chain} }} }}");
        draft.AddUtility("work", $"{draft.Coefficient("cycle", -1, 1)} * demand / {draft.Level(1)}");
        draft.Units["demand"] = draft.Presentation.Quantity;
    }

    private static void HiddenType(ModelDraft draft)
    {
        var odds = draft.Parameter("mix", draft.Between(-1, 1));
        draft.Set("states", "kind", $"{{ range = [0, 1], hidden = true, initial = {{ logits = [0, \"{odds}\"] }} }}");
        draft.AddUtility("work", $"{draft.Coefficient("gap", 0.5, 2)} * kind");
    }

    private static void HiddenChain(ModelDraft draft)
    {
        var stay = $"logistic({draft.Parameter("inertia", draft.Between(0, 2))})";
        var law = draft.OneOf(
            $"ar1 = {{ persistence = \"{stay}\", sd = 0.5, points = 3, width = 1.5 }}",
            $"range = [0, 1], matrix = [[\"{stay}\", \"1 - {stay}\"], [0.3, 0.7]]",
            $"range = [0, 1], initial = 0, next = \"if(switch, work, mood)\""
        );
        if (law.Contains("switch", StringComparison.Ordinal))
            draft.Set("events", "switch", $"{{ values = [0, 1], probabilities = [\"{stay}\", \"1 - {stay}\"] }}");
        draft.Set("states", "mood", $"{{ hidden = true, {law}{(draft.Has("late entry") ? ", from_first_period = true" : "")} }}");
        draft.AddUtility("home", $"{draft.Coefficient("swing", 0.5, 1.5)} * mood");
    }

    private static void RandomCoefficient(ModelDraft draft)
    {
        var spread = draft.Between(0.2, 1);
        var varies = draft.OneOf(true, false)
            ? $"normal(0, {draft.Parameter("spread", 2 * spread, draft.Payoff, positive: true)})"
            : $"lognormal({Number(Math.Log(0.5 * draft.Payoff))}, {draft.Parameter("spread", spread, positive: true)})";
        var vector = draft.Has("correlated") ? ", size = 2, correlation = \"tastes\"" : "";
        var taste = draft.Has("correlated") ? "taste[2]" : "taste";
        draft.Set("parameters", "taste", $"{{ varies = \"{varies}\"{vector} }}");
        draft.AddUtility("work", draft.Has("stock") ? draft.OneOf(taste, $"{taste} * (stock - 1)") : taste);
    }

    private static void CorrelatedPair(ModelDraft draft)
    {
        draft.Set("parameters", "tastes", $"{{ prior = \"lkj(2)\", start = {Number(draft.Between(-0.6, 0.6))} }}");
        draft.Units["tastes[2,1]"] = 1;
        draft.AddUtility("home", "taste[1] / 2");
    }

    private static void Wage(ModelDraft draft)
    {
        draft.Set("shocks", "sd.luck", Quoted(draft.Parameter("luck_sd", draft.OneOf(0.1, 0.5, 1), positive: true)));
        var skill = draft.Has("type") ? "0.3 * kind" : "0";
        draft.Set("define", "offer", Quoted($"{draft.Amount(1)} * exp({draft.Parameter("skill", -0.3)} + {skill} + luck)"));
        draft.AddUtility("work", $"offer - {draft.Amount(1)}");
    }

    /// <summary>A choice that shares the wage shock with work.</summary>
    private static void PartTime(ModelDraft draft) =>
        draft.AddUtility("part", $"{draft.OneOf("0.5 * offer", "offer")} + {draft.Coefficient("leisure", -1, 0)}");

    private static void NoisyWage(ModelDraft draft)
    {
        var error = draft.OneOf($"normal({draft.Amount(0.4)})", "lognormal(0.3)", "lognormal(0.1)");
        Outcome(draft, "wage", "offer", error);
    }

    private static void Outcome(ModelDraft draft, string name, string value, string error)
    {
        if (error?.StartsWith("lognormal", StringComparison.Ordinal) != true)
            draft.Unbiased.Add(name);
        draft.Set("outcomes", name, $"{{ value = \"{value}\", when = \"work\"{(error is null ? "" : $", error = \"{error}\"")} }}");
        draft.Units[name] = draft.Presentation.Money;
    }

    /// <summary>Additive normal shocks to all choices but work.</summary>
    private static void Shocks(ModelDraft draft)
    {
        foreach (var choice in draft.Utilities.Keys.Where(choice => choice != "work"))
        {
            var sd = draft.Parameter($"{choice}_sd", draft.OneOf(0.3, 1, 3), draft.Payoff, positive: true);
            draft.Set("shocks", $"sd.{choice}_shock", Quoted(sd));
            draft.AddUtility(choice, $"{choice}_shock");
        }

        // All correlations are equal, so that the order of the shocks does not matter.
        var count = draft.Utilities.Count - (draft.Has("wage") ? 0 : 1);
        var correlation = Number(draft.OneOf(0, -0.3, 0.8));
        string Row(int row) => $"[{string.Join(", ", Enumerable.Range(0, count).Select(column => column == row ? "1" : correlation))}]";
        draft.Set("shocks", "correlation", $"[{string.Join(", ", Enumerable.Range(0, count).Select(Row))}]");
    }

    /// <summary>An outcome that no shock enters, and that measures whatever is hidden.</summary>
    private static void Score(ModelDraft draft)
    {
        (string Feature, string Term)[] terms = [("type", "kind"), ("hidden chain", "mood"), ("stock", "0.3 * stock")];
        var value = string.Join(" + ", terms.Where(term => draft.Has(term.Feature)).Select(term => term.Term).Append("1"));
        var noise = draft.Parameter("noise", draft.OneOf(0.05, 0.5), draft.Presentation.Money, positive: true);
        Outcome(draft, "score", $"{Number(draft.Presentation.Money)} * ({value})", $"normal({noise})");
    }

    /// <summary>A tax, a floor or a notch, in each thing that is continuous.</summary>
    private static void Kink(ModelDraft draft)
    {
        string Of(string quantity, double at) =>
            draft.OneOf(
                $"{draft.Amount(-0.4)} * max({quantity} - {Number(at)}, 0)",
                $"{draft.Amount(0.6)} * max({Number(at)} - {quantity}, 0)",
                $"{draft.Amount(-0.3)} * ({quantity} > {Number(at)})"
            );
        if (draft.Has("control"))
            draft.AddUtility("work", Of("effort", 0.6));
        else if (draft.Has("wage"))
            draft.AddUtility("work", Of($"offer / {draft.Amount(1)}", 0.8));
        if (draft.Has("continuous"))
            draft.AddUtility("home", Of($"capital / {draft.Level(1)}", 2.03));
        if (draft.Has("stock"))
            draft.AddUtility("home", Of("stock", 1));
    }

    /// <summary>A choice with the same payoff as home, shock and all.</summary>
    private static void Tie(ModelDraft draft) => draft.AddUtility("idle", string.Join(" + ", draft.Utilities["home"]));

    private static void Stop(ModelDraft draft)
    {
        draft.AddUtility("retire", draft.Coefficient("pension", -1, 1));
        draft.Set("choices", "retire.stop", "true");
    }

    private static void Timing(ModelDraft draft)
    {
        draft.Set("policies.reform", "from", "2");
        draft.Set("policies.reform", "announced", Number(draft.OneOf(1, 2)));
        if (draft.OneOf(true, false))
            draft.Set("policies.reform", "until", "2");
    }

    private static void Blanks(ModelDraft draft)
    {
        var random = draft.Random;
        Rows Blank(Rows rows, string column) => rows.With(column, row => random.NextDouble() < 0.2 ? "" : rows.Text(row, column));
        draft.DataEdits.Add(rows => Blank(rows, "wage"));
        draft.DataEdits.Add(rows => Blank(rows, "score"));

        // An outcome that is recorded only for workers would show the choice.
        if (!draft.Has("exact wage") && !draft.Has("noisy wage") && !draft.Has("score") && !draft.Has("stop"))
            draft.DataEdits.Add(rows => Blank(rows, "choice"));
    }

    /// <summary>Its values are those of <see cref="Trial"/>'s three people.</summary>
    private static void Covariate(ModelDraft draft, string kind, string name)
    {
        draft.Set("covariates", kind, $"[\"{name}\"]");
        draft.AddUtility("work", $"{draft.Coefficient($"on_{name}", -0.6, 0.6)} * {name}");
    }

    /// <summary>Half of people miss period 2. Whether a later row follows would show that she had not stopped.</summary>
    private static void Gaps(ModelDraft draft)
    {
        if (!draft.Has("stop"))
            draft.DataEdits.Add(rows => rows.Where(row => rows.Number(row, "period") != 2 || rows.Number(row, "person") % 2 == 0));
    }

    /// <summary>Weights that have nothing to do with the model, so that the score keeps its mean of zero.</summary>
    private static void Weights(ModelDraft draft)
    {
        draft.Set("data", "weight", Quoted("weight"));
        draft.DataEdits.Add(rows => rows.With("weight", row => Number(2 + rows.Number(row, "person") % 2)));
    }

    /// <summary>A bonus whose prior is centred on another parameter, and a derived quantity through which it enters.</summary>
    private static void Hierarchy(ModelDraft draft)
    {
        draft.Coefficient("premium", -0.3, 0.3);
        draft.Set("parameters", "premium", $"{{ prior = \"normal(pay, {draft.Amount(1)})\", start = {draft.Amount(0.2)} }}");
        draft.Set("derived", "half_premium", Quoted("premium / 2"));
        draft.AddUtility("work", "half_premium");
    }

    /// <summary>Half of people are first seen in period 2.</summary>
    private static void LateEntry(ModelDraft draft) =>
        draft.DataEdits.Add(rows => rows.Where(row => rows.Number(row, "period") > 1 || rows.Number(row, "person") % 2 == 0));
}
