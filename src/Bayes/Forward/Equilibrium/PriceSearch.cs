using Bayes.Input;
using Bayes.Numerics;
using Bayes.Solving;
using MathNet.Numerics.LinearAlgebra;

namespace Bayes.Forward.Equilibrium;

/// <summary>
/// Looks for an equilibrium from prices that may be far from any, by pseudo-transient continuation (Kelley and Keyes 1998).
/// </summary>
/// <remarks>
/// With residuals F and Jacobian J, the step s solves (J + D/δ) s = -F, and δ grows while F changes as J predicts. A price that
/// <c>equals</c> a formula has a row of the identity in D, so it first drifts towards that formula, and tends to end at an equilibrium that
/// is stable. Other rows of D are those of J, which damps Newton's method. If that fails, all rows are.
/// </remarks>
/// <param name="state">Where prices are tried.</param>
/// <param name="known">
/// An equilibrium at the same arguments, at which a search ends as soon as it is plainly heading there; or null.
/// </param>
internal sealed class PriceSearch(SteadyState state, ClearedMarkets? known = null)
{
    private const int MaxSteps = 100;
    private const int OtherStarts = 12;
    private const double MinTimeStep = 1e-5;

    /// <summary>Quasi-Newton steps take over where Newton's would move no price by more than this share of its scale.</summary>
    private const double Near = 0.02;

    /// <summary>A scaled inverse Jacobian with a larger entry is singular, to within the error of differences.</summary>
    private const double MaxInverse = 1e7;

    private readonly Economy economy = state.Economy;
    private readonly int count = state.Economy.Free.Length;
    private double[] start = [];

    /// <summary>By market: how much its residual changes at the start, when every price moves by its scale.</summary>
    private double[] units = [];

    /// <summary>The point with the least residuals.</summary>
    private (double[] Prices, double[] Residuals, double Norm) best;

    /// <summary>Leaves the steady state at the equilibrium.</summary>
    /// <exception cref="InputException">None is found, or the model breaks down at the start.</exception>
    public ClearedMarkets Find(double[] arguments)
    {
        start = arguments;
        Array.Clear(state.Values);
        if (count == 0)
        {
            state.Evaluate(start);
            return new(start, [], [.. state.Values], []);
        }

        // The start may lead to totals at which a formula has no value, such as negative capital.
        var (given, residuals) = (economy.FreePricesIn(start), new double[count]);
        var prices = economy.Scattered(given, OtherStarts).Prepend(given).FirstOrDefault(one => state.TryEvaluate(start, one, residuals));
        if (prices is null)
            throw Undefined();
        var jacobian = Jacobian(prices, residuals);
        var scales = economy.Scales(prices);
        units = [.. jacobian.EnumerateRows().Select(row => row.PointwiseAbs() * Vector<double>.Build.Dense(scales) + 1e-300)];
        best = (prices, residuals, Norm(residuals));
        (var found, jacobian) =
            Continue(prices, residuals, jacobian, drifts: true)
            ?? Continue(prices, residuals, jacobian, drifts: false)
            ?? throw (IsSmall(best.Prices, best.Residuals) && best.Norm < 1e-6 ? Undetermined(Jacobian(best.Prices, null)) : NotCleared());
        if (found == known?.Prices)
            return known;
        var inverse = jacobian.Inverse();
        var rowSizes = jacobian.PointwiseAbs() * Vector<double>.Build.Dense(scales = economy.Scales(found));
        if (!(inverse.MapIndexed((row, column, entry) => entry * rowSizes[column] / scales[row]).Enumerate().Max(Math.Abs) < MaxInverse))
            throw Undetermined(jacobian);
        state.Evaluate(economy.With(start, found));
        var scaled = jacobian.MapIndexed((row, column, entry) => entry * scales[column] / rowSizes[row]);
        return new(start, found, [.. state.Values], inverse.ToRowArrays()) { Index = Math.Sign(scaled.Determinant()) };
    }

    /// <summary>Math.NET's dense factorisation takes several times as long.</summary>
    private BandedLu Factor(Matrix<double> matrix) => new(count, count - 1, matrix.At);

    private double Norm(IEnumerable<double> residuals) => Math.Sqrt(residuals.Zip(units, (value, unit) => Math.Pow(value / unit, 2)).Sum());

    /// <summary>Whether every price is what it <c>equals</c>. A <c>clears</c> has no units to judge it by.</summary>
    private bool IsSmall(double[] prices, double[] residuals) =>
        economy
            .Scales(prices)
            .Select((scale, i) => Clears(i) || Math.Abs(residuals[i]) <= 1000 * state.Step.Flows.Noise * scale)
            .All(holds => holds);

    private bool Clears(int free) => economy.Markets.Conditions[economy.Free[free]].Clears;

    /// <summary>The equilibrium, and the Jacobian there.</summary>
    private (double[] Prices, Matrix<double> Jacobian)? Continue(double[] prices, double[] residuals, Matrix<double> jacobian, bool drifts)
    {
        var (timeStep, isFresh, near) = (1.0, true, Near);
        for (var step = 0; step < MaxSteps && timeStep > MinTimeStep; step++)
        {
            var scales = Vector<double>.Build.Dense(economy.Scales(prices));
            var factors = Factor(jacobian);
            if (Distance(prices, factors.Solve(residuals)) <= near)
            {
                if (known is not null && Distance(prices, [.. prices.Zip(known.Prices, (own, other) => own - other)]) <= Near)
                    return (known.Prices, jacobian);
                if (Finish([.. prices], factors.Solve) is { } equilibrium)
                    return equilibrium;
                near /= 10;
            }

            bool Drifts(int row) => drifts && !Clears(row);
            var damped = jacobian.MapIndexed((row, column, entry) => entry + (Drifts(row) ? (row == column ? 1 : 0) : entry) / timeStep);
            var move = -Vector<double>.Build.Dense(Factor(damped).Solve(residuals));
            var (trial, reached) = ((move + Vector<double>.Build.Dense(prices)).ToArray(), new double[count]);
            var surprise =
                double.IsFinite(move.Sum()) && state.TryEvaluate(start, trial, reached)
                    ? Vector<double>.Build.Dense(reached) - Vector<double>.Build.Dense(residuals) - jacobian * move
                    : null;
            var error = surprise is null ? double.PositiveInfinity : Norm(surprise) / Norm(residuals);
            if (!(error <= 0.5))
            {
                timeStep /= isFresh ? 4 : 1;
                (jacobian, isFresh) = (isFresh ? jacobian : Jacobian(prices, residuals), true);
                continue;
            }

            // Broyden's update spares most of the differences.
            var weighted = move.PointwiseDivide(scales.PointwiseMultiply(scales));
            jacobian += surprise!.OuterProduct(weighted) / (weighted * move);
            (prices, residuals, isFresh) = (trial, reached, false);
            timeStep *= error < 0.2 ? 3 : 1;
            if (Norm(residuals) < best.Norm)
                best = (prices, residuals, Norm(residuals));
        }

        return null;
    }

    private double Distance(double[] prices, double[] errors) =>
        Simd.MaxNorm([.. errors.Zip(economy.Scales(prices), (error, scale) => error / scale)]);

    /// <summary>A Jacobian from a far steeper place makes any residual look small, so the result is judged by its own.</summary>
    private (double[] Prices, Matrix<double> Jacobian)? Finish(double[] prices, Func<double[], double[]> precondition)
    {
        if (!state.Polish(start, prices, precondition, BellmanSolver.TightTolerance) || !IsSmall(prices, state.Residuals))
            return null;
        var residuals = state.Residuals;
        var jacobian = Jacobian(prices, null);
        return Distance(prices, Factor(jacobian).Solve(residuals)) > 100 * state.Step.Flows.Noise ? null : (prices, jacobian);
    }

    /// <summary>By differences: central ones, unless the residuals are given. A side on which the model breaks down is left out.</summary>
    private Matrix<double> Jacobian(double[] prices, double[]? residuals)
    {
        var scales = economy.Scales(prices);
        double[]? At(int price, double step)
        {
            var (moved, values) = ((double[])[.. prices], new double[count]);
            moved[price] += step;
            return state.TryEvaluate(start, moved, values) ? values : null;
        }

        double[] Column(int price)
        {
            var step = scales[price] * Math.Sqrt(state.Step.Flows.Noise) / 10;
            var above = At(price, step);
            var below = residuals is null || above is null ? At(price, -step) : null;
            var centre = above is null || below is null ? residuals ?? At(price, 0) : null;
            var width = above is null || below is null ? step : 2 * step;
            return [.. (above ?? centre ?? []).Zip(below ?? centre ?? [], (high, low) => (high - low) / width)];
        }

        return Matrix<double>.Build.DenseOfColumnArrays(Enumerable.Range(0, count).Select(Column));
    }

    private string Name(int free) => economy.Markets.PriceNames[economy.Free[free]];

    private InputException Error(int free, string message) => new(economy.Markets.Conditions[economy.Free[free]].Formula.Start, message);

    private InputException Undefined()
    {
        // This throws if people's own problem is at fault.
        state.Evaluate(start);
        var free = Math.Max(0, Array.FindIndex(state.Residuals, residual => !double.IsFinite(residual)));
        var markets = economy.Markets;
        var totals = economy
            .Problem.Rules.Residuals[economy.Free[free]]
            .Leaves(Formulas.Op.Parameter)
            .Select(index => index - markets.Year - 1);
        var shown = totals
            .Where(total => total >= 0)
            .Order()
            .Select(total => $"{markets.TotalNames[total]} = {Wording.Show(state.Totals[total])}");
        var where = shown.Any() ? $", where {Wording.List(shown)}" : "";
        return Error(
            free,
            $"the formula of price {Name(free)} is not finite at the prices that the search starts "
                + $"from{where}. Give the prices another 'start'."
        );
    }

    private InputException NotCleared()
    {
        var worst = Enumerable.Range(0, count).MaxBy(market => Math.Abs(best.Residuals[market]) / units[market]);
        var gap = Clears(worst)
            ? $"'clears' is {Wording.Show(best.Residuals[worst])}"
            : $"'equals' is {Wording.Show(best.Prices[worst] - best.Residuals[worst])}";
        return Error(
            worst,
            $"the market for price {Name(worst)} does not clear. The search came nearest at {Name(worst)} = "
                + $"{Wording.Show(best.Prices[worst])}, "
                + $"where {gap}. There may be no equilibrium at these parameter values; if there is one, give a 'start' nearer to it."
        );
    }

    /// <summary>Names the price that moves most along the direction which changes no residual.</summary>
    private InputException Undetermined(Matrix<double> jacobian)
    {
        var scales = economy.Scales(best.Prices);
        var scaled = jacobian.MapIndexed((row, column, entry) => entry * scales[column] / units[row]);
        var free = scaled.Svd().VT.Row(count - 1).AbsoluteMaximumIndex();
        return Error(
            free,
            $"the markets do not determine price {Name(free)}: it can change, alone or with others, and leave them all clear. "
                + "If only relative prices matter, or one market clears whenever the rest do, make one price a fixed parameter."
        );
    }
}
