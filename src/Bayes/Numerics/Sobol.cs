using Bayes.Mcmc;

namespace Bayes.Numerics;

/// <summary>Sobol's low-discrepancy sequence, with a fixed scrambling.</summary>
/// <remarks>
/// In each dimension, point i is the exclusive or of the direction numbers vₖ for which bit k of i is set, read as a binary fraction.
/// </remarks>
internal static class Sobol
{
    private const int Digits = 32;

    /// <summary>Joe and Kuo's (2008) primitive polynomials and first direction numbers, from the second dimension on.</summary>
    private static readonly (int Polynomial, uint[] First)[] Directions =
    [
        (3, [1]),
        (7, [1, 3]),
        (11, [1, 3, 1]),
        (13, [1, 1, 1]),
        (19, [1, 1, 3, 3]),
        (25, [1, 3, 5, 13]),
        (37, [1, 1, 5, 5, 17]),
        (41, [1, 1, 5, 5, 5]),
        (47, [1, 1, 7, 11, 19]),
        (55, [1, 1, 5, 1, 1]),
        (59, [1, 1, 1, 3, 11]),
        (61, [1, 3, 5, 5, 31]),
        (67, [1, 3, 3, 9, 7, 49]),
        (91, [1, 1, 1, 15, 21, 21]),
        (97, [1, 3, 1, 13, 27, 49]),
        (103, [1, 1, 1, 15, 7, 5]),
        (109, [1, 3, 1, 15, 13, 25]),
        (115, [1, 1, 5, 5, 19, 61]),
        (131, [1, 3, 7, 11, 23, 15, 103]),
    ];

    /// <summary>The first points, by dimension and point.</summary>
    public static double[][] Points(int dimensions, int count) =>
        [.. Enumerable.Range(0, dimensions).Select(dimension => Coordinates(dimension, count))];

    private static double[] Coordinates(int dimension, int count)
    {
        var numbers = DirectionNumbers(dimension);
        var coordinates = new double[count];
        for (var index = 0; index < count; index++)
        {
            var digits = 0u;
            for (var bit = 0; bit < numbers.Length; bit++)
            {
                if ((index >> bit & 1) == 1)
                    digits ^= numbers[bit];
            }

            coordinates[index] = (Scramble(digits, dimension) + 0.5) / (1L << Digits);
        }

        return coordinates;
    }

    /// <summary>Owen's nested scrambling: each digit is flipped or not by a hash of the digits before it.</summary>
    private static uint Scramble(uint digits, int dimension)
    {
        var flips = 0u;
        for (var position = 0; position < Digits; position++)
        {
            var prefix = (ulong)digits >> (Digits - position);
            var salt = (ulong)(Digits * dimension + position + 1) << Digits;
            var flip = (uint)(RandomStream.Scramble(prefix + salt) & 1);
            flips |= flip << (Digits - 1 - position);
        }

        return digits ^ flips;
    }

    /// <summary>The direction numbers of one dimension, as binary fractions.</summary>
    /// <remarks>
    /// For the polynomial xˢ + a₁xˢ⁻¹ + … + aₛ₋₁x + 1, they follow vₖ = a₁vₖ₋₁ ⊕ … ⊕ aₛ₋₁vₖ₋ₛ₊₁ ⊕ vₖ₋ₛ ⊕ vₖ₋ₛ/2ˢ.
    /// The first dimension is van der Corput's sequence.
    /// </remarks>
    private static uint[] DirectionNumbers(int dimension)
    {
        var (polynomial, first) = dimension == 0 ? (1, []) : Directions[dimension - 1];
        var numbers = new uint[24];
        var degree = first.Length;
        for (var bit = 0; bit < numbers.Length; bit++)
        {
            if (dimension == 0 || bit < degree)
            {
                numbers[bit] = (dimension == 0 ? 1 : first[bit]) << (Digits - 1 - bit);
                continue;
            }

            numbers[bit] = numbers[bit - degree] >> degree;
            for (var lag = 1; lag <= degree; lag++)
                numbers[bit] ^= (polynomial >> (degree - lag) & 1) == 1 ? numbers[bit - lag] : 0;
        }

        return numbers;
    }
}
