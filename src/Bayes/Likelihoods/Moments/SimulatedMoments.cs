using Bayes.Formulas;
using Bayes.Mcmc;
using Bayes.Numerics;

namespace Bayes.Likelihoods.Moments;

/// <summary>The model's moments among people who are simulated once, at an anchor θ₀, and reweighted at other values.</summary>
/// <remarks>
/// Person i counts by wᵢ = Lᵢ(θ)/Lᵢ(θ₀), the ratio of her history's likelihoods (Ackerberg 2009). So every point has the same random
/// numbers, and yet the moments are smooth, with the gradient Σᵢ ψᵢ wᵢ ∇log Lᵢ for her influence ψ. Each is given the rows of a person in
/// the data who starts as she does.
/// </remarks>
internal sealed class SimulatedMoments
{
    /// <summary>People simulated for each in the data, unless that is under or over these counts in all.</summary>
    private const int DefaultCopies = 10;
    private const int MinPeople = 10_000;
    private const int MaxPeople = 200_000;

    /// <summary>The effective share of the people below which the weights are too uneven to use.</summary>
    private const double MinEffectiveShare = 0.1;

    private readonly SimulatedPanel simulated;
    private readonly int people;

    /// <param name="model">The model, bound to any covariates.</param>
    /// <param name="panel">The data, or null.</param>
    /// <param name="seen">When they are seen.</param>
    /// <param name="anchor">The values to simulate at.</param>
    /// <param name="cancellation">Stops the work.</param>
    /// <param name="copies">People for each in the data; null for the model's <c>paths</c>, or the default.</param>
    /// <param name="seed">Of the simulation.</param>
    public SimulatedMoments(
        Model model,
        Panel? panel,
        SeenPeriods seen,
        double[] anchor,
        CancellationToken cancellation,
        int? copies = null,
        int seed = 0
    )
    {
        var count = seen.Origins.Length;
        var usual = Math.Clamp(DefaultCopies, (MinPeople + count - 1) / count, Math.Max(MaxPeople / count, 1));
        Copies = copies ?? model.SolverOptions.Paths ?? usual;
        people = (int)Math.Min((long)Copies * count, int.MaxValue);
        simulated = new(
            model,
            panel,
            new()
            {
                People = people,
                Periods = seen.Steps,
                Seed = seed,
            },
            [anchor],
            cancellation
        );
        Rows = RowsOf(seen, new(seed, 1));
    }

    public int Copies { get; }

    /// <summary>The periods in which they count.</summary>
    public PersonPeriods Rows { get; }

    /// <summary>Their whole histories, as data.</summary>
    public Panel ToPanel() => simulated.ToPanel();

    public MomentRows[] RowsBy(ObservedMoments observed) =>
        [.. simulated.Histories.Scenario.Model.Moments.Select((moment, index) => new MomentRows(moment, Rows, observed.Cells[index]))];

    /// <param name="observed">Gives the cells.</param>
    /// <param name="histories">The likelihood of <see cref="ToPanel"/>.</param>
    /// <param name="panel">That panel.</param>
    /// <param name="atAnchor">Each of its people's log likelihood at the anchor.</param>
    public IModelMoments Reweighted(ObservedMoments observed, ILikelihoodData histories, Panel panel, double[] atAnchor) =>
        new Weighted(
            this,
            RowsBy(observed),
            histories,
            [.. panel.Observations.PersonIds.Select(id => int.Parse(id, provider: null) - 1)],
            atAnchor
        );

    private PersonPeriods RowsOf(SeenPeriods seen, RandomStream random)
    {
        var histories = simulated.Histories;
        var (model, population) = (histories.Scenario.Model, histories.Scenario.Population);
        var alike = Enumerable
            .Range(0, seen.Origins.Length)
            .ToLookup(person => population.StartOfPerson[person])
            .ToDictionary(start => start.Key, start => start.ToArray());
        var (rows, choices, weights) = (new List<double[]>(), new List<int>(), new List<double>());
        for (var person = 0; person < people; person++)
        {
            var start = population.StartOfRow[histories.Starts[person]];
            var match = alike[start][random.Next(alike[start].Length)];
            foreach (var (step, weight) in seen.Of(match).Where(row => histories.Slots[row.Step][person] >= 0))
            {
                var outcomes = histories.Records.Take(model.OutcomeColumns.Count).Select(record => record[step][person]);
                rows.Add([.. histories.States.Row(histories.Slots[step][person])[..^1], seen.Origins[match] + step, person, .. outcomes]);
                choices.Add(histories.Choices[step][person]);
                weights.Add(weight * alike[start].Length / population.StartWeights[start]);
            }
        }

        return new(Table.Of(rows, model.PeriodColumn + 2 + model.OutcomeColumns.Count), [.. choices], [.. weights]);
    }

    /// <summary>The people are by their number in the simulation, and in the panel of their histories by their position there.</summary>
    private sealed class Weighted(SimulatedMoments owner, MomentRows[] rows, ILikelihoodData histories, int[] numbers, double[] atAnchor)
        : IModelMoments
    {
        public int[] Needed => histories.Needed;

        public double Cost => histories.Cost + 10.0 * rows.Sum(own => own.Count);

        public int Copies => owner.Copies;

        public IMomentEvaluator NewEvaluator() =>
            new Evaluator(rows, histories.NewLikelihood(), numbers, atAnchor, new double[owner.people]);
    }

    private sealed class Evaluator(MomentRows[] rows, ILikelihood likelihood, int[] numbers, double[] atAnchor, double[] weights)
        : IMomentEvaluator
    {
        public Statistic[]? Evaluate(double[] arguments, double[] solution)
        {
            if (!likelihood.Load(arguments) || !double.IsFinite(likelihood.Value(solution)))
                return null;
            var ratiosLn = new double[numbers.Length];
            likelihood.ByPerson(ratiosLn);
            foreach (var (position, number) in numbers.Index())
                weights[number] = Math.Exp(ratiosLn[position] - atAnchor[position]);
            var effective = Math.Pow(Simd.Sum(weights), 2) / Simd.Dot(weights, weights);
            return effective >= MinEffectiveShare * numbers.Length ? Array.ConvertAll(rows, own => own.Statistic(weights)) : null;
        }

        public void Reverse(double[] arguments, double[] solution, double[][] adjoints, double[] gradient, double[] solutionGradient)
        {
            var influences = new double[weights.Length];
            foreach (var (own, adjoint) in rows.Zip(adjoints))
                own.AddInfluence(adjoint, influences);
            likelihood.Differentiate(
                arguments,
                solution,
                gradient,
                solutionGradient,
                [.. numbers.Select(one => influences[one] * weights[one])]
            );
        }
    }
}
