using MathNet.Numerics.LinearAlgebra;

namespace Bayes.Mcmc.Priors;

/// <summary>All estimated parameters, as blocks laid end to end.</summary>
internal sealed class ParameterSpace : ParameterBlock
{
    private const int MaxDrawAttempts = 1000;

    /// <summary>The draws over which a conditional prior is averaged.</summary>
    private const int MarginalDraws = 10_000;

    private readonly Part[] parts;
    private readonly Part[] parentsFirst;

    /// <summary>The parts that some prior reads, parents first.</summary>
    private readonly Part[] parents;
    private readonly Lazy<double[]?[]> priorDraws;

    /// <param name="blocks">In the order of their values.</param>
    /// <param name="conditionals">The priors that replace some of the blocks' own, each after any that it depends on.</param>
    public ParameterSpace(IReadOnlyList<ParameterBlock> blocks, IReadOnlyList<ConditionalPrior>? conditionals = null)
        : base(blocks.Sum(block => block.Size), blocks.Sum(block => block.Dimension))
    {
        Conditionals = conditionals ?? [];
        parts = new Part[blocks.Count];
        var firstValue = 0;
        var firstFree = 0;
        foreach (var (i, block) in blocks.Index())
        {
            var conditional = Conditionals.FirstOrDefault(prior => prior.Offset == firstValue);
            parts[i] = new(block, firstValue..(firstValue + block.Size), firstFree..(firstFree + block.Dimension), conditional);
            firstValue += block.Size;
            firstFree += block.Dimension;
        }

        parentsFirst = [.. parts.Where(part => part.Conditional is null), .. Conditionals.Select(prior => PartOf(prior.Offset))];
        var read = Conditionals.SelectMany(prior => prior.Arguments.Parameters).Select(PartOf).ToHashSet();
        parents = Array.FindAll(parentsFirst, read.Contains);
        priorDraws = new(() => [.. Enumerable.Range(0, MarginalDraws).Select(index => DrawProper(new(0, index), parents))]);
    }

    public IReadOnlyList<ConditionalPrior> Conditionals { get; }

    public override string Support => "inside the support of each prior";

    /// <summary>The indices of the values that fix all the others: all but the last share of each Dirichlet.</summary>
    public int[] FreeIndices => [.. parts.SelectMany(part => Enumerable.Range(part.Values.Start.Value, part.Block.Dimension))];

    public double[] Constrain(ReadOnlySpan<double> free)
    {
        var values = new double[Size];
        Constrain(free, values);
        return values;
    }

    public double[] Unconstrain(ReadOnlySpan<double> values)
    {
        var free = new double[Dimension];
        Unconstrain(values, free);
        return free;
    }

    /// <summary>The covariance of the values, by the delta method, from that of the coordinates.</summary>
    /// <remarks>Cov(x) = D Σ D', where Σ = Cov(y), and D = ∂x/∂y at the centre has a row for each value.</remarks>
    public Matrix<double> CovarianceOfValues(NormalApproximation normal) =>
        CovarianceOfValues(normal.Centre, Matrix<double>.Build.DenseOfRowMajor(Dimension, Dimension, normal.Covariance));

    /// <inheritdoc cref="CovarianceOfValues(NormalApproximation)"/>
    public Matrix<double> CovarianceOfValues(double[] centre, Matrix<double> covariance)
    {
        var values = Constrain(centre);
        double[] GradientOf(int element)
        {
            var unit = new double[Size];
            unit[element] = 1;
            var row = new double[Dimension];
            UnconstrainedGradient(centre, values, unit, jacobian: false, row);
            return row;
        }

        var jacobian = Matrix<double>.Build.DenseOfRowArrays(Enumerable.Range(0, Size).Select(GradientOf));
        return jacobian * covariance * jacobian.Transpose();
    }

    /// <summary>The blocks' own, which take no account of conditional priors.</summary>
    public override double[] DefaultStart() => [.. parts.SelectMany(part => part.Block.DefaultStart())];

    public override double[]? Draw(RandomStream random) =>
        DrawProper(random, parentsFirst) is { } values && !values.Any(double.IsNaN) ? values : null;

    public override bool Supports(ReadOnlySpan<double> values)
    {
        foreach (var part in parts)
        {
            if (!(part.Conditional?.Supports(values) ?? part.Block.Supports(values[part.Values])))
                return false;
        }

        return true;
    }

    /// <remarks>Of a prior that depends on other parameters it gives only the support; see <see cref="MarginalDensity"/>.</remarks>
    public override Prior? Marginal(int element)
    {
        var part = PartOf(element);
        var own = element - part.Values.Start.Value;
        return part.Conditional switch
        {
            null => part.Block.Marginal(own),
            { Arguments.Parameters: [] } constant => constant.Marginal(constant.Arguments.At([]), own),
            _ => part.Block.Marginal(own) is { } prior ? Prior.Of("flat") with { Lower = prior.Lower, Upper = prior.Upper } : null,
        };
    }

    /// <summary>One element's prior density at some points; null if it is improper or has no simple form.</summary>
    /// <remarks>Where it depends on other parameters θ, it is the mean of p(x | θ) over draws of θ from their prior.</remarks>
    public double[]? MarginalDensity(int element, double[] points)
    {
        static double Density(Prior prior, double x) => x > prior.Lower && x < prior.Upper ? Math.Exp(prior.DensityLn(x)) : 0;
        if (Marginal(element) is { Cdf: not null } simple)
            return Array.ConvertAll(points, x => Math.Exp(simple.DensityLn(x)));
        if (PartOf(element).Conditional is not { } conditional)
            return null;
        var given = priorDraws
            .Value.OfType<double[]>()
            .Select(draw => conditional.Arguments.At(draw))
            .Where(arguments => conditional.ValidationError(arguments) is null)
            .Select(arguments => conditional.Marginal(arguments, element - conditional.Offset))
            .ToList();
        return given is [not null, ..] ? Array.ConvertAll(points, x => given.Average(prior => Density(prior!, x))) : null;
    }

    public override double Constrain(ReadOnlySpan<double> free, Span<double> values)
    {
        var jacobianLn = 0.0;
        foreach (var (block, own, coordinates, conditional) in parentsFirst)
        {
            jacobianLn += conditional?.Constrain(conditional.Arguments.At(values), free[coordinates], values[own])
                ?? block.Constrain(free[coordinates], values[own]);
        }

        return jacobianLn;
    }

    public override void Unconstrain(ReadOnlySpan<double> values, Span<double> free)
    {
        foreach (var (block, own, coordinates, conditional) in parts)
        {
            if (conditional is null)
                block.Unconstrain(values[own], free[coordinates]);
            else
                conditional.Unconstrain(conditional.Arguments.At(values), values[own], free[coordinates]);
        }
    }

    public override double DensityLn(ReadOnlySpan<double> values, Span<double> gradient)
    {
        var sum = 0.0;
        foreach (var (block, own, _, conditional) in parts)
        {
            var ownGradient = gradient.IsEmpty ? gradient : gradient[own];
            if (conditional is null)
            {
                sum += block.DensityLn(values[own], ownGradient);
                continue;
            }

            var arguments = conditional.Arguments.At(values);
            var adjoints = new double[arguments.Length];
            sum += conditional.DensityLn(arguments, values[own], ownGradient, adjoints);
            if (!gradient.IsEmpty)
                conditional.Arguments.Reverse(values, adjoints, gradient);
        }

        return sum;
    }

    /// <summary>The log density of the priors whose arguments are all numbers.</summary>
    public double TopLevelDensityLn(double[] values) =>
        parts.Sum(part =>
            part.Conditional switch
            {
                null => part.Block.DensityLn(values.AsSpan(part.Values), []),
                { Arguments.Parameters: [] } own => own.DensityLn(own.Arguments.At(values), values.AsSpan(part.Values), [], []),
                _ => 0,
            }
        );

    /// <remarks>Values that give some prior invalid arguments have no density, and their share is counted over draws.</remarks>
    public override double? ConstantLn()
    {
        var constantLn = parts.Aggregate((double?)0, (sum, part) => sum + (part.Conditional?.ConstantLn ?? part.Block.ConstantLn()));
        if (constantLn is null || Conditionals is [])
            return constantLn;
        var values = new double[Size];
        var random = new RandomStream(0);
        bool HasValidArguments(Part part) => part.Conditional?.ValidationError(part.Conditional.Arguments.At(values)) is null;
        bool IsValid(int draw) => parents.All(part => TryDraw(random, part, values)) && parts.All(HasValidArguments);
        return constantLn - Math.Log((double)Enumerable.Range(0, MarginalDraws).Count(IsValid) / MarginalDraws);
    }

    /// <remarks>A block whose map reads other parameters adds to their adjoints, so children come before their parents.</remarks>
    public override void UnconstrainedGradient(
        ReadOnlySpan<double> free,
        ReadOnlySpan<double> values,
        ReadOnlySpan<double> gradient,
        bool jacobian,
        Span<double> result
    )
    {
        Span<double> total = Conditionals is [] ? [] : gradient.ToArray();
        gradient = total.IsEmpty ? gradient : total;
        for (var i = parts.Length - 1; i >= 0; i--)
        {
            var (block, own, coordinates, conditional) = parentsFirst[i];
            if (conditional is null)
            {
                block.UnconstrainedGradient(free[coordinates], values[own], gradient[own], jacobian, result[coordinates]);
                continue;
            }

            var arguments = conditional.Arguments.At(values);
            var adjoints = new double[arguments.Length];
            conditional.UnconstrainedGradient(
                arguments,
                free[coordinates],
                values[own],
                total[own],
                jacobian,
                result[coordinates],
                adjoints
            );
            conditional.Arguments.Reverse(values, adjoints, total);
        }
    }

    /// <summary>Draws one part, given the values before it. False if they make its arguments invalid.</summary>
    private static bool TryDraw(RandomStream random, Part part, double[] values)
    {
        double[]? draw = null;
        if (part.Conditional is not { } conditional)
        {
            draw = part.Block.Draw(random);
        }
        else if (!conditional.Arguments.Parameters.Any(parent => double.IsNaN(values[parent])))
        {
            var arguments = conditional.Arguments.At(values);
            if (conditional.ValidationError(arguments) is not null)
                return false;
            draw = conditional.Draw(arguments, random);
        }

        (draw ?? [.. Enumerable.Repeat(double.NaN, part.Block.Size)]).CopyTo(values, part.Values.Start.Value);
        return true;
    }

    private Part PartOf(int element) => parts.First(part => element < part.Values.End.Value);

    /// <summary>A draw of some parts, with NaN for improper priors and those that read one. Null if valid arguments are too rare.</summary>
    /// <remarks>A draw that gives some prior invalid arguments has no density, and is made again.</remarks>
    private double[]? DrawProper(RandomStream random, Part[] drawn)
    {
        var values = new double[Size];
        return Enumerable.Range(0, MaxDrawAttempts).Any(_ => drawn.All(part => TryDraw(random, part, values))) ? values : null;
    }

    private readonly record struct Part(ParameterBlock Block, Range Values, Range Free, ConditionalPrior? Conditional);
}
