using Bayes.Mcmc;
using Bayes.Numerics;
using MathNet.Numerics.LinearAlgebra;

namespace Bayes.Tests.Solving;

public class BandedLuTests
{
    [Test]
    public void MatrixWithAnEmptyDiagonal_IsSolvedAsMathNetSolvesIt([Values(1, 4, 29)] int band)
    {
        var random = new RandomStream(1);
        var matrix = Matrix<double>.Build.Dense(
            30,
            30,
            (row, column) => row != column && Math.Abs(row - column) <= band ? random.Normal() : 0
        );
        var right = Vector<double>.Build.Dense(30, _ => random.Normal());
        Assert.That(
            new BandedLu(30, band, matrix.At).Solve(right.ToArray()),
            Is.EqualTo(matrix.Solve(right).ToArray()).Within(1e-7).Percent
        );
    }
}
