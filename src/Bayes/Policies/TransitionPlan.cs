using Bayes.Forward.Equilibrium;
using Bayes.Numerics;

namespace Bayes.Policies;

/// <summary>
/// What the transitions at nearby parameter points share, from that at the first: its length, its Jacobian, and its path as their
/// start. It is lengthened until it has settled. Immutable.
/// </summary>
internal sealed class TransitionPlan
{
    private const int MaxDoublings = 4;
    private const double MaxBytes = 2e9;

    /// <summary>
    /// The last year may be this share of its largest distance away from the steady state, or this share of its own size.
    /// </summary>
    private const double SettledShare = 1e-3;
    private const double SettledLevel = 1e-6;

    private readonly Economy economy;
    private readonly BandedLu? jacobian;

    /// <summary>The first point's path, less its steady state.</summary>
    private readonly double[] deviations = [];

    /// <param name="economy">Under the policy.</param>
    /// <param name="start">The old steady state at the first point.</param>
    /// <param name="end">The new one.</param>
    /// <param name="shown">The years that are wanted.</param>
    /// <param name="cancellation">Stops the work.</param>
    public TransitionPlan(Economy economy, Endpoint start, Endpoint end, int shown, CancellationToken cancellation)
    {
        const int InfiniteMargin = 30;
        this.economy = economy;
        Years = shown + (economy.Model.IsFinite ? 2 * economy.Model.LayerCount : InfiniteMargin);
        bool Fits(int years) => sizeof(double) * (double)years * (start.Values.Length + start.Carried.Length) <= MaxBytes;
        if (!Fits(Years))
            throw new InputException($"A transition over so many states would need several GB for its {Years} years. Lower `Years`.");
        for (var doublings = 0; ; doublings++, Years *= 2)
        {
            jacobian = economy.Free is [] ? null : Transition.Jacobian(economy, end, Years, cancellation);
            First = new(economy, Years, cancellation);
            deviations = Solve(First, start, end);
            if (Unsettled(First, end) <= 1 || doublings == MaxDoublings || !Fits(2 * Years))
                break;
        }
    }

    /// <summary>Those solved, after which the economy is taken to be in its steady state.</summary>
    public int Years { get; }

    /// <summary>Solved at the first point.</summary>
    public Transition First { get; }

    /// <summary>How far the last year's prices and totals are from the steady state, as a multiple of what is allowed.</summary>
    public double Unsettled(Transition transition, Endpoint end)
    {
        double[] Aggregates(double[] arguments, double[] totals) => [.. economy.FreePricesIn(arguments), .. totals];
        var years = transition.Arguments.Zip(transition.Totals, Aggregates).ToList();
        double[] sizes = [.. economy.Scales(economy.FreePricesIn(end.Arguments)), .. end.Totals.Select(Math.Abs)];
        var limits = Aggregates(end.Arguments, end.Totals);
        double Distance(double[] year) => year.Select((value, i) => Math.Abs(value - limits[i]) / (sizes[i] + SettledLevel)).Max();
        return Distance(years[^1]) / Math.Max(SettledLevel, SettledShare * Math.Min(1, years.Max(Distance)));
    }

    /// <summary>Solves a transition of this length, and returns its path less its steady state.</summary>
    public double[] Solve(Transition transition, Endpoint start, Endpoint end)
    {
        var steady = transition.Constant(economy.FreePricesIn(end.Arguments));
        double[] path = [.. steady];
        Simd.Add(path, deviations, path.AsSpan(0, deviations.Length));
        transition.Solve(start, end, path, jacobian);
        Simd.Subtract(path, steady, path);
        return path;
    }
}
