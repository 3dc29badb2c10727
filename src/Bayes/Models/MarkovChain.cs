using Bayes.Formulas;
using MathNet.Numerics.LinearAlgebra;

namespace Bayes.Models;

/// <summary>A state that moves by its own Markov chain, with the matrix row by row.</summary>
internal sealed record MarkovChain(StateVariable State, Expr[] Matrix)
{
    private readonly bool[] allowed = Array.ConvertAll(Matrix, probability =>
        !(probability.IsEstimated ? probability.WithParametersUnknown() : probability).Is(0)
    );

    public int Size => State.Grid!.Count;

    public bool IsEstimated => Matrix.Any(entry => entry.IsEstimated);

    public bool Allows(int from, int to) => allowed[from * Size + to];

    /// <summary>The stationary distribution, as formulas.</summary>
    public Expr[] Stationary()
    {
        // A state that every other can reach exists exactly when the distribution is unique.
        var root = Enumerable.Range(0, Size).FirstOrDefault(IsReachedByAll, -1);
        if (root < 0)
            throw State.Declaration.KeyError(
                $"the chain of state '{State.Name}' has no single stationary distribution to start people in. Give it an 'initial'."
            );
        if (IsEstimated)
            return Reduce([root, .. Enumerable.Range(0, Size).Where(level => level != root)]);

        var system = Matrix<double>.Build.Dense(Size, Size, (to, from) => (from == to ? 2 : 1) - Matrix[from * Size + to].Value);
        return
        [
            .. system
                .Solve(Vector<double>.Build.Dense(Size, 1.0))
                .Select((share, level) => Expr.Constant(Reaches(root, level) ? Math.Max(share, 1e-300) : 0)),
        ];
    }

    private bool IsReachedByAll(int level) => Linked(level, (near, far) => Allows(far, near)).Count == Size;

    private bool Reaches(int from, int to) => State.IsAutoregressive || Linked(from, Allows).Contains(to);

    private HashSet<int> Linked(int start, Func<int, int, bool> step)
    {
        var seen = new HashSet<int> { start };
        var waiting = new Stack<int>([start]);
        while (waiting.TryPop(out var near) && seen.Count < Size)
        {
            foreach (var far in Enumerable.Range(0, Size).Where(far => step(near, far) && seen.Add(far)))
                waiting.Push(far);
        }

        return seen;
    }

    /// <summary>Grassmann, Taksar and Heyman's state reduction, which needs no subtraction and can be differentiated as it stands.</summary>
    private Expr[] Reduce(int[] order)
    {
        var moves = Array.ConvertAll(order, from => Array.ConvertAll(order, to => Matrix[from * Size + to]));
        for (var last = Size - 1; last > 0; last--)
        {
            var leaving = 1 / Expr.Sum(moves[last].Take(last));
            for (var from = 0; from < last; from++)
            {
                moves[from][last] *= leaving;
                for (var to = 0; to < last; to++)
                    moves[from][to] += moves[from][last] * moves[last][to];
            }
        }

        var weights = new List<Expr> { 1 };
        for (var to = 1; to < Size; to++)
            weights.Add(Expr.Sum(weights.Select((weight, from) => weight * moves[from][to])));
        var total = 1 / Expr.Sum(weights);
        return [.. Enumerable.Range(0, Size).Select(level => weights[Array.IndexOf(order, level)] * total)];
    }
}
