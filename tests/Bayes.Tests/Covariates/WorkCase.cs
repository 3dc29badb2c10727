using Bayes.Mcmc;
using MathNet.Numerics.Distributions;
using static System.FormattableString;

namespace Bayes.Tests.Covariates;

/// <summary>
/// Work with children foreseen, a lasting income and fresh demand, on random rows, beside a plain recursion that shares no code with
/// the solvers. Work cannot be had where demand is below -1.2, and high demand teaches her twice as much.
/// </summary>
internal sealed class WorkCase
{
    public const int Periods = 5;
    private const int MaxExperience = 4;
    private const string Kind = "states.kind = { range = [0, 1], hidden = true, initial = { probabilities = [0.3, 0.7] } }";

    /// <summary>An infinite horizon is cut off where the discount has fallen to 1e-10.</summary>
    private const int Depth = 34;

    private readonly Dictionary<(int Person, int Period, int Experience, double Income, int Type, double Shift), double> emaxes = [];

    public WorkCase(int seed, bool finite, bool types, bool probit, int demands = 3, int people = 6, double discount = 0.5)
    {
        (IsFinite, HasTypes, IsProbit, Discount) = (finite, types, probit, discount);
        var random = new RandomStream(seed);
        for (var person = 1; person <= people; person++)
        {
            var experience = 0;
            var income = 1 + (int)(3 * random.NextDouble());
            for (var period = 1; period <= Periods - person % 3; period++)
            {
                income += random.NextDouble() < 0.3 ? 1 : 0;
                var demand = demands > 0 ? 1.5 * ((int)(demands * random.NextDouble()) - 1) : Math.Round(random.Normal(), 4);
                var works = demand > -1.2 && random.NextDouble() < 0.6;
                Rows.Add(new(person, period, experience, (int)(3 * random.NextDouble()), income, demand, works));
                experience = Next(experience, works, demand);
            }
        }
    }

    public bool IsFinite { get; }

    public bool HasTypes { get; }

    public bool IsProbit { get; }

    public double Discount { get; }

    public List<Row> Rows { get; } = [];

    public string Text =>
        Invariant(
            $$"""
            discount = {{Discount}}
            {{(IsFinite ? $"periods = [1, {Periods}]\nterminal = \"0.1 * experience * (children + demand)\"" : "")}}
            {{(IsProbit ? "taste_scale = 0\nshocks.sd.mood = 1.3" : "define.mood = 0")}}
            {{(HasTypes ? Kind : "define.kind = 0")}}
            states.experience = { range = [0, 4], initial = 0, next = "min(experience + work * (1 + (demand > 1)), 4)" }
            parameters.cost = { prior = "normal(0, 2)", start = 0.6 }
            parameters.growth = { prior = "normal(0, 2)", start = 0.2 }
            covariates = { foreseen = ["children"], lasting = ["income"], fresh = ["demand"] }
            choices.home.utility = "log(income)"
            choices.work.utility = "exp(0.3 * demand) + growth * experience - cost * children + kind + mood"
            choices.work.available = "demand > -1.2"
            policies.richer.set = { income = "income + 2" }
            """
        );

    public string Csv =>
        "person,period,experience,children,income,demand,choice\n"
        + string.Concat(
            Rows.Select(row =>
                Invariant(
                    $"{row.Person},{row.Period},{row.Experience},{row.Children},{row.Income},{row.Demand},{(row.Works ? "work" : "home")}\n"
                )
            )
        );

    private (int Type, double Share)[] Types => HasTypes ? [(0, 0.3), (1, 0.7)] : [(0, 1)];

    private IEnumerable<(double Demand, double Share)> Demands =>
        field ??= [.. Rows.CountBy(row => row.Demand).Select(count => (count.Key, (double)count.Value / Rows.Count))];

    public double LogLikelihood()
    {
        double Probability(Row row, int type) =>
            Decide(row.Person, row.Period, row.Experience, row.Income, row.Demand, type, 0).Work is var work && row.Works ? work : 1 - work;
        return Rows.GroupBy(row => row.Person)
            .Sum(rows => Math.Log(Types.Sum(type => rows.Aggregate(type.Share, (product, row) => product * Probability(row, type.Type)))));
    }

    /// <summary>The mean share who work over the periods, where each person has her own rows, and past them what she expects.</summary>
    public double WorkShare(double shift)
    {
        double Follow(int person, int period, int experience, double income, int type)
        {
            var row = Rows.Find(row => row.Person == person && row.Period == period);
            income = row?.Income ?? income;
            return period > Periods
                ? 0
                : (row is null ? Demands : [(row.Demand, 1)]).Sum(draw =>
                {
                    var work = Decide(person, period, experience, income, draw.Demand, type, shift).Work;
                    var afterWork = work == 0 ? 0 : 1 + Follow(person, period + 1, Next(experience, true, draw.Demand), income, type);
                    return draw.Share * (work * afterWork + (1 - work) * Follow(person, period + 1, experience, income, type));
                });
        }

        return Rows.Select(row => row.Person)
                .Distinct()
                .Average(person => Types.Sum(type => type.Share * Follow(person, 1, 0, 0, type.Type))) / Periods;
    }

    private static int Next(int experience, bool works, double demand) =>
        Math.Min(
            experience
                + (
                    works
                        ? demand > 1
                            ? 2
                            : 1
                        : 0
                ),
            MaxExperience
        );

    private int Children(int person, int period) => Rows.FindLast(row => row.Person == person && row.Period <= period).Children;

    private (double Emax, double Work) Decide(int person, int period, int experience, double income, double demand, int type, double shift)
    {
        var home = Math.Log(income + shift) + Discount * Expected(person, period + 1, experience, income, type, shift);
        if (demand <= -1.2)
            return (home, 0);
        var future = Expected(person, period + 1, Next(experience, true, demand), income, type, shift);
        var gain = Math.Exp(0.3 * demand) + 0.2 * experience - 0.6 * Children(person, period) + type + Discount * future - home;
        if (!IsProbit)
            return (home + Math.Log(1 + Math.Exp(gain)), 1 / (1 + Math.Exp(-gain)));
        var work = Normal.CDF(0, 1.3, gain);
        return (home + gain * work + 1.3 * Normal.PDF(0, 1, gain / 1.3), work);
    }

    private double Expected(int person, int period, int experience, double income, int type, double shift)
    {
        if (IsFinite && period > Periods)
            return Demands.Sum(draw => draw.Share * 0.1 * experience * (Children(person, period) + draw.Demand));
        if (period > Periods + Depth)
            return 0;
        var key = (person, period, experience, income, type, shift);
        if (!emaxes.TryGetValue(key, out var emax))
            emaxes[key] = emax = Demands.Sum(draw =>
                draw.Share * Decide(person, period, experience, income, draw.Demand, type, shift).Emax
            );
        return emax;
    }

    public sealed record Row(int Person, int Period, int Experience, int Children, double Income, double Demand, bool Works);
}
