using System.Runtime.CompilerServices;

namespace Bayes.Formulas;

/// <summary>What a map over spans does to each vector. Arguments that an operation ignores are never loaded.</summary>
internal interface IOperation
{
    static abstract T Apply<T>(T a, T b, T c)
        where T : struct, ILanes<T>;
}

internal static class Operations
{
    public readonly struct Plus : IOperation
    {
        [MethodImpl(MethodImplOptions.AggressiveInlining)]
        static T IOperation.Apply<T>(T a, T b, T c) => a + b;
    }

    public readonly struct Minus : IOperation
    {
        [MethodImpl(MethodImplOptions.AggressiveInlining)]
        static T IOperation.Apply<T>(T a, T b, T c) => a - b;
    }

    public readonly struct Times : IOperation
    {
        [MethodImpl(MethodImplOptions.AggressiveInlining)]
        static T IOperation.Apply<T>(T a, T b, T c) => a * b;
    }

    public readonly struct Over : IOperation
    {
        [MethodImpl(MethodImplOptions.AggressiveInlining)]
        static T IOperation.Apply<T>(T a, T b, T c) => a / b;
    }

    public readonly struct TimesPlus : IOperation
    {
        [MethodImpl(MethodImplOptions.AggressiveInlining)]
        static T IOperation.Apply<T>(T a, T b, T c) => T.Fma(a, b, c);
    }

    public readonly struct Weighed : IOperation
    {
        [MethodImpl(MethodImplOptions.AggressiveInlining)]
        static T IOperation.Apply<T>(T a, T b, T c) => T.IfEqual(a, T.Of(0), T.Of(0), T.IfEqual(b, T.Of(0), T.Of(0), a * b));
    }

    public readonly struct WeighedPlus : IOperation
    {
        [MethodImpl(MethodImplOptions.AggressiveInlining)]
        static T IOperation.Apply<T>(T a, T b, T c) => T.IfEqual(a, T.Of(0), c, T.Fma(a, b, c));
    }

    public readonly struct Least : IOperation
    {
        [MethodImpl(MethodImplOptions.AggressiveInlining)]
        static T IOperation.Apply<T>(T a, T b, T c) => T.Min(a, b);
    }

    public readonly struct Greatest : IOperation
    {
        [MethodImpl(MethodImplOptions.AggressiveInlining)]
        static T IOperation.Apply<T>(T a, T b, T c) => T.Max(a, b);
    }

    public readonly struct GreatestMagnitude : IOperation
    {
        [MethodImpl(MethodImplOptions.AggressiveInlining)]
        static T IOperation.Apply<T>(T a, T b, T c) => T.Max(a, T.Abs(b));
    }

    public readonly struct Below : IOperation
    {
        [MethodImpl(MethodImplOptions.AggressiveInlining)]
        static T IOperation.Apply<T>(T a, T b, T c) => Elementary.Defined(a, b, T.IfLess(a, b, T.Of(1), T.Of(0)));
    }

    public readonly struct NotAbove : IOperation
    {
        [MethodImpl(MethodImplOptions.AggressiveInlining)]
        static T IOperation.Apply<T>(T a, T b, T c) => Elementary.Defined(a, b, T.IfLess(b, a, T.Of(0), T.Of(1)));
    }

    public readonly struct Same : IOperation
    {
        [MethodImpl(MethodImplOptions.AggressiveInlining)]
        static T IOperation.Apply<T>(T a, T b, T c) => Elementary.Defined(a, b, T.IfEqual(a, b, T.Of(1), T.Of(0)));
    }

    public readonly struct Branching : IOperation
    {
        [MethodImpl(MethodImplOptions.AggressiveInlining)]
        static T IOperation.Apply<T>(T a, T b, T c) => T.IfEqual(a, T.Of(0), c, T.IfEqual(a, a, b, a));
    }

    public readonly struct Magnitude : IOperation
    {
        [MethodImpl(MethodImplOptions.AggressiveInlining)]
        static T IOperation.Apply<T>(T a, T b, T c) => T.Abs(a);
    }

    public readonly struct Root : IOperation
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

    public readonly struct NormalShare : IOperation
    {
        [MethodImpl(MethodImplOptions.AggressiveInlining)]
        static T IOperation.Apply<T>(T a, T b, T c) => Elementary.NormalCdf(a);
    }

    public readonly struct LogNormalShare : IOperation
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

    public readonly struct NormalScore : IOperation
    {
        [MethodImpl(MethodImplOptions.AggressiveInlining)]
        static T IOperation.Apply<T>(T a, T b, T c) => Elementary.NormalQuantile(a);
    }

    public readonly struct LogPlus : IOperation
    {
        [MethodImpl(MethodImplOptions.AggressiveInlining)]
        static T IOperation.Apply<T>(T a, T b, T c) =>
            T.Max(a, b) + Elementary.LogOfPositive(T.Of(1) + Elementary.ExpOfNonPositive(T.IfEqual(a, b, T.Of(0), T.Of(0) - T.Abs(a - b))));
    }

    /// <summary>exp((a - b) * c), for a no greater than b.</summary>
    public readonly struct Odds : IOperation
    {
        [MethodImpl(MethodImplOptions.AggressiveInlining)]
        static T IOperation.Apply<T>(T a, T b, T c) => Elementary.ExpOfNonPositive((a - b) * c);
    }

    /// <summary>exp(-|a - b| * c).</summary>
    public readonly struct LesserOdds : IOperation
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
