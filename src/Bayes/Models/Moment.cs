using Bayes.Formulas;
using Bayes.Input;

namespace Bayes.Models;

/// <summary>A moment's formulas, over a table of rows. Immutable.</summary>
/// <remarks>The columns are the states, the period, the person, each outcome as it is observed, and then this moment's lags.</remarks>
internal sealed class Moment : IFormulaExtension
{
    private readonly Model model;

    public Moment(MomentDeclaration declared, Model model)
    {
        Scope.RequireName(declared, "moment");
        (Declaration, this.model) = (declared, model);
        var (dependent, regressors) = (Bind(declared.Dependent), Array.ConvertAll(declared.Regressors, Bind));
        var instruments = declared.Instruments is [] ? regressors : Array.ConvertAll(declared.Instruments, Bind);
        Variables = [Expr.One, dependent, .. regressors.Union(instruments)];
        Groups = Array.ConvertAll(
            declared.Groups,
            group => !IsMean && group.Text.Trim() == "person" ? Expr.Column(PersonColumn) : Bind(group)
        );
        Where = declared.Where is null ? 1 : Bind(declared.Where);
        int[] Positions(Expr[] formulas) =>
            [.. HasConstant ? [0] : Array.Empty<int>(), .. formulas.Select(one => Array.IndexOf(Variables, one, 2))];
        (Regressors, Instruments) = (Positions(regressors), Positions(instruments));

        // No statistic needs the square of the dependent variable.
        Pairs =
        [
            .. from b in Enumerable.Range(0, Variables.Length) from a in Enumerable.Range(0, b + 1) where (a, b) != (1, 1) select (a, b),
        ];
    }

    public MomentDeclaration Declaration { get; }

    public bool IsMean => Declaration.Regressors is [];

    public bool HasConstant => !IsMean && Groups is [];

    /// <summary>1, the dependent variable, and then each regressor and instrument once.</summary>
    public Expr[] Variables { get; }

    /// <summary>Positions among the variables, from the constant if there is one.</summary>
    public int[] Regressors { get; }

    /// <inheritdoc cref="Regressors"/>
    public int[] Instruments { get; }

    /// <summary>The variables whose products are summed over the rows of each cell.</summary>
    public (int A, int B)[] Pairs { get; }

    /// <summary>A cell is a value of each of these.</summary>
    public Expr[] Groups { get; }

    public Expr Where { get; }

    /// <summary>Each is a formula of the columns before it, as it was so many periods earlier.</summary>
    public List<(Expr Formula, int Periods)> Lags { get; } = [];

    public int PersonColumn => model.PeriodColumn + 1;

    public int FirstOutcomeColumn => model.PeriodColumn + 2;

    public IEnumerable<Expr> Formulas => [.. Variables, .. Groups, Where];

    Expr IFormulaExtension.Text(NameUse literal) => ((IFormulaExtension)model.Scope).Text(literal);

    Expr? IFormulaExtension.Call(NameUse function, List<Expr> arguments)
    {
        if (function.Name != "lag")
            return null;
        var periods = arguments switch
        {
            [_] => 1,
            [_, { IsConstant: true, Value: >= 1 and <= 1e5 and var count }] when double.IsInteger(count) => (int)count,
            _ => throw function.Error("'lag' takes a formula and perhaps a whole number of periods, unlike this"),
        };
        if (!Lags.Contains((arguments[0], periods)))
            Lags.Add((arguments[0], periods));
        return Expr.Column(FirstOutcomeColumn + model.OutcomeColumns.Count + Lags.IndexOf((arguments[0], periods)));
    }

    private Expr Bind(Formula formula) => FormulaParser.Parse(formula, Resolve, this);

    /// <summary>An outcome's name means what was observed, even where a control or a definition shares it.</summary>
    private Expr Resolve(NameUse use)
    {
        var outcome = model.OutcomeColumns.Select(one => one.Name).ToList().IndexOf(use.Name);
        if (use.Index is null && (outcome >= 0 || use.Name == "period"))
            return Expr.Column(outcome >= 0 ? FirstOutcomeColumn + outcome : model.PeriodColumn);
        var value = model.Scope.Resolve(use);
        var isHidden = value.Leaves(Op.Column).Any(column => model.States.ElementAtOrDefault(column) is { IsHidden: true });
        return isHidden || (value.Uses & ~(Uses.Column | Uses.Choice)) != Uses.None
            ? throw use.Error(
                $"{Wording.Quote(use.Name)} is not seen in the data, but appears",
                "A moment can use observed states, covariates, choices, outcomes and the period."
            )
            : value;
    }
}
