using Bayes.Input;
using Bayes.Numerics;
using Bayes.Solving;
using MathNet.Numerics.LinearAlgebra;

namespace Bayes.Forward.Equilibrium;

/// <summary>Looks for an equilibrium from prices that may be far from any, by pseudo-transient continuation (Kelley and Keyes 1998).</summary>
/// <remarks>
/// With residuals F and Jacobian J, the step s solves (J + D/δ) s = -F, and δ grows while F changes as J predicts. A price that
/// <c>equals</c> a formula has a row of the identity in D, so it first drifts towards that formula, and tends to end at an equilibrium that
/// is stable. Other rows of D are those of J, which damps Newton's method. If that fails, all rows are.
/// </remarks>
internal sealed class PriceSearch(SteadyState state)
{
    private const int MaxSteps = 150;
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
        state.Evaluate(start);
        var (prices, residuals) = (economy.FreePricesIn(start), state.Residuals);
        if (count == 0)
            return new(start, [], [.. state.Values], []);
        if (Array.FindIndex(residuals, residual => !double.IsFinite(residual)) is >= 0 and var undefined)
            throw Undefined(undefined);
        var jacobian = Jacobian(prices, residuals);
        var scales = economy.Scales(prices);
        units = [.. jacobian.EnumerateRows().Select(row => row.PointwiseAbs() * Vector<double>.Build.Dense(scales) + 1e-300)];
        best = (prices, residuals, Norm(residuals));
        var found = Continue(prices, residuals, jacobian.Clone(), drifts: true) ?? Continue(prices, residuals, jacobian, drifts: false);
        if (found is null)
            throw best.Norm < 1e-6 ? Undetermined(Jacobian(best.Prices, null)) : NotCleared();

        jacobian = Jacobian(found, null);
        var inverse = jacobian.Inverse();
        var rowSizes = jacobian.PointwiseAbs() * Vector<double>.Build.Dense(scales = economy.Scales(found));
        if (!(inverse.MapIndexed((row, column, entry) => entry * rowSizes[column] / scales[row]).Enumerate().Max(Math.Abs) < MaxInverse))
            throw Undetermined(jacobian);
        state.Evaluate(economy.With(start, found));
        return new(start, found, [.. state.Values], inverse.ToRowArrays());
    }

    private double Norm(IEnumerable<double> residuals) => Math.Sqrt(residuals.Zip(units, (value, unit) => Math.Pow(value / unit, 2)).Sum());

    private double[]? Continue(double[] prices, double[] residuals, Matrix<double> jacobian, bool drifts)
    {
        var (timeStep, isFresh, near) = (1.0, true, Near);
        for (var step = 0; step < MaxSteps && timeStep > MinTimeStep; step++)
        {
            var scales = Vector<double>.Build.Dense(economy.Scales(prices));
            var factors = jacobian.LU();
            double[] Newton(double[] values) => factors.Solve(Vector<double>.Build.Dense(values)).ToArray();
            if (Simd.MaxNorm([.. Newton(residuals).Zip(scales, (error, scale) => error / scale)]) <= near)
            {
                double[] polished = [.. prices];
                if (state.Polish(start, polished, Newton, BellmanSolver.TightTolerance))
                    return polished;
                near /= 100;
            }

            bool Drifts(int row) => drifts && !economy.Markets.Conditions[economy.Free[row]].Clears;
            var damped = jacobian.MapIndexed((row, column, entry) => entry + (Drifts(row) ? (row == column ? 1 : 0) : entry) / timeStep);
            var move = -damped.Solve(Vector<double>.Build.Dense(residuals));
            var (trial, reached) = ((move + Vector<double>.Build.Dense(prices)).ToArray(), new double[count]);
            var surprise = double.IsFinite(move.Sum()) && state.TryEvaluate(start, trial, reached)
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

    private InputException Undefined(int free)
    {
        var markets = economy.Markets;
        var totals = economy.Problem.Rules.Residuals[economy.Free[free]].Leaves(Formulas.Op.Parameter).Select(index => index - markets.Year - 1);
        var shown = totals.Where(total => total >= 0).Order().Select(total => $"{markets.TotalNames[total]} = {Wording.Show(state.Totals[total])}");
        var where = shown.Any() ? $", where {Wording.List(shown)}" : "";
        return Error(
            free,
            $"the formula of price {Name(free)} is not finite at the prices that the search starts from{where}. Give the prices another 'start'."
        );
    }

    private InputException NotCleared()
    {
        var worst = Enumerable.Range(0, count).MaxBy(market => Math.Abs(best.Residuals[market]) / units[market]);
        var gap = economy.Markets.Conditions[economy.Free[worst]].Clears
            ? $"'clears' is {Wording.Show(best.Residuals[worst])}"
            : $"'equals' is {Wording.Show(best.Prices[worst] - best.Residuals[worst])}";
        return Error(
            worst,
            $"the market for price {Name(worst)} does not clear. The search came nearest at {Name(worst)} = {Wording.Show(best.Prices[worst])}, "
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
