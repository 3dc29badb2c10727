using MathNet.Numerics.LinearAlgebra;
using Values = System.Collections.Generic.Dictionary<Bayes.Tests.Support.Variables, (double Emax, double[] Probabilities)>;

namespace Bayes.Tests.Support;

/// <summary>The textbook solution of a <see cref="RandomModel"/>: every state, one dense matrix, no cleverness.</summary>
internal sealed class BruteForce
{
    private readonly RandomModel model;
    private readonly RandomModel.Point at;
    private readonly Dictionary<int, Values> byPeriod = [];

    public BruteForce(RandomModel model, IReadOnlyList<double> parameters)
    {
        this.model = model;
        at = RandomModel.Point.From(parameters);
        if (!model.IsFinite)
        {
            byPeriod[0] = Stationary(model, at);
            return;
        }

        var next = Terminal(model, at);
        for (var period = 2 + model.Periods; period >= 3; period--)
            next = byPeriod[period] = Step(model, at, period, next);
    }

    public (double Emax, double[] Probabilities) this[int period, Variables now] => byPeriod[model.IsFinite ? period : 0][now];

    public static Values Terminal(RandomModel model, RandomModel.Point at) =>
        model.Situations.ToDictionary(now => now, now => (model.Terminal(at, now), Array.Empty<double>()));

    public static Values Step(RandomModel model, RandomModel.Point at, int period, Values next) =>
        model.Situations.ToDictionary(
            now => now,
            now =>
            {
                var values = Enumerable
                    .Range(0, 3)
                    .Select(choice =>
                        model.Utility(at, now, period, choice)
                        + model.Discount(at, now) * model.Moves(at, now, choice).Sum(move => move.Probability * next[move.Next].Emax)
                    )
                    .ToArray();
                var odds = Array.ConvertAll(values, value => Math.Exp((value - values.Max()) / model.Scale(at, now)));
                return (values.Max() + model.Scale(at, now) * Math.Log(odds.Sum()), Array.ConvertAll(odds, odd => odd / odds.Sum()));
            }
        );

    /// <summary>Policy iteration.</summary>
    public static Values Stationary(RandomModel model, RandomModel.Point at)
    {
        var states = model.Situations.ToList();
        var index = states.Index().ToDictionary(state => state.Item, state => state.Index);
        var emax = Vector<double>.Build.Dense(states.Count);
        for (var round = 0; round < 100; round++)
        {
            var swept = Step(model, at, 0, states.ToDictionary(now => now, now => (emax[index[now]], Array.Empty<double>())));
            var residual = Vector<double>.Build.Dense(states.Count, i => swept[states[i]].Emax - emax[i]);
            if (residual.AbsoluteMaximum() < 1e-14 * (10 + emax.AbsoluteMaximum()))
                return swept;

            var system = Matrix<double>.Build.DenseIdentity(states.Count);
            foreach (var (now, choice) in states.SelectMany(now => new[] { (now, 0), (now, 1) }))
            {
                foreach (var (next, probability) in model.Moves(at, now, choice))
                    system[index[now], index[next]] -= model.Discount(at, now) * swept[now].Probabilities[choice] * probability;
            }

            emax += system.Solve(residual);
        }

        throw new InvalidOperationException("Policy iteration did not converge.");
    }

    /// <summary>Row by row, from the text of a simulated panel.</summary>
    public double LogLikelihood(string csv)
    {
        var rows = csv.Split('\n', StringSplitOptions.RemoveEmptyEntries)
            .Skip(1)
            .Select(line => line.Split(','))
            .Select(cells =>
            {
                var numbers = cells[..^1].Select(cell => double.Parse(cell, System.Globalization.CultureInfo.InvariantCulture)).ToArray();
                return (
                    Person: numbers[0],
                    Period: (int)numbers[1],
                    State: model.Read(numbers[2..]),
                    Choice: Array.IndexOf(RandomModel.Choices, cells[^1])
                );
            })
            .ToList();
        var moves = rows.Zip(rows.Skip(1)).Where(pair => model.MovesAreEstimated && pair.First.Person == pair.Second.Person);
        return rows.Sum(row => Math.Log(this[row.Period, row.State].Probabilities[row.Choice]))
            + moves.Sum(pair =>
                Math.Log(
                    model
                        .Moves(at, pair.First.State, pair.First.Choice)
                        .Where(move => move.Next == pair.Second.State)
                        .Sum(move => move.Probability)
                )
            );
    }
}
