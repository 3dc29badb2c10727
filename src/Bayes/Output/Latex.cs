namespace Bayes.Output;

/// <summary>Spells text so that pdfLaTeX sets it, with no package.</summary>
internal static class Latex
{
    private const string Letters = "αβγδεζηθικλμνξοπρςστυφχψωΑΒΓΔΕΖΗΘΙΚΛΜΝΞΟΠΡΣΤΥΦΧΨΩϵϑϕϖϱϰµ∆ℓ";
    private const string Accented = "άέήίόύώΆΈΉΊΌΎΏϊϋΐΰΪΫ";
    private const string Unaccented = "αεηιουωΑΕΗΙΟΥΩιυιυΙΥ";

    /// <summary>One for each of <see cref="Letters"/>. TeX has no command for a Greek letter that looks like a Latin one.</summary>
    private static readonly string[] Symbols = (
        @"\alpha \beta \gamma \delta \varepsilon \zeta \eta \theta \iota \kappa \lambda \mu \nu \xi o \pi \rho \varsigma \sigma \tau "
        + @"\upsilon \varphi \chi \psi \omega A B \Gamma \Delta E Z H \Theta I K \Lambda M N \Xi O \Pi P \Sigma T \Upsilon \Phi X \Psi "
        + @"\Omega \epsilon \vartheta \phi \varpi \varrho \kappa \mu \Delta \ell"
    ).Split(' ');

    public static string Escape(string text) => string.Concat(text.Select(Escape));

    private static string Escape(char letter) =>
        letter switch
        {
            '&' or '%' or '$' or '#' or '_' or '{' or '}' => $"\\{letter}",
            '\\' => @"\textbackslash{}",
            '~' => @"\textasciitilde{}",
            '^' => @"\textasciicircum{}",
            '<' or '>' or '|' => $"${letter}$",
            '[' or ']' or '*' => $"{{{letter}}}",
            >= '₀' and <= '₉' => $"$_{letter - '₀'}$",
            _ when Letters.IndexOf(letter) is >= 0 and var index => $"${Symbols[index]}$",
            _ when Accented.IndexOf(letter) is >= 0 and var index => Escape(Unaccented[index]),
            _ => $"{letter}",
        };
}
