namespace Bayes.Tests.Source;

public class LayerTests
{
    [Test]
    public void Library_KeepsToItsLayers()
    {
        var files = SourceTree.Read(Layers.Library).ToList();
        var violations = Layers.Violations(files);
        Assert.That(files, Is.Not.Empty);
        Assert.That(violations, Is.Empty, string.Join('\n', violations));
    }

    [Test]
    public void Violations_AreFoundByDeclaringFileAndReportedByLine()
    {
        const string Solver = """
            /// <summary>May mention a <see cref="Run"/>.</summary>
            class Solver
            {
                int Allowed(Model model) => model.Size;
                Run LaterType() => null;
                void LaterMember(Model model) => model.Save();
                int LaterExtension(Model model) => model.Twice();
                int InLambda(Model[] models) => models.Sum(model => model.Twice());
            }
            """;
        var violations = Layers.Violations([
            ("src/Bayes/Api/Model.cs", "partial class Model { public void Save() => new Solver(); }"),
            ("src/Bayes/Models/Model.cs", "partial class Model { public int Size => 1; }"),
            ("src/Bayes/Runs/Run.cs", "class Run; static class Extensions { public static int Twice(this Model model) => 2; }"),
            ("src/Bayes/Solving/Solver.cs", Solver),
            ("src/Bayes/Utilities/Helper.cs", "class Helper;"),
            ("src/Bayes/Loose.cs", "class Loose;"),
        ]);
        string[] expected =
        [
            "src/Bayes/Solving/Solver.cs:5: Solving may not use Run of Runs",
            "src/Bayes/Solving/Solver.cs:6: Solving may not use Save of Api",
            "src/Bayes/Solving/Solver.cs:7: Solving may not use Twice of Runs",
            "src/Bayes/Solving/Solver.cs:8: Solving may not use Twice of Runs",
            "src/Bayes/Utilities/Helper.cs: its folder is not one of the layers",
            "src/Bayes/Loose.cs: its folder is not one of the layers",
        ];
        Assert.That(violations, Is.EqualTo(expected));
    }

    [TestCase("Inference/Caching", "Inference", true)]
    [TestCase("Inference", "Likelihoods/Paths", true)]
    [TestCase("Models", "Data", false)]
    [TestCase("Runs", "ModelFile", true)]
    [TestCase("Policies", "ModelFile", false)]
    [TestCase("Data", "Data/Formats", true)]
    [TestCase("Data/Formats", "Input", true)]
    [TestCase("Data/Formats", "Data", false)]
    [TestCase("Data/Formats", "Models", false)]
    [TestCase("Solving/Splines", "Solving", true)]
    [TestCase("Solving", "Solving/Tabular", false)]
    [TestCase("Solving/Splines", "Solving/Interpolation", false)]
    [TestCase("Problems", "Solving/Interpolation", true)]
    [TestCase("Api", "Solving/Tabular", false)]
    [TestCase("Likelihoods/Paths", "Solving/Splines", true)]
    [TestCase("Likelihoods/Paths", "Solving/Tabular", false)]
    [TestCase("Inference/Ccp", "Solving/Tabular", true)]
    [TestCase("Inference", "Solving/Tabular", false)]
    public void Rules_AllowOnlyWhatTheyShould(string user, string used, bool allowed) =>
        Assert.That(Layers.MayUse(user, used), Is.EqualTo(allowed));
}
