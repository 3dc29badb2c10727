using Bayes.Cli;

namespace Bayes.Tests.Api;

public class MessageTests
{
    [Test]
    public void OneMistake_NamesTheSettingInTheLibraryAndTheFlagInTheTool()
    {
        var model = Model.Load(Files.Example("bus"));

        var message = Files.Refusal(() =>
            Posterior.Sample(model, Panel.Load(model), new() { Kernel = CacheKernel.Constant, Method = EmaxMethod.Full })
        );

        Assert.That(message, Is.EqualTo("`Kernel` applies only to `Method = Ijc`."));
        Assert.That(Flags.Translate(message), Is.EqualTo("--kernel applies only to --method ijc."));
    }

    [TestCase("Use `Solver = RandomGrid`, or `UntilEss = 1000`.", "Use --solver random-grid, or --until-ess 1000.")]
    [TestCase("`By = Age` has too many values for `Folder`.", "--by Age has too many values for --out.")]
    [TestCase("There is no column '`Wage`'.", "There is no column '`Wage`'.")]
    public void Translation_ChangesOnlySettings(string library, string tool) => Assert.That(Flags.Translate(library), Is.EqualTo(tool));
}
