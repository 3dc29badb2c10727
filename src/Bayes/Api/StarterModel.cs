using System.Text.RegularExpressions;
using Bayes.Data.Formats;
using Bayes.Formulas;
using Bayes.Input;
using Bayes.Mcmc.Diagnostics;

namespace Bayes.Api;

/// <summary>Writes a first model file for a panel: a static logit of its choice on its other columns.</summary>
internal sealed partial class StarterModel
{
    private const int MaxCovariates = 8;

    private readonly PanelShape shape;
    private readonly string[] alternatives;
    private readonly HashSet<string> names = ["period", "and", "or", "not", "pick", "option"];
    private readonly List<string> parameters = [];
    private readonly List<string> covariates = [];
    private readonly List<string> renamed = [];

    /// <summary>The parts of utility that differ by alternative through its attributes, and through their coefficients.</summary>
    private readonly List<string> attributeTerms = [];
    private readonly List<string> personTerms = [];
    private readonly HashSet<int> used;
    private readonly string option;
    private string? available;

    private StarterModel(PanelShape shape)
    {
        this.shape = shape;
        alternatives = shape.Alternatives;
        used = [shape.Person, shape.Period, shape.Choice, shape.Chosen];
        option = FormulaParser.IsName(Header(shape.Choice)) && names.Add(Header(shape.Choice)) ? Header(shape.Choice) : "option";
        names.UnionWith(shape.Table.Header);
        AddPersonTerm("constant", null, sd: 0.5);
        AddWideAttributes();
        foreach (
            var column in shape
                .Columns.Except(used)
                .Where(column => shape.IsComplete(column) && shape.Levels(column) > 1 && shape.IsNumeric(column))
                .ToList()
        )
        {
            if (covariates.Count < MaxCovariates && !Header(column).Contains("weight", StringComparison.OrdinalIgnoreCase))
                AddColumn(column);
        }
    }

    /// <param name="data">The panel.</param>
    /// <param name="path">The panel's path as the model file is to give it.</param>
    /// <exception cref="InputException">No model can be guessed that reads it.</exception>
    public static string For(SourceFile data, string path)
    {
        var text = new StarterModel(new(data)).Write(path);
        try
        {
            Panel.Read(data, Model.Parse(text));
            return text;
        }
        catch (InputException error)
        {
            throw new InputException(
                $"No first model could be guessed that reads this file. Mend it, or start from an example.\n{error.Message}"
            );
        }
    }

    private static string Quoted(string text) => $"\"{text.Replace("\\", "\\\\").Replace("\"", "\\\"").ReplaceLineEndings("\\n")}\"";

    private static double Sd(IEnumerable<double> values) => Statistics.Sd([.. values]);

    /// <summary>An sd of the covariate may well move the log odds by 2.5.</summary>
    private static string Prior(double sd) => Quoted($"normal(0, {Wording.TwoDigits(2.5 / sd)})");

    [GeneratedRegex(@"[^\p{L}0-9_]+")]
    private static partial Regex NotInAName();

    private string Header(int column) => shape.Table.Header[column];

    private string NewName(string wanted)
    {
        var name = NotInAName().Replace(wanted, "_").Trim('_');
        name = FormulaParser.IsName(name) ? name : "x_" + name;
        while (!names.Add(name))
            name += "_";
        return name;
    }

    /// <summary>The first alternative is the base, and each other has a coefficient of its own.</summary>
    private void AddPersonTerm(string parameter, string? covariate, double sd)
    {
        var name = NewName(parameter);
        parameters.Add(
            alternatives.Length == 2 ? $"{name} = {Prior(sd)}" : $"{name} = {{ prior = {Prior(sd)}, size = {alternatives.Length - 1} }}"
        );
        personTerms.Add(name + (alternatives.Length == 2 ? "" : $"[max({option} - 1, 1)]") + (covariate is null ? "" : $" * {covariate}"));
    }

    private void AddAttribute(string covariate, double sd)
    {
        var name = NewName($"on_{covariate}");
        covariates.Add($"{covariate}[{option}]");
        parameters.Add($"{name} = {Prior(sd)}");
        attributeTerms.Add($"{name} * {covariate}[{option}]");
    }

    private void AddColumn(int column)
    {
        var name = Header(column);
        if (!FormulaParser.IsName(name) || name is "period" or "pick" or "option")
        {
            name = NewName(name);
            renamed.Add($"{name} = {Quoted($"\x60{Header(column)}\x60")}");
        }

        used.Add(column);
        if (shape.Chosen >= 0 && shape.VariesByAlternative(column))
        {
            AddAttribute(name, Sd(shape.Numbers(column)));
            return;
        }

        covariates.Add(name);
        AddPersonTerm($"on_{name}", name, Sd(shape.Numbers(column)));
    }

    /// <summary>Finds sets of columns such as price_a and price_b, with one for each alternative.</summary>
    private void AddWideAttributes()
    {
        var stems =
            from column in shape.Chosen < 0 ? shape.Columns : []
            where Header(column).EndsWith(alternatives[0], StringComparison.OrdinalIgnoreCase)
            select Header(column)[..^alternatives[0].Length];
        foreach (var stem in stems.Where(stem => FormulaParser.IsName(stem.TrimEnd('_', '.'))))
        {
            var columns = Array.ConvertAll(alternatives, alternative => shape.Table.Find(stem + alternative));
            if (columns.Any(column => column < 0 || !shape.IsNumeric(column)))
                continue;
            used.UnionWith(columns);
            var name = stem.TrimEnd('_', '.');
            var sd = Sd(columns.SelectMany(shape.Numbers));
            if (covariates.Count == MaxCovariates || !(sd > 0) || name == option || name == "period")
                continue;
            names.Add(name);
            AddAttribute(name, sd);
            if (!columns.All(shape.IsComplete))
                available = (available is null ? "" : $"{available}\n  and ") + $"not missing({name}[{option}])";
        }
    }

    private string Write(string path)
    {
        string Key(string key, int column) => column < 0 ? "" : $"{key} = {Quoted(Header(column))}\n";
        static string Lines(IEnumerable<string> lines) => string.Concat(lines.Select(line => line + "\n"));
        var unused = shape.Columns.Except(used).Select(column => Header(column).ReplaceLineEndings(" ")).ToList();
        var utility = string.Join("\n  + ", attributeTerms.Append($"({option} > 1) * ({string.Join("\n    + ", personTerms)})"));
        var hasNumberedLabels = shape.Table.HasLabels(shape.Choice) && !double.IsNaN(CellText.Number(alternatives[0]));
        return $"title = {Quoted($"A first model of {Path.GetFileName(path)}")}\n"
            + "discount = 0                    # raise it once a state links the periods, as below\n"
            + (shape.Period < 0 ? "periods = [1, 1]\n" : "")
            + $"\n[parameters]\n{Lines(parameters)}"
            + (
                covariates is []
                    ? ""
                    : "\n[covariates]                    # or foreseen, or fresh\nlasting = "
                        + $"[{string.Join(", ", covariates.Select(Quoted))}]\n"
            )
            + (renamed is [] ? "" : $"\n[columns]\n{Lines(renamed)}")
            + $"\n# [states.last]\n# range = [0, {alternatives.Length}]\n# initial = 0\n# next = \"{option}\"\n# rebuild = true\n"
            + $"\n[choices.pick]                  # in formulas, {option} counts 1, 2, ...\n"
            + $"options = {{ {option} = [{string.Join(", ", alternatives.Select(Quoted))}] }}\n"
            + (available is null ? "" : $"available = \"\"\"{available}\"\"\"\n")
            + $"utility = \"\"\"{utility}\"\"\"\n"
            + $"\n[data]\nfile = {Quoted(path.Replace('\\', '/'))}\n"
            + Key("person", shape.Person)
            + Key("period", shape.Period)
            + Key("choice", shape.Choice)
            + Key("chosen", shape.Chosen)
            + (hasNumberedLabels ? $"labelled.{Quoted(Header(shape.Choice))} = \"values\"\n" : "")
            + (unused is [] ? "" : $"# Not used: {Wording.List(unused)}.\n");
    }
}
