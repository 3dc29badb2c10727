namespace Bayes.Formulas;

/// <summary>What some kind of formula can say beyond arithmetic.</summary>
internal interface IFormulaExtension
{
    /// <summary>Text in quotes, which is the use's name.</summary>
    Expr Text(NameUse literal);

    /// <summary>Something with the sign of the left less the right; null if they are compared as numbers.</summary>
    Expr? Difference(Expr left, Expr right) => null;

    /// <summary>Null if the function has its usual meaning, or none.</summary>
    Expr? Call(NameUse function, List<Expr> arguments) => null;
}
