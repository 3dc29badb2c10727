using System.Globalization;
using MathNet.Numerics.Distributions;

namespace Bayes.Tests.Solving;

[Parallelizable(ParallelScope.All)]
public class ContinuousStateTests
{
    private const string Machines = """
        discount = 0.9
        periods = [1, 6]
        terminal = "-cost * wear / 5"
        [parameters]
        cost = { prior = "normal(2, 1)", start = 2 }
        keeps = { prior = "beta(5, 2)", start = 0.8 }
        spread = { prior = "lognormal(-1, 1)", start = 0.4 }
        [states]
        wear = { between = [-3, "4 + period"], initial = { distribution = "normal(1, 0.3)" }, next = "keeps * wear * run + knock" }
        busy = { values = [0, 1], initial = 0, matrix = [[0.7, 0.3], [0.4, 0.6]] }
        [events.knock]
        distribution = "normal(0.6 * run + 0.3 * busy, spread)"
        [choices]
        run.utility = "-0.3 * wear^2"
        mend.utility = "-cost - busy"
        """;

    private static readonly string Bus = Files.Example("bus-continuous");

    [TestCase(EmaxSolver.Interpolate, 50, 0.002)]
    [TestCase(EmaxSolver.RandomGrid, 400, 0.01, Category = "Long")]
    public void Bus_MeetsTheFineGrid(EmaxSolver solver, int points, double allowed)
    {
        var model = Model.Load(Bus).WithSolver(solver).WithPoints(points);
        Assert.That(LogLikelihood.Evaluate(model, Panel.Load(model)).Value, Is.EqualTo(FineGridLikelihood()).Within(allowed));
    }

    [TestCase(EmaxSolver.Interpolate, true)]
    [TestCase(EmaxSolver.Interpolate, false)]
    [TestCase(EmaxSolver.RandomGrid, true)]
    [TestCase(EmaxSolver.RandomGrid, false)]
    public void Gradient_CountsHowParametersMoveTheState(EmaxSolver solver, bool finite)
    {
        var model = Model.Parse(Text(finite)).WithPoints(40);
        Differences.AssertGradient(model.WithSolver(solver), Simulate(model, 60), 1e-5);
    }

    [TestCase(true)]
    [TestCase(false, Category = "Long")]
    public void RandomGridAndQuadrature_Agree_AndRecoverTheTruth(bool finite)
    {
        var model = Model.Parse(Text(finite)).WithPoints(100);
        var panel = Simulate(model, 300);
        Assert.That(
            LogLikelihood.Evaluate(model.WithSolver(EmaxSolver.RandomGrid), panel).Value,
            Is.EqualTo(LogLikelihood.Evaluate(model, panel).Value).Within(0.05)
        );
        foreach (var (found, truth) in PointEstimate.Find(model, panel).Parameters.Values.Zip(model.ParameterValues))
            Assert.That(found.Estimate, Is.EqualTo(truth).Within(4 * found.StandardError));
    }

    [Test]
    [Category("Long")]
    public void Cache_OnFreshRandomGrids_GivesThePosteriorOfInterpolation()
    {
        var model = Model.Parse(Text(finite: false)).WithPoints(40);
        var panel = Simulate(model, 50);
        var options = new SampleOptions
        {
            Seed = 1,
            Chains = 2,
            Warmup = 400,
            Draws = 800,
        };
        var fresh = Posterior.Sample(model.WithSolver(EmaxSolver.RandomGrid), panel, options);
        var fitted = Posterior.Sample(model, panel, options);
        Assert.That(fresh.Audit.Passed && fitted.Audit.Passed);
        Assert.That(fresh.CacheSettings, Is.Not.Empty.And.All.Contain("sweep"));
        foreach (var (found, expected) in fresh.Summary.Parameters.Zip(fitted.Summary.Parameters))
            Assert.That(found.Mean, Is.EqualTo(expected.Mean).Within(4 * double.Hypot(found.McseMean, expected.McseMean)), found.Name);
    }

    [TestCase(
        "keeps * wear * run + knock",
        "min(keeps * wear * run + knock, 9)",
        "1,1,1,0,run\n1,2,2,0,run",
        "has no density after choice 'run'"
    )]
    [TestCase("", "", "1,1,7,0,run", "between -3 and 5")]
    [TestCase("", "", "1,1,1,0,run\n1,3,2,0,run", "gap")]
    [TestCase("keeps * wear * run + knock", "0.5 * wear", "1,1,1,0,run\n1,2,0.6,0,run", "allows only 0.5")]
    [TestCase(
        "between = [-3, \"4 + period\"], initial = { distribution = \"normal(1, 0.3)\" }, next = \"keeps *",
        "range = [0, 3], next = \"",
        "",
        "must be continuous"
    )]
    [TestCase("4 + period", "1 - period", "", "in period 4")]
    [TestCase("4 + period", "4 + busy", "", "on no state")]
    public void BadInput_IsExplained(string old, string written, string rows, string message) =>
        Assert.That(
            Files.Refusal(() =>
                Model
                    .Parse(old == "" ? Machines : Machines.Replace(old, written).Replace("0.6 * run + 0.3 * busy, spread", "0.6, 0.4"))
                    .Panel("person,period,wear,busy,choice\n" + rows)
            ),
            Does.Contain(message)
        );

    [Test]
    public void LeavingTheInterval_IsReported()
    {
        // The policy keeps people inside, but its effect rests on the baseline too.
        var model = Model.Parse(
            """
            discount = 0.9
            periods = [1, 5]
            parameters.growth = 3
            states.x = { between = [0, 5], initial = 1, next = "x + growth" }
            choices = { this.utility = "x", that.utility = 0 }
            policies.slower.set = { growth = 0.5 }
            """
        );
        var notes = PolicyEffects.At(model, model.Policies["slower"], new() { People = 20 }).Notes;
        Assert.That(notes, Has.One.Contain("outside its 'between' in 60%").And.Contain("Widen it"));
        Assert.That(notes, Has.One.Contain("doubling the solver's points"));
    }

    [Test]
    public void SureMove_CountsAsItsProbability_AndNotAsADensityToo()
    {
        var model = Model.Parse(
            """
            discount = 0.5
            states.x = { between = [-2, 2], next = "if(reset, 0, x + step)" }
            events = { reset = { values = [0, 1], probabilities = [0.7, 0.3] }, step.distribution = "normal(0, 0.1)" }
            choices = { this.utility = 0, that.utility = 0 }
            data.moves = "include"
            """
        );
        Assert.That(
            LogLikelihood.Evaluate(model, model.Panel("person,period,x,choice\n1,1,0.05,this\n1,2,0,this\n1,3,0.2,that\n")).Value,
            Is.EqualTo(Math.Log(0.125 * 0.3 * 0.7 * Normal.PDF(0, 0.1, 0.2))).Within(1e-9)
        );
    }

    private static string Text(bool finite) =>
        finite ? Machines : Machines.Replace("periods = [1, 6]", "").Replace("terminal =", "#").Replace("\"4 + period\"", "7");

    private static Panel Simulate(Model model, int people) =>
        SimulatedPanel
            .Draw(
                model,
                new()
                {
                    People = people,
                    Periods = 6,
                    Seed = 1,
                }
            )
            .ToPanel();

    /// <summary>
    /// Relative value iteration on 2,401 bins of 250 miles, with each move's probability from the lognormal's distribution function.
    /// </summary>
    private static double FineGridLikelihood()
    {
        const double Bin = 0.25;
        var driven = new LogNormal(2.1, 0.4);
        var moves = Enumerable
            .Range(0, 400)
            .Select(k => driven.CumulativeDistribution((k + 0.5) * Bin) - driven.CumulativeDistribution(Math.Max(0, k - 0.5) * Bin))
            .ToArray();
        var emax = new double[2401 + moves.Length];
        var expected = new double[2401];
        double Keep(double mileage, double future) => -0.0006 * 2.293 * mileage + 0.9999 * future;
        for (var sweep = 0; sweep < 1000; sweep++)
        {
            for (var bin = 0; bin < expected.Length; bin++)
                expected[bin] = System.Numerics.Tensors.TensorPrimitives.Dot<double>(moves, emax.AsSpan(bin, moves.Length));
            for (var bin = 0; bin < emax.Length; bin++)
                emax[bin] =
                    bin >= expected.Length
                        ? emax[bin - 1]
                        : Math.Log(Math.Exp(Keep(bin * Bin, expected[bin] - expected[0])) + Math.Exp(-10.075));
        }

        var rows = File.ReadLines(Files.Example("bus-continuous", "data.csv"))
            .Skip(1)
            .Select(line => line.Split(','))
            .Select(cells => (Bus: cells[0], Mileage: double.Parse(cells[2], CultureInfo.InvariantCulture), Kept: cells[3] == "keep"))
            .ToList();
        var choices = rows.Sum(row =>
        {
            var bin = (int)(row.Mileage / Bin);
            var share = row.Mileage / Bin % 1;
            var lead = Keep(row.Mileage, (1 - share) * expected[bin] + share * expected[bin + 1] - expected[0]) + 10.075;
            return -Math.Log(1 + Math.Exp(row.Kept ? -lead : lead));
        });
        return choices
            + rows.Zip(rows.Skip(1))
                .Where(move => move.First.Bus == move.Second.Bus)
                .Sum(move => driven.DensityLn(move.Second.Mileage - (move.First.Kept ? move.First.Mileage : 0)));
    }
}
