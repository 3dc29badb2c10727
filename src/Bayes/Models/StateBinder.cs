using Bayes.Formulas;

namespace Bayes.Models;

/// <summary>Binds a state's declaration: its values, where it starts, and its column.</summary>
internal static class StateBinder
{
    public static StateVariable Bind(StateDeclaration declared, int index, Model model)
    {
        if (declared.Role is { } role)
            return BindCovariate(declared, index, role, model.Covariates);
        var scope = model.Scope;
        var process = declared.Autoregression is null ? null : Tauchen.Bind(declared, scope);
        var grid = process switch
        {
            null => declared.Grid,
            { IsEstimated: true } => new Grid(0, process.Count - 1),
            _ => new Grid(process.Points),
        };
        var column = declared.IsRebuilt || declared.IsHidden ? null : declared.Column?.Text ?? declared.Name;
        var state = new StateVariable(declared.Name, index, declared, grid, column)
        {
            Interval = declared.Between is null ? null : StateInterval.Bind(declared, scope, model),
            Margin = process is { IsEstimated: false } ? process.Margin : 0,
            Value = Value(declared, index, scope),
        };
        if (process is { IsEstimated: true } && declared.Initial is { Value: not null } number)
            throw number.Error("cannot be a number when the grid is estimated. Give probabilities.");
        state = WithInitial(state, scope);

        var hasValues = grid is not null || state.IsContinuous;
        var hasStart = state.HasInitial || state.IsExogenous;
        if (declared.IsHidden && (!hasValues || !hasStart || declared.IsRebuilt || declared.Column is not null))
            throw declared.Error("is hidden, so it needs values and an 'initial' distribution, and takes no 'column' or 'rebuild'.");
        if (declared.FromFirstPeriod is { } key && (!declared.IsHidden || state.IsTrait))
            throw key.Error("is for a hidden state that moves.");
        if (declared.IsRebuilt && (state.InitialValue is null || state.IsExogenous || declared.Column is not null))
            throw declared.Error(
                "is rebuilt from the choices, so it needs a number as its 'initial', and takes no 'column', 'matrix' or 'ar1'."
            );
        return state;
    }

    /// <summary>What the state's name means in a formula.</summary>
    public static Expr Value(StateDeclaration declared, int index, Scope scope)
    {
        if (declared.Autoregression is null || !declared.IsHidden)
            return Expr.Column(index);
        var process = Tauchen.Bind(declared, scope);
        return process.IsEstimated ? process.Point(Expr.Column(index)) : Expr.Column(index);
    }

    /// <summary>Whether a state's <c>initial</c> would mean something else in another scope.</summary>
    public static bool InitialDiffers(StateVariable state, Scope scope)
    {
        var other = WithInitial(state, scope);
        return other.InitialValue != state.InitialValue
            || other.InitialNormal != state.InitialNormal
            || !(other.InitialDistribution?.Probabilities ?? []).SequenceEqual(state.InitialDistribution?.Probabilities ?? []);
    }

    private static StateVariable BindCovariate(StateDeclaration declared, int index, CovariateRole role, CovariateProcess? process)
    {
        var isDrawn = role.Kind == CovariateKind.Fresh && process is { HasDraws: true };
        if (isDrawn && role.Part == CovariatePart.Draw)
            return new(declared.Name, index, declared, new(0, process!.FreshWeights.Length - 1), null) { IsExogenous = true };
        return new(declared.Name, index, declared, null, null)
        {
            FollowsDraw = isDrawn,
            Value = process?.Value(index) ?? Expr.Column(index),
        };
    }

    private static StateVariable WithInitial(StateVariable state, Scope scope)
    {
        if (state.Declaration.Initial is not { } initial)
            return state;
        if (initial.Value is { } formula)
        {
            var number = scope.Bind(formula, Uses.None).Value;
            if (!double.IsFinite(number))
                throw initial.Error("must be a finite number.");
            var value = state.Match(number);
            if (double.IsNaN(value))
                throw initial.Error($"is not a value of the state, whose {state.DescribeValues()}.");
            return state with { InitialValue = value };
        }

        if (initial.Distribution is { } continuous)
        {
            var normal = NormalOrLognormal.Read(continuous.Value, use => scope.Resolve(use, Uses.Parameter | Uses.Column));
            if (normal.At(1).Leaves(Op.Column).Any(column => column >= state.Index && !Expr.Column(column).Equals(scope.Period)))
                throw continuous.Error("can depend only on the period and on states that are declared before it.");
            return state with { InitialNormal = normal };
        }

        var distribution = DiscreteDistribution.Bind(initial.Probabilities!, state.Grid!.Count, scope, Uses.Parameter | Uses.Column);
        if (distribution.Probabilities.Any(probability => probability.Leaves(Op.Column).Contains(state.Index)))
            throw initial.Error("cannot depend on the state itself.");
        return state with { InitialDistribution = distribution };
    }
}
