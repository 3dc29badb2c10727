using System.Numerics.Tensors;
using Bayes.Formulas;
using Bayes.Input;
using Bayes.Mcmc.Diagnostics;
using Bayes.Models;
using Bayes.Numerics;
using MathNet.Numerics;
using static System.FormattableString;

namespace Bayes.Likelihoods.Paths;

/// <summary>The likelihood of choices and of outcomes measured with error, averaged over simulated paths.</summary>
/// <remarks>
/// Spell i shares the P paths of its group. With ℓ_ip the joint log density of path p and the spell, as in <see cref="Measurement{T}"/>,
/// <code>
/// L    = Σ_i w_i (log((1/P) Σ_p exp ℓ_ip) + J_i)
/// s_ip = exp ℓ_ip / Σ_q exp ℓ_iq
/// </code>
/// J_i is the sum of the log Jacobians of its recorded outcomes, w_i is its weight,
/// and s_ip is the path's posterior probability given the spell.
/// </remarks>
internal sealed class PathLikelihood : ILikelihood
{
    /// <summary>With fewer than ten effective paths a spell, the delta method understates the bias, and the score is biased too.</summary>
    private const double MaxBiasPerSpell = 0.05;

    private readonly PathLikelihoodData data;
    private readonly PathSimulator paths;

    /// <summary>Null where paths are shared.</summary>
    private readonly MovingScores? scores;
    private readonly Workers<IMeasurement> measurements;
    private readonly int outcomes;

    /// <summary>By group and spell, as of the last evaluation, without Jacobians.</summary>
    private readonly double[][] densitiesLn;
    private readonly (Requirement Requirement, BlockProgram Program)[] checks;
    private double[][][]? resultAdjoints;
    private PathLikelihood? shared;
    private double[] loaded = [];
    private double[] lastSolution = [];

    public PathLikelihood(PathLikelihoodData data)
    {
        this.data = data;
        scores = data.Own is null ? null : new(data);
        paths = scores is null ? new(data) : new(data, scores.Starts, scores.Stages) { ScoreAdjoints = scores.Adjoints };
        outcomes = data.Rules.Outcomes.Count;
        IMeasurement NewMeasurement() =>
            Simd.IsWide ? new Measurement<WideLanes>(paths, outcomes) : new Measurement<NativeLanes>(paths, outcomes);
        measurements = new(NewMeasurement(), NewMeasurement) { IsShared = data.Cost > Parallelism.MinSharedCost };
        densitiesLn = [.. data.SpellGroups.Select(group => new double[group.Spells.Length])];

        var model = data.Problem.Model;
        var initialRequirements = model
            .States.Where(state => state.IsHidden)
            .SelectMany(state => state.InitialDistribution?.Requirements ?? []);
        checks =
        [
            .. data
                .Rules.Requirements.Concat(initialRequirements)
                .Where(requirement => requirement.Quantity.IsEstimated && !data.ReadsContinuousState(requirement.Quantity))
                .Select(requirement => (requirement, new BlockProgram(data.Starts, [requirement.Quantity], BlockMode.Hoisted))),
        ];
    }

    private IEnumerable<(SpellGroup Group, int Spell, double DensityLn)> Spells =>
        data.SpellGroups.SelectMany((group, g) => densitiesLn[g].Select((densityLn, spell) => (group, spell, densityLn)));

    public bool Load(ReadOnlySpan<double> parameters)
    {
        loaded = parameters.ToArray();
        paths.Load(parameters);
        scores?.Load(parameters);
        foreach (var (requirement, program) in checks)
        {
            program.Load(parameters);
            var rows = requirement.Quantity.Uses == Uses.Parameter ? 1 : data.Starts.Rows;
            foreach (var block in new Blocks(0, rows))
            {
                program.Run(block);
                if (!requirement.Allows(program.Output(0, block)))
                    return false;
            }
        }

        return true;
    }

    public double Value(double[] solution)
    {
        lastSolution = solution;
        paths.Run(solution);
        if (scores is not null)
            Simd.Add(paths.StartsLn, scores.WeightsLn, paths.StartsLn);
        measurements.For(densitiesLn.Length, (g, measurement) => measurement.Average(data.SpellGroups[g], densitiesLn[g]));
        var sum = Spells.Sum(entry => WeightedLn(entry.Group, entry.Spell, entry.DensityLn));
        return double.IsFinite(sum) ? sum : double.NegativeInfinity;
    }

    public void ByPerson(Span<double> totals)
    {
        totals.Clear();
        foreach (var (group, spell, densityLn) in Spells)
            totals[PersonOf(group, spell)] += WeightedLn(group, spell, densityLn);
    }

    /// <remarks>
    /// With r the paths' results, <see cref="IMeasurement.Reverse"/> gives ρ = ∂L/∂r, and <see cref="PathSimulator.Reverse"/> gives
    /// ρ' dr/dθ and ρ' dr/dV. The Jacobians are constants.
    /// </remarks>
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
        paths.Reverse(solution, ResultAdjoints(personWeights), adjoints);
        scores?.Reverse(resultAdjoints![0][0], adjoints.Gradient);
        Simd.Add(gradient, adjoints.Gradient, gradient);
    }

    /// <remarks>
    /// Row t has A_t - A_{t-1}, where A_t = log Σ_p exp ω_pt after the row, for the log weights ω of <see cref="Filter"/>. Before a
    /// spell's first row A = log P. The rows after one that is impossible have 0.
    /// </remarks>
    public void ByRow(Span<double> densitiesLn)
    {
        if (OnSharedPaths() is { } filtered)
        {
            filtered.ByRow(densitiesLn);
            return;
        }

        var byRow = new double[densitiesLn.Length];
        foreach (var (group, spell, _) in Spells)
        {
            var previousLn = Math.Log(group.Paths.Count);
            Filter(group, spell, afterRow: (row, weightsLn) =>
            {
                if (!double.IsFinite(previousLn))
                    return;
                var totalLn = Statistics.LogSumExp(weightsLn);
                byRow[row] = totalLn - previousLn;
                previousLn = totalLn;
            });
        }

        byRow.CopyTo(densitiesLn);
    }

    /// <remarks>P(j | her past) = Σ_p exp(ω_p) P(j | path p) / Σ_p exp ω_p, with the log weights ω before the row.</remarks>
    public void Predict(ReadOnlySpan<double> parameters, double[][] probabilities)
    {
        Array.ForEach(probabilities, probability => Array.Fill(probability, 1));
        if (probabilities.Length <= 1)
            return;
        if (OnSharedPaths() is { } filtered)
        {
            filtered.Predict(parameters, probabilities);
            return;
        }

        foreach (var (group, spell, _) in Spells)
        {
            var jointLn = new double[group.Paths.Count];
            Filter(group, spell, beforeRow: (depth, row, weightsLn) =>
            {
                for (var choice = 0; choice < probabilities.Length; choice++)
                {
                    var choiceLn = group.Paths.Of(paths.Results[depth][1 + 2 * outcomes + choice]);
                    Simd.Add(weightsLn, choiceLn, jointLn);
                    probabilities[choice][row] = Math.Exp(Statistics.LogSumExp(RuleOutNaN(jointLn)) - Statistics.LogSumExp(weightsLn));
                }
            });
        }
    }

    /// <remarks>E[f | spell i] = Σ_p s_ip f(first state of path p), for the first of her spells that is met.</remarks>
    public double[][] PosteriorMeans(double[] parameters, IEnumerable<Expr> formulas)
    {
        var columns = formulas.Select(formula => paths.FirstStates.Evaluate(formula, parameters)).ToList();
        var means = new double[data.Panel.People][];
        foreach (var (group, spell, _) in Spells)
        {
            var posterior = PathPosterior(group, spell);
            means[PersonOf(group, spell)] ??= [.. columns.Select(column => Simd.Dot(posterior, group.Paths.Of(column)))];
        }

        return means;
    }

    /// <summary>The simulation error of the last <see cref="Value"/>, from how unevenly the paths are weighted.</summary>
    /// <remarks>
    /// Spell i has 1 / Σ_p s_ip² effective paths. If the paths were independent, the delta method would give L
    /// <code>
    /// variance = Σ_groups Σ_p (Σ_i s_ip - n/P)²
    /// bias     = -½ Σ_i (Σ_p s_ip² - 1/P)
    /// </code>
    /// where a group has n spells and P paths. Each spell counts by its weight.
    /// </remarks>
    public string SimulationError()
    {
        var squares = new List<(double Sum, double IfUniform, double Weight)>();
        foreach (var (group, spell, _) in Spells)
        {
            if (WeightOf(group, spell) is > 0 and var weight)
                squares.Add((TensorPrimitives.SumOfSquares<double>(PathPosterior(group, spell)), 1.0 / group.Paths.Count, weight));
        }

        var minEffectivePaths = Wording.TwoDigits(1 / squares.Max(square => square.Sum));
        var worst = $"The worst served has {minEffectivePaths} effective paths.";

        // A lattice's error has no formula, and is left to the doubling test.
        if (data.IsByRow)
            return Invariant($"The likelihood of each row is averaged over {data.PathsPerPerson} evenly spread paths. {worst}");

        // So is that of draws whose moments are matched.
        if (scores is not null)
            return Invariant($"The likelihood is averaged over {data.PathsPerPerson} paths a person, drawn near her posterior. {worst}");

        // People who share a path share its simulation error, so their weights on it are added before they are squared.
        var pathTotals = ResultAdjoints(null)[0][0];
        var variance = data.SpellGroups.Sum(group =>
        {
            var meanTotal = group.Spells.Select((_, spell) => WeightOf(group, spell)).Sum() / group.Paths.Count;
            return group.Paths.Of(pathTotals).ToArray().Sum(total => Math.Pow(total - meanTotal, 2));
        });
        var standardError = Wording.TwoDigits(Math.Sqrt(variance));
        var bias = squares.Sum(square => square.Weight * (square.Sum - square.IfUniform)) / 2;
        var statement =
            Invariant($"The likelihood is averaged over {data.Starts.Rows:N0} simulated paths, {data.PathsPerPerson} for each person, ")
            + "shared among those who are alike. If they were independent, that would give it a standard error of "
            + $"{standardError} and make it {Wording.TwoDigits(bias)} too low. {worst}";
        if (bias <= Math.Max(1, MaxBiasPerSpell * squares.Count))
            return statement;
        return "Do not trust the likelihood: few of its paths come near each person's outcomes, and its error may be far above what "
            + $"follows. {statement} Raise `Paths`, or allow for more error in the outcomes.";
    }

    /// <summary>Gives a path that has broken down no weight, in place.</summary>
    private static double[] RuleOutNaN(double[] weightsLn)
    {
        foreach (ref var weightLn in weightsLn.AsSpan())
            weightLn = double.IsNaN(weightLn) ? double.NegativeInfinity : weightLn;
        return weightsLn;
    }

    /// <summary>
    /// The last evaluation, made again on shared paths; null if it was on those. A person's own paths are fitted to all her rows, and
    /// so cannot say what her earlier ones predict.
    /// </summary>
    private PathLikelihood? OnSharedPaths()
    {
        shared ??= data.Shared is null ? null : new(data.Shared);
        shared?.Load(loaded);
        shared?.Value(lastSolution);
        return shared;
    }

    private int PersonOf(SpellGroup group, int spell) => data.Panel.Observations.Persons[group.Spells[spell][0].Row];

    private double WeightOf(SpellGroup group, int spell) => data.Panel.TermWeights?[group.Spells[spell][0].Row] ?? 1;

    private double WeightedLn(SpellGroup group, int spell, double densityLn) =>
        WeightOf(group, spell) is > 0 and var weight ? weight * (densityLn + JacobianLn(group, spell)) : 0;

    /// <summary>By path: μ.</summary>
    private double[] TrueValues(MeasuredOutcome measured) => paths.Results[measured.Slot / outcomes][1 + 2 * (measured.Slot % outcomes)];

    /// <summary>By path: τ.</summary>
    private double[] InverseSds(MeasuredOutcome measured) => paths.Results[measured.Slot / outcomes][2 + 2 * (measured.Slot % outcomes)];

    /// <summary>A group's paths agree on what is recorded, so the first speaks for all.</summary>
    private bool IsRecorded(SpellGroup group, MeasuredOutcome measured) => InverseSds(measured)[group.Paths.Start] != 0;

    private double JacobianLn(SpellGroup group, int spell) =>
        group.MeasuredOutcomes[spell].Sum(measured => measured.JacobianLn != 0 && IsRecorded(group, measured) ? measured.JacobianLn : 0);

    /// <summary>∂L/∂r, by depth, quantity and path. With no weights, quantity 0 is Σ_i s_ip.</summary>
    private double[][][] ResultAdjoints(double[]? personWeights)
    {
        resultAdjoints ??= Array.ConvertAll(paths.Results, results => Table.Blank(results[0].Length, 1 + 2 * outcomes).Columns);
        measurements.For(densitiesLn.Length, (g, measurement) =>
        {
            var (group, densities) = (data.SpellGroups[g], densitiesLn[g]);
            double[] spellWeights =
            [
                .. densities.Select((_, spell) => WeightOf(group, spell) * (personWeights?[PersonOf(group, spell)] ?? 1)),
            ];
            measurement.Reverse(group, densities, spellWeights, resultAdjoints);
        });
        return resultAdjoints;
    }

    /// <summary>s_ip: each path's probability given a whole spell.</summary>
    private double[] PathPosterior(SpellGroup group, int spell)
    {
        var posterior = Filter(group, spell);
        TensorPrimitives.Subtract(posterior, Statistics.LogSumExp(posterior), posterior);
        Arithmetic.Apply(Op.Exp, posterior, posterior, posterior, posterior);
        return posterior;
    }

    /// <summary>Goes through a spell, showing the paths' log weights before and after each row, and returns the last.</summary>
    /// <remarks>
    /// This is sequential importance sampling, without resampling. ω_p begins as the log weight of the path's start, and in each period
    /// <code>
    /// ω_p ← ω_p + log P(choice and move | path p) + Σ_m (log τ_mp - log √(2π) - ((μ_mp - y_m) τ_mp)² / 2 + J_m)
    /// </code>
    /// over the outcomes measured and recorded then, with log Jacobians J_m. So it ends as ℓ_ip + J_i.
    /// </remarks>
    /// <param name="group">The spell's group.</param>
    /// <param name="spell">Its index in the group.</param>
    /// <param name="beforeRow">Is given the depth, the row and ω.</param>
    /// <param name="afterRow">Is given the row and ω.</param>
    private double[] Filter(
        SpellGroup group,
        int spell,
        Action<int, int, double[]>? beforeRow = null,
        Action<int, double[]>? afterRow = null
    )
    {
        var block = group.Paths;
        var weightsLn = block.Of(paths.StartsLn).ToArray();
        var scratch = new double[block.Count];
        foreach (var (depth, period) in group.Spells[spell].Index())
        {
            if (period.Row >= 0)
                beforeRow?.Invoke(depth, period.Row, weightsLn);
            Simd.Add(weightsLn, block.Of(paths.Results[depth][0]), weightsLn);
            foreach (var measured in group.MeasuredOutcomes[spell])
            {
                if (measured.Slot / outcomes != depth || !IsRecorded(group, measured))
                    continue;
                var inverseSds = block.Of(InverseSds(measured));
                TensorPrimitives.Subtract(block.Of(TrueValues(measured)), measured.Value, scratch);
                Simd.Multiply(scratch, inverseSds, scratch);
                Simd.Multiply(scratch, scratch, scratch);
                Simd.AddMultiple(-0.5, scratch, weightsLn);
                Arithmetic.Apply(Op.Log, inverseSds, scratch, scratch, scratch);
                TensorPrimitives.Add(scratch, measured.JacobianLn - Constants.LogSqrt2Pi, scratch);
                Simd.Add(weightsLn, scratch, weightsLn);
            }

            if (period.Row < 0)
                continue;
            RuleOutNaN(weightsLn);
            afterRow?.Invoke(period.Row, weightsLn);
        }

        return weightsLn;
    }
}
