using System.Runtime.CompilerServices;
using Bayes.Numerics;
using static Bayes.Numerics.Operations;
using static Bayes.Numerics.Simd;

namespace Bayes.Formulas;

internal static partial class Arithmetic
{
    /// <summary>An operation on each element of some spans, on SIMD lanes. Arguments that it does not take are ignored.</summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public static void Apply(Op op, ReadOnlySpan<double> a, ReadOnlySpan<double> b, ReadOnlySpan<double> c, Span<double> result)
    {
        switch (op)
        {
            case Op.Add:
                Map<Addition>(a, b, b, result);
                break;
            case Op.Subtract:
                Map<Subtraction>(a, b, b, result);
                break;
            case Op.Multiply:
                Map<Multiplication>(a, b, b, result);
                break;
            case Op.MultiplyAdd:
                Map<FusedMultiplyAdd>(a, b, c, result);
                break;
            case Op.AbsorbingProduct:
                Map<AbsorbingProduct>(a, b, b, result);
                break;
            case Op.Divide:
                Map<Division>(a, b, b, result);
                break;
            case Op.Min:
                Map<Operations.Minimum>(a, b, b, result);
                break;
            case Op.Max:
                Map<Operations.Maximum>(a, b, b, result);
                break;
            case Op.Less:
                Map<LessThan>(a, b, b, result);
                break;
            case Op.LessOrEqual:
                Map<LessOrEqual>(a, b, b, result);
                break;
            case Op.Equal:
                Map<Equality>(a, b, b, result);
                break;
            case Op.If:
                Map<Conditional>(a, b, c, result);
                break;
            case Op.Abs:
                Map<AbsoluteValue>(a, a, a, result);
                break;
            case Op.Exp:
                Map<Exponential>(a, a, a, result);
                break;
            case Op.Log:
                Map<Logarithm>(a, a, a, result);
                break;
            case Op.Sqrt:
                Map<SquareRoot>(a, a, a, result);
                break;
            case Op.Logistic:
                Map<Sigmoid>(a, a, a, result);
                break;
            case Op.NormalCdf:
                Map<NormalDistribution>(a, a, a, result);
                break;
            case Op.LogNormalCdf:
                Map<LogNormalDistribution>(a, a, a, result);
                break;
            case Op.NormalQuantile:
                Map<InverseNormal>(a, a, a, result);
                break;
            case Op.LogBivariateCdf:
                BivariateNormal.ProbabilityLn(a, b, c, result);
                break;
            case Op.LogAdd:
                Map<LogAddExp>(a, b, b, result);
                break;
            default:
                for (var i = 0; i < result.Length; i++)
                    result[i] = Apply(op, a[i], b[i]);
                break;
        }
    }
}
