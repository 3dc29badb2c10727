using Bayes.Formulas;
using Bayes.Models;
using Bayes.Numerics;
using Bayes.Solving.Splines;

namespace Bayes.Likelihoods.Paths;

/// <summary>The scores of each spell's own paths, which follow its posterior as the parameters move. For one thread.</summary>
/// <remarks>
/// With Δₖ the <see cref="ScoreChange"/> of parameter k, a path has
/// <code>
/// ε = ε̂ + Σₖ δₖ Δₖε,   t = t̂ + Σₖ δₖ Δₖt,   log w = (z'z - ε'ε)/2 + Σ_d log |t_d|
/// </code>
/// The map from z to ε stays triangular, with the diagonal t, so w is the exact importance weight at any parameter values.
/// At u steps from the anchor, δₖ = (exp(cu) - 1)/(exp(c) - 1). The curvature c is that of people's posterior means in the parameter,
/// which straightens a response to, say, the inverse of an elasticity.
/// </remarks>
internal sealed class MovingScores
{
    /// <summary>Bounds on |c|. With steps of 0.05 sd, the larger makes the response e times as steep two sd away.</summary>
    private const double MinCurvature = 1e-6;
    private const double MaxCurvature = 0.025;

    private readonly PathAnchor anchor;

    /// <summary>By parameter: c, and dδ/dθ at the point loaded.</summary>
    private readonly double[] curvatures;
    private readonly double[] slopes;
    private readonly List<(Block Paths, PathDraws Draws, double[] Scales)> groups = [];

    /// <summary>By dimension and path: the columns of <see cref="Starts"/> and <see cref="Stages"/> that hold ε.</summary>
    private readonly double[][] scores;

    public MovingScores(PathLikelihoodData data)
    {
        anchor = data.Problem.Model.SolverOptions.PathAnchor!;
        var measured = data.Own!.SelectMany(own => own.Posteriors).Select(one => one.Differences).Where(one => one is not []).ToList();
        curvatures = [.. anchor.Steps.Select((_, k) => Curvature(measured.ConvertAll(one => one[k])))];
        slopes = new double[curvatures.Length];
        foreach (var draws in data.Own!.SelectMany(own => own.ByType))
            groups.Add((new(groups is [.., var (last, _, _)] ? last.Start + last.Count : 0, draws.Count), draws, [.. draws.Scales]));

        var (first, variables) = (data.ScoreCount(0), data.Problem.Variables);
        var firstShock = variables.Columns.Length - variables.Shocks;
        int[] stageColumns = [.. Enumerable.Range(0, variables.Scores).Select(k => firstShock + k + (k < variables.Shocks ? 0 : 2))];
        Starts = new(data.Starts.Rows, [.. data.Starts.Columns[..^first], .. Table.Blank(data.Starts.Rows, first).Columns]);
        ControlBlock Blanked(ControlBlock stage) =>
            stage with
            {
                Columns = [.. stage.Columns.Select((values, column) => stageColumns.Contains(column) ? new double[values.Length] : values)],
            };
        Stages = Array.ConvertAll(data.Stages, Blanked);
        scores = [.. Starts.Columns[^first..], .. Stages.SelectMany(stage => stageColumns.Select(column => stage.Columns[column]))];
        Adjoints = Array.ConvertAll(scores, byPath => new double[byPath.Length]);
        WeightsLn = new double[Starts.Rows];
    }

    public Table Starts { get; }

    public ControlBlock[] Stages { get; }

    /// <summary>By path: log w.</summary>
    public double[] WeightsLn { get; }

    /// <summary>By dimension and path: dL/dε with w fixed, which the caller writes before <see cref="Reverse"/>.</summary>
    public double[][] Adjoints { get; }

    public void Load(ReadOnlySpan<double> parameters)
    {
        var distances = new double[anchor.Steps.Length];
        for (var k = 0; k < distances.Length; k++)
        {
            var growth = Math.Exp(curvatures[k] * (parameters[k] - anchor.Values[k]) / anchor.Steps[k]);
            var growthInOneStep = Math.Exp(curvatures[k]) - 1;
            distances[k] = (growth - 1) / growthInOneStep;
            slopes[k] = curvatures[k] * growth / growthInOneStep / anchor.Steps[k];
        }

        foreach (var (paths, draws, scales) in groups)
        {
            var weightsLn = paths.Of(WeightsLn);
            weightsLn.Clear();
            var volumeLn = 0.0;
            for (var d = 0; d < scales.Length; d++)
            {
                var moved = paths.Of(scores[d]);
                draws.Scores[d].CopyTo(moved);
                scales[d] = draws.Scales[d];
                for (var k = 0; k < distances.Length; k++)
                {
                    Simd.AddMultiple(distances[k], draws.Changes[k].Scores[d], moved);
                    scales[d] += distances[k] * draws.Changes[k].Scales[d];
                }

                Simd.MultiplyAdd(moved, moved, weightsLn, weightsLn);
                volumeLn += Math.Log(Math.Abs(scales[d]));
            }

            for (var path = 0; path < weightsLn.Length; path++)
                weightsLn[path] = volumeLn - weightsLn[path] / 2 - draws.StandardLn[path];
        }
    }

    /// <summary>With s = ∂L/∂log w by path, it adds dL/dδₖ = Σ_paths ((dL/dε - s ε)'Δₖε + s Σ_d Δₖt_d / t_d).</summary>
    public void Reverse(double[] weightAdjoints, Span<double> gradient)
    {
        foreach (var (paths, draws, scales) in groups)
        {
            var shares = paths.Of(weightAdjoints);
            var total = Simd.Sum(shares);
            for (var d = 0; d < scales.Length; d++)
            {
                var adjoints = paths.Of(Adjoints[d]);
                for (var path = 0; path < adjoints.Length; path++)
                    adjoints[path] -= shares[path] * scores[d][paths.Start + path];
                for (var k = 0; k < anchor.Steps.Length; k++)
                {
                    var change = draws.Changes[k];
                    gradient[k] += (Simd.Dot(adjoints, change.Scores[d]) + total * change.Scales[d] / scales[d]) * slopes[k];
                }
            }
        }
    }

    /// <summary>The least-squares ratio of second differences to first.</summary>
    private static double Curvature(List<(double Square, double Product)> differences)
    {
        var ratio = differences.Sum(one => one.Product) / (differences.Sum(one => one.Square) + 1e-12);
        return Math.CopySign(Math.Clamp(Math.Abs(ratio), MinCurvature, MaxCurvature), ratio);
    }
}
