namespace Bayes.Tests.Api;

public class PreparedProblemTests
{
    /// <summary>A logit with no future, in which the probability of going is root / (1 + root) for root = sqrt(odds).</summary>
    private const string Static = """
        discount = 0
        parameters.odds = { prior = "normal(1, 5)", start = 1 }
        choices = { stay.utility = 0, go.utility = "log(odds) / 2" }
        """;

    private const string Rows = "person,period,choice\n1,1,go\n1,2,go\n1,3,stay\n2,1,go\n";

    [TestCase(0.25)]
    [TestCase(9.0)]
    public void StaticLogit_MatchesTheClosedForm(double odds)
    {
        var model = Model.Parse(Static);
        var problem = PreparedProblem.Build(model, model.Panel(Rows));
        var going = Math.Sqrt(odds) / (1 + Math.Sqrt(odds));

        var (loglik, gradient) = problem.LogLikelihoodAndGradient([odds]);

        Assert.That(loglik, Is.EqualTo(3 * Math.Log(going) + Math.Log(1 - going)).Within(1e-12));
        Assert.That(gradient[0], Is.EqualTo((3 - 4 * going) / (2 * odds)).Within(1e-12));
        Assert.That(problem.LogLikelihood([odds]), Is.EqualTo(loglik));
        Assert.That(problem.Solve([odds]).Single().Probabilities[1], Is.EqualTo(going).Within(1e-12));
    }

    [TestCase("bus")]
    [TestCase("participation-types")]
    [TestCase("store-rewards")]
    [TestCase("bus-continuous")]
    [TestCase("saving-and-work")]
    public void OtherValues_GiveWhatAFreshProblemDoes(string example)
    {
        var model = Model.Load(Files.Example(example));
        var panel = Panel.Load(model);
        var problem = PreparedProblem.Build(model, panel);
        var moved = model.With((model.ParameterNames[0], 1.05 * model.ParameterValues[0]));
        var fresh = LogLikelihood.Evaluate(moved, panel, gradient: true);

        problem.LogLikelihood(model.ParameterValues);
        var (loglik, gradient) = problem.LogLikelihoodAndGradient(moved.ParameterValues);

        Assert.That(loglik, Is.EqualTo(fresh.Value).Within(1e-7));
        Assert.That(gradient, Is.EqualTo(fresh.Gradient.Values.ToArray()).Within(1e-5));

        // A single evaluation goes on to try finer approximations, which a prepared problem does not.
        var shared = fresh.Notes.TakeWhile(note => !note.StartsWith("Doubling the") && !note.Contains("finer approximations"));
        Assert.That(problem.Notes(moved.ParameterValues), Is.EqualTo(shared));
    }

    [Test]
    public void Results_DependOnNeitherOrderNorThreads()
    {
        var model = Model.Load(Files.Example("bus"));
        var problem = PreparedProblem.Build(model, Panel.Load(model));
        var points = Enumerable.Range(0, 200).Select(k => new[] { 5 + 0.05 * k, 4 - 0.01 * k }).ToArray();

        var inTurn = points.Select(point => problem.LogLikelihood(point)).ToArray();
        var together = new double[points.Length];
        Parallel.For(0, points.Length, k => together[^(k + 1)] = problem.LogLikelihood(points[^(k + 1)]));

        Assert.That(together, Is.EqualTo(inTurn));
        Assert.That(inTurn, Is.Unique);
    }

    [Test]
    public void Breakdown_IsMinusInfinityAndLeavesNoTrace()
    {
        var model = Model.Parse(Static);
        var problem = PreparedProblem.Build(model, model.Panel(Rows));

        var (loglik, gradient) = problem.LogLikelihoodAndGradient([-1.0]);

        Assert.That(loglik, Is.EqualTo(double.NegativeInfinity));
        Assert.That(gradient, Is.All.NaN);
        Assert.That(problem.LogLikelihood([double.NaN]), Is.EqualTo(double.NegativeInfinity));
        Assert.That(Files.Refusal(() => problem.Solve([-1.0])), Does.Contain("the utility of choice 'go'").And.Contain("odds = -1"));
        Assert.That(problem.LogLikelihood([1.0]), Is.EqualTo(4 * Math.Log(0.5)).Within(1e-12));
    }

    [Test]
    public void WithoutAPanel_ItSolvesAndHasNoLikelihood()
    {
        var problem = PreparedProblem.Build(Model.Parse(Static));

        Assert.That(problem.Solve([4.0]).Single().Emax, Is.EqualTo(Math.Log(3)).Within(1e-12));
        Assert.Throws<InvalidOperationException>(() => problem.LogLikelihood([4.0]));
        Assert.Throws<ArgumentException>(() => problem.Solve([4.0, 1.0]));
    }
}
