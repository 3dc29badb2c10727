using Bayes.Formulas;

namespace Bayes.Solving.Interpolation;

/// <summary>Emax at some prospects from its values at the design's points, and the derivatives of that. One instance serves one thread.</summary>
internal sealed class Outlook
{
    private readonly Prospects prospects;
    private readonly double[] places;
    private readonly Expr[] moves;
    private readonly BlockProgram mover;
    private readonly ILookup<int, int> patchesOfLayer;
    private readonly int[] movingColumns;
    private readonly double[] placeWeights;
    private readonly double[] coefficients;
    private readonly double[] weights;
    private readonly double[] terms;
    private ReverseProgram? reverse;

    public Outlook(Prospects prospects)
    {
        var design = prospects.Design;
        this.prospects = prospects;
        Expected = new double[prospects.Slots.Length];
        Weights = new double[prospects.Slots.Length];
        moves = Array.ConvertAll(prospects.Moving, move => prospects.Rules.Branches[move.Branch].Next[move.State]);
        places = moves is [] ? prospects.Places : [.. prospects.Places];
        mover = new(prospects.Table.States, moves, BlockMode.Hoisted);
        movingColumns = [.. prospects.Moving.Select(move => move.State).Distinct()];
        placeWeights = new double[moves is [] ? 0 : places.Length];
        coefficients = new double[design.MostTerms];
        weights = new double[design.MostTerms];
        terms = new double[design.MostTerms];
        Patches = [.. Enumerable.Range(0, design.Patches.Count).Where(patch => prospects.ByPatch[patch] is not [])];
        patchesOfLayer = Patches.ToLookup(patch => design.Patches[patch].Layer);
    }

    /// <summary>By prospect.</summary>
    public double[] Expected { get; }

    /// <summary>Where the caller gathers weights on <see cref="Expected"/>.</summary>
    public double[] Weights { get; }

    private int[] Patches { get; }

    private Blocks Moves => new(0, moves is [] ? 0 : prospects.Table.States.Rows);

    public void Load(ReadOnlySpan<double> parameters)
    {
        mover.Load(parameters);
        foreach (var block in Moves)
        {
            mover.Run(block);
            for (var move = 0; move < moves.Length; move++)
            {
                var (branch, state) = prospects.Moving[move];
                var targets = block.Of(prospects.Table.Successors[branch]);
                var values = mover.Output(move, block);
                for (var i = 0; i < targets.Length; i++)
                    places[targets[i] * prospects.Width + state] = values[i];
            }
        }
    }

    /// <summary>Fills <see cref="Expected"/> for the prospects in one layer, or in all if that is null.</summary>
    public double[] Expect(double[] values, int? layer = null)
    {
        foreach (var index in layer is { } one ? patchesOfLayer[one] : Patches)
        {
            var patch = prospects.Design.Patches[index];
            var fitted = false;
            foreach (var prospect in prospects.ByPatch[index])
            {
                if (prospects.Slots[prospect] is >= 0 and var slot)
                {
                    Expected[prospect] = values[slot];
                    continue;
                }

                if (!fitted)
                    patch.Interpolant.Fit(patch.Slots.Of(values), coefficients);
                fitted = true;
                Expected[prospect] = Simd.Dot(patch.Interpolant.Basis(Place(prospect), terms), coefficients);
            }
        }

        return Expected;
    }

    /// <summary>The transpose of <see cref="Expect"/>: adds <see cref="Weights"/> to weights on the values.</summary>
    public void Reverse(double[] valueWeights, int? layer = null)
    {
        foreach (var index in layer is { } one ? patchesOfLayer[one] : Patches)
        {
            var patch = prospects.Design.Patches[index];
            var any = false;
            var total = weights.AsSpan(0, patch.Interpolant.Terms);
            total.Clear();
            foreach (var prospect in prospects.ByPatch[index])
            {
                if (prospects.Slots[prospect] is >= 0 and var slot)
                    valueWeights[slot] += Weights[prospect];
                else if (Weights[prospect] != 0 && (any = true))
                    Simd.AddMultiple(Weights[prospect], patch.Interpolant.Basis(Place(prospect), terms), total);
            }

            if (any)
                patch.Interpolant.FitBack(total, patch.Slots.Of(valueWeights));
        }
    }

    /// <summary>Adds to the gradient what <see cref="Weights"/> gain as the parameters move the prospects.</summary>
    public void ReverseMoves(ReadOnlySpan<double> parameters, double[] values, Span<double> gradient)
    {
        if (moves is [])
            return;
        foreach (var index in Patches)
        {
            var patch = prospects.Design.Patches[index];
            patch.Interpolant.Fit(patch.Slots.Of(values), coefficients);
            foreach (var prospect in prospects.ByPatch[index])
            {
                foreach (var column in movingColumns)
                    placeWeights[prospect * prospects.Width + column] =
                        Weights[prospect] * patch.Interpolant.Slope(Place(prospect), column, coefficients, terms);
            }
        }

        (reverse ??= new(prospects.Table.States, moves)).Load(parameters);
        foreach (var block in Moves)
        {
            for (var move = 0; move < moves.Length; move++)
            {
                var (branch, state) = prospects.Moving[move];
                var targets = block.Of(prospects.Table.Successors[branch]);
                var seed = reverse.Seed(move, block.Count);
                for (var i = 0; i < seed.Length; i++)
                    seed[i] =
                        prospects.Origins[targets[i]] == (branch, block.Start + i) ? placeWeights[targets[i] * prospects.Width + state] : 0;
            }

            reverse.Run(block, gradient);
        }
    }

    private ReadOnlySpan<double> Place(int prospect) => places.AsSpan(prospect * prospects.Width, prospects.Width);
}
