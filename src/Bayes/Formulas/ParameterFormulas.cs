using Bayes.Mcmc.Priors;

namespace Bayes.Formulas;

/// <summary>A few formulas of the parameters alone, with their gradients. Unlike a compiled program, it can be shared by threads.</summary>
internal sealed class ParameterFormulas : IPriorArguments
{
    private readonly Interpreter forward;
    private readonly Interpreter reverse;

    public ParameterFormulas(IReadOnlyList<Expr> formulas)
    {
        var adjoints = Derivatives.Reverse(formulas.Select((formula, index) => (formula, Expr.Seed(index))), Uses.Parameter);
        forward = new(formulas);
        reverse = new(adjoints.Values);
        Varying = [.. adjoints.Keys.Select(leaf => leaf.Index)];
        Parameters = [.. formulas.SelectMany(formula => formula.Leaves(Op.Parameter)).Distinct()];
    }

    /// <summary>The parameters that the formulas read.</summary>
    public int[] Parameters { get; }

    /// <summary>Those in which they have a derivative, in the order of the reverse pass's outputs.</summary>
    private int[] Varying { get; }

    public double[] At(ReadOnlySpan<double> parameters) => forward.Run(parameters, []);

    /// <summary>Adds Σₖ sₖ ∂fₖ/∂θ to a gradient, for the seeds s.</summary>
    public void Reverse(ReadOnlySpan<double> parameters, ReadOnlySpan<double> seeds, Span<double> gradient)
    {
        foreach (var (parameter, adjoint) in Varying.Zip(reverse.Run(parameters, seeds)))
            gradient[parameter] += adjoint;
    }

    private sealed class Interpreter
    {
        private readonly (Expr Node, int[] Arguments)[] steps;
        private readonly int[] outputs;

        public Interpreter(IReadOnlyList<Expr> formulas)
        {
            var nodes = Expr.Nodes(formulas);
            var slots = nodes.Index().ToDictionary(node => node.Item, node => node.Index);
            steps = [.. nodes.Select(node => (node, Array.ConvertAll(node.Arguments, argument => slots[argument])))];
            outputs = [.. formulas.Select(formula => slots[formula])];
        }

        public double[] Run(ReadOnlySpan<double> parameters, ReadOnlySpan<double> seeds)
        {
            var values = new double[steps.Length];
            for (var i = 0; i < steps.Length; i++)
            {
                var (node, arguments) = steps[i];
                values[i] = node.Op switch
                {
                    Op.Constant => node.Value,
                    Op.Parameter => parameters[node.Index],
                    Op.Seed => seeds[node.Index],
                    Op.If => Arithmetic.If(values[arguments[0]], values[arguments[1]], values[arguments[2]]),
                    _ => Arithmetic.Apply(node.Op, values[arguments[0]], values[arguments[^1]]),
                };
            }

            return Array.ConvertAll(outputs, output => values[output]);
        }
    }
}
