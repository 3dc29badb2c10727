using Microsoft.CodeAnalysis;
using Microsoft.CodeAnalysis.CSharp;
using Microsoft.CodeAnalysis.CSharp.Syntax;

namespace Bayes.Tests.Source;

/// <summary>Which folder of src/Bayes may use which, and a search for the uses that break those rules.</summary>
/// <remarks>
/// Namespaces cannot tell, since every public type is in <c>Bayes</c> and some are partial across folders. So each name is bound
/// to its symbol, and the symbol belongs to the folder of the file that declares it.
/// </remarks>
internal static class Layers
{
    public const string Library = "src/Bayes/";

    private const string ImplicitUsings = """
        global using System;
        global using System.Collections.Generic;
        global using System.IO;
        global using System.Linq;
        global using System.Threading;
        global using System.Threading.Tasks;
        """;

    /// <summary>Each uses only those before it.</summary>
    private static readonly string[] Order =
    [
        "Input",
        "Output",
        "Numerics",
        "Formulas",
        "Shocks",
        "Models",
        "ModelFile",
        "Data",
        "States",
        "Solving",
        "Forward",
        "Problems",
        "Likelihoods",
        "Inference",
        "Diagnostics",
        "Policies",
        "Analysis",
        "Runs",
        "Api",
    ];

    /// <summary>The only folders, besides Problems and its own, that may name a solver's types.</summary>
    private static readonly (string User, string Solver)[] SolverSpecific =
    [
        ("Likelihoods/Paths", "Solving/Splines"),
        ("Inference/Ccp", "Solving/Tabular"),
    ];

    /// <summary>Everything that this process can load, except the library itself and what is built on it.</summary>
    private static readonly MetadataReference[] References =
    [
        .. ((string)AppContext.GetData("TRUSTED_PLATFORM_ASSEMBLIES"))
            .Split(Path.PathSeparator)
            .Where(file => Path.GetFileNameWithoutExtension(file) is not ("Bayes" or "Bayes.Reports" or "Bayes.Cli" or "Bayes.Tests"))
            .Select(file => MetadataReference.CreateFromFile(file)),
    ];

    /// <summary>One line for each file outside the layers, and for each line of code that uses what it may not.</summary>
    public static List<string> Violations(IEnumerable<(string Path, string Text)> files)
    {
        var trees = files.Select(file => SourceTree.Parse(file.Path, file.Text)).ToList();
        var compilation = CSharpCompilation.Create(
            "Bayes",
            [.. trees, SourceTree.Parse("", ImplicitUsings)],
            References,
            new(OutputKind.DynamicallyLinkedLibrary, allowUnsafe: true)
        );
        return [.. trees.SelectMany(tree => Violations(compilation.GetSemanticModel(tree))).Distinct()];
    }

    public static bool MayUse(string user, string used)
    {
        if (Layer(used) == "ModelFile")
            return Layer(user) is "ModelFile" or "Runs" or "Api";
        if (Layer(user) == "ModelFile" && IsWithin(used, "Data/Formats"))
            return true;
        if (IsWithin(user, "Data/Formats") && Layer(used) is "Models" or "Data")
            return IsWithin(used, "Data/Formats");
        if (used.Split('/') is ["Solving", var subfolder, ..])
        {
            var solver = $"Solving/{subfolder}";
            return IsWithin(user, solver)
                || Layer(user) == "Problems"
                || SolverSpecific.Any(allowed => IsWithin(user, allowed.User) && allowed.Solver == solver);
        }

        return Array.IndexOf(Order, Layer(used)) <= Array.IndexOf(Order, Layer(user));
    }

    private static IEnumerable<string> Violations(SemanticModel semantics)
    {
        var user = Folder(semantics.SyntaxTree);
        if (!Order.Contains(Layer(user)))
        {
            yield return $"{semantics.SyntaxTree.FilePath}: its folder is not one of the layers";
            yield break;
        }

        // A target-typed new() uses a constructor without naming its type.
        var uses = semantics.SyntaxTree.GetRoot().DescendantNodes();
        foreach (var node in uses.Where(node => node is SimpleNameSyntax or ImplicitObjectCreationExpressionSyntax))
        {
            var binding = semantics.GetSymbolInfo(node);
            var symbol = binding.Symbol ?? binding.CandidateSymbols.FirstOrDefault();
            if (symbol is null or INamespaceSymbol or ITypeSymbol { IsTupleType: true } or { ContainingType.IsTupleType: true })
                continue;

            // A partial type has several declarations, and may be used if any of them may.
            var declarations = symbol.OriginalDefinition.Locations.Where(location => location.IsInSource);
            var folders = declarations.Select(location => Folder(location.SourceTree)).ToList();
            var name = symbol is IMethodSymbol { MethodKind: MethodKind.Constructor } ? symbol.ContainingType.Name : symbol.Name;
            if (folders.Count > 0 && !folders.Any(used => MayUse(user, used)))
                yield return $"{SourceTree.FileAndLine(node)}: {user} may not use {name} of {folders[0]}";
        }
    }

    private static string Folder(SyntaxTree tree) => string.Join('/', tree.FilePath[Library.Length..].Split('/')[..^1]);

    private static string Layer(string folder) => folder.Split('/')[0];

    private static bool IsWithin(string folder, string parent) => $"{folder}/".StartsWith($"{parent}/", StringComparison.Ordinal);
}
