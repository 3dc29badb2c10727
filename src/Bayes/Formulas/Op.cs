namespace Bayes.Formulas;

/// <summary>What a node of a formula does.</summary>
internal enum Op : byte
{
    Constant,

    /// <summary>An estimated parameter. Fixed ones are constants.</summary>
    Parameter,

    /// <summary>A column of the table that the formula runs over: a state, the period, or a column of data.</summary>
    Column,

    /// <summary>The outcome of a random event in a transition.</summary>
    Event,

    /// <summary>1 if a choice is the one being considered, and otherwise 0.</summary>
    Choice,

    /// <summary>A column that the caller supplies afresh for each block, such as an adjoint.</summary>
    Seed,

    /// <summary>A choice's value, which the caller also supplies for each block.</summary>
    Input,

    /// <summary>A normal shock.</summary>
    Shock,

    /// <summary>A continuous control's share of its range.</summary>
    Control,

    /// <summary>A coordinate or the weight of an integration node.</summary>
    Node,

    /// <summary>A list of numbers, which only a <see cref="Lookup"/> reads.</summary>
    List,

    /// <summary>The entry of its first argument, a list, at the position that the second gives, from 0; NaN if there is none.</summary>
    Lookup,

    /// <summary>The sum of the argument over the nodes of its rule.</summary>
    Sum,

    /// <summary>The log of the sum of its exponentials.</summary>
    LogSum,
    Add,

    /// <summary>log(exp(a) + exp(b)).</summary>
    LogAdd,
    Subtract,
    Multiply,

    /// <summary>a * b + c. Only a compiled program has these.</summary>
    MultiplyAdd,

    /// <summary>A product in which zero times anything, NaN and infinity included, is zero.</summary>
    AbsorbingProduct,
    Divide,
    Power,
    Min,
    Max,
    Less,
    LessOrEqual,
    Equal,
    Abs,
    Exp,
    Log,
    Sqrt,
    Floor,

    /// <summary>1 for NaN, which is how a blank cell reads, and otherwise 0.</summary>
    Missing,
    Logistic,
    NormalCdf,
    LogNormalCdf,

    /// <summary>The inverse of <see cref="NormalCdf"/>, good to about 1e-9.</summary>
    NormalQuantile,

    /// <summary>The log of the bivariate normal distribution function: of two limits, and a correlation.</summary>
    LogBivariateCdf,
    If,
}

/// <summary>The kinds of leaf that a formula contains.</summary>
[Flags]
internal enum Uses : ushort
{
    None = 0,
    Parameter = 1,
    Column = 2,
    Event = 4,
    Choice = 8,
    Seed = 16,
    Shock = 32,
    Input = 64,
    Node = 128,
    Control = 256,
}
