using Bayes.Formulas;
using CsCheck;

namespace Bayes.Tests.Formulas;

public class FormulaTests
{
    private static readonly double[] Column = [-2, -0.5, 0, 0.25, 1, 2, 3, 7, 11];

    private static readonly Gen<string> Formulas = Gen.Recursive<string>(
        (depth, inner) =>
            depth >= 4
                ? Gen.OneOf("x", "a", "b", "2", "0.5")
                : Gen.OneOf(
                    Gen.OneOf("x", "a", "b"),
                    Gen.Select(inner, Gen.OneOf("+", "-", "*", "/", "^", "<", ">=", "and", "or"), inner, (left, op, right) =>
                        $"({left} {op} {right})"
                    ),
                    Gen.Select(Gen.OneOf("exp", "log", "sqrt", "abs", "logistic", "normal_cdf", "floor", "-"), inner, (name, argument) =>
                        $"{name}({argument})"
                    ),
                    Gen.Select(Gen.OneOf("min", "max"), inner, inner, (name, left, right) => $"{name}({left}, {right})"),
                    Gen.Select(inner, inner, (then, otherwise) => $"if(x > 0, {then}, {otherwise})")
                )
    );

    [TestCase("1 + 2 * 3", 7)]
    [TestCase("2 - 3 - 4", -5)]
    [TestCase("12 / 3 / 2", 2)]
    [TestCase("-2^2", -4)]
    [TestCase("2^3^2", 512)]
    [TestCase("2^-1 * 4", 2)]
    [TestCase("3 * -2", -6)]
    [TestCase("not 1 == 2", 1)]
    [TestCase("1 or 0 and 0", 1)]
    [TestCase("not 0 and 0", 0)]
    [TestCase("(3 and 4) + (0 or 5) + (2 != 2)", 2)]
    [TestCase("min(3, 1, 2) + max(1, 5) + abs(-1) + floor(-0.5)", 6)]
    [TestCase("logistic(0) + normal_cdf(0) + sqrt(4) + log(exp(1))", 4)]
    [TestCase("if(0, log(-1), 1.5e1) + .5", 15.5)]
    [TestCase("log(-1) > 0", double.NaN)]
    public void Constant_FollowsPrecedence(string text, double expected) =>
        Assert.That(Parse(text).Value, Is.EqualTo(expected).Within(1e-15));

    [TestCase("1 < 2 < 3", "f:1:7: comparisons cannot be chained")]
    [TestCase("x = 1", "f:1:3: expected an operator but found '=' in the test. To compare, write '=='.")]
    [TestCase("1 +", "f:1:4: expected a number, a name or '(' but found the end")]
    [TestCase("(1 +\n  lgo(2))", "f:2:3: unknown function 'lgo' in the test. Did you mean 'log'?")]
    [TestCase("if(1, 2)", "'if' takes 3 arguments but is given 2")]
    public void Mistake_IsLocated(string text, string message) => Assert.That(Files.Refusal(() => Parse(text)), Does.Contain(message));

    [Test]
    public void DeepNesting_IsRefusedAndALongSumIsNot()
    {
        Assert.That(Files.Refusal(() => Parse(new string('(', 100_000))), Does.Contain("levels of nesting"));
        Assert.That(Parse(string.Join(" + ", Enumerable.Repeat("a * x", 20_000))).At([2, 0], [3]), Is.EqualTo(120_000));
    }

    [Test]
    public void BranchNotTaken_SpoilsNeitherValueNorDerivative()
    {
        var formula = Parse("if(x > 0, log(a * x) + sqrt(b * x), 0)");
        Assert.That(new Table(Column.Length, [Column]).Evaluate(formula, [1, 1]), Has.None.NaN);
        Assert.That(Gradient(formula, Column, [1, 1])[0], Is.EqualTo(6).Within(1e-12));
    }

    [Test]
    public void Blocks_MatchScalarArithmetic()
    {
        var compared = 0;
        foreach (var text in Formulas.Cases(400))
        {
            var formula = Parse(text);
            var program = new BlockProgram(new(Column.Length, [Column]), [formula], BlockMode.Stored);
            program.Load([0.7, 1.9]);
            program.Run(new(0, Column.Length));
            foreach (var (row, x) in Column.Index())
            {
                // Folding may cancel an undefined term against a zero, so only defined values are compared.
                var found = program.Output(0, row);
                if (!double.IsFinite(found))
                    continue;
                Assert.That(found, Is.EqualTo(formula.At([0.7, 1.9], [x])).Within(1e-9 * (1 + Math.Abs(found))), $"{text} at {x}");
                compared++;
            }
        }

        Assert.That(compared, Is.GreaterThan(0.9 * 400 * Column.Length));
    }

    [Test]
    public void Derivatives_MatchDifferences()
    {
        var compared = 0;
        foreach (var (text, x) in Formulas.Cases(400).SelectMany(text => new[] { (text, -0.6), (text, 1.3) }))
        {
            var formula = Parse(text);
            double At(double shift) => formula.At([0.7 + shift, 1.9], [x]);
            var left = (At(0) - At(-1e-6)) / 1e-6;
            var right = (At(1e-6) - At(0)) / 1e-6;
            var found = Gradient(formula, [x], [0.7, 1.9])[0];
            if (!(Math.Abs(left - right) < 1e-3 && Math.Abs(At(0)) < 1e3) || (double.IsNaN(found) && left == 0))
                continue;
            Assert.That(found, Is.EqualTo((left + right) / 2).Within(1e-5 * (1 + Math.Abs(left))), text);
            compared += left != 0 ? 1 : 0;
        }

        Assert.That(compared, Is.GreaterThan(100));
    }

    private static Expr Parse(string text) =>
        FormulaParser.Parse(new(text, new("f", 1, 1), "the test"), use =>
            use.Name == "x" ? Expr.Column(0) : Expr.Parameter(use.Name == "a" ? 0 : 1)
        );

    private static double[] Gradient(Expr formula, double[] column, double[] parameters)
    {
        var gradient = new double[2];
        var reverse = new ReverseProgram(new(column.Length, [column]), [formula]);
        reverse.Load(parameters);
        reverse.Seed(0, column.Length).Fill(1);
        reverse.Run(new(0, column.Length), gradient);
        return gradient;
    }
}
