using Bayes.Formulas;
using MathNet.Numerics.LinearAlgebra;

namespace Bayes.Models;

/// <summary>A state that moves by its own Markov chain, with the matrix row by row: P[i, j] is at i n + j.</summary>
internal sealed record MarkovChain(StateVariable State, Expr[] Matrix)
{
    /// <summary>Keeps rounding from ruling out a recurrent level.</summary>
    private const double MinStationaryProbability = 1e-300;

    /// <summary>By entry of the matrix: false if it is zero whatever the parameters are.</summary>
    private readonly bool[] allowed = Array.ConvertAll(Matrix, probability =>
        !(probability.IsEstimated ? probability.WithParametersUnknown() : probability).Is(0)
    );

    public int Size => State.Grid!.Count;

    /// <summary>Whether every level has the same row of probabilities, which is then all that <see cref="Matrix"/> holds.</summary>
    public bool IsIndependent { get; private init; }

    public bool IsEstimated => Matrix.Any(entry => entry.IsEstimated);

    public static MarkovChain Independent(StateVariable state, double[] probabilities) =>
        new(state, Array.ConvertAll(probabilities, Expr.Constant)) { IsIndependent = true };

    public bool Allows(int from, int to) => allowed[IsIndependent ? to : from * Size + to];

    public Expr Probability(int from, int to) => Matrix[IsIndependent ? to : from * Size + to];

    /// <summary>The stationary distribution π = P'π, with Σ π = 1, as formulas.</summary>
    public Expr[] Stationary()
    {
        // A state that every other can reach exists exactly when the distribution is unique.
        var root = Enumerable.Range(0, Size).FirstOrDefault(IsReachedByAll, -1);
        if (root < 0)
            throw State.Declaration.KeyError(
                $"the chain of state '{State.Name}' has no single stationary distribution to start people in. Give it an 'initial'."
            );
        return IsEstimated ? ByStateReduction(root) : ByLinearSolve(root);
    }

    private bool IsReachedByAll(int level) => ReachableFrom(level, (current, next) => Allows(next, current)).Count == Size;

    private bool Reaches(int from, int to) => State.IsAutoregressive || ReachableFrom(from, Allows).Contains(to);

    private HashSet<int> ReachableFrom(int start, Func<int, int, bool> hasEdge)
    {
        var seen = new HashSet<int> { start };
        var pending = new Stack<int>([start]);
        while (pending.TryPop(out var current) && seen.Count < Size)
        {
            foreach (var next in Enumerable.Range(0, Size).Where(next => hasEdge(current, next) && seen.Add(next)))
                pending.Push(next);
        }

        return seen;
    }

    /// <summary>The stationary distribution of a fixed matrix.</summary>
    /// <remarks>
    /// (I - P')π = 0 and 1'π = 1 together give (I - P' + 11')π = 1, which is nonsingular when π is unique. A level that the root
    /// cannot reach is transient, and gets exactly 0.
    /// </remarks>
    private Expr[] ByLinearSolve(int root)
    {
        var system = Matrix<double>.Build.Dense(Size, Size, (to, from) => (from == to ? 2 : 1) - Matrix[from * Size + to].Value);
        var solution = system.Solve(Vector<double>.Build.Dense(Size, 1.0));
        return [.. solution.Select((share, level) => Expr.Constant(Reaches(root, level) ? Math.Max(share, MinStationaryProbability) : 0))];
    }

    /// <summary>
    /// Grassmann, Taksar and Heyman's state reduction, which needs no subtraction and can be differentiated as it stands.
    /// </summary>
    /// <remarks>
    /// For k = n - 1, …, 1, level k is eliminated: Pᵢₖ ← Pᵢₖ / Σ_{j&lt;k} Pₖⱼ, and then Pᵢⱼ ← Pᵢⱼ + Pᵢₖ Pₖⱼ, for i and j below k.
    /// Back substitution gives w₀ = 1 and wⱼ = Σ_{i&lt;j} wᵢ Pᵢⱼ, and π = w / Σ w. The root is numbered 0: every level reaches it,
    /// so no divisor is zero.
    /// </remarks>
    private Expr[] ByStateReduction(int root)
    {
        int[] order = [root, .. Enumerable.Range(0, Size).Where(level => level != root)];
        var p = Array.ConvertAll(order, from => Array.ConvertAll(order, to => Matrix[from * Size + to]));
        for (var last = Size - 1; last > 0; last--)
        {
            var inverseExitProbability = 1 / Expr.Sum(p[last].Take(last));
            for (var from = 0; from < last; from++)
            {
                p[from][last] *= inverseExitProbability;
                for (var to = 0; to < last; to++)
                    p[from][to] += p[from][last] * p[last][to];
            }
        }

        var weights = new List<Expr> { 1 };
        for (var to = 1; to < Size; to++)
            weights.Add(Expr.Sum(weights.Select((weight, from) => weight * p[from][to])));
        var normaliser = 1 / Expr.Sum(weights);
        return [.. Enumerable.Range(0, Size).Select(level => weights[Array.IndexOf(order, level)] * normaliser)];
    }
}
