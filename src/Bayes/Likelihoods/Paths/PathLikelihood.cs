using System.Numerics.Tensors;
using Bayes.Formulas;
using Bayes.Input;
using Bayes.Mcmc.Diagnostics;
using MathNet.Numerics;

namespace Bayes.Likelihoods.Paths;

/// <summary>The likelihood of choices and of outcomes measured with error, averaged over simulated paths.</summary>
internal sealed class PathLikelihood : ILikelihood
{
    private readonly PathEvidence evidence;
    private readonly PathSimulator paths;
    private readonly IMeasurement measurement;
    private readonly int outcomes;

    /// <summary>By company and spell, as of the last evaluation, without Jacobians.</summary>
    private readonly double[][] densitiesLn;
    private readonly (Models.Requirement Rule, BlockProgram Program)[] checks;
    private double[][][]? onResults;

    public PathLikelihood(PathEvidence evidence)
    {
        this.evidence = evidence;
        paths = new(evidence);
        outcomes = evidence.Rules.Outcomes.Count;
        measurement = Simd.IsWide ? new Measurement<WideLanes>(paths, outcomes) : new Measurement<NativeLanes>(paths, outcomes);
        densitiesLn = [.. evidence.Companies.Select(company => new double[company.Spells.Length])];
        checks =
        [
            .. evidence
                .Rules.Requirements.Concat(
                    evidence
                        .Problem.Model.States.Where(state => state.IsHidden)
                        .SelectMany(state => state.InitialLottery?.Requirements ?? [])
                )
                .Where(rule => rule.Quantity.IsEstimated)
                .Select(rule => (rule, new BlockProgram(evidence.Starts, [rule.Quantity], BlockMode.Hoisted))),
        ];
    }

    private IEnumerable<(Company Company, int Spell, double DensityLn)> Spells =>
        evidence.Companies.Zip(densitiesLn).SelectMany(one => one.Second.Select((densityLn, spell) => (one.First, spell, densityLn)));

    public bool Load(ReadOnlySpan<double> parameters)
    {
        paths.Load(parameters);
        foreach (var (rule, program) in checks)
        {
            program.Load(parameters);
            foreach (var block in new Blocks(0, rule.Quantity.Uses == Uses.Parameter ? 1 : evidence.Starts.Rows))
            {
                program.Run(block);
                if (
                    !rule
                        .Quantity.Leaves(Op.Column)
                        .Any(column => column < evidence.Problem.Model.PeriodColumn && evidence.Problem.Model.States[column].IsContinuous)
                    && !rule.Allows(program.Output(0, block))
                )
                    return false;
            }
        }

        return true;
    }

    public double Value(double[] solution)
    {
        paths.Run(solution);
        foreach (var (company, densities) in evidence.Companies.Zip(densitiesLn))
            measurement.Average(company, densities);
        var sum = Spells.Sum(one => one.DensityLn + JacobianLn(one.Company, one.Spell));
        return double.IsFinite(sum) ? sum : double.NegativeInfinity;
    }

    public void ByPerson(Span<double> totals)
    {
        totals.Clear();
        foreach (var (company, spell, densityLn) in Spells)
            totals[PersonOf(company, spell)] += densityLn + JacobianLn(company, spell);
    }

    public void Differentiate(
        ReadOnlySpan<double> parameters,
        double[] solution,
        Span<double> gradient,
        double[] slopes,
        double[]? personWeights = null
    )
    {
        Array.Clear(slopes);
        var sinks = evidence.Problem.NewSinks(slopes);
        paths.Reverse(solution, Weigh(personWeights), sinks);
        Simd.Add(gradient, sinks.Gradient, gradient);
    }

    public void ByRow(Span<double> densitiesLn)
    {
        var byRow = new double[densitiesLn.Length];
        foreach (var (company, spell, _) in Spells)
        {
            var soFar = Math.Log(company.Paths.Count);
            Filter(
                company,
                spell,
                (_, _, _) => { },
                (row, weightsLn) =>
                    (byRow[row], soFar) =
                        Statistics.LogSumExp(weightsLn) is var total && double.IsFinite(soFar) ? (total - soFar, total) : (0, soFar)
            );
        }

        byRow.CopyTo(densitiesLn);
    }

    public void Predict(ReadOnlySpan<double> parameters, double[][] chances)
    {
        Array.ForEach(chances, chance => Array.Fill(chance, 1));
        foreach (var (company, spell, _) in chances.Length > 1 ? Spells : [])
        {
            var jointLn = new double[company.Paths.Count];
            Filter(
                company,
                spell,
                (depth, row, weightsLn) =>
                {
                    for (var choice = 0; choice < chances.Length; choice++)
                    {
                        Simd.Add(weightsLn, company.Paths.Of(paths.Results[depth][1 + 2 * outcomes + choice]), jointLn);
                        chances[choice][row] = Math.Exp(Statistics.LogSumExp(Possible(jointLn)) - Statistics.LogSumExp(weightsLn));
                    }
                },
                (_, _) => { }
            );
        }
    }

    public double[][] Hindsight(double[] parameters, IEnumerable<Expr> formulas)
    {
        var columns = formulas.Select(formula => paths.FirstStates.Evaluate(formula, parameters)).ToList();
        var means = new double[evidence.Panel.People][];
        foreach (var (company, spell, _) in Spells)
        {
            var shares = Posterior(company, spell);
            means[PersonOf(company, spell)] ??= [.. columns.Select(column => Simd.Dot(shares, company.Paths.Of(column)))];
        }

        return means;
    }

    /// <summary>The simulation error of the last <see cref="Value"/>, from how unevenly the paths are weighted.</summary>
    public string SimulationError()
    {
        var squares = Spells
            .Select(one =>
                (Sum: TensorPrimitives.SumOfSquares<double>(Posterior(one.Company, one.Spell)), Even: 1.0 / one.Company.Paths.Count)
            )
            .ToList();
        var worst = $"The worst served has {Wording.Rough(1 / squares.Max(square => square.Sum))} effective paths.";

        // A lattice's error has no formula, and is left to the doubling test.
        if (evidence.IsByRow)
            return FormattableString.Invariant(
                $"The likelihood of each row is averaged over {evidence.PathsEach} evenly spread paths. {worst}"
            );

        // People who share a path share its luck, so their weights on it are added before they are squared.
        var totals = Weigh(null)[0][0];
        var variance = evidence.Companies.Sum(company =>
            company.Paths.Of(totals).ToArray().Sum(total => Math.Pow(total - (double)company.Spells.Length / company.Paths.Count, 2))
        );
        return FormattableString.Invariant(
            $"The likelihood is averaged over {evidence.Starts.Rows:N0} simulated paths, {evidence.PathsEach} for each person, shared among those who are alike. If they were independent, that would give it a standard error of {Wording.Rough(Math.Sqrt(variance))} and make it {Wording.Rough(squares.Sum(square => square.Sum - square.Even) / 2)} too low. {worst}"
        );
    }

    private static double[] Possible(double[] weightsLn)
    {
        foreach (ref var weightLn in weightsLn.AsSpan())
            weightLn = double.IsNaN(weightLn) ? double.NegativeInfinity : weightLn;
        return weightsLn;
    }

    private int PersonOf(Company company, int spell) => evidence.Panel.Observations.Persons[company.Spells[spell][0].Row];

    private bool IsRecorded(Company company, Sighting seen) =>
        paths.Results[seen.Slot / outcomes][2 + 2 * (seen.Slot % outcomes)][company.Paths.Start] != 0;

    private double JacobianLn(Company company, int spell) =>
        company.Sightings[spell].Sum(seen => seen.JacobianLn != 0 && IsRecorded(company, seen) ? seen.JacobianLn : 0);

    private double[][][] Weigh(double[]? personWeights)
    {
        onResults ??= Array.ConvertAll(paths.Results, results => Table.Blank(results[0].Length, 1 + 2 * outcomes).Columns);
        foreach (var (company, densities) in evidence.Companies.Zip(densitiesLn))
            measurement.Reverse(
                company,
                densities,
                [.. densities.Select((_, spell) => personWeights?[PersonOf(company, spell)] ?? 1)],
                onResults
            );
        return onResults;
    }

    /// <summary>Each path's probability given a whole spell.</summary>
    private double[] Posterior(Company company, int spell)
    {
        var shares = Filter(company, spell, (_, _, _) => { }, (_, _) => { });
        TensorPrimitives.Subtract(shares, Statistics.LogSumExp(shares), shares);
        Simd.Apply(Op.Exp, shares, shares, shares, shares);
        return shares;
    }

    /// <summary>Goes through a spell, showing the paths' log weights before and after each row, and returns the last.</summary>
    private double[] Filter(Company company, int spell, Action<int, int, double[]> before, Action<int, double[]> after)
    {
        var weightsLn = company.Paths.Of(paths.StartsLn).ToArray();
        var scores = new double[company.Paths.Count];
        var block = company.Paths;
        foreach (var (depth, moment) in company.Spells[spell].Index())
        {
            var results = paths.Results[depth];
            if (moment.Row >= 0)
                before(depth, moment.Row, weightsLn);
            Simd.Add(weightsLn, block.Of(results[0]), weightsLn);
            foreach (var seen in company.Sightings[spell].Where(seen => seen.Slot / outcomes == depth && IsRecorded(company, seen)))
            {
                var precision = block.Of(results[2 + 2 * (seen.Slot % outcomes)]);
                TensorPrimitives.Subtract(block.Of(results[1 + 2 * (seen.Slot % outcomes)]), seen.Value, scores);
                Simd.Multiply(scores, precision, scores);
                Simd.Multiply(scores, scores, scores);
                Simd.AddMultiple(-0.5, scores, weightsLn);
                Simd.Apply(Op.Log, precision, scores, scores, scores);
                TensorPrimitives.Add(scores, seen.JacobianLn - Constants.LogSqrt2Pi, scores);
                Simd.Add(weightsLn, scores, weightsLn);
            }

            if (moment.Row >= 0)
                after(moment.Row, Possible(weightsLn));
        }

        return weightsLn;
    }
}
