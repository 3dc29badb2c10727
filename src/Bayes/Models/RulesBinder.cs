using Bayes.Formulas;
using Bayes.Input;
using Bayes.Shocks;

namespace Bayes.Models;

/// <summary>Binds utilities, controls and the discount in a given scope, and folds them with the laws of motion for each choice.</summary>
internal sealed class RulesBinder(Model model, Scope scope)
{
    private const Uses OfState = Uses.Parameter | Uses.Column;
    public const Uses OfChoice = OfState | Uses.Choice;
    private const int MaxSplineDimensions = 3;
    private const int MaxControls = 8;

    private readonly ModelDeclaration declared = model.Declaration;
    private readonly IReadOnlyList<StateVariable> states = model.States;
    private readonly List<Requirement> requirements = [];

    /// <summary>That each control's bounds are in order. This is required of each choice, where it is available.</summary>
    private readonly List<Requirement> controlBounds = [];
    private Gaussian shockDistribution = new([], []);

    /// <summary>A control's value low + (high - low) u, from its share u of its range.</summary>
    public static Expr ControlOf(ControlDeclaration entry, int index, Scope scope)
    {
        var low = scope.Bind(entry.Between.Low, OfChoice | Uses.Shock | Uses.Control);
        var high = scope.Bind(entry.Between.High, OfChoice | Uses.Shock | Uses.Control);
        return low + (high - low) * Expr.Control(index);
    }

    /// <summary>Binds in stages, each of which reports all its errors before the next relies on its results.</summary>
    public Rules Bind(InputErrors errors)
    {
        CheckDefinitions(errors);
        var (discount, tasteScale, terminal) = BindPreferences(errors);
        var transitions = new TransitionBinder(declared, scope, requirements);
        var events = errors.Each(declared.Events, transitions.BindEvent);
        var chains = errors.Each(states.Where(state => state.IsExogenous), state =>
            state.Role is null ? transitions.BindChain(state) : MarkovChain.Independent(state, model.Covariates!.FreshWeights)
        );
        var shocks = new ShockBinder(declared, scope, requirements);
        errors.Try(() => shockDistribution = shocks.BindDistribution());
        var next = errors.Each(states, state =>
            (state.Role is null ? null : model.Covariates?.Next(state.Index)) ?? transitions.BindNext(state, WithShocks)
        );
        var controls = errors.Each(declared.Controls.Index(), control => BindControl(control.Item, control.Index));
        var choices = errors.Each(model.Choices.All.Index(), choice => BindChoice(choice.Item, choice.Index));
        var measures = BindMeasures(controls, errors);
        var totals = errors.Each(declared.Totals, total => WithShocks(total.Formula));
        var residuals = errors.Each(model.Markets?.Prices ?? [], price => model.Markets!.BindResiduals(price, scope));
        errors.ThrowIfAny();

        var outcomes = BindOutcomes(shocks, choices, errors);
        errors.ThrowIfAny();

        var needsSplines = NeedsSplines(controls, next);
        if (needsSplines)
            errors.Try(() => RequireFitForSplines(next));
        else
            errors.Try(RequireNoRatios);
        var nests = new NestBinder(model, scope, requirements).Bind(tasteScale, needsSplines, errors);
        errors.ThrowIfAny();

        var family = ShockFamilyOf(choices, tasteScale, nests);
        var payoffs = BuildPayoffs(choices, transitions, next, events);
        requirements.Add(SomeChoiceIsAvailable(choices));
        return new(
            discount,
            family,
            terminal,
            payoffs,
            transitions.Branches,
            chains,
            DistinctRequirements(),
            TerminalIsFinite(terminal),
            measures,
            outcomes
        )
        {
            Controls = controls,
            NeedsSplines = needsSplines,
            Totals = totals,
            Residuals = [.. residuals.SelectMany(elements => elements)],
        };
    }

    /// <summary>Adds each choice's branches, unless it stops the problem.</summary>
    private static List<Payoff> BuildPayoffs(
        List<BoundChoice> choices,
        TransitionBinder transitions,
        List<Expr> next,
        List<TransitionBinder.Event> events
    )
    {
        var payoffs = new List<Payoff>();
        foreach (var (index, choice) in choices.Index())
        {
            var branches = choice.Stops ? [] : transitions.AddBranches(index, choice.Available, next, events);
            payoffs.Add(new(choice.Utility, choice.Available, branches) { FullUtility = choice.FullUtility });
        }

        return payoffs;
    }

    /// <summary>Where a choice is not available its formula may be undefined, so whatever multiplies a shock there becomes 1.</summary>
    private static Expr GuardShockCoefficients(Expr utility, Expr available)
    {
        if (available.IsConstant)
            return utility;
        Expr Guard(Expr argument) =>
            argument.HasShocks || argument.Uses.HasFlag(Uses.Control) || !argument.Uses.HasFlag(Uses.Column)
                ? argument
                : Expr.If(available, argument, 1);
        return utility.Rewrite(
            (node, arguments) => node.HasShocks && arguments is not [] ? Expr.Apply(node.Op, Array.ConvertAll(arguments, Guard)) : null
        );
    }

    /// <summary>Resolves every definition, so that an error is reported even in one that nothing uses.</summary>
    private void CheckDefinitions(InputErrors errors) =>
        errors.Each(declared.Definitions, entry => scope.Resolve(new(entry.Name, null, entry.Value with { Role = "[define]" }, 0)));

    private (Expr Discount, Expr TasteScale, Expr Terminal) BindPreferences(InputErrors errors)
    {
        var discount = Expr.Zero;
        var tasteScale = Expr.One;
        var terminal = Expr.Zero;
        errors.Try(() => discount = BindDiscount());
        errors.Try(() => tasteScale = BindTasteScale());
        if (declared.Terminal is { } node)
            errors.Try(() => terminal = scope.Bind(node.Value, OfState));
        return (discount, tasteScale, terminal);
    }

    private Expr BindDiscount() =>
        model.IsFinite
            ? Require(declared.Discount, 0, double.MaxValue, "It cannot be negative.")
            : Require(declared.Discount, 0, Math.BitDecrement(1.0), "In an infinite horizon it must be at least 0 and below 1.");

    /// <summary>In the order of <see cref="Model.MeasureNames"/>: options, controls, and then <c>[measures]</c>.</summary>
    private List<Expr> BindMeasures(List<Expr> controls, InputErrors errors)
    {
        bool IsReported(string control) => model.MeasureNames.Contains(control) && !declared.Measures.Any(entry => entry.Name == control);
        return
        [
            .. model.Choices.NumericOptions.Select(option => model.Choices.Level(option.Index)),
            .. controls.Where((_, control) => IsReported(model.ControlNames[control])),
            .. errors.Each(declared.Measures, entry => WithShocks(entry.Value)),
        ];
    }

    private List<Outcome> BindOutcomes(ShockBinder shocks, List<BoundChoice> choices, InputErrors errors)
    {
        var available = choices.ConvertAll(choice => choice.Available);
        var outcomes = errors.Each(declared.Outcomes, entry => shocks.BindOutcome(entry, WithShocks, available));

        return outcomes;
    }

    private bool NeedsSplines(List<Expr> controls, List<Expr> next) =>
        controls is not []
        || next.Any(formula => formula.HasShocks)
        || states.Any(state => state is { IsContinuous: true, IsHidden: true });

    private void RequireNoRatios()
    {
        if (declared.Outcomes.FirstOrDefault(outcome => outcome.Per is not null) is { } ratio)
            throw ratio.Per!.Error("needs a model whose likelihood is simulated: one with controls, or with hidden continuous states.");
    }

    private ShockFamily ShockFamilyOf(List<BoundChoice> choices, Expr tasteScale, List<Nest> nests) =>
        ShockFamily.For(
            shockDistribution,
            [.. choices.Select(choice => choice.FullUtility)],
            tasteScale,
            model.SolverOptions.Nodes,
            model.IsSmoothed,
            nests
        );

    private Requirement SomeChoiceIsAvailable(List<BoundChoice> choices)
    {
        var any = Expr.Reduce(Op.Max, [.. choices.Select(choice => Expr.If(choice.Available, 1, 0))], 0);
        return new(any, 1, 1, declared.Choices.Location, "no choice is available", "Every reachable state needs one.")
        {
            ShowsValue = false,
        };
    }

    private Requirement TerminalIsFinite(Expr terminal)
    {
        var location = declared.Terminal?.Location ?? declared.Location;
        return new(terminal, double.MinValue, double.MaxValue, location, "the terminal value is", "It must be finite.");
    }

    /// <summary>Each requirement once. One that depends on a control cannot be checked from the state alone, and is left out.</summary>
    private List<Requirement> DistinctRequirements() =>
        [.. requirements.Where(rule => !rule.Quantity.Uses.HasFlag(Uses.Control)).DistinctBy(rule => (rule.Quantity, rule.Min, rule.Max))];

    private Expr WithShocks(Formula formula) => WithShocks(formula, OfChoice | Uses.Shock | Uses.Control);

    /// <summary>Binds a formula that may hold shocks. A shock whose sd is fixed at 0 is simply 0.</summary>
    private Expr WithShocks(Formula formula, Uses allowed)
    {
        var bound = scope.Bind(formula, allowed);
        if (!bound.HasShocks)
            return bound;
        return bound.Replace(Op.Shock, shock =>
            shock < shockDistribution.Count && shockDistribution.IsKnown(shock) ? 0 : Expr.Shock(shock)
        );
    }

    private Expr Require(Declared<Formula> node, double min, double max, string advice)
    {
        var quantity = scope.Bind(node.Value, OfState);
        requirements.Add(new(quantity, min, max, node.Location, $"{node.Value.Role} is", advice));
        return quantity;
    }

    private Expr BindTasteScale()
    {
        if (declared.TasteScale is not { } node)
            return 1;

        // A scale fixed at 0 means no taste shocks at all; one that merely reaches 0 is a breakdown.
        return scope.Bind(node.Value, OfState).Is(0) ? 0 : Require(node, 1e-300, double.MaxValue, "It must be positive.");
    }

    private Expr BindControl(ControlDeclaration entry, int index)
    {
        var value = WithShocks(new(entry.Name, entry.Location, $"control '{entry.Name}'"));
        Expr End(double share) => value.Replace(Op.Control, control => control == index ? share : 0.5).Replace(Op.Shock, _ => 0);
        controlBounds.Add(
            new(
                End(1) - End(0),
                -1e-9,
                double.MaxValue,
                entry.Between.Location,
                $"the upper end of control '{entry.Name}' is below its lower end, or undefined,",
                "Make the choice unavailable there, or narrow a state's 'between'."
            )
            {
                ShowsValue = false,
            }
        );
        return value;
    }

    private void RequireFitForSplines(List<Expr> next)
    {
        const string Such = "controls, hidden continuous states or shocks in a state's 'next'";
        if (!model.IsFinite)
            throw new InputException(declared.Location, $"a model with {Such} needs a finite horizon. Set periods = [first, last].");
        if (states.Where(state => state.IsContinuous).ElementAtOrDefault(MaxSplineDimensions) is { } extra)
            throw extra.Declaration.Error($"is one too many: a model with {Such} can have three continuous states.");
        if (declared.Controls.ElementAtOrDefault(MaxControls) is { } control)
            throw control.Error("is one too many: a model can have eight controls.");
        bool IsUnlisted(int column) => column < states.Count && (states[column].IsContinuous || states[column].IsHidden);
        bool DependsOnUnlisted(StateVariable state) =>
            next[state.Index].Leaves(Op.Column).Any(column => column != state.Index && IsUnlisted(column));
        if (states.FirstOrDefault(state => !state.IsContinuous && !state.IsTrait && DependsOnUnlisted(state)) is { } discrete)
            throw discrete.Declaration.Next!.Error(
                $"cannot use a continuous or a hidden state in a model with {Such}. Let that set the probabilities of an event instead."
            );
    }

    private BoundChoice BindChoice(Choice choice, int index)
    {
        var entry = choice.Declaration;
        var available = CovariateBinder.Offered(declared, index);
        if (entry.Available is { } test)
        {
            available = Expr.If(available, scope.Bind(test.Value, OfChoice).Given(index), 0);
            requirements.Add(
                new(
                    available,
                    double.NegativeInfinity,
                    double.PositiveInfinity,
                    test.Location,
                    $"the availability of choice '{entry.Name}' is",
                    "It must be true or false."
                )
            );
        }

        requirements.AddRange(controlBounds.Select(bounds => bounds.Given(index, available)));
        var node = entry.Utility;
        var written = WithShocks(node.Value).Given(index);
        var utility = Expr.If(available, written.Replace(Op.Shock, _ => 0), double.NegativeInfinity);
        requirements.Add(
            new(
                utility,
                double.NegativeInfinity,
                double.MaxValue,
                node.Location,
                $"the utility of choice '{choice.Name}' is",
                "Look for the log or root of a negative number, a division by zero, an overflow, or an index outside a vector."
            )
        );

        return new(utility, GuardShockCoefficients(written, available), available, entry.Stops);
    }

    /// <summary>A <see cref="Payoff"/> before its branches are known.</summary>
    private sealed record BoundChoice(Expr Utility, Expr FullUtility, Expr Available, bool Stops);
}
