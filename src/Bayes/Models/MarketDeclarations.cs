using Bayes.Formulas;
using Bayes.Input;

namespace Bayes.Models;

/// <summary>A price or a total. With <c>by</c> it has an element for each value of the option or state so named.</summary>
internal abstract record AggregateDeclaration(Origin Origin, Formula Formula, Declared<string>? By) : Declaration(Origin);

/// <summary>An entry of <c>[totals]</c>. Its formula is averaged over everyone alive.</summary>
internal sealed record TotalDeclaration(Origin Origin, Formula Formula, Declared<string>? By) : AggregateDeclaration(Origin, Formula, By);

/// <summary>An entry of <c>[prices]</c>. Its formula must be 0 if it <paramref name="Clears"/>, and otherwise equal the price.</summary>
internal sealed record PriceDeclaration(Origin Origin, Formula Formula, Declared<string>? By, bool Clears, Declared<double[]> Start)
    : AggregateDeclaration(Origin, Formula, By);
