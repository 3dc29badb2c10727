using Bayes.Formulas;
using Bayes.Numerics;
using Bayes.Solving;

namespace Bayes.Likelihoods;

/// <summary>A panel laid over a model with prices, which its likelihood reads from the end of a solution.</summary>
/// <param name="data">The panel at given prices.</param>
/// <param name="problem">People's problem.</param>
internal sealed class EquilibriumLikelihoodData(ILikelihoodData data, IProblem problem) : ILikelihoodData
{
    /// <summary>The work of an exponential or a logarithm, in multiply-adds.</summary>
    private const int ElementaryCost = 20;

    public int[] Needed => [.. data.Needed, .. Enumerable.Range(problem.Size, problem.Model.Markets!.PriceNames.Length)];

    /// <remarks>A choice among many places or occupations, each at its own prices, spends most of its time on their utilities.</remarks>
    public double Cost { get; } =
        data.Cost
        + ((data as RowLikelihoodData)?.Histories.Terms.Count ?? 0)
            * Expr.Nodes(problem.Rules.Payoffs.Select(payoff => payoff.Utility))
                .Where(node => node.IsEstimated && node.Uses.HasFlag(Uses.Column))
                .Sum(node => node.Op is Op.Exp or Op.Log or Op.Power ? ElementaryCost : 1.0);

    public bool HasKinks => data.HasKinks;

    public bool CanVanish => data.CanVanish;

    public int SimulatedPaths => data.SimulatedPaths;

    public int MaxPaths => data.MaxPaths;

    public IEnumerable<string> Notes => data.Notes;

    public ILikelihood NewLikelihood() => new Likelihood(data.NewLikelihood(), problem.Model, problem.Size);

    public SolverOptions? Coarser() => data.Coarser();

    private sealed class Likelihood(ILikelihood inner, Model model, int size) : ILikelihood
    {
        private readonly double[] values = new double[size];
        private readonly double[] valueGradient = new double[size];
        private double[] arguments = [];

        /// <summary>Utilities wait for the prices, which come with the solution.</summary>
        public bool Load(ReadOnlySpan<double> parameters)
        {
            arguments = model.WithDefaultArguments(parameters.ToArray());
            return true;
        }

        public double Value(double[] solution)
        {
            arguments = [.. arguments];
            solution.AsSpan(size).CopyTo(model.Markets!.PricesIn(arguments));
            solution.AsSpan(0, size).CopyTo(values);
            return inner.Load(arguments) ? inner.Value(values) : double.NegativeInfinity;
        }

        public void ByPerson(Span<double> totals) => inner.ByPerson(totals);

        public void ByRow(Span<double> densitiesLn) => inner.ByRow(densitiesLn);

        public void Differentiate(
            ReadOnlySpan<double> parameters,
            double[] solution,
            Span<double> gradient,
            double[] solutionGradient,
            double[]? personWeights = null
        )
        {
            var byArgument = new double[arguments.Length];
            inner.Differentiate(arguments, values, byArgument, valueGradient, personWeights);
            Simd.Add(gradient, byArgument, gradient);
            valueGradient.CopyTo(solutionGradient, 0);
            model.Markets!.PricesIn(byArgument).CopyTo(solutionGradient.AsSpan(size));
        }

        public void Predict(ReadOnlySpan<double> parameters, double[][] probabilities) => inner.Predict(arguments, probabilities);

        public double[][] PosteriorMeans(double[] parameters, IEnumerable<Expr> formulas) => inner.PosteriorMeans(arguments, formulas);

        public string? SimulationError() => inner.SimulationError();
    }
}
