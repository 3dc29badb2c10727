using Bayes.Inference;
using Bayes.Numerics;

namespace Bayes.Tests.Solving;

public class ThreadedSolveTests
{
    [TestCase("keane-wolpin-1994", EmaxSolver.Exact)]
    [TestCase("keane-wolpin-1994", EmaxSolver.Interpolate)]
    [TestCase("imai-keane", EmaxSolver.Auto)]
    public void LikelihoodAndGradient_HaveTheSameDigitsOnAnyThreads(string example, EmaxSolver solver)
    {
        var model = Model.Load(Files.Example(example)).WithSolver(solver).WithPoints(100);
        model = example == "imai-keane" ? model.WithPaths(16) : model.WithNodes(8);
        var estimation = new EstimationProblem(model, Panel.Load(model));
        double[] Evaluate(int threads)
        {
            using var budget = new ThreadBudget(Parallelism.Options(threads, default));
            var likelihood = estimation.NewLikelihood();
            var gradient = new double[model.Values.Length];

            // The first point is another, so that a helper which kept it would show.
            likelihood.Evaluate([.. model.Values.Select(value => 1.001 * value)], gradient);
            return [likelihood.Require(model.Values, gradient), .. gradient];
        }

        Assert.That(Evaluate(3), Is.EqualTo(Evaluate(1)));
    }

    [Test]
    public void Workers_MergeInOrder_AndThrowTheFirstError()
    {
        using var budget = new ThreadBudget(Parallelism.Options(4, default));
        var workers = new Workers<int[]>([0], () => [0]);
        List<int> merged = [];
        workers.For(200, (index, own) => own[0] = index * index, inOrder: (_, own) => merged.Add(own[0]));
        Assert.That(merged, Is.EqualTo(Enumerable.Range(0, 200).Select(index => index * index)));

        void Fail(int index, int[] _) => ArgumentOutOfRangeException.ThrowIfGreaterThan(index, 6);
        Assert.That(Assert.Throws<ArgumentOutOfRangeException>(() => workers.For(50, Fail, (_, _) => { })).ActualValue, Is.EqualTo(7));
        Assert.That(ThreadBudget.Current.Take(10), Is.EqualTo(3));
    }
}
