namespace Bayes.Tests.Covariates;

/// <summary><c>bayes new --data</c> on files of each shape.</summary>
public class StarterModelTests
{
    [TestCase("who,when,net income,job\na,1,3,home\na,2,4,work\nb,1,5,work\nb,2,3,home\n", "constant on_net_income", 2, 4)]
    [TestCase("age,kids,y\n30,1,0\n31,0,1\n45,2,1\n", "constant on_age on_kids", 3, 3)]
    [TestCase("id,t,mode,cost.bus,cost.car\n1,1,bus,1,\n1,2,car,2,3\n2,1,bus,1,5\n2,2,car,2,2\n", "constant on_cost", 2, 4)]
    [TestCase("id,alt,took,price,age\n1,a,1,2,30\n1,b,0,3,30\n2,a,0,4,41\n2,b,1,1,41\n", "constant on_price on_age", 2, 2)]
    public void FirstModel_ReadsItsPanel(string rows, string parameters, int people, int decisions)
    {
        using var scratch = new Scratch();
        Tool.Succeed("new", scratch["first"], "--data", scratch.Write("my panel.csv", rows));
        var model = Model.Load(Path.Combine(scratch["first"], "model.toml"));
        var panel = Panel.Load(model);
        Assert.That((string.Join(' ', model.ParameterNames), panel.People, panel.Rows), Is.EqualTo((parameters, people, decisions)));
        Assert.That(Tool.Run("new", scratch["first"], "--data", scratch["my panel.csv"]).Error, Does.Contain("exists already"));
    }

    [TestCase("yogurt.csv", 100, 2412)]
    [TestCase("electricity.csv", 361, 4308)]
    [TestCase("risky-transport.csv", 561, 1793)]
    [TestCase("wagepan.csv", 545, 4360)]
    [TestCase("mroz.dta", 753, 753)]
    public void FirstModel_OfAPublicPanel_HasAMode(string file, int people, int decisions)
    {
        using var scratch = new Scratch();
        Tool.Succeed("new", scratch.Folder, "--data", Files.Shared("data", file));
        var model = Model.Load(scratch["model.toml"]);
        var panel = Panel.Load(model);
        Assert.That((panel.People, panel.Rows), Is.EqualTo((people, decisions)));
        Tool.Succeed("optimize", scratch["model.toml"]);
    }
}
