using System.Runtime.CompilerServices;

namespace Bayes.Numerics;

/// <summary>What a map over spans does to each vector. Arguments that an operation ignores are never loaded.</summary>
internal interface IOperation
{
    static abstract T Apply<T>(T a, T b, T c)
        where T : struct, ILanes<T>;
}

/// <summary>The elementwise operations, as structs, so that each loop over one is compiled with it inlined.</summary>
internal static class Operations
{
    public readonly struct Addition : IOperation
    {
        [MethodImpl(MethodImplOptions.AggressiveInlining)]
        static T IOperation.Apply<T>(T a, T b, T c) => a + b;
    }

    public readonly struct Subtraction : IOperation
    {
        [MethodImpl(MethodImplOptions.AggressiveInlining)]
        static T IOperation.Apply<T>(T a, T b, T c) => a - b;
    }

    public readonly struct Multiplication : IOperation
    {
        [MethodImpl(MethodImplOptions.AggressiveInlining)]
        static T IOperation.Apply<T>(T a, T b, T c) => a * b;
    }

    public readonly struct Division : IOperation
    {
        [MethodImpl(MethodImplOptions.AggressiveInlining)]
        static T IOperation.Apply<T>(T a, T b, T c) => a / b;
    }

    public readonly struct FusedMultiplyAdd : IOperation
    {
        [MethodImpl(MethodImplOptions.AggressiveInlining)]
        static T IOperation.Apply<T>(T a, T b, T c) => T.Fma(a, b, c);
    }

    /// <summary>a * b, where a zero cancels even NaN or infinity.</summary>
    public readonly struct AbsorbingProduct : IOperation
    {
        [MethodImpl(MethodImplOptions.AggressiveInlining)]
        static T IOperation.Apply<T>(T a, T b, T c) => T.IfEqual(a, T.Of(0), T.Of(0), T.IfEqual(b, T.Of(0), T.Of(0), a * b));
    }

    /// <summary>a * b + c, where a zero in a cancels even NaN or infinity in b.</summary>
    public readonly struct AbsorbingMultiplyAdd : IOperation
    {
        [MethodImpl(MethodImplOptions.AggressiveInlining)]
        static T IOperation.Apply<T>(T a, T b, T c) => T.IfEqual(a, T.Of(0), c, T.Fma(a, b, c));
    }

    public readonly struct Minimum : IOperation
    {
        [MethodImpl(MethodImplOptions.AggressiveInlining)]
        static T IOperation.Apply<T>(T a, T b, T c) => T.Min(a, b);
    }

    public readonly struct Maximum : IOperation
    {
        [MethodImpl(MethodImplOptions.AggressiveInlining)]
        static T IOperation.Apply<T>(T a, T b, T c) => T.Max(a, b);
    }

    /// <summary>max(a, |b|).</summary>
    public readonly struct MaximumMagnitude : IOperation
    {
        [MethodImpl(MethodImplOptions.AggressiveInlining)]
        static T IOperation.Apply<T>(T a, T b, T c) => T.Max(a, T.Abs(b));
    }

    public readonly struct LessThan : IOperation
    {
        [MethodImpl(MethodImplOptions.AggressiveInlining)]
        static T IOperation.Apply<T>(T a, T b, T c) => Elementary.UnlessNaN(a, b, T.IfLess(a, b, T.Of(1), T.Of(0)));
    }

    public readonly struct LessOrEqual : IOperation
    {
        [MethodImpl(MethodImplOptions.AggressiveInlining)]
        static T IOperation.Apply<T>(T a, T b, T c) => Elementary.UnlessNaN(a, b, T.IfLess(b, a, T.Of(0), T.Of(1)));
    }

    public readonly struct Equality : IOperation
    {
        [MethodImpl(MethodImplOptions.AggressiveInlining)]
        static T IOperation.Apply<T>(T a, T b, T c) => Elementary.UnlessNaN(a, b, T.IfEqual(a, b, T.Of(1), T.Of(0)));
    }

    /// <summary>c where a is 0, NaN where a is NaN, and otherwise b.</summary>
    public readonly struct Conditional : IOperation
    {
        [MethodImpl(MethodImplOptions.AggressiveInlining)]
        static T IOperation.Apply<T>(T a, T b, T c) => T.IfEqual(a, T.Of(0), c, T.IfEqual(a, a, b, a));
    }

    public readonly struct AbsoluteValue : IOperation
    {
        [MethodImpl(MethodImplOptions.AggressiveInlining)]
        static T IOperation.Apply<T>(T a, T b, T c) => T.Abs(a);
    }

    public readonly struct SquareRoot : IOperation
    {
        [MethodImpl(MethodImplOptions.AggressiveInlining)]
        static T IOperation.Apply<T>(T a, T b, T c) => T.Sqrt(a);
    }

    public readonly struct Exponential : IOperation
    {
        [MethodImpl(MethodImplOptions.AggressiveInlining)]
        static T IOperation.Apply<T>(T a, T b, T c) => Elementary.Exp(a);
    }

    public readonly struct Logarithm : IOperation
    {
        [MethodImpl(MethodImplOptions.AggressiveInlining)]
        static T IOperation.Apply<T>(T a, T b, T c) => Elementary.Log(a);
    }

    public readonly struct Sigmoid : IOperation
    {
        [MethodImpl(MethodImplOptions.AggressiveInlining)]
        static T IOperation.Apply<T>(T a, T b, T c) => T.Of(1) / (T.Of(1) + Elementary.Exp(T.Of(0) - a));
    }

    public readonly struct NormalDistribution : IOperation
    {
        [MethodImpl(MethodImplOptions.AggressiveInlining)]
        static T IOperation.Apply<T>(T a, T b, T c) => Elementary.NormalCdf(a);
    }

    /// <summary>log Φ(a), which stays finite far in the lower tail.</summary>
    /// <remarks>With R the scaled tail, it is log R(-a) - a²/2 below 0, and log(1 - R(a) exp(-a²/2)) from 0 on.</remarks>
    public readonly struct LogNormalDistribution : IOperation
    {
        [MethodImpl(MethodImplOptions.AggressiveInlining)]
        static T IOperation.Apply<T>(T a, T b, T c)
        {
            var exponent = T.Of(-0.5) * a * a;
            var scaled = Elementary.ScaledTail(T.Abs(a));
            var rest = T.IfLess(a, T.Of(0), scaled, T.Of(1) - scaled * Elementary.ExpOfNonPositive(exponent));
            return Elementary.LogOfPositive(rest) + T.IfLess(a, T.Of(0), exponent, T.Of(0));
        }
    }

    public readonly struct InverseNormal : IOperation
    {
        [MethodImpl(MethodImplOptions.AggressiveInlining)]
        static T IOperation.Apply<T>(T a, T b, T c) => Elementary.NormalQuantile(a);
    }

    /// <summary>log(exp(a) + exp(b)) = max(a, b) + log(1 + exp(-|a - b|)).</summary>
    public readonly struct LogAddExp : IOperation
    {
        [MethodImpl(MethodImplOptions.AggressiveInlining)]
        static T IOperation.Apply<T>(T a, T b, T c) =>
            T.Max(a, b) + Elementary.LogOfPositive(T.Of(1) + Elementary.ExpOfNonPositive(T.IfEqual(a, b, T.Of(0), T.Of(0) - T.Abs(a - b))));
    }

    /// <summary>exp((a - b) * c), for a no greater than b.</summary>
    public readonly struct ScaledExp : IOperation
    {
        [MethodImpl(MethodImplOptions.AggressiveInlining)]
        static T IOperation.Apply<T>(T a, T b, T c) => Elementary.ExpOfNonPositive((a - b) * c);
    }

    /// <summary>exp(-|a - b| * c).</summary>
    public readonly struct ExpOfNegativeGap : IOperation
    {
        [MethodImpl(MethodImplOptions.AggressiveInlining)]
        static T IOperation.Apply<T>(T a, T b, T c) => Elementary.ExpOfNonPositive(T.Of(0) - T.Abs(a - b) * c);
    }

    /// <summary>b * log(a) + c, for a finite a of at least 1.</summary>
    public readonly struct LogSum : IOperation
    {
        [MethodImpl(MethodImplOptions.AggressiveInlining)]
        static T IOperation.Apply<T>(T a, T b, T c) => T.Fma(b, Elementary.LogOfPositive(a), c);
    }

    /// <summary>b * log(1 + a) + c, for a from 0 to 1.</summary>
    public readonly struct LogOfOnePlus : IOperation
    {
        [MethodImpl(MethodImplOptions.AggressiveInlining)]
        static T IOperation.Apply<T>(T a, T b, T c) => T.Fma(b, Elementary.LogOfPositive(a + T.Of(1)), c);
    }
}
