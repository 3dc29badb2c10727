using Bayes.Input;
using Bayes.Models;
using Bayes.Numerics;
using MathNet.Numerics.LinearAlgebra;

namespace Bayes.Likelihoods.Moments;

/// <summary>
/// A moment's values, from the weighted sums of its variables' products in each cell, and their derivatives in those sums.
/// </summary>
/// <remarks>
/// The same arithmetic serves the data and the model. The sums are by cell and then by <see cref="Moment.Pairs"/>. A row's influence on
/// a value is the value's derivative times the row's own products.
/// </remarks>
internal abstract class Statistic
{
    /// <summary>NaN where a cell is empty, or a regression lacks full rank.</summary>
    public abstract double[] Values { get; }

    public static Statistic Of(Moment moment, RowIndex cells, double[] sums) =>
        moment.IsMean ? new CellMeans(sums) : new Regression(moment, cells, sums);

    public static IEnumerable<string> Names(Moment moment, RowIndex cells)
    {
        var declared = moment.Declaration;
        string Cell(int cell) => string.Join(", ", declared.Groups.Select((group, k) => $"{Text(group)} = {Wording.Show(cells[cell][k])}"));
        var parts = moment.IsMean
            ? Enumerable.Range(0, cells.Count).Select(Cell)
            : [.. moment.HasConstant ? ["constant"] : Array.Empty<string>(), .. declared.Regressors.Select(Text)];
        return parts.Select(part => part == "" ? declared.Name : $"{declared.Name}[{part}]");
    }

    /// <summary>The derivative of a weighted sum of the values, laid out as the sums are.</summary>
    public abstract double[] Reverse(ReadOnlySpan<double> weights);

    private static string Text(Formulas.Formula formula) => formula.Text.Trim().ReplaceLineEndings(" ");

    /// <summary>Each cell has the sums of 1 and of the formula.</summary>
    private sealed class CellMeans(double[] sums) : Statistic
    {
        public override double[] Values { get; } = [.. sums.Chunk(2).Select(cell => cell[0] > 0 ? cell[1] / cell[0] : double.NaN)];

        public override double[] Reverse(ReadOnlySpan<double> weights)
        {
            var adjoint = new double[sums.Length];
            for (var cell = 0; cell < Values.Length; cell++)
            {
                if (weights[cell] != 0)
                    (adjoint[2 * cell], adjoint[2 * cell + 1]) = (
                        -weights[cell] * Values[cell] / sums[2 * cell],
                        weights[cell] / sums[2 * cell]
                    );
            }

            return adjoint;
        }
    }

    /// <summary>Two-stage least squares, on variables less their fixed effects.</summary>
    /// <remarks>
    /// With M the sums of products, Π = M_zz⁻¹M_zx and H = M_xz Π, the coefficients are β = H⁻¹Π'M_zy. Let u = y - x'β, and let
    /// e = M_zz⁻¹M_zu, which is 0 unless there are more instruments than regressors. With a = H⁻¹λ, a row adds to λ'β
    /// <code>
    /// (z'Πa) u + (z'e)(x'a - z'Πa)
    /// </code>
    /// times its weight. The second term keeps this right when the instruments are not valid (Lee 2018). The fixed effects minimise
    /// squares, so their own response drops out.
    /// </remarks>
    private sealed class Regression : Statistic
    {
        private const int MaxSweeps = 10_000;

        /// <summary>A variable adds nothing if less than this share of its square is left beside the others.</summary>
        private const double MinPivot = 1e-10;

        private readonly Moment moment;

        /// <summary>By cell and variable.</summary>
        private readonly double[][] effects;
        private readonly Matrix<double> firstStage;
        private readonly Matrix<double> curvature;
        private readonly Vector<double> invalidity;

        public Regression(Moment moment, RowIndex cells, double[] sums)
        {
            this.moment = moment;
            var bySums = sums.Chunk(moment.Pairs.Length).ToArray();
            effects = FixedEffects(cells, bySums);
            var (products, squares) = (Matrix<double>.Build.Dense(Count, Count), new double[Count]);
            foreach (var (own, fitted) in bySums.Zip(effects))
            {
                foreach (var (pair, (a, b)) in moment.Pairs.Index())
                {
                    products[a, b] +=
                        own[pair] - fitted[a] * own[WithOne(b)] - fitted[b] * own[WithOne(a)] + own[0] * fitted[a] * fitted[b];
                    products[b, a] = products[a, b];
                    squares[a] += a == b ? own[pair] : 0;
                }
            }

            Matrix<double> Part(int[] rows, int[] columns) =>
                Matrix<double>.Build.Dense(rows.Length, columns.Length, (i, j) => products[rows[i], columns[j]]);
            var (x, z) = (moment.Regressors, moment.Instruments);
            var (zz, zx, zy) = (Part(z, z), Part(z, x), Part(z, [1]).Column(0));
            firstStage = zz.Solve(zx);
            curvature = zx.TransposeThisAndMultiply(firstStage);
            var coefficients = curvature.Solve(firstStage.TransposeThisAndMultiply(zy));
            invalidity = zz.Solve(zy - zx * coefficients);
            var hasRank = HasFullRank(zz, [.. z.Select(k => squares[k])]) && HasFullRank(curvature, [.. x.Select(k => squares[k])]);
            Values = [.. coefficients.Select(value => hasRank ? value : double.NaN)];
        }

        public override double[] Values { get; }

        private int Count => moment.Variables.Length;

        public override double[] Reverse(ReadOnlySpan<double> weights)
        {
            var direction = curvature.Solve(Vector<double>.Build.Dense(weights.ToArray()));
            var fitted = Spread(moment.Instruments, firstStage * direction);
            var residual = -Spread(moment.Regressors, Values);
            residual[1] = 1;
            Vector<double>[] factors =
            [
                fitted,
                residual,
                Spread(moment.Instruments, invalidity),
                Spread(moment.Regressors, direction) - fitted,
            ];
            var adjoint = new double[effects.Length * moment.Pairs.Length];
            var within = Array.ConvertAll(factors, factor => factor.ToArray());
            for (var (cell, next) = (0, 0); cell < effects.Length; cell++)
            {
                for (var k = 0; k < factors.Length; k++)
                    within[k][0] = factors[k][0] - Simd.Dot(factors[k].AsArray(), effects[cell]);
                double Term(int a, int b) => within[0][a] * within[1][b] + within[2][a] * within[3][b];
                foreach (var (a, b) in moment.Pairs)
                    adjoint[next++] = a == b ? Term(a, a) : Term(a, b) + Term(b, a);
            }

            return adjoint;
        }

        private static bool HasFullRank(Matrix<double> products, double[] squares)
        {
            var scaled = products.MapIndexed((i, j, entry) => entry / Math.Sqrt(squares[i] * squares[j]) - (i == j ? MinPivot : 0));
            return Mcmc.Cholesky.Factor(scaled.ToRowMajorArray(), squares.Length);
        }

        /// <summary>Where the product of a variable and 1 is among the pairs.</summary>
        private static int WithOne(int variable) => variable * (variable + 1) / 2 - (variable > 1 ? 1 : 0);

        private Vector<double> Spread(int[] positions, IEnumerable<double> coefficients)
        {
            var spread = Vector<double>.Build.Dense(Count);
            foreach (var (position, coefficient) in positions.Zip(coefficients))
                spread[position] += coefficient;
            return spread;
        }

        /// <summary>By alternating projections (Guimarães and Portugal 2010), which need only the cells' sums.</summary>
        private double[][] FixedEffects(RowIndex cells, double[][] sums)
        {
            var fitted = Array.ConvertAll(sums, _ => new double[Count]);
            var levels = moment.Groups.Select((_, group) => new RowIndex(1)).ToArray();
            var levelOf = levels.Select((index, group) => sums.Select((_, cell) => index.Add([cells[cell][group]])).ToArray()).ToArray();
            double Project(int variable, int group)
            {
                var totals = new (double Residual, double Weight)[levels[group].Count];
                foreach (var (cell, level) in levelOf[group].Index())
                {
                    totals[level].Residual += sums[cell][WithOne(variable)] - sums[cell][0] * fitted[cell][variable];
                    totals[level].Weight += sums[cell][0];
                }

                var steps = Array.ConvertAll(totals, level => level.Weight == 0 ? 0 : level.Residual / level.Weight);
                foreach (var (cell, level) in levelOf[group].Index())
                    fitted[cell][variable] += steps[level];
                return Simd.MaxNorm(steps);
            }

            for (var variable = 1; variable < Count && levels is not []; variable++)
            {
                double Sweep() => levels.Select((_, group) => Project(variable, group)).Max();
                var (first, sweeps) = (Sweep(), 1);
                while (levels.Length > 1 && Sweep() > 1e-13 * first && sweeps < MaxSweeps)
                    sweeps++;
            }

            return fitted;
        }
    }
}
