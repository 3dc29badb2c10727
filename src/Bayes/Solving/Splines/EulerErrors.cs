using Bayes.Formulas;
using Bayes.Input;
using Bayes.Models;

namespace Bayes.Solving.Splines;

/// <summary>
/// How far simulated people are from their Euler equations. A control's marginal utility should cancel its effect on next
/// period's expected value, when that is found by solving next period's problem and not from the spline. The error is what
/// is left over, as a share of the marginal utility. That can be a net of two effects, and near zero, so its change over the
/// control's own size takes its place where that is larger.
/// </summary>
/// <remarks>
/// Let u be the control's share of its range, d = min(u, 1 - u) and h = δ d, with δ the <see cref="RelativeStep"/>. With utility U, and
/// branches b that have the probability f_b and lead to s_b(u),
/// <code>
/// ΔU    = U(u + h) - U(u - h)
/// ΔW    = Σ_b β f_b (Emax(s_b(u + h)) - Emax(s_b(u - h)))
/// error = |ΔU + ΔW| / max(|ΔU|, 2 |U(u + h) - 2 U(u) + U(u - h)| / δ)
/// </code>
/// As δ shrinks, that tends to |∂U/∂u + ∂W/∂u| / max(|∂U/∂u|, d |∂²U/∂u²|).
/// </remarks>
internal sealed class EulerErrors(SplineProblem problem) : IDecisionCheck
{
    /// <summary>The step of the central differences, as a share of the distance to the nearer bound.</summary>
    private const double RelativeStep = 1e-3;

    /// <summary>A share this near to 0 or 1 is at its bound, where the equation need not hold.</summary>
    private const double BoundTolerance = 1e-5;

    private const double MaxAcceptableMean = 0.01;

    /// <summary>Above this mean error the solution is refused.</summary>
    private const double MaxUsableMean = 0.05;

    /// <summary>By choice: each person's state, her shocks' scores, and her controls' shares.</summary>
    private readonly List<double[]>[] decisions = [.. problem.Rules.Payoffs.Select(_ => new List<double[]>())];

    public void Add(ChoiceSampler sampler, int lane)
    {
        var persons = sampler.Persons;
        var choice = sampler.Choices[lane];
        if (persons.States[^1][lane] < problem.Model.LastPeriod && problem.Rules.Payoffs[choice].Branches is not [])
            decisions[choice].Add([.. persons.States.Concat(persons.Scores).Concat(persons.Shares[choice]).Select(column => column[lane])]);
    }

    /// <summary>By control: the error at each decision where it is off bounds and kinks, and affects today and the future.</summary>
    public List<double>[] Measure(double[] parameters, double[] solution) =>
        [
            .. problem.Model.ControlNames.Select(
                (_, control) =>
                    Enumerable.Range(0, decisions.Length).SelectMany(choice => Measure(choice, control, parameters, solution)).ToList()
            ),
        ];

    public IEnumerable<string> Statements(double[] parameters, double[] solution)
    {
        foreach (var (name, errors) in problem.Model.ControlNames.Zip(Measure(parameters, solution)))
        {
            if (errors is [])
                continue;
            var mean = errors.Average();
            if (mean > MaxUsableMean)
                throw new InputException(
                    problem.Model.Declaration.States.Location,
                    $"the splines are too coarse to use: along simulated paths the Euler error of {name} has a mean of "
                        + $"{Wording.TwoDigits(mean)}. Give each continuous state an 'axis' on which Emax is nearly straight, such as its "
                        + "log, fit its 'between' to where people go, or raise `Points`."
                );
            var finding =
                $"the Euler error of {name} has a mean of {Wording.TwoDigits(mean)}, and is at most {Wording.TwoDigits(errors.Max())}";
            yield return mean <= MaxAcceptableMean
                ? $"Along simulated paths {finding}."
                : $"Do not trust the controls closely: along simulated paths {finding}. "
                    + "That is too large: raise `Points`, or narrow a 'between'.";
        }
    }

    private IEnumerable<double> Measure(int choice, int control, double[] parameters, double[] solution)
    {
        var model = problem.Model;
        var rules = problem.Rules;
        var firstShare = model.PeriodColumn + 1 + rules.Shocks.Distribution.Count;
        var rows = decisions[choice].FindAll(row => Math.Min(row[firstShare + control], 1 - row[firstShare + control]) > BoundTolerance);
        var table = Table.Of(rows, firstShare + model.ControlNames.Count);
        var share = Expr.Column(firstShare + control);
        var shocks = rules.Shocks.Distribution.Draw(rules.Shocks.Distribution.Uncertain, k => Expr.Column(model.PeriodColumn + 1 + k));

        // By decision, with the control's share at u + side h.
        double[] At(Expr formula, int side) =>
            table.Evaluate(
                formula
                    .Replace(Op.Shock, shock => shocks[shock])
                    .Replace(Op.Control, k =>
                        k == control ? share + side * RelativeStep * Expr.Min(share, 1 - share) : Expr.Column(firstShare + k)
                    ),
                parameters
            );

        var utility = rules.Payoffs[choice].FullUtility;
        var above = At(utility, 1);
        var middle = At(utility, 0);
        var below = At(utility, -1);
        var futureChanges = new double[rows.Count];
        void AddFuture(Branch branch, int side)
        {
            var weights = At(side * rules.Discount * branch.Probability, 0);
            var reached = Enumerable.Range(0, rows.Count).Where(row => weights[row] != 0).ToArray();
            double[] NextValues(StateVariable state) => Array.ConvertAll(At(branch.Next[state.Index], side), state.Match);
            var next = new Table(rows.Count, [.. model.States.Select(NextValues), At(Expr.Column(model.PeriodColumn) + 1, 0)]);
            foreach (var (row, emax) in reached.Zip(problem.ApplyBellman(next.Select(reached), parameters, solution).Emax))
                futureChanges[row] += weights[row] * emax;
        }

        foreach (var branch in rules.Payoffs[choice].Branches)
        {
            AddFuture(rules.Branches[branch], 1);
            AddFuture(rules.Branches[branch], -1);
        }

        // At a kink the equation is a pair of inequalities.
        var kinks = problem.Kinks[choice].All.Select(kink => (Below: At(kink.Switch, -1), Above: At(kink.Switch, 1))).ToList();
        for (var row = 0; row < rows.Count; row++)
        {
            var utilityChange = above[row] - below[row];
            if (utilityChange == 0 || futureChanges[row] == 0 || kinks.Exists(kink => kink.Below[row] * kink.Above[row] < 0))
                continue;
            var secondDifference = above[row] - 2 * middle[row] + below[row];
            var scale = Math.Max(Math.Abs(utilityChange), 2 * Math.Abs(secondDifference) / RelativeStep);
            yield return Math.Abs(utilityChange + futureChanges[row]) / scale;
        }
    }
}
