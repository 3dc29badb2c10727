using Bayes.Solving.Tabular;
using Bayes.States;

namespace Bayes.Tests.Solving;

public class SolverTests
{
    private const string Slow = """
        discount = 0.9999
        [parameters]
        cost = { prior = "normal(0, 10)", start = 9 }
        [states.age]
        range = [0, 119]
        initial = 0
        next = "min(if(renew, 0, age) + wear, 119)"
        [events.wear]
        values = [0, 1]
        probabilities = [0.2, 0.8]
        [choices.keep]
        utility = "-0.002 * age"
        [choices.renew]
        utility = "-cost"

        """;

    [Test]
    public void OneStateForEver_IsTheGeometricSeriesWithNoEulerConstant()
    {
        var model = Model.Parse("discount = 0.9\ntaste_scale = 2\n[choices.a]\nutility = 1\n[choices.b]\nutility = 3");
        Assert.That(Solution.Solve(model).Single().Emax, Is.EqualTo(2 * Math.Log(Math.Exp(0.5) + Math.Exp(1.5)) / 0.1).Within(1e-10));
    }

    [Test]
    public void NoTasteShocks_TakesTheBestChoice()
    {
        var state = Solution
            .Solve(Model.Parse("discount = 0.5\ntaste_scale = 0\n[choices.a]\nutility = 1\n[choices.b]\nutility = 3"))
            .Single();
        Assert.That((state.Emax, state.Probabilities[1]), Is.EqualTo((6.0, 1.0)));
    }

    [Test]
    public void Terminal_SeesAStateBeyondItsRangeAndThePeriodAfterTheLast()
    {
        var model = Model.Parse(
            """
            discount = 0.5
            periods = [1, 2]
            terminal = "10 * years + period"
            states.years = { range = [0, 1], initial = 0, next = "years + 1" }
            choices.work.utility = 1
            """
        );
        Assert.That(Solution.Solve(model)[0].Emax, Is.EqualTo(1 + 0.5 * (1 + 0.5 * 23)));
    }

    [Test]
    public void UnreachableStates_AreNeitherSolvedNorBlamed()
    {
        var model = Model.Parse(
            """
            discount = 0.5
            states.x = { range = [0, 9], initial = 2, next = "if(x == 2, 4, if(x == 4, 2, 99))" }
            states.z = { values = [0, 1], initial = 1, matrix = [[0.5, 0.5], [0, 1]] }
            choices.a.utility = "log(x * z)"
            """
        );
        Assert.That(Solution.Solve(model).Select(state => state.Values), Is.EqualTo(new double[][] { [2, 1], [4, 1] }));
    }

    /// <summary>Irrelevant chains change no value, but make the problem too dense to factor and too slow to iterate.</summary>
    [TestCase(1, 6)]
    [TestCase(3, 5, Category = "Long")]
    public void SlowlyMixingModel_IsSolvedAlikeByEveryRoute(int chains, int points)
    {
        var plain = Model.Parse(Slow);
        var wide = Model.Parse(
            Slow
                + string.Concat(
                    Enumerable.Range(0, chains).Select(i => $"[states.z{i}]\nar1 = {{ persistence = 0.5, sd = 1, points = {points} }}\n")
                )
        );
        var expected = Solution.Solve(plain);
        foreach (var state in Solution.Solve(wide))
            Assert.That(state.Emax, Is.EqualTo(expected[(int)state.Values[0]].Emax).Within(1e-8).Percent);

        var panel = SimulatedPanel
            .Draw(
                wide,
                new()
                {
                    People = 10,
                    Periods = 150,
                    Seed = 1,
                }
            )
            .ToPanel();
        var found = LogLikelihood.Evaluate(wide, panel, gradient: true);
        var reference = LogLikelihood.Evaluate(plain, panel, gradient: true);
        Assert.That(found.Value, Is.EqualTo(reference.Value).Within(1e-7));
        Assert.That(found.Gradient!["cost"], Is.EqualTo(reference.Gradient!["cost"]).Within(1e-6));
        var problem = new TabularProblem(new StateSpace(wide, [new Population(wide, null).States]), wide.Rules);
        Assert.That(problem.FallbackFactorization is null, Is.EqualTo(chains == 3), "the case should reach the route that it is for");
    }
}
