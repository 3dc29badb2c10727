using System.Numerics.Tensors;
using Bayes.Formulas;
using Bayes.Input;
using Bayes.Mcmc.Diagnostics;
using Bayes.Models;
using Bayes.Numerics;
using MathNet.Numerics;

namespace Bayes.Likelihoods.Paths;

/// <summary>The likelihood of choices and of outcomes measured with error, averaged over simulated paths.</summary>
internal sealed class PathLikelihood : ILikelihood
{
    private readonly PathLikelihoodData data;
    private readonly PathSimulator paths;
    private readonly IMeasurement measurement;
    private readonly int outcomes;

    /// <summary>By company and spell, as of the last evaluation, without Jacobians.</summary>
    private readonly double[][] densitiesLn;
    private readonly (Requirement Rule, BlockProgram Program)[] checks;
    private double[][][]? onResults;

    public PathLikelihood(PathLikelihoodData data)
    {
        this.data = data;
        paths = new(data);
        outcomes = data.Rules.Outcomes.Count;
        measurement = Simd.IsWide ? new Measurement<WideLanes>(paths, outcomes) : new Measurement<NativeLanes>(paths, outcomes);
        densitiesLn = [.. data.SpellGroups.Select(spellGroup => new double[spellGroup.Spells.Length])];
        checks =
        [
            .. data
                .Rules.Requirements.Concat(
                    data.Problem.Model.States.Where(state => state.IsHidden)
                        .SelectMany(state => state.InitialDistribution?.Requirements ?? [])
                )
                .Where(rule => rule.Quantity.IsEstimated)
                .Select(rule => (rule, new BlockProgram(data.Starts, [rule.Quantity], BlockMode.Hoisted))),
        ];
    }

    private IEnumerable<(SpellGroup SpellGroup, int Spell, double DensityLn)> Spells =>
        data.SpellGroups.Zip(densitiesLn).SelectMany(one => one.Second.Select((densityLn, spell) => (one.First, spell, densityLn)));

    public bool Load(ReadOnlySpan<double> parameters)
    {
        paths.Load(parameters);
        foreach (var (rule, program) in checks)
        {
            program.Load(parameters);
            foreach (var block in new Blocks(0, rule.Quantity.Uses == Uses.Parameter ? 1 : data.Starts.Rows))
            {
                program.Run(block);
                if (
                    !rule
                        .Quantity.Leaves(Op.Column)
                        .Any(column => column < data.Problem.Model.PeriodColumn && data.Problem.Model.States[column].IsContinuous)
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
        foreach (var (spellGroup, densities) in data.SpellGroups.Zip(densitiesLn))
            measurement.Average(spellGroup, densities);
        var sum = Spells.Sum(one => one.DensityLn + JacobianLn(one.SpellGroup, one.Spell));
        return double.IsFinite(sum) ? sum : double.NegativeInfinity;
    }

    public void ByPerson(Span<double> totals)
    {
        totals.Clear();
        foreach (var (spellGroup, spell, densityLn) in Spells)
            totals[PersonOf(spellGroup, spell)] += densityLn + JacobianLn(spellGroup, spell);
    }

    public void Differentiate(
        ReadOnlySpan<double> parameters,
        double[] solution,
        Span<double> gradient,
        double[] solutionGradient,
        double[]? personWeights = null
    )
    {
        Array.Clear(solutionGradient);
        var adjoints = data.Problem.NewAdjointBuffers(solutionGradient);
        paths.Reverse(solution, Weigh(personWeights), adjoints);
        Simd.Add(gradient, adjoints.Gradient, gradient);
    }

    public void ByRow(Span<double> densitiesLn)
    {
        var byRow = new double[densitiesLn.Length];
        foreach (var (spellGroup, spell, _) in Spells)
        {
            var soFar = Math.Log(spellGroup.Paths.Count);
            Filter(
                spellGroup,
                spell,
                (_, _, _) => { },
                (row, weightsLn) =>
                    (byRow[row], soFar) =
                        Statistics.LogSumExp(weightsLn) is var total && double.IsFinite(soFar) ? (total - soFar, total) : (0, soFar)
            );
        }

        byRow.CopyTo(densitiesLn);
    }

    public void Predict(ReadOnlySpan<double> parameters, double[][] probabilities)
    {
        Array.ForEach(probabilities, probability => Array.Fill(probability, 1));
        foreach (var (spellGroup, spell, _) in probabilities.Length > 1 ? Spells : [])
        {
            var jointLn = new double[spellGroup.Paths.Count];
            Filter(
                spellGroup,
                spell,
                (depth, row, weightsLn) =>
                {
                    for (var choice = 0; choice < probabilities.Length; choice++)
                    {
                        Simd.Add(weightsLn, spellGroup.Paths.Of(paths.Results[depth][1 + 2 * outcomes + choice]), jointLn);
                        probabilities[choice][row] = Math.Exp(Statistics.LogSumExp(Possible(jointLn)) - Statistics.LogSumExp(weightsLn));
                    }
                },
                (_, _) => { }
            );
        }
    }

    public double[][] PosteriorMeans(double[] parameters, IEnumerable<Expr> formulas)
    {
        var columns = formulas.Select(formula => paths.FirstStates.Evaluate(formula, parameters)).ToList();
        var means = new double[data.Panel.People][];
        foreach (var (spellGroup, spell, _) in Spells)
        {
            var shares = Posterior(spellGroup, spell);
            means[PersonOf(spellGroup, spell)] ??= [.. columns.Select(column => Simd.Dot(shares, spellGroup.Paths.Of(column)))];
        }

        return means;
    }

    /// <summary>The simulation error of the last <see cref="Value"/>, from how unevenly the paths are weighted.</summary>
    public string SimulationError()
    {
        var squares = Spells
            .Select(one =>
                (Sum: TensorPrimitives.SumOfSquares<double>(Posterior(one.SpellGroup, one.Spell)), Even: 1.0 / one.SpellGroup.Paths.Count)
            )
            .ToList();
        var worst = $"The worst served has {Wording.TwoDigits(1 / squares.Max(square => square.Sum))} effective paths.";

        // A lattice's error has no formula, and is left to the doubling test.
        if (data.IsByRow)
            return FormattableString.Invariant(
                $"The likelihood of each row is averaged over {data.PathsPerPerson} evenly spread paths. {worst}"
            );

        // People who share a path share its luck, so their weights on it are added before they are squared.
        var totals = Weigh(null)[0][0];
        var variance = data.SpellGroups.Sum(spellGroup =>
            spellGroup
                .Paths.Of(totals)
                .ToArray()
                .Sum(total => Math.Pow(total - (double)spellGroup.Spells.Length / spellGroup.Paths.Count, 2))
        );
        return FormattableString.Invariant(
            $"The likelihood is averaged over {data.Starts.Rows:N0} simulated paths, {data.PathsPerPerson} for each person, shared among those who are alike. If they were independent, that would give it a standard error of {Wording.TwoDigits(Math.Sqrt(variance))} and make it {Wording.TwoDigits(squares.Sum(square => square.Sum - square.Even) / 2)} too low. {worst}"
        );
    }

    private static double[] Possible(double[] weightsLn)
    {
        foreach (ref var weightLn in weightsLn.AsSpan())
            weightLn = double.IsNaN(weightLn) ? double.NegativeInfinity : weightLn;
        return weightsLn;
    }

    private int PersonOf(SpellGroup spellGroup, int spell) => data.Panel.Observations.Persons[spellGroup.Spells[spell][0].Row];

    private bool IsRecorded(SpellGroup spellGroup, MeasuredOutcome seen) =>
        paths.Results[seen.Slot / outcomes][2 + 2 * (seen.Slot % outcomes)][spellGroup.Paths.Start] != 0;

    private double JacobianLn(SpellGroup spellGroup, int spell) =>
        spellGroup.MeasuredOutcomes[spell].Sum(seen => seen.JacobianLn != 0 && IsRecorded(spellGroup, seen) ? seen.JacobianLn : 0);

    private double[][][] Weigh(double[]? personWeights)
    {
        onResults ??= Array.ConvertAll(paths.Results, results => Table.Blank(results[0].Length, 1 + 2 * outcomes).Columns);
        foreach (var (spellGroup, densities) in data.SpellGroups.Zip(densitiesLn))
            measurement.Reverse(
                spellGroup,
                densities,
                [.. densities.Select((_, spell) => personWeights?[PersonOf(spellGroup, spell)] ?? 1)],
                onResults
            );
        return onResults;
    }

    /// <summary>Each path's probability given a whole spell.</summary>
    private double[] Posterior(SpellGroup spellGroup, int spell)
    {
        var shares = Filter(spellGroup, spell, (_, _, _) => { }, (_, _) => { });
        TensorPrimitives.Subtract(shares, Statistics.LogSumExp(shares), shares);
        Arithmetic.Apply(Op.Exp, shares, shares, shares, shares);
        return shares;
    }

    /// <summary>Goes through a spell, showing the paths' log weights before and after each row, and returns the last.</summary>
    private double[] Filter(SpellGroup spellGroup, int spell, Action<int, int, double[]> before, Action<int, double[]> after)
    {
        var weightsLn = spellGroup.Paths.Of(paths.StartsLn).ToArray();
        var scores = new double[spellGroup.Paths.Count];
        var block = spellGroup.Paths;
        foreach (var (depth, spellPeriod) in spellGroup.Spells[spell].Index())
        {
            var results = paths.Results[depth];
            if (spellPeriod.Row >= 0)
                before(depth, spellPeriod.Row, weightsLn);
            Simd.Add(weightsLn, block.Of(results[0]), weightsLn);
            foreach (
                var seen in spellGroup.MeasuredOutcomes[spell].Where(seen => seen.Slot / outcomes == depth && IsRecorded(spellGroup, seen))
            )
            {
                var precision = block.Of(results[2 + 2 * (seen.Slot % outcomes)]);
                TensorPrimitives.Subtract(block.Of(results[1 + 2 * (seen.Slot % outcomes)]), seen.Value, scores);
                Simd.Multiply(scores, precision, scores);
                Simd.Multiply(scores, scores, scores);
                Simd.AddMultiple(-0.5, scores, weightsLn);
                Arithmetic.Apply(Op.Log, precision, scores, scores, scores);
                TensorPrimitives.Add(scores, seen.JacobianLn - Constants.LogSqrt2Pi, scores);
                Simd.Add(weightsLn, scores, weightsLn);
            }

            if (spellPeriod.Row >= 0)
                after(spellPeriod.Row, Possible(weightsLn));
        }

        return weightsLn;
    }
}
