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
internal sealed class EulerErrors(SplineProblem problem) : IDecisionCheck
{
    /// <summary>Of the distance to the nearer bound. At a bound the equation need not hold.</summary>
    private const double Nudge = 1e-3;

    /// <summary>By choice: each person's state, her shocks' scores, and her controls' shares.</summary>
    private readonly List<double[]>[] decisions = [.. problem.Rules.Payoffs.Select(_ => new List<double[]>())];

    public void Add(ChoiceSampler sampler, int place)
    {
        var persons = sampler.Persons;
        var choice = sampler.Choices[place];
        if (persons.States[^1][place] < problem.Model.LastPeriod && problem.Rules.Payoffs[choice].Branches is not [])
            decisions[choice]
                .Add([.. persons.States.Concat(persons.Scores).Concat(persons.Shares[choice]).Select(column => column[place])]);
    }

    /// <summary>By control: the error at each decision where it is off its bounds and affects both today and the future.</summary>
    public List<double>[] Measure(double[] parameters, double[] solution) =>
        [
            .. problem.Model.ControlNames.Select(
                (_, control) =>
                    Enumerable.Range(0, decisions.Length).SelectMany(choice => Measure(choice, control, parameters, solution)).ToList()
            ),
        ];

    public IEnumerable<string> Statements(double[] parameters, double[] solution) =>
        from control in problem.Model.ControlNames.Zip(Measure(parameters, solution))
        where control.Second is not []
        select $"Along simulated paths the Euler error of {control.First} has a mean of {Wording.TwoDigits(control.Second.Average())}, and is at most {Wording.TwoDigits(control.Second.Max())}.{(control.Second.Average() <= 0.01 ? "" : " That is too large: raise `Points`, or narrow a 'between'.")}";

    private IEnumerable<double> Measure(int choice, int control, double[] parameters, double[] solution)
    {
        var model = problem.Model;
        var rules = problem.Rules;
        var firstShare = model.PeriodColumn + 1 + rules.Shocks.Distribution.Count;
        var rows = decisions[choice].FindAll(row => Math.Min(row[firstShare + control], 1 - row[firstShare + control]) > 1e-5);
        var table = Table.Of(rows, firstShare + model.ControlNames.Count);
        var share = Expr.Column(firstShare + control);
        var shocks = rules.Shocks.Distribution.Draw(rules.Shocks.Distribution.Uncertain, k => Expr.Column(model.PeriodColumn + 1 + k));
        double[] At(Expr formula, int side) =>
            table.Evaluate(
                formula
                    .Replace(Op.Shock, shock => shocks[shock])
                    .Replace(Op.Control, k =>
                        k == control ? share + side * Nudge * Expr.Min(share, 1 - share) : Expr.Column(firstShare + k)
                    ),
                parameters
            );

        var utility = rules.Payoffs[choice].FullUtility;
        var above = At(utility, 1);
        var middle = At(utility, 0);
        var below = At(utility, -1);
        var later = new double[rows.Count];
        foreach (
            var (branch, side) in rules
                .Payoffs[choice]
                .Branches.SelectMany(branch => new[] { (rules.Branches[branch], 1), (rules.Branches[branch], -1) })
        )
        {
            var weights = At(side * rules.Discount * branch.Probability, 0);
            var reached = Enumerable.Range(0, rows.Count).Where(row => weights[row] != 0).ToArray();
            double[] Landing(StateVariable state) => Array.ConvertAll(At(branch.Next[state.Index], side), state.Match);
            var next = new Table(rows.Count, [.. model.States.Select(Landing), At(Expr.Column(model.PeriodColumn) + 1, 0)]);
            foreach (var (row, emax) in reached.Zip(problem.ApplyBellman(next.Select(reached), parameters, solution).Emax))
                later[row] += weights[row] * emax;
        }

        return from row in Enumerable.Range(0, rows.Count)
               let now = above[row] - below[row]
               where now != 0 && later[row] != 0
               select Math.Abs(now + later[row]) / Math.Max(Math.Abs(now), 2 * Math.Abs(above[row] - 2 * middle[row] + below[row]) / Nudge);
    }
}
