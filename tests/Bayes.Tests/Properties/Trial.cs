using System.Text;
using Bayes.Inference;
using Bayes.Mcmc.Diagnostics;
using static System.FormattableString;

namespace Bayes.Tests.Properties;

/// <summary>A <see cref="CrossedModel"/>, a panel simulated from it, and what must hold. Each property lists its breaches.</summary>
internal sealed class Trial
{
    private const int People = 1500;

    /// <summary>The people on whom two likelihoods are compared.</summary>
    private const int FewPeople = 60;

    /// <summary>A statistical check fails by chance with a probability of about exp(-Surprise).</summary>
    private const double Surprise = 17;

    /// <summary>What the manual allows an integrated probability to be off by, for each of two results.</summary>
    private const double IntegrationError = 0.002;

    private readonly CrossedModel crossed;
    private readonly ModelDraft draft;
    private readonly Model model;
    private readonly bool isApproximate;
    private readonly bool isExact;
    private readonly Lazy<Rows> simulated;
    private readonly Lazy<Rows> data;
    private readonly Lazy<Rows> fewRows;
    private readonly Lazy<PreparedProblem> fewPrepared;
    private readonly Lazy<PolicyEffects> reform;

    public Trial(CrossedModel crossed)
    {
        this.crossed = crossed;
        draft = crossed.Write(new());
        model = Model.Parse(draft.Text);
        // With a covariate that changes unforeseen, policies are simulated as an approximated model's are.
        isApproximate =
            draft.Has("continuous") || draft.Has("control") || draft.Has("lasting") || (model.HasCovariates && model.Rules.Discount.Is(0));
        isExact = !isApproximate && !draft.Has("wage") && !draft.Has("shocks") && !draft.Has("coefficient");
        simulated = new(() => Simulate(null));
        data = new(() => draft.DataEdits.Aggregate(simulated.Value, (rows, edit) => edit(rows)));
        fewRows = new(() => FirstPeople(FewPeople));
        fewPrepared = new(() => PreparedProblem.Build(model, Read(model, fewRows.Value)));
        reform = new(() => Effects(model, model.Policies["reform"]));
    }

    public static IReadOnlyList<(string Name, Func<Trial, IEnumerable<string>> Breaches)> Properties { get; } =
    [
        ("simulated as solved", trial => trial.SimulatedAsSolved()),
        ("simulated as propagated", trial => trial.SimulatedAsPropagated()),
        ("empty policy", trial => trial.EmptyPolicy()),
        ("zero score", trial => trial.ZeroScore()),
        ("gradient", trial => trial.Gradient()),
        ("own paths", trial => trial.OwnPaths()),
        ("moments", trial => trial.Moments()),
        ("units", trial => trial.IsOdd ? trial.Units() : []),
        ("order", trial => trial.IsOdd ? [] : trial.SameAs(new(Reversed: true))),
        ("between", trial => trial.HasContinuousState && !trial.IsOdd ? trial.SameAs(new(Width: 2)) : []),
        ("points", trial => trial.HasContinuousState && trial.IsOdd ? trial.SameAs(new(), points: 200) : []),
    ];

    /// <summary>Refusals, and the warnings that came with results that breach a property. Such a breach is not silent.</summary>
    public List<string> Excuses { get; } = [];

    /// <summary>Each model is solved again in half of the ways, which leaves time for more models.</summary>
    private bool IsOdd => crossed.Seed % 2 == 1;

    private bool HasContinuousState => draft.Has("continuous") || draft.Has("saving");

    private int? Periods => model.LastPeriod is null ? 4 : null;

    private double Allowed => isExact ? 1e-8 : IntegrationError;

    private static Panel Read(Model model, Rows rows) => Panel.Read(new("data.csv", Encoding.UTF8.GetBytes(rows.Csv)), model);

    private static List<string> LikelihoodWarnings(Model model, Panel panel) => [.. LogLikelihood.Evaluate(model, panel).Warnings];

    /// <summary>How far a count of independent events can be from its mean, by Bernstein's inequality.</summary>
    private static double CountError(double variance) => Surprise / 3 + Math.Sqrt(Surprise * Surprise / 9 + 2 * Surprise * variance);

    private static IEnumerable<string> Near(string what, double found, double expected, double allowed) =>
        found == expected || Math.Abs(found - expected) <= allowed
            ? []
            : [Invariant($"{what} is {found:G9}, not {expected:G9} within {allowed:G2}")];

    /// <summary>Where nothing is hidden, the choices made in the solved states are as frequent as the solution says.</summary>
    private List<string> SimulatedAsSolved()
    {
        var rows = simulated.Value;
        // A foreseen covariate's value does not say which path she is on.
        if (draft.Has("coefficient") || draft.Has("foreseen") || !model.StateNames.All(rows.Header.Contains))
            return [];
        string[] names = [.. model.StateNames, .. model.LastPeriod is null ? [] : new[] { "period" }];
        static string Key(IEnumerable<double> values) => string.Join(' ', values.Select(value => Math.Round(value, 6) + 0.0));
        var solved = Solution.Solve(model, isApproximate ? Read(model, fewRows.Value) : null);
        var byState = solved.ToLookup(state => Key([.. state.Values, .. state.Period is { } period ? new double[] { period } : []]));
        var matched = (
            from row in rows.Cells
            from state in byState[Key(names.Select(name => rows.Number(row, name)))].Take(1)
            select (Choice: rows.Text(row, "choice"), state.Probabilities)
        ).ToList();
        var breaches = model.ChoiceNames.SelectMany(
            (choice, index) =>
                Near(
                    $"the count of {choice}",
                    matched.Count(row => row.Choice == choice),
                    matched.Sum(row => row.Probabilities[index]),
                    CountError(matched.Sum(row => row.Probabilities[index] * (1 - row.Probabilities[index]))) + Allowed * matched.Count
                )
        );
        return Noting(breaches, () => solved.Warnings);
    }

    /// <summary>Each period's simulated shares are those of the policy's tables, with the policy and without.</summary>
    private List<string> SimulatedAsPropagated()
    {
        IEnumerable<string> Arm(string arm, Rows rows, Func<Contrast<MeasurePath>, MeasurePath> pick)
        {
            var counts = rows.Cells.CountBy(row => (rows.Number(row, "period"), rows.Text(row, "choice"))).ToDictionary();
            return from choice in model.ChoiceNames
                   from period in Enumerable.Range(1, reform.Value.Periods)
                   let share = pick(reform.Value[choice]).ByPeriod[period - 1].Mean
                   let error = CountError((isApproximate ? 2 : 1) * People * share * (1 - share)) / People
                   let found = counts.GetValueOrDefault((period, choice)) / (double)People
                   from breach in Near($"the {arm} share of {choice} in period {period}", found, share, error + Allowed)
                   select breach;
        }

        IEnumerable<string> Outcome(string name)
        {
            var rows = simulated.Value;
            var seen = rows
                .Cells.Where(row => rows.Number(row, "period") == 2)
                .Select(row => rows.Number(row, name))
                .Where(double.IsFinite)
                .ToArray();
            if (seen.Length < FewPeople)
                return [];
            var error = Math.Sqrt(2 * Surprise * (isApproximate ? 2 : 1) / seen.Length) * Statistics.Sd(seen);
            return Near($"the mean of {name} in period 2", seen.Average(), reform.Value[name].Baseline.ByPeriod[1].Mean, error);
        }

        var baseline = Arm("baseline", simulated.Value, measure => measure.Baseline);
        var policy = Arm("policy", Simulate(model.Policies["reform"]), measure => measure.Policy);
        return Noting(baseline.Concat(policy).Concat(draft.Unbiased.SelectMany(Outcome)), () => reform.Value.Warnings);
    }

    private IEnumerable<string> EmptyPolicy()
    {
        var effects = Effects(model, Policy.Create("nothing", new Dictionary<string, string> { ["subsidy"] = "subsidy" }));
        return effects
            .Measures.Where(measure => !double.IsNaN(measure.Value.Baseline.Mean))
            .SelectMany(measure => Near($"the effect on {measure.Key}", measure.Value.Effect.Mean, 0, 0))
            .Concat(Near("the effect on lifetime value", effects.LifetimeValue.Effect.Mean, 0, 0));
    }

    /// <summary>No step along a parameter's score gains more than chance allows.</summary>
    /// <remarks>
    /// With score g and information I, the step 2c / g gains 2c - 2c²I / g², which exceeds c just when g² / I > 2c.
    /// A likelihood ratio has mean 1, so this needs no normal approximation, which rare choices would spoil.
    /// </remarks>
    private List<string> ZeroScore()
    {
        var panel = Read(model, FirstPeople(isExact ? People : People / 3));
        var prepared = PreparedProblem.Build(model, panel);
        var (value, gradient) = ValueAndGradient(prepared, panel);
        var breaches =
            from index in Enumerable.Range(0, gradient.Length)
            let step = 2 * Surprise / gradient[index]
            where Math.Abs(step) < Scale(index)
            let gain = prepared.LogLikelihood(Moved(index, step)) - value
            where gain > Surprise
            select Invariant($"moving {model.ParameterNames[index]} from the truth by {step:G3} gains {gain:G3}");
        return Noting(breaches, () => LikelihoodWarnings(model, panel));
    }

    /// <summary>The gradient lies between the differences to either side, which at a kink are not the same.</summary>
    private IEnumerable<string> Gradient() => Gradient(fewPrepared.Value, Read(model, fewRows.Value));

    private IEnumerable<string> Gradient(PreparedProblem prepared, Panel panel)
    {
        var (value, gradient) = ValueAndGradient(prepared, panel);
        IEnumerable<string> Compare(int index, double relativeStep)
        {
            var step = relativeStep * Scale(index);
            var right = (prepared.LogLikelihood(Moved(index, step)) - value) / step;
            var left = (value - prepared.LogLikelihood(Moved(index, -step))) / step;
            var allowed = Math.Abs(right - left) / 2 + 1e-3 * (1 / Scale(index) + Math.Abs(gradient[index]));
            return Near($"the gradient in {model.ParameterNames[index]}", gradient[index], (left + right) / 2, allowed);
        }

        // The long step can cross kinks on both sides, and the short one can drown in rounding.
        return Enumerable.Range(0, gradient.Length).Where(index => Compare(index, 1e-4).Any()).SelectMany(index => Compare(index, 1e-6));
    }

    /// <summary>Paths that are fitted to each person, at other values, give the same likelihood and its gradient.</summary>
    private IEnumerable<string> OwnPaths()
    {
        var panel = Read(model, FirstPeople(FewPeople / 4));
        if (!draft.Has("control") || !new EstimationProblem(model, panel).Data.CanFitPaths)
            return [];
        double[] steps = [.. model.ParameterValues.Select((_, index) => 0.002 * Scale(index))];
        var anchor = new Bayes.Models.PathAnchor([.. model.ParameterValues.Zip(steps, (value, step) => value + 5 * step)], steps);
        var own = PreparedProblem.Build(model.With(model.RequestedOptions with { Paths = 256, PathAnchor = anchor }), panel);
        var expected = PreparedProblem.Build(model.WithPaths(2048), panel).LogLikelihood(model.ParameterValues);
        return Near("the log likelihood", own.LogLikelihood(model.ParameterValues), expected, 0.4).Concat(Gradient(own, panel));
    }

    /// <summary>At the truth the data's moments are the model's, within their errors. Those that are propagated have a gradient.</summary>
    private IEnumerable<string> Moments()
    {
        var pay = model.Declaration.Outcomes.Any(outcome => outcome.Name == "wage") ? "pay = { mean = \"wage\", where = \"work\" }" : "";
        var byPeriod = model.IsFinite ? ", by = \"period > 2\"" : "";
        var text = $"{draft.Text}\n[moments]\nworks = {{ mean = \"work\"{byPeriod} }}\n{pay}";
        var declared = Model.Parse(text);
        var panel = Read(declared, data.Value);
        var fit = MomentFit.At(declared, panel);

        // The errors are the data's own, which a rare choice can make 0.
        var breaches = fit.Moments.SelectMany(moment =>
            Near(
                moment.Key,
                moment.Value.Model,
                moment.Value.Observed,
                7 * moment.Value.StandardError + 0.01 * Math.Max(1, moment.Value.Observed)
            )
        );

        // Published values make up the number that estimation needs.
        var published = model.ParameterNames.Select((_, k) => $"\nm{k} = {{ mean = \"work\", observed = 0.5, se = 0.1 }}");
        var quasi = Model.Parse(text + string.Concat(published)).WithLikelihood(LikelihoodKind.Moments);
        var isPropagated = new MomentProblem(panel.Model, panel, declared.Values, default).Propagated is not null;
        panel = Read(quasi, data.Value);
        return Noting(breaches, () => fit.Warnings).Concat(isPropagated ? Gradient(PreparedProblem.Build(quasi, panel), panel) : []);
    }

    private IEnumerable<string> Units()
    {
        double[] units = [1e-4, 0.03, 700, 1e5];
        return SameAs(new(Money: units[crossed.Seed / 2 % 4], Quantity: units[crossed.Seed / 8 % 4]));
    }

    /// <summary>Another way to write or solve the model gives the same policy tables and the same likelihood.</summary>
    private IEnumerable<string> SameAs(Presentation presentation, int? points = null)
    {
        var otherDraft = crossed.Write(presentation);
        var other = Model.Parse(otherDraft.Text);
        other = points is null ? other : other.WithPoints(points.Value);
        var rows = fewRows.Value.InUnits(otherDraft.Units);

        // Simulated paths are drawn in the order of people, so another order would differ by their noise.
        var drawsPaths = draft.Has("control") && draft.Has("wage");
        var panel = Read(other, presentation.Reversed && !drawsPaths ? rows.Reversed() : rows);
        var likelihoods = Noting(
            SameLikelihood(PreparedProblem.Build(other, panel), otherDraft, presentation is { Money: 1, Quantity: 1 }),
            () => [.. LikelihoodWarnings(other, panel), .. LikelihoodWarnings(model, Read(model, fewRows.Value))]
        );

        // Where people are simulated, they draw the same tastes only if the choices come in the same order.
        if (isApproximate && presentation.Reversed)
            return likelihoods;
        var effects = Effects(other, other.Policies["reform"]);
        var allowed = isApproximate ? 5 * IntegrationError : Allowed;
        var shares = model.ChoiceNames.SelectMany(choice =>
            Near($"the share of {choice}", effects[choice].Policy.Mean, reform.Value[choice].Policy.Mean, allowed)
        );
        var lifetime = reform.Value.LifetimeValue.Effect.Mean;
        var value = Near(
            "the effect on lifetime value",
            effects.LifetimeValue.Effect.Mean / presentation.Money,
            lifetime,
            10 * allowed * (draft.Stakes + Math.Abs(lifetime))
        );
        return likelihoods.Concat(Noting(shares.Concat(value), () => [.. effects.Warnings, .. reform.Value.Warnings]));
    }

    /// <summary>Units shift a log density by a constant, so across units only the change between two points is compared.</summary>
    private IEnumerable<string> SameLikelihood(PreparedProblem other, ModelDraft otherDraft, bool sameUnits)
    {
        double InOther(IReadOnlyList<double> values)
        {
            var byName = model.ParameterNames.Zip(values).ToDictionary();
            return other.LogLikelihood([
                .. other.Model.ParameterNames.Select(name => byName[name] / draft.Units[name] * otherDraft.Units[name]),
            ]);
        }

        double[] moved = [.. model.ParameterValues.Select((value, index) => value + 0.03 * Scale(index))];
        var expected = fewPrepared.Value.LogLikelihood(model.ParameterValues);
        var expectedChange = fewPrepared.Value.LogLikelihood(moved) - expected;
        var found = InOther(model.ParameterValues);

        // Each of the two may be off by the 0.1 at which a warning starts, and by as much again that doubling the effort does not show.
        var allowed = isExact ? 1e-6 : 0.4;
        var change = Near(
            "the change in the log likelihood",
            InOther(moved) - found,
            expectedChange,
            allowed * (1 + Math.Abs(expectedChange) / 10)
        );
        return sameUnits ? change.Concat(Near("the log likelihood", found, expected, allowed)) : change;
    }

    /// <summary>The model's own data must be possible. If they are not, the reason given is a breach and no refusal.</summary>
    private (double Value, double[] Gradient) ValueAndGradient(PreparedProblem prepared, Panel panel)
    {
        var found = prepared.LogLikelihoodAndGradient(model.ParameterValues);
        if (double.IsFinite(found.LogLikelihood))
            return found;
        try
        {
            LogLikelihood.Evaluate(model, panel, gradient: true);
        }
        catch (InputException error)
        {
            throw new InvalidOperationException($"The model's own data have no likelihood: {error.Message}");
        }

        throw new InvalidOperationException("The model's own data have no likelihood, and no reason is given.");
    }

    /// <summary>Warnings take work, and are asked for only if there is a breach.</summary>
    private List<string> Noting(IEnumerable<string> breaches, Func<IReadOnlyList<string>> warnings)
    {
        var found = breaches.ToList();
        if (found is [] || warnings() is not [var warning, ..])
            return found;
        Excuses.Add($"{found[0]}: {warning}");
        return [];
    }

    /// <summary>A change in a parameter that is large, but leaves an sd positive.</summary>
    private double Scale(int index) =>
        draft.Positive.Contains(model.ParameterNames[index]) ? model.ParameterValues[index] / 2 : draft.Units[model.ParameterNames[index]];

    private double[] Moved(int index, double step) => [.. model.ParameterValues.Select((value, k) => k == index ? value + step : value)];

    private Rows FirstPeople(int count) => data.Value.Where(row => data.Value.Number(row, "person") <= count);

    private Rows Simulate(Policy policy) =>
        Rows.Of(
            SimulatedPanel.Draw(
                model,
                new()
                {
                    People = People,
                    Periods = Periods,
                    Policy = policy,
                    Seed = crossed.Seed,
                },
                Covariates(model)
            )
        );

    private PolicyEffects Effects(Model subject, Policy policy) =>
        PolicyEffects.At(
            subject,
            policy,
            new()
            {
                Periods = Periods,
                People = isApproximate ? People : null,
                Threads = 1,
            },
            Covariates(subject)
        );

    /// <summary>Three people's covariates in every period, beside a start for the one state that may have no 'initial'.</summary>
    private Panel Covariates(Model subject)
    {
        var demand = subject.States.FirstOrDefault(state => state.Name == "demand")?.Grid[0] ?? 0;
        var rows =
            from person in Enumerable.Range(1, 3)
            from period in Enumerable.Range(1, Periods ?? model.LastPeriod.Value)
            select Invariant($"{person},{period},{person * period % 3},{(person + period / 3) % 3 - 1},{demand},1\n");
        var source = new Input.SourceFile(
            "data.csv",
            Encoding.UTF8.GetBytes("person,period,children,income,demand,weight\n" + string.Concat(rows))
        );
        return subject.HasCovariates ? Panel.Of(new(source, subject) { IsForStarts = true }, subject) : null;
    }
}
