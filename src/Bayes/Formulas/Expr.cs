using Bayes.Mcmc;
using Bayes.Numerics;

namespace Bayes.Formulas;

/// <summary>
/// An immutable formula with its names resolved and its constants folded. Equal formulas have equal 128-bit
/// fingerprints, so shared parts are found without walking the tree.
/// </summary>
internal sealed class Expr : IEquatable<Expr>
{
    private readonly (ulong Low, ulong High) fingerprint;

    private Expr(Op op, double value, Uses uses, Expr[] arguments, Quadrature? rule = null)
    {
        Op = op;
        Value = value;
        Arguments = arguments;
        var bits = BitConverter.DoubleToUInt64Bits(value) + (ulong)(rule?.Key ?? 0);
        var low = RandomStream.Scramble(bits + 1) + (ulong)op;
        var high = RandomStream.Scramble(~bits * 3) ^ (ulong)op;
        foreach (var argument in arguments)
        {
            low = RandomStream.Scramble(low) + argument.fingerprint.Low;
            high = RandomStream.Scramble(high) ^ argument.fingerprint.High;
            uses |= argument.Uses;
            rule ??= argument.Rule;
        }

        // An integral is worked out row by row, even if nothing in it varies by row.
        Uses = IsIntegral ? (uses & ~Uses.Node) | Uses.Column : uses;
        Rule = IsIntegral ? null : rule;
        fingerprint = (RandomStream.Scramble(low), RandomStream.Scramble(high));
    }

    public static Expr Zero { get; } = Constant(0);

    public static Expr One { get; } = Constant(1);

    public Op Op { get; }

    /// <summary>A constant's value.</summary>
    public double Value { get; }

    /// <summary>Which parameter, column, event, choice or seed a leaf is.</summary>
    public int Index => (int)Value;

    public Expr[] Arguments { get; }

    /// <summary>Null unless it is an <see cref="Op.List"/>.</summary>
    public double[]? Entries { get; private init; }

    public Uses Uses { get; }

    /// <summary>The rule whose nodes it depends on, if any.</summary>
    public Quadrature? Rule { get; }

    public bool IsConstant => Op == Op.Constant;

    public bool IsIntegral => Op is Op.Sum or Op.LogSum;

    public bool HasShocks => Uses.HasFlag(Uses.Shock);

    public bool IsEstimated => Uses.HasFlag(Uses.Parameter);

    public static implicit operator Expr(double value) => Constant(value);

    public static Expr operator +(Expr left, Expr right) => Apply(Op.Add, left, right);

    public static Expr operator -(Expr left, Expr right) => Apply(Op.Subtract, left, right);

    public static Expr operator -(Expr operand) => Zero - operand;

    public static Expr operator *(Expr left, Expr right) => Apply(Op.Multiply, left, right);

    public static Expr operator /(Expr left, Expr right) => Apply(Op.Divide, left, right);

    public static Expr Constant(double value) => new(Op.Constant, value + 0.0, Uses.None, []);

    public static Expr Parameter(int index) => new(Op.Parameter, index, Uses.Parameter, []);

    public static Expr Column(int index) => new(Op.Column, index, Uses.Column, []);

    public static Expr Event(int index) => new(Op.Event, index, Uses.Event, []);

    public static Expr Choice(int index) => new(Op.Choice, index, Uses.Choice, []);

    public static Expr Seed(int index) => new(Op.Seed, index, Uses.Seed, []);

    public static Expr Input(int index) => new(Op.Input, index, Uses.Input, []);

    public static Expr Shock(int index) => new(Op.Shock, index, Uses.Shock, []);

    public static Expr Control(int index) => new(Op.Control, index, Uses.Control, []);

    public static Expr Node(Quadrature rule, int column) => new(Op.Node, column, Uses.Node, [], rule);

    /// <summary>Σₙ f(xₙ) over a rule's nodes. The body must include the weight.</summary>
    public static Expr SumOver(Quadrature rule, Expr body) => body.Rule is null ? rule.Count * body : Apply(Op.Sum, body);

    /// <summary>log Σₙ exp f(xₙ) over a rule's nodes. The body must include the log of the weight.</summary>
    public static Expr LogSumOver(Quadrature rule, Expr body) => body.Rule is null ? Math.Log(rule.Count) + body : Apply(Op.LogSum, body);

    /// <summary>The entry at a position, from 0. Unlike <see cref="Pick"/>, it costs the same however many there are.</summary>
    public static Expr Lookup(double[] entries, Expr position)
    {
        // The leaf's value is a hash of its entries, so that equal lists make equal formulas.
        var hash = entries.Aggregate(1UL, (sum, entry) => RandomStream.Scramble(sum + BitConverter.DoubleToUInt64Bits(entry)));
        return Apply(Op.Lookup, new(Op.List, hash >> 11, Uses.None, []) { Entries = entries }, position);
    }

    public static Expr Exp(Expr power) => Apply(Op.Exp, power);

    public static Expr Log(Expr value) => Apply(Op.Log, value);

    public static Expr Sqrt(Expr value) => Apply(Op.Sqrt, value);

    public static Expr Min(Expr left, Expr right) => Apply(Op.Min, left, right);

    public static Expr Max(Expr left, Expr right) => Apply(Op.Max, left, right);

    public static Expr Clamp(Expr value, double limit) => Max(Min(value, limit), -limit);

    public static Expr Less(Expr left, Expr right) => Apply(Op.Less, left, right);

    public static Expr If(Expr test, Expr then, Expr otherwise) => Apply(Op.If, test, then, otherwise);

    public static Expr Not(Expr test) => Apply(Op.Equal, test, Zero);

    public static Expr And(Expr left, Expr right) => If(left, Truth(right), Zero);

    public static Expr Or(Expr left, Expr right) => If(left, One, Truth(right));

    /// <summary>A product in which zero times anything, NaN and infinity included, is zero.</summary>
    public static Expr AbsorbingProduct(Expr left, Expr right) => Apply(Op.AbsorbingProduct, left, right);

    /// <summary>Stands for a list of formulas in comparisons; it cannot be evaluated.</summary>
    public static Expr Key(Expr[] formulas) => new(Op.Seed, -1, Uses.None, formulas);

    /// <summary>Summed in pairs, so that rounding grows slowly.</summary>
    public static Expr Sum(IEnumerable<Expr> terms) => Reduce(Op.Add, [.. terms], Zero);

    /// <summary>Joins terms by a binary operation, in a balanced tree.</summary>
    public static Expr Reduce(Op op, ReadOnlySpan<Expr> terms, Expr empty) =>
        terms.Length switch
        {
            0 => empty,
            1 => terms[0],
            _ => Apply(op, Reduce(op, terms[..(terms.Length / 2)], empty), Reduce(op, terms[(terms.Length / 2)..], empty)),
        };

    /// <summary>The option whose key equals the selector, or NaN if none does. Keys are in increasing order.</summary>
    public static Expr Pick(Expr selector, ReadOnlySpan<double> keys, ReadOnlySpan<Expr> options)
    {
        var half = keys.Length / 2;
        if (half == 0)
            return If(Apply(Op.Equal, selector, keys[0]), options[0], double.NaN);
        var lower = Pick(selector, keys[..half], options[..half]);
        var upper = Pick(selector, keys[half..], options[half..]);
        return If(Less(selector, keys[half]), lower, upper);
    }

    /// <summary>An operation on some formulas, with constants folded and identities such as x + 0 = x applied.</summary>
    public static Expr Apply(Op op, params Expr[] arguments)
    {
        var a = arguments[0];
        var b = arguments[^1];
        if (op == Op.If)
        {
            if (!a.IsConstant)
                return new(op, 0, Uses.None, arguments);
            if (double.IsNaN(a.Value))
                return a;
            return a.Value != 0 ? arguments[1] : b;
        }

        if (op == Op.LogBivariateCdf)
        {
            return arguments.All(argument => argument.IsConstant)
                ? BivariateNormal.ProbabilityLn(a.Value, arguments[1].Value, b.Value)
                : new Expr(op, 0, Uses.None, arguments);
        }

        if (op == Op.Lookup && b.IsConstant)
            return Arithmetic.Lookup(a.Entries!, b.Value);
        if (a.IsConstant && b.IsConstant)
            return Arithmetic.Apply(op, a.Value, b.Value);

        return op switch
        {
            Op.Add when a.Is(0) => b,
            Op.Add or Op.Subtract when b.Is(0) => a,
            Op.Multiply or Op.AbsorbingProduct when a.Is(0) || b.Is(0) => Zero,
            Op.Multiply or Op.AbsorbingProduct when a.Is(1) => b,
            Op.Multiply or Op.AbsorbingProduct or Op.Divide or Op.Power when b.Is(1) => a,
            Op.Log when a.Op == Op.Exp => a.Arguments[0],
            Op.Max when a.Is(double.NegativeInfinity) => b,
            Op.Power when b.Is(2) => a * a,
            Op.Power when b.Is(3) => a * a * a,
            _ => new(op, 0, Uses.None, arguments),
        };
    }

    /// <summary>
    /// Every distinct node of some formulas, each after its arguments, without looking inside those that
    /// <paramref name="isLeaf"/> marks.
    /// </summary>
    public static List<Expr> Nodes(IEnumerable<Expr> roots, Func<Expr, bool>? isLeaf = null)
    {
        var order = new List<Expr>();
        var seen = new HashSet<Expr>();
        var path = new Stack<(Expr Node, int Next)>();
        foreach (var root in roots.Where(seen.Add))
        {
            path.Push((root, 0));
            while (path.TryPop(out var frame))
            {
                if (frame.Next == frame.Node.Arguments.Length || (frame.Next == 0 && isLeaf?.Invoke(frame.Node) == true))
                {
                    order.Add(frame.Node);
                    continue;
                }

                path.Push((frame.Node, frame.Next + 1));
                if (seen.Add(frame.Node.Arguments[frame.Next]))
                    path.Push((frame.Node.Arguments[frame.Next], 0));
            }
        }

        return order;
    }

    public bool Is(double value) => IsConstant && Value == value;

    /// <summary>The indices of the leaves of one kind.</summary>
    public IEnumerable<int> Leaves(Op kind) => Nodes([this]).Where(node => node.Op == kind).Select(node => node.Index);

    /// <summary>
    /// Builds the formula again from the leaves up. The rule sees each node with its new arguments, and null keeps the operation.
    /// </summary>
    /// <param name="rule">The rule.</param>
    /// <param name="done">The nodes that the same rule has rewritten in other formulas, which gains this one's; or null.</param>
    public Expr Rewrite(Func<Expr, Expr[], Expr?> rule, Dictionary<Expr, Expr>? done = null)
    {
        done ??= [];
        foreach (var node in Nodes([this], done.Count == 0 ? null : done.ContainsKey))
        {
            if (done.ContainsKey(node))
                continue;
            var arguments = Array.ConvertAll(node.Arguments, argument => done[argument]);
            done[node] = rule(node, arguments) ?? (arguments.Length == 0 ? node : Apply(node.Op, arguments));
        }

        return done[this];
    }

    public Expr Replace(Op kind, Func<int, Expr> replacement, Dictionary<Expr, Expr>? done = null) =>
        Rewrite((node, _) => node.Op == kind ? replacement(node.Index) : null, done);

    /// <summary>The formula when one choice is the one being considered.</summary>
    public Expr Given(int choice, Dictionary<Expr, Expr>? done = null) =>
        Uses.HasFlag(Uses.Choice) ? Replace(Op.Choice, other => other == choice ? One : Zero, done) : this;

    /// <summary>The value at one point. Slow: for messages and set-up.</summary>
    public double At(IReadOnlyList<double> parameters, IReadOnlyList<double> row) =>
        Replace(Op.Column, column => row[column]).Replace(Op.Parameter, parameter => parameters[parameter]).Value;

    /// <summary>
    /// A formula free of parameters that is 0 only where this one is 0 whatever their values. Parameters become NaN, which
    /// stands for "unknown" and survives everything but a zero factor or an untaken branch.
    /// </summary>
    public Expr WithParametersUnknown(Dictionary<Expr, Expr>? done = null) =>
        Rewrite(
            (node, arguments) =>
                node.Op switch
                {
                    Op.Parameter => Constant(double.NaN),
                    Op.Missing when node.IsEstimated => Constant(double.NaN),
                    Op.Multiply => AbsorbingProduct(arguments[0], arguments[1]),
                    Op.Divide when node.IsEstimated => AbsorbingProduct(arguments[0], 1 / arguments[1]),
                    Op.If when node.Arguments[0].IsEstimated && arguments[1].Is(0) => AbsorbingProduct(Not(arguments[0]), arguments[2]),
                    Op.If when node.Arguments[0].IsEstimated && arguments[2].Is(0) => AbsorbingProduct(Truth(arguments[0]), arguments[1]),
                    _ => null,
                },
            done
        );

    public bool Equals(Expr? other) => other is not null && fingerprint == other.fingerprint;

    public override bool Equals(object? obj) => Equals(obj as Expr);

    public override int GetHashCode() => (int)fingerprint.Low;

    private static Expr Truth(Expr test) => test.Op is Op.Less or Op.LessOrEqual or Op.Equal ? test : Not(Not(test));
}
