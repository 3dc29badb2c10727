using Bayes.Formulas;

namespace Bayes.Inference.RandomCoefficients;

/// <summary>The population's distribution of the random coefficients at one point. One instance serves one thread.</summary>
/// <remarks>
/// A person's coefficients, in logs where lognormal, are b = μ(θ) + A(θ) η. A = diag(σ) L is row-major and lower triangular, with a block
/// for each vector of correlated coefficients.
/// </remarks>
internal sealed class PopulationNormal
{
    private readonly BlockProgram program;
    private readonly ReverseProgram reverse;

    /// <summary>Where each entry of A that can differ from zero is.</summary>
    private readonly int[] entries;

    public PopulationNormal(Model model)
    {
        var coefficients = model.RandomCoefficients;
        Size = coefficients.Count;
        FirstColumn = [.. coefficients.Select((coefficient, row) => row + 1 - coefficient.Loadings.Length)];
        LastRow = [.. coefficients.Select((_, column) => Array.FindLastIndex(FirstColumn, first => first <= column))];
        entries = [.. coefficients.SelectMany((own, row) => Enumerable.Range(row * Size + FirstColumn[row], own.Loadings.Length))];
        Expr[] formulas =
        [
            .. coefficients.Select(coefficient => coefficient.Mean),
            .. coefficients.SelectMany(coefficient => coefficient.Loadings.Select(loading => coefficient.Sd * loading)),
        ];
        Parameters = [.. Expr.Nodes(formulas).Where(node => node.Op == Op.Parameter).Select(node => node.Index).Order()];
        program = new(Table.Scalar, formulas, BlockMode.Hoisted);
        reverse = new(Table.Scalar, formulas);
        Mean = new double[Size];
        Factor = new double[Size * Size];
        MeanAdjoint = new double[Size];
        FactorAdjoint = new double[Size * Size];
    }

    public int Size { get; }

    /// <summary>By row of A, where its block starts.</summary>
    public int[] FirstColumn { get; }

    /// <summary>By column of A, where its block ends.</summary>
    public int[] LastRow { get; }

    /// <summary>The parameters that μ or A reads.</summary>
    public int[] Parameters { get; }

    public double[] Mean { get; }

    public double[] Factor { get; }

    public double[] MeanAdjoint { get; }

    public double[] FactorAdjoint { get; }

    public void Load(ReadOnlySpan<double> parameters)
    {
        program.Load(parameters);
        for (var row = 0; row < Size; row++)
            Mean[row] = program.Output(row);
        for (var index = 0; index < entries.Length; index++)
            Factor[entries[index]] = program.Output(Size + index);
    }

    /// <summary>Writes A⁻¹. A coefficient whose sd is 0 has a row of zeros.</summary>
    public void Invert(Span<double> inverse)
    {
        inverse.Clear();
        for (var row = 0; row < Size; row++)
        {
            var pivot = Factor[row * Size + row];
            for (var column = FirstColumn[row]; pivot != 0 && column <= row; column++)
            {
                var remainder = column == row ? 1.0 : 0;
                for (var inner = column; inner < row; inner++)
                    remainder -= Factor[row * Size + inner] * inverse[inner * Size + column];
                inverse[row * Size + column] = remainder / pivot;
            }
        }
    }

    /// <summary>Adds (∂μ/∂θ)'μ̄ + (∂A/∂θ)'Ā to a gradient.</summary>
    public void Reverse(ReadOnlySpan<double> parameters, Span<double> gradient)
    {
        reverse.Load(parameters);
        for (var row = 0; row < Size; row++)
            reverse.SetSeed(row, 0, MeanAdjoint[row]);
        for (var index = 0; index < entries.Length; index++)
            reverse.SetSeed(Size + index, 0, FactorAdjoint[entries[index]]);
        reverse.Run(new(0, 1), gradient);
    }
}
