using Bayes.Formulas;
using Bayes.Input;
using Bayes.Shocks;

namespace Bayes.Models;

/// <summary>Binds utilities, controls and the discount in a given scope, and folds them with the laws of motion for each choice.</summary>
internal sealed class RulesBinder(Model model, Scope scope)
{
    private const Uses OfState = Uses.Parameter | Uses.Column;
    public const Uses OfChoice = OfState | Uses.Choice;

    private readonly ModelDeclaration declared = model.Declaration;
    private readonly IReadOnlyList<StateVariable> states = model.States;
    private readonly List<Requirement> requirements = [];
    private readonly List<Requirement> widths = [];
    private Gaussian law = new([], []);

    /// <summary>A control's value, from its share of its range.</summary>
    public static Expr ControlOf(ControlDeclaration entry, int index, Scope scope)
    {
        var low = scope.Bind(entry.Between.Low, OfChoice | Uses.Shock | Uses.Control);
        var high = scope.Bind(entry.Between.High, OfChoice | Uses.Shock | Uses.Control);
        return low + (high - low) * Expr.Control(index);
    }

    public Rules Bind(InputErrors errors)
    {
        var finite = model.IsFinite;
        errors.Each(declared.Definitions, entry => scope.Resolve(new(entry.Name, null, entry.Value with { Role = "[define]" }, 0)));
        Expr discount = 0,
            scale = 1,
            terminal = 0;
        errors.Try(() =>
            discount = Require(
                declared.Discount,
                0,
                finite ? double.MaxValue : Math.BitDecrement(1.0),
                finite ? "It cannot be negative." : "In an infinite horizon it must be at least 0 and below 1."
            )
        );
        errors.Try(() => scale = BindTasteScale());
        errors.Try(() => terminal = declared.Terminal is { } written ? scope.Bind(written.Value, OfState) : 0);

        var motion = new TransitionBinder(declared, scope, requirements);
        var events = errors.Each(declared.Events, motion.BindEvent);
        var chains = errors.Each(states.Where(state => state.IsExogenous), motion.BindChain);
        var shocks = new ShockBinder(declared, scope, requirements);
        errors.Try(() => law = shocks.BindDistribution());
        var next = errors.Each(states, state => motion.BindNext(state, WithShocks));
        var controls = errors.Each(declared.Controls.Index(), control => BindControl(control.Item, control.Index));
        var choices = errors.Each(model.Choices.All.Index(), choice => BindChoice(choice.Item, choice.Index));
        List<Expr> measures =
        [
            .. model.Choices.Options.Select((_, option) => model.Choices.Level(option)),
            .. controls.Where(
                (_, control) =>
                    model.MeasureNames.Contains(model.ControlNames[control])
                    && !declared.Measures.Any(measure => measure.Name == model.ControlNames[control])
            ),
            .. errors.Each(declared.Measures, entry => WithShocks(entry.Value)),
        ];
        errors.ThrowIfAny();
        var outcomes = errors.Each(declared.Outcomes, entry =>
            shocks.BindOutcome(entry, WithShocks, [.. choices.Select(choice => choice.Available)])
        );
        errors.Try(() => shocks.RequireDistinct(outcomes, choices.Count));
        errors.ThrowIfAny();
        var needsSplines =
            controls is not []
            || next.Any(formula => formula.HasShocks)
            || states.Any(state => state is { IsContinuous: true, IsHidden: true });
        if (needsSplines)
            errors.Try(() => RequireFitForSplines(next));
        else if (declared.Outcomes.FirstOrDefault(outcome => outcome.Per is not null) is { } ratio)
            errors.Add(
                ratio.Per!.Error("needs a model whose likelihood is simulated: one with controls, or with hidden continuous states.")
            );
        errors.ThrowIfAny();
        var family = ShockFamily.For(
            law,
            [.. choices.Select(choice => choice.WithShocks)],
            scale,
            model.SolverOptions.Nodes,
            model.IsSmoothed
        );

        var payoffs = choices
            .Select(
                (choice, index) =>
                    new Payoff(
                        choice.Utility,
                        choice.Available,
                        choice.Stops ? [] : motion.AddBranches(index, choice.Available, next, events)
                    )
                    {
                        FullUtility = choice.WithShocks,
                    }
            )
            .ToList();
        requirements.Add(
            new(
                Expr.Reduce(Op.Max, [.. payoffs.Select(payoff => Expr.If(payoff.Available, 1, 0))], 0),
                1,
                1,
                declared.Choices.Location,
                "no choice is available",
                "Every reachable state needs one."
            )
            {
                ShowsValue = false,
            }
        );
        var terminalRequirement = new Requirement(
            terminal,
            double.MinValue,
            double.MaxValue,
            declared.Terminal?.Location ?? declared.Location,
            "the terminal value is",
            "It must be finite."
        );
        return new(
            discount,
            family,
            terminal,
            payoffs,
            motion.Branches,
            chains,
            [
                .. requirements
                    .Where(rule => !rule.Quantity.Uses.HasFlag(Uses.Control))
                    .DistinctBy(rule => (rule.Quantity, rule.Min, rule.Max)),
            ],
            terminalRequirement,
            measures,
            outcomes
        )
        {
            Controls = controls,
            NeedsSplines = needsSplines,
        };
    }

    /// <summary>A shock whose sd is fixed at 0 is simply 0.</summary>
    private Expr WithShocks(Formula formula) => WithShocks(formula, OfChoice | Uses.Shock | Uses.Control);

    private Expr WithShocks(Formula formula, Uses allowed) =>
        scope.Bind(formula, allowed) is var bound && bound.HasShocks
            ? bound.Replace(Op.Shock, shock => shock < law.Count && law.IsKnown(shock) ? 0 : Expr.Shock(shock))
            : bound;

    private Expr Require(Declared<Formula> node, double least, double most, string advice)
    {
        var quantity = scope.Bind(node.Value, OfState);
        requirements.Add(new(quantity, least, most, node.Location, $"{node.Value.Role} is", advice));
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
        widths.Add(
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
        if (states.Where(state => state.IsContinuous).ElementAtOrDefault(3) is { } extra)
            throw extra.Declaration.Error($"is one too many: a model with {Such} can have three continuous states.");
        if (declared.Controls.ElementAtOrDefault(8) is { } control)
            throw control.Error("is one too many: a model can have eight controls.");
        bool IsUnlisted(int column) => column < states.Count && (states[column].IsContinuous || states[column].IsHidden);
        if (
            states.FirstOrDefault(state =>
                !state.IsContinuous
                && !state.IsPermanent
                && next[state.Index].Leaves(Op.Column).Any(column => column != state.Index && IsUnlisted(column))
            ) is
            { } discrete
        )
            throw discrete.Declaration.Next!.Error(
                $"cannot use a continuous or a hidden state in a model with {Such}. Let that set the probabilities of an event instead."
            );
    }

    private (Expr Utility, Expr WithShocks, Expr Available, bool Stops) BindChoice(Choice choice, int index)
    {
        var entry = choice.Declaration;
        var available = Expr.One;
        if (entry.Available is { } test)
        {
            available = scope.Bind(test.Value, OfChoice).Given(index);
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

        requirements.AddRange(widths.Select(width => width.Given(index, available)));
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

        // Where the choice is closed its formula may be undefined, so whatever multiplies a shock there is replaced by 1.
        var guarded = available.IsConstant
            ? written
            : written.Rewrite(
                (part, arguments) =>
                    !part.HasShocks || arguments is []
                        ? null
                        : Expr.Apply(
                            part.Op,
                            Array.ConvertAll(arguments, argument =>
                                argument.HasShocks || argument.Uses.HasFlag(Uses.Control) || !argument.Uses.HasFlag(Uses.Column)
                                    ? argument
                                    : Expr.If(available, argument, 1)
                            )
                        )
            );
        return (utility, guarded, available, entry.Stops);
    }
}
