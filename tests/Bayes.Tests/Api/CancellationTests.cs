using Bayes.Forward;
using Bayes.Numerics;
using Bayes.Problems;
using Bayes.Solving;

namespace Bayes.Tests.Api;

public class CancellationTests
{
    [Test]
    public void EveryLongCall_HeedsItsToken()
    {
        using var scratch = new Scratch();
        var model = Model.Load(Files.Example("participation-types"));
        var panel = Panel.Load(model);
        var policy = model.Policies.Values.First();
        var options = new SampleOptions
        {
            Seed = 1,
            Chains = 2,
            Draws = 50,
            Warmup = 50,
            Holdout = "woman > 190",
            Folder = scratch["run"],
        };
        var run = Posterior.Sample(model, panel, options);
        var problem = PreparedProblem.Build(model, panel);
        var comparison = RunComparison.Of([run]);
        var calls = new Dictionary<string, Action<CancellationToken>>
        {
            ["panel"] = token => Panel.Load(model, token),
            ["build"] = token => PreparedProblem.Build(model, panel, token),
            ["prepared likelihood"] = token => problem.LogLikelihood(model.ParameterValues, token),
            ["prepared gradient"] = token => problem.LogLikelihoodAndGradient(model.ParameterValues, token),
            ["prepared solution"] = token => problem.Solve(model.ParameterValues, null, token),
            ["check"] = token => ModelCheck.Run(model, panel, token),
            ["solution"] = token => Solution.Solve(model, null, null, token),
            ["likelihood"] = token => LogLikelihood.Evaluate(model, panel, true, null, token),
            ["mode"] = token => PointEstimate.Find(model, panel, null, token),
            ["posterior"] = token => Posterior.Sample(model, panel, null, null, token),
            ["policy"] = token => PolicyEffects.At(model, policy, null, panel, token),
            ["simulation"] = token => SimulatedPanel.Draw(model, new(), panel, token),
            ["calibration"] = token => Calibration.Run(model, null, panel, null, token),
            ["open"] = token => Run.Open(run.Folder, token),
            ["summary"] = token => Summary.OfFiles([Path.Combine(run.Folder, "chain-1.csv")], token),
            ["posterior policy"] = token => run.Simulate(policy, null, null, token),
            ["posterior simulation"] = token => run.SimulatePanel(new(), token),
            ["audit"] = token => run.AuditSolver(cancellation: token),
            ["fit"] = token => Fit.Of(run, null, token),
            ["forecast"] = token => Forecast.Of(run, null, token),
            ["leave one out"] = token => LeaveOneOut.Of(run, null, token),
            ["people"] = token => People.Of(run, null, token),
            ["comparison"] = token => RunComparison.Of([run], null, token),
            ["report"] = token => Report.Write(run, null, null, token),
            ["comparison page"] = token => Report.WriteComparison(comparison, scratch["pages"], token),
        };

        foreach (var (name, call) in calls)
            Assert.Catch<OperationCanceledException>(() => call(new(canceled: true)), name);
    }

    [Test]
    public void Simulation_StopsBetweenBlocksOfPeople()
    {
        using var source = new CancellationTokenSource();
        var model = Model.Load(Files.Example("bus"));
        var problem = ProblemBuilder.Build(new(model, null, null, null), null, model.Values, Workload.AtPoints(1), source.Token);
        var path = new ValueFunctionPath(problem);
        path.Solve(model.Values);
        var people = problem.Scenario.Population.States.Select(new int[10 * Block.Size]);
        var blocks = 0;
        void Visit(int period, int firstPerson, ChoiceSampler sampler)
        {
            if (++blocks == 3)
                source.Cancel();
        }

        Assert.Catch<OperationCanceledException>(() => new Simulator(path, source.Token).Run(people, 50, false, new(1), Visit));
        Assert.That(blocks, Is.EqualTo(3));
    }
}
