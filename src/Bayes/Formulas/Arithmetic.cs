using System.Runtime.CompilerServices;
using Bayes.Numerics;
using MathNet.Numerics;

namespace Bayes.Formulas;

/// <summary>
/// What each operation means on single numbers. Comparisons pass NaN on instead of calling it false, so that an
/// undefined quantity cannot become a plausible 0.
/// </summary>
internal static partial class Arithmetic
{
    public static double Apply(Op op, double a, double b) =>
        op switch
        {
            Op.Add => a + b,
            Op.Subtract => a - b,
            Op.Multiply => a * b,
            Op.AbsorbingProduct => a == 0 || b == 0 ? 0 : a * b,
            Op.Divide => a / b,
            Op.Power => Math.Pow(a, b),
            Op.Min => Math.Min(a, b),
            Op.Max => Math.Max(a, b),
            Op.Less => Indicator(a < b, a, b),
            Op.LessOrEqual => Indicator(a <= b, a, b),
            Op.Equal => Indicator(a == b, a, b),
            Op.Abs => Math.Abs(a),
            Op.Exp => Math.Exp(a),
            Op.Log => Math.Log(a),
            Op.Sqrt => Math.Sqrt(a),
            Op.Floor => Math.Floor(a),
            Op.Missing => double.IsNaN(a) ? 1 : 0,
            Op.Logistic => 1 / (1 + Math.Exp(-a)),
            Op.NormalCdf => NormalCdf(a),
            Op.LogNormalCdf => a < 0 ? Math.Log(Elementary.ScaledTail(NativeLanes.Of(-a))[0]) - a * a / 2 : Math.Log(NormalCdf(a)),
            Op.NormalQuantile => Elementary.NormalQuantile(NativeLanes.Of(a))[0],
            Op.LogAdd => Math.Max(a, b) + Math.Log(1 + Math.Exp(a == b ? 0 : -Math.Abs(a - b))),
            _ => throw new ArgumentOutOfRangeException(nameof(op)),
        };

    public static double If(double test, double then, double otherwise) =>
        test == 0 ? otherwise
        : double.IsNaN(test) ? test
        : then;

    public static double Lookup(double[] entries, double position) =>
        position >= 0 && position < entries.Length ? entries[(int)position] : double.NaN;

    public static double NormalCdf(double x) => 0.5 * SpecialFunctions.Erfc(-x / Constants.Sqrt2);

    /// <summary>A comparison of a and b as 1 or 0, or NaN if either is.</summary>
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    private static double Indicator(bool holds, double a, double b)
    {
        if (double.IsNaN(a) || double.IsNaN(b))
            return double.NaN;
        return holds ? 1 : 0;
    }
}
