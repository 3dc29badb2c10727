using Bayes.Formulas;
using Bayes.Input;

namespace Bayes.Models;

/// <summary>The entries of <c>[derived]</c>: formulas of the estimated parameters, which are reported beside them.</summary>
internal sealed class DerivedQuantities
{
    private readonly Expr[] values;
    private readonly ParameterFormulas all;

    /// <summary>Binds them, once the model's names are in its scope.</summary>
    public DerivedQuantities(Model model, InputErrors errors)
    {
        Names = [.. model.Declaration.Derived.Select(entry => entry.Name)];
        values = [.. errors.Each(model.Declaration.Derived, entry => Bind(entry, model))];
        all = new(values);
    }

    public IReadOnlyList<string> Names { get; }

    public double[] At(ReadOnlySpan<double> parameters) => Names is [] ? [] : all.At(parameters);

    /// <summary>One of them as a formula of its own, which has its own gradient.</summary>
    public ParameterFormulas Formula(int index) => new([values[index]]);

    private static Expr Bind(Declared<Formula> entry, Model model)
    {
        if (entry.Name.EndsWith("__", StringComparison.Ordinal))
            throw entry.KeyError("a derived name cannot end in two underscores, which mark the sampler's own columns in a chain file.");
        var value = model.Scope.Bind(entry.Value, Uses.Parameter);
        if (value.Leaves(Op.Parameter).Any(index => index >= model.Markets?.FirstPrice))
            throw entry.Error("uses a price, which is no formula of the parameters. Put it in [measures], which policies report.");
        if (value.Leaves(Op.Parameter).Any(index => index >= model.Values.Length))
            throw entry.Error("uses a parameter that varies over people, so it has no one value. Use its mean or its sd.");
        return value;
    }
}
