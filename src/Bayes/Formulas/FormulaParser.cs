using System.Globalization;
using System.Runtime.CompilerServices;
using System.Text.RegularExpressions;
using Bayes.Input;

namespace Bayes.Formulas;

/// <summary>Recursive descent over the formula grammar, one method for each level of precedence.</summary>
internal sealed partial class FormulaParser
{
    public const int MaxNesting = 200;

    private static readonly Dictionary<string, Op> Functions = new()
    {
        ["if"] = Op.If,
        ["min"] = Op.Min,
        ["max"] = Op.Max,
        ["abs"] = Op.Abs,
        ["exp"] = Op.Exp,
        ["log"] = Op.Log,
        ["sqrt"] = Op.Sqrt,
        ["floor"] = Op.Floor,
        ["missing"] = Op.Missing,
        ["logistic"] = Op.Logistic,
        ["normal_cdf"] = Op.NormalCdf,
    };

    private readonly Formula formula;
    private readonly Func<NameUse, Expr> resolve;
    private readonly IFormulaExtension? extension;
    private Match token;
    private int nesting;

    private FormulaParser(Formula formula, Func<NameUse, Expr> resolve, IFormulaExtension? extension = null)
    {
        this.extension = extension;
        this.formula = formula;
        this.resolve = resolve;
        token = Token().Match(formula.Text);
    }

    private int Offset => token.Success ? token.Index : formula.Text.TrimEnd().Length;

    public static Expr Parse(Formula formula, Func<NameUse, Expr> resolve, IFormulaExtension? extension = null)
    {
        var parser = new FormulaParser(formula, resolve, extension);
        var result = parser.Or();
        parser.Expect("", "an operator");
        return result;
    }

    /// <summary>Reads <c>name</c> or <c>name(a, b, ...)</c>, where the name is the caller's to interpret.</summary>
    public static (string Name, List<Expr> Arguments) ParseCall(Formula formula, Func<NameUse, Expr> resolve)
    {
        var parser = new FormulaParser(formula, resolve);
        var name = parser.Advance();
        var arguments = parser.Accept("(") ? parser.Arguments() : [];
        parser.Expect("", "nothing more");
        return (name, arguments);
    }

    /// <summary>Whether a formula could refer to something by this name.</summary>
    public static bool IsName(string word)
    {
        var match = Token().Match(word);
        return match.Groups["name"].Success && match.Value == word && !word.Contains('.') && word is not ("and" or "or" or "not");
    }

    /// <remarks>A name can have dots in it, as R's do, or be anything at all in backticks (\x60).</remarks>
    [GeneratedRegex(
        @"(?<name>(?!(?:and|or|not)\.)[\p{L}_][\p{L}\p{M}0-9_]*(\.+[\p{L}\p{M}0-9_]+)*|\x60[^\x60\n]+\x60|and|or|not)"
            + @"|(?<text>'[^'\n]*'|""[^""\n]*"")"
            + @"|(?<number>([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?)|[=!<>]=|\*\*|\S"
    )]
    private static partial Regex Token();

    private Expr Or()
    {
        var left = And();
        while (Accept("or"))
            left = Expr.Or(left, And());
        return left;
    }

    private Expr And()
    {
        var left = Not();
        while (Accept("and"))
            left = Expr.And(left, Not());
        return left;
    }

    private Expr Not() => Accept("not") ? Expr.Not(Nested(Not)) : Comparison();

    private Expr Comparison()
    {
        var left = Sum();
        if (!AtComparison())
            return left;
        var symbol = Advance();
        var right = Sum();
        if (AtComparison())
            throw formula.Error(Offset, "comparisons cannot be chained", "Write 'a < b and b < c'.");

        if (extension?.Difference(left, right) is { } difference)
        {
            left = difference;
            right = Expr.Zero;
        }

        return symbol switch
        {
            "==" => Expr.Apply(Op.Equal, left, right),
            "!=" => Expr.Not(Expr.Apply(Op.Equal, left, right)),
            "<" => Expr.Apply(Op.Less, left, right),
            "<=" => Expr.Apply(Op.LessOrEqual, left, right),
            ">" => Expr.Apply(Op.Less, right, left),
            _ => Expr.Apply(Op.LessOrEqual, right, left),
        };
    }

    private bool AtComparison() => token.Value is "==" or "!=" or "<" or "<=" or ">" or ">=";

    private Expr Sum()
    {
        var left = Product();
        while (token.Value is "+" or "-")
            left = Advance() == "+" ? left + Product() : left - Product();
        return left;
    }

    private Expr Product()
    {
        var left = Signed();
        while (token.Value is "*" or "/")
            left = Advance() == "*" ? left * Signed() : left / Signed();
        return left;
    }

    private Expr Signed() =>
        Accept("-") ? -Nested(Signed)
        : Accept("+") ? Nested(Signed)
        : Power();

    private Expr Power()
    {
        var operand = Atom();
        return Accept("^") ? Expr.Apply(Op.Power, operand, Nested(Signed)) : operand;
    }

    private Expr Atom()
    {
        if (token.Groups["number"].Success)
            return double.Parse(Advance(), CultureInfo.InvariantCulture);
        if (Accept("("))
            return Enclosed(")");
        if (token.Groups["text"].Success && extension is not null)
        {
            var start = Offset;
            return extension.Text(new(Advance()[1..^1], null, formula, start));
        }

        if (!token.Groups["name"].Success || token.Value is "and" or "or" or "not")
            throw Unexpected("a number, a name or '('");

        var offset = Offset;
        var name = Advance().Trim('`');
        if (Accept("("))
            return Call(name, offset);
        var index = Accept("[") ? Enclosed("]") : null;
        return resolve(new(name, index, formula, offset));
    }

    private Expr Call(string name, int offset)
    {
        var isKnown = name == "piecewise" || Functions.ContainsKey(name);
        var arguments = isKnown || extension is not null ? Arguments() : [];
        if (extension?.Call(new(name, null, formula, offset), arguments) is { } special)
            return special;
        if (name == "piecewise")
            return Piecewise(arguments, offset);
        if (!Functions.TryGetValue(name, out var op))
        {
            var advice = name == "ln" ? "Write 'log'." : Wording.Suggest(name, [.. Functions.Keys, "piecewise"]);
            throw formula.Error(offset, $"unknown function {Wording.Quote(name)}", advice);
        }

        var (fits, wanted) = op switch
        {
            Op.If => (arguments.Count == 3, "3 arguments"),
            Op.Min or Op.Max => (arguments.Count >= 2, "2 or more arguments"),
            _ => (arguments.Count == 1, "1 argument"),
        };
        if (!fits)
            throw formula.Error(offset, $"'{name}' takes {wanted} but is given {arguments.Count}");
        return op is Op.Min or Op.Max ? Expr.Reduce(op, [.. arguments], Expr.Zero) : Expr.Apply(op, [.. arguments]);
    }

    /// <summary>
    /// The piecewise linear function through the points (x₀, y₀), (x₁, y₁) and so on, extrapolated linearly past both ends.
    /// </summary>
    /// <remarks>
    /// f(x) = y₀ + Σᵢ (clamp(x, xᵢ, xᵢ₊₁) - xᵢ) (yᵢ₊₁ - yᵢ)/(xᵢ₊₁ - xᵢ), with no lower limit on the first segment and no upper limit
    /// on the last. It is NaN where the xᵢ turn out not to increase.
    /// </remarks>
    private Expr Piecewise(List<Expr> arguments, int offset)
    {
        var points = arguments.Skip(1).Chunk(2).ToList();
        if (points.Count < 2 || points[^1].Length == 1)
            throw formula.Error(offset, "'piecewise' takes a value and then two or more points, as in piecewise(x, 0, 0, 10, 2),");
        if (points.Zip(points.Skip(1)).Any(pair => Expr.Less(pair.First[0], pair.Second[0]).Is(0)))
            throw formula.Error(offset, "the points of 'piecewise' are not in increasing order");

        var x = arguments[0];
        var increments = new List<Expr>();
        for (var segment = 0; segment < points.Count - 1; segment++)
        {
            var from = points[segment];
            var to = points[segment + 1];
            var capped = segment == points.Count - 2 ? x : Expr.Min(x, to[0]);
            var clamped = segment == 0 ? capped : Expr.Max(capped, from[0]);
            var length = Expr.If(Expr.Less(from[0], to[0]), to[0] - from[0], double.NaN);
            increments.Add((clamped - from[0]) * ((to[1] - from[1]) / length));
        }

        return points[0][1] + Expr.Sum(increments);
    }

    private List<Expr> Arguments()
    {
        var arguments = new List<Expr>();
        if (Accept(")"))
            return arguments;
        do arguments.Add(Nested(Or));
        while (Accept(","));
        Expect(")", "',' or ')'");
        return arguments;
    }

    private Expr Enclosed(string closer)
    {
        var inner = Nested(Or);
        Expect(closer, $"'{closer}'");
        return inner;
    }

    private Expr Nested(Func<Expr> read)
    {
        nesting++;
        if (nesting > MaxNesting || !RuntimeHelpers.TryEnsureSufficientExecutionStack())
            throw formula.Error(Offset, $"more than {MaxNesting} levels of nesting");
        var result = read();
        nesting--;
        return result;
    }

    private string Advance()
    {
        var text = token.Value;
        token = token.NextMatch();
        return text;
    }

    private bool Accept(string text)
    {
        if (token.Value != text)
            return false;
        Advance();
        return true;
    }

    private void Expect(string text, string wanted)
    {
        if (!Accept(text))
            throw Unexpected(wanted);
    }

    private InputException Unexpected(string wanted) =>
        formula.Error(
            Offset,
            $"expected {wanted} but found {(token.Success ? Wording.Quote(token.Value) : "the end")}",
            token.Value switch
            {
                "=" => "To compare, write '=='.",
                "**" => "For a power, write '^'.",
                "&" or "|" or "!" or "~" => "Write 'and', 'or' and 'not' as words.",
                "," => "A decimal number is written with a point.",
                "\u2212" or "\u2013" => "Type a plain hyphen for minus.",
                _ => "",
            }
        );
}
