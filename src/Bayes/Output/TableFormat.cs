namespace Bayes;

/// <summary>The forms in which a table can be written.</summary>
public enum TableFormat
{
    /// <summary>Aligned columns, for a terminal.</summary>
    Text,

    /// <summary>Comma-separated, at full precision.</summary>
    Csv,

    /// <summary>A Markdown pipe table.</summary>
    Markdown,

    /// <summary>A LaTeX tabular that needs no package.</summary>
    Latex,
}
