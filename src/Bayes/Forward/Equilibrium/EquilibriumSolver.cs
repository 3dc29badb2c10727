using Bayes.Numerics;
using Bayes.Solving;

namespace Bayes.Forward.Equilibrium;

/// <summary>Solves people's problem at the prices that clear the markets. A solution is that problem's, followed by the prices.</summary>
/// <remarks>
/// The residuals F(θ, p) are 0, so with J = dF/dp and the likelihood's derivatives g at given prices,
/// <code>
/// dL/dθ = g_θ + ν'dF/dθ,  where J'ν = -g_p
/// </code>
/// Each product ν'dF takes one reverse pass through the markets' formulas, the distribution and the Bellman equation. GMRES needs only
/// a few of them, since the Jacobian at the anchor preconditions it.
/// </remarks>
internal sealed class EquilibriumSolver(Economy economy) : ISolver
{
    /// <summary>A likelihood is far steeper in a price than in Emax at one state.</summary>
    private const double PriceTolerance = 0.1;
    private const double MinReduction = 1e-10;

    /// <summary>A sampler's gradient only steers it, so that needs fewer digits than its likelihood.</summary>
    private const double ReductionPerTolerance = 100;
    private const double MaxReduction = 1e-4;

    private readonly ISolver inner = economy.Problem.NewSolver();
    private readonly double[] values = new double[economy.Problem.Size];
    private readonly Lazy<SteadyState> state = new(() => new(economy));
    private SteadyStateAdjoint? adjoint;
    private double[] loaded = [];

    /// <summary>The arguments at which <see cref="state"/> is an equilibrium; empty if there are none.</summary>
    private double[] cleared = [];

    public IProblem Problem => economy.Problem;

    public int Size => values.Length + economy.Free.Length;

    public int ArgumentCount => economy.Model.Values.Length;

    /// <summary>The prices are not known before a solve. So one is made only if the model breaks down at the anchor's.</summary>
    public bool Load(ReadOnlySpan<double> parameters)
    {
        loaded = parameters.ToArray();
        var start = economy.Model.WithDefaultArguments(loaded);
        return (economy.Anchored is { } anchored && inner.Load(economy.With(start, anchored.Prices)))
            || Solve(parameters, new double[Size], BellmanSolver.SamplingTolerance);
    }

    /// <summary>Emax is stale as soon as a price moves, so a sweep is a whole solve.</summary>
    public void Sweep(double[] solution)
    {
        if (!Solve(loaded, solution, BellmanSolver.SamplingTolerance))
            Array.Fill(solution, double.NaN);
    }

    public bool Solve(ReadOnlySpan<double> parameters, double[] emax, double tolerance)
    {
        var start = economy.Model.WithDefaultArguments(parameters.ToArray());
        cleared = [];
        try
        {
            cleared = economy.Free is [] ? start : state.Value.Clear(start, PriceTolerance * tolerance).Arguments;
        }
        catch (InputException)
        {
            return false;
        }

        emax.AsSpan(0, values.Length).CopyTo(values);
        var isSolved = inner.Solve(cleared, values, tolerance);
        values.CopyTo(emax, 0);
        economy.FreePricesIn(cleared).CopyTo(emax, values.Length);
        return isSolved;
    }

    public bool AddGradient(
        ReadOnlySpan<double> parameters,
        double[] solution,
        double[] solutionGradient,
        double tolerance,
        Span<double> gradient
    )
    {
        if (!cleared.AsSpan().StartsWith(parameters) && !Solve(parameters, solution, tolerance))
            return false;
        var direct = economy.With(new double[cleared.Length], solutionGradient.AsSpan(values.Length));
        if (!inner.AddGradient(cleared, values, solutionGradient[..values.Length], tolerance, direct))
            return false;
        Simd.Add(gradient, direct, gradient);
        return economy.Free is [] || AddThroughPrices(economy.FreePricesIn(direct), tolerance, gradient);
    }

    /// <summary>With H near J⁻¹ and the prices' scales S, it solves for y in ν = -H'S⁻¹y, so that y = S g_p + (y + S J'ν).</summary>
    private bool AddThroughPrices(double[] priceGradient, double tolerance, Span<double> gradient)
    {
        adjoint ??= new(state.Value);
        if (!adjoint.Load(values))
            return false;
        var scales = economy.Scales(economy.FreePricesIn(cleared));
        var product = new double[cleared.Length];
        void Map(double[] y, double[] image)
        {
            var multipliers = new double[y.Length];
            foreach (var (price, row) in state.Value.Nearest!.Inverse.Index())
                Simd.AddMultiple(-y[price] / scales[price], row, multipliers);
            product = Simd.MaxNorm(y) == 0 ? new double[cleared.Length] : Reverse(multipliers, tolerance);
            Simd.MultiplyAdd(scales, economy.FreePricesIn(product), y, image);
        }

        // GMRES ends by testing its answer, so the last product is at ν.
        Simd.Multiply(priceGradient, scales, priceGradient);
        var target = Math.Clamp(ReductionPerTolerance * tolerance, MinReduction, MaxReduction);
        var reduction = new Gmres(scales.Length).Solve(Map, priceGradient, new double[scales.Length], target);
        Simd.Add(gradient, product, gradient);
        return reduction <= MaxReduction;
    }

    /// <summary>ν'dF, by argument; NaN if it cannot be computed.</summary>
    private double[] Reverse(double[] multipliers, double tolerance)
    {
        var totals = state.Value.Totals;
        var direct = new double[cleared.Length + totals.Length];
        economy.Residuals.Reverse([.. cleared, .. totals], multipliers, direct);
        var (product, solutionGradient) = (direct[..cleared.Length], new double[values.Length]);
        var isKnown =
            adjoint!.Add(direct[cleared.Length..], product, solutionGradient)
            && inner.AddGradient(cleared, values, solutionGradient, Math.Min(tolerance, MinReduction), product);
        return isKnown ? product : Array.ConvertAll(product, _ => double.NaN);
    }
}
