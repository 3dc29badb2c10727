using System.Runtime.CompilerServices;
using Bayes.Formulas;
using Bayes.Numerics;
using Bayes.Solving.Splines;
using MathNet.Numerics;
using static System.FormattableString;

namespace Bayes.Likelihoods.Paths;

/// <summary>
/// The likelihood of rows with one shock and a kinked budget. Each row's integral is cut at the shocks where she reaches a kink, leaves
/// it, or jumps to another segment, and a <see cref="PiecewiseRule"/> puts its nodes where her outcomes have some density.
/// </summary>
/// <remarks>
/// With a(z) the log probability of her choice and move at the score z, and μ, τ and y as in <see cref="Measurement{T}"/>,
/// <code>
/// ℓ(z) = a + Σ_m (log τ_m - log √(2π) - r_m² / 2), where r_m = (y_m - μ_m) τ_m
/// L_i  = log ∫ exp ℓ(z) φ(z) dz + J_i
/// </code>
/// </remarks>
internal sealed class PiecewiseLikelihood : ILikelihood
{
    /// <summary>Each side of a jump is read this far from it and twice as far, and extrapolated to it.</summary>
    private const double SideStep = 2e-5;

    /// <summary>The <see cref="PiecewiseRule.RegimeWidth"/> where a control can reverse along a kink, and where it cannot.</summary>
    private const double ReversalWidth = 0.125;
    private const double MaxRegimeWidth = 4;

    private readonly PathLikelihoodData data;
    private readonly int outcomes;

    /// <summary>By spell, each of one row: a path of its group, its row and choice, and its measurements.</summary>
    private readonly (int Path, int Row, int Choice, MeasuredOutcome[] Measured)[] spells;
    private readonly PiecewiseRule rule;

    /// <summary>One block of paths, which is filled again and again.</summary>
    private readonly ControlBlock stage;
    private readonly PathSimulator paths;
    private readonly int scoreColumn;

    /// <summary>By lane: the share interpolated between probes, from which a single control's search starts.</summary>
    private readonly double[] knownShares = new double[Block.Size];

    /// <summary>Whether a control that is on one segment at two probes can be on another between them.</summary>
    private readonly bool mayReverse;

    /// <summary>Checks the parameters, and gives what does not depend on the outcomes.</summary>
    private readonly PathLikelihood lattice;

    /// <summary>By spell, as of the last evaluation: the log of the integral, and J.</summary>
    private readonly double[] integralsLn;
    private readonly double[] jacobiansLn;
    private double[] lastSolution = [];

    public PiecewiseLikelihood(PathLikelihoodData data)
    {
        this.data = data;
        outcomes = data.Rules.Outcomes.Count;
        spells =
        [
            .. from spellGroup in data.SpellGroups
            from spell in spellGroup.Spells.Zip(spellGroup.MeasuredOutcomes)
            select (spellGroup.Paths.Start, spell.First[0].Row, (int)spell.First[0].Choice, spell.Second),
        ];

        // Along a kink that moves with the shock, a control can run against its trend: hours fall there as the wage rises.
        mayReverse = data.Rules.Controls.Count > 1 || data.Problem.Kinks.Any(kinks => kinks.All.Any(kink => kink.Switch.HasShocks));
        var regimeWidth = (mayReverse ? ReversalWidth : MaxRegimeWidth) / data.Effort;
        rule = new(residuals: outcomes, coordinates: outcomes + 1, data.Effort) { RegimeWidth = regimeWidth };
        scoreColumn = data.Problem.Model.PeriodColumn + 1;
        var first = new int[Block.Size];
        stage = new(new Table(data.Starts.Rows, data.Stages[0].Columns).Select(first).Columns, new int[Block.Size]);
        Array.Fill(stage.DiscreteStates, data.Stages[0].DiscreteStates[0]);
        var starts = new Table(Block.Size, [.. stage.Columns[..scoreColumn], .. data.Starts.Select(first).Columns[scoreColumn..]]);
        paths = new(data, starts, [stage]) { KnownShares = data.Rules.Controls.Count == 1 ? knownShares : null };
        lattice = new(data);
        integralsLn = new double[spells.Length];
        jacobiansLn = new double[spells.Length];
    }

    public bool Load(ReadOnlySpan<double> parameters)
    {
        paths.Load(parameters);
        return lattice.Load(parameters);
    }

    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public double Value(double[] solution)
    {
        lastSolution = solution;
        rule.Build(spells.Length, Probe);

        // A streaming log-sum-exp: each spell keeps Σ w exp(ℓ - max), and rescales it when the maximum rises.
        var sums = new double[spells.Length];
        Array.Fill(integralsLn, double.MinValue);
        foreach (var nodes in new Blocks(0, rule.Nodes.Count))
        {
            RunNodes(nodes);
            for (var lane = 0; lane < nodes.Count; lane++)
            {
                var (spell, _, weight, _) = rule.Nodes[nodes.Start + lane];
                var jointLn = JointLn(spell, lane);
                var excess = jointLn - integralsLn[spell];
                sums[spell] = excess > 0 ? sums[spell] * Math.Exp(-excess) + weight : sums[spell] + weight * Math.Exp(excess);
                integralsLn[spell] = double.MaxNative(integralsLn[spell], jointLn);
            }
        }

        var total = 0.0;
        for (var spell = 0; spell < spells.Length; spell++)
        {
            integralsLn[spell] += Math.Log(sums[spell]);
            total += WeightedLn(spell);
        }

        return double.IsFinite(total) ? total : double.NegativeInfinity;
    }

    public void ByPerson(Span<double> totals)
    {
        totals.Clear();
        for (var spell = 0; spell < spells.Length; spell++)
            totals[PersonOf(spell)] += WeightedLn(spell);
    }

    public void ByRow(Span<double> densitiesLn)
    {
        densitiesLn.Clear();
        for (var spell = 0; spell < spells.Length; spell++)
            densitiesLn[spells[spell].Row] = integralsLn[spell] + jacobiansLn[spell];
    }

    /// <remarks>
    /// By Leibniz's rule, with p(z) = exp(ℓ(z) + J_i - L_i) φ(z) the posterior density of her score,
    /// <code>
    /// dL_i = ∫ p dℓ dz + Σ_jumps (p(z-) - p(z+)) dz*
    /// dz*  = (dv(z-) - dv(z+)) / s
    /// </code>
    /// A jump is at the score z* where the optima v of two segments are equally good, and s is the rate at which the upper one gains.
    /// Where she only reaches or leaves a kink, p is continuous, and the boundary adds nothing.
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
        lastSolution = solution;
        var adjoints = data.Problem.NewAdjointBuffers(solutionGradient);
        var resultAdjoints = Table.Blank(Block.Size, 1 + 2 * outcomes).Columns;
        double Posterior(int spell, int lane) =>
            WeightOf(spell) is > 0 and var weight
                ? weight * (personWeights?[PersonOf(spell)] ?? 1) * Math.Exp(JointLn(spell, lane) - integralsLn[spell])
                : 0;
        foreach (var nodes in new Blocks(0, rule.Nodes.Count))
        {
            RunNodes(nodes);
            for (var lane = 0; lane < nodes.Count; lane++)
            {
                var (spell, _, weight, _) = rule.Nodes[nodes.Start + lane];
                Seed(spell, lane, weight * Posterior(spell, lane), resultAdjoints);
            }

            paths.Reverse(solution, [resultAdjoints], adjoints);
            Array.ForEach(resultAdjoints, column => Array.Clear(column));
        }

        // Each jump takes four lanes: below it and above it, and then the same at twice the distance.
        foreach (var sides in new Blocks(0, 4 * rule.Jumps.Count))
        {
            for (var lane = 0; lane < sides.Count; lane++)
            {
                var (spell, score, _) = rule.Jumps[(sides.Start + lane) / 4];
                Place(lane, spell, score + (lane % 2 == 0 ? -SideStep : SideStep) * (1 + lane % 4 / 2), double.NaN);
            }

            paths.Run(solution);
            var valueAdjoints = new double[Block.Size];
            for (var lane = 0; lane < sides.Count; lane += 4)
            {
                var (spell, score, slope) = rule.Jumps[(sides.Start + lane) / 4];
                var density = Constants.InvSqrt2Pi * Math.Exp(-score * score / 2);
                var below = 2 * Posterior(spell, lane) - Posterior(spell, lane + 2);
                var above = 2 * Posterior(spell, lane + 1) - Posterior(spell, lane + 3);
                valueAdjoints[lane] = density * (below - above) / slope;
                valueAdjoints[lane + 1] = -valueAdjoints[lane];
            }

            paths.Reverse(solution, [resultAdjoints], adjoints, valueAdjoints);
        }

        Simd.Add(gradient, adjoints.Gradient, gradient);
    }

    public void Predict(ReadOnlySpan<double> parameters, double[][] probabilities)
    {
        lattice.Value(lastSolution);
        lattice.Predict(parameters, probabilities);
    }

    public double[][] PosteriorMeans(double[] parameters, IEnumerable<Expr> formulas)
    {
        lattice.Value(lastSolution);
        return lattice.PosteriorMeans(parameters, formulas);
    }

    public string SimulationError() =>
        "The likelihood of each row is integrated piece by piece, between the shocks at which a control changes segment, "
        + Invariant($"on {(double)rule.Nodes.Count / spells.Length:F0} nodes on average.");

    private int PersonOf(int spell) => data.Panel.Observations.Persons[spells[spell].Row];

    private double WeightOf(int spell) => data.Panel.TermWeights?[spells[spell].Row] ?? 1;

    private double WeightedLn(int spell) => WeightOf(spell) is > 0 and var weight ? weight * (integralsLn[spell] + jacobiansLn[spell]) : 0;

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    private void Place(int lane, int spell, double score, double share)
    {
        knownShares[lane] = share;
        var path = spells[spell].Path;
        var source = data.Stages[0];
        stage.DiscreteStates[lane] = source.DiscreteStates[path];
        for (var column = 0; column < stage.Columns.Length; column++)
            stage.Columns[column][lane] = column == scoreColumn ? score : source.Columns[column][path];
    }

    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    private void RunNodes(Block nodes)
    {
        for (var lane = 0; lane < nodes.Count; lane++)
        {
            var (spell, score, _, share) = rule.Nodes[nodes.Start + lane];
            Place(lane, spell, score, share);
        }

        paths.Run(lastSolution, onKnownSegments: !mayReverse);
    }

    /// <summary>The coordinates are the residuals r, and then a. This also finds J, which counts only the outcomes recorded.</summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    private void Probe(ProbeBlock probes)
    {
        for (var lane = 0; lane < probes.Count; lane++)
            Place(lane, probes.Integrals[lane], probes.Scores[lane], probes.Optima[lane]);
        paths.Run(lastSolution);
        Array.ForEach(probes.Coordinates, coordinate => Array.Clear(coordinate));
        var results = paths.Results[0];
        for (var lane = 0; lane < probes.Count; lane++)
        {
            var spell = probes.Integrals[lane];
            var optimizer = paths.Optimizers[spells[spell].Choice];
            probes.Regimes[lane] = optimizer.Regime(lane);
            probes.Margins[lane] = optimizer.Margin(lane);
            probes.Optima[lane] = optimizer.Shares[0][lane];
            probes.Coordinates[outcomes][lane] = results[0][lane];
            probes.WeightsLn[lane] = results[0][lane];
            jacobiansLn[spell] = 0;
            foreach (var (outcome, value, jacobianLn) in spells[spell].Measured)
            {
                var inverseSd = results[2 + 2 * outcome][lane];
                if (inverseSd == 0)
                    continue;
                probes.Coordinates[outcome][lane] = (value - results[1 + 2 * outcome][lane]) * inverseSd;
                probes.WeightsLn[lane] += Math.Log(inverseSd);
                jacobiansLn[spell] += jacobianLn;
            }
        }
    }

    /// <summary>ℓ in a lane as last run. A path that has broken down has density zero.</summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    private double JointLn(int spell, int lane)
    {
        var results = paths.Results[0];
        var jointLn = results[0][lane];
        foreach (var (outcome, value, _) in spells[spell].Measured)
        {
            var inverseSd = results[2 + 2 * outcome][lane];
            var residual = (value - results[1 + 2 * outcome][lane]) * inverseSd;
            jointLn += inverseSd == 0 ? 0 : Math.Log(inverseSd) - Constants.LogSqrt2Pi - residual * residual / 2;
        }

        return double.IsNaN(jointLn) ? double.NegativeInfinity : jointLn;
    }

    /// <summary>For a node of posterior probability s: ∂L/∂a = s, ∂L/∂μ = s r τ and ∂L/∂τ = s (1 - r²) / τ.</summary>
    private void Seed(int spell, int lane, double posterior, double[][] resultAdjoints)
    {
        var results = paths.Results[0];
        resultAdjoints[0][lane] = posterior;
        foreach (var (outcome, value, _) in spells[spell].Measured)
        {
            var inverseSd = results[2 + 2 * outcome][lane];
            if (posterior == 0 || inverseSd == 0)
                continue;
            var residual = (value - results[1 + 2 * outcome][lane]) * inverseSd;
            resultAdjoints[1 + 2 * outcome][lane] = posterior * residual * inverseSd;
            resultAdjoints[2 + 2 * outcome][lane] = posterior * (1 - residual * residual) / inverseSd;
        }
    }
}
