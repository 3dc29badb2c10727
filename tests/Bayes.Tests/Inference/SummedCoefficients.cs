using Bayes.Mcmc;
using static System.FormattableString;

namespace Bayes.Tests.Inference;

/// <summary>A random model that reads many random coefficients only through their sum, and its twin with one for the sum.</summary>
/// <remarks>The sum of b ~ N(μ, diag(σ) R diag(σ)) is normal, with the mean Σ μ and the variance σ'R σ. The twin has a fine grid.</remarks>
internal sealed class SummedCoefficients
{
    public SummedCoefficients(int seed, int? size = null, bool? dynamic = null, bool? hidden = null)
    {
        var random = new RandomStream(seed);
        var count = size ?? 2 + (int)(5 * random.NextDouble());
        var isDynamic = dynamic ?? random.NextDouble() < 0.3;
        var hasTypes = hidden ?? random.NextDouble() < 0.4;
        var correlation = random.NextDouble() < 0.5 ? Math.Round(0.6 * random.NextDouble() - 0.1, 2) : 0;
        var taste = random.NextDouble() < 0.3 ? "exp(total / 2) - 1" : "total";
        var horizon = isDynamic && random.NextDouble() < 0.5 ? "periods = [1, 12]" : "";
        var sds = Enumerable.Range(0, count).Select(_ => Math.Round((0.3 + random.NextDouble()) / Math.Sqrt(count), 2)).ToArray();
        var variance = correlation * Math.Pow(sds.Sum(), 2) + (1 - correlation) * sds.Sum(sd => sd * sd);
        var common = Invariant(
            $$"""
            discount = {{(isDynamic ? 0.8 : 0)}}
            {{horizon}}
            states.stock = { range = [0, 2], initial = 0, next = "max(0, min(stock + 2 * buy - 1, 2))" }
            {{(hasTypes ? "states.kind = { values = [0, 1], hidden = true, initial = { probabilities = [0.4, 0.6] } }" : "")}}
            choices = { wait.utility = 0, buy.utility = "{{taste}} - holding * stock {{(hasTypes ? "+ 1.5 * kind * (stock - 1)" : "")}}" }
            policies.wider.set = { spread = "2 * spread" }
            [parameters]
            holding = 0.5
            mean = { prior = "normal(0, 1)", start = 0.3 }
            spread = { prior = "lognormal(0, 0.5)", start = 1.2 }

            """
        );
        var pairs = correlation == 0 ? "" : Invariant($"pairs = {{ prior = \"lkj(2)\", start = {correlation} }}");
        var elements = Enumerable.Range(1, count).Select(element => $"part[{element}]");
        Text = Invariant(
            $$"""
            {{common}}
            sds = [{{string.Join(", ", sds.Select(sd => Invariant($"{sd}")))}}]
            {{pairs}}
            part = { varies = "normal(mean / {{count}}, spread * sds)", size = {{count}}{{(
                pairs is "" ? "" : ", correlation = \"pairs\""
            )}} }
            [define]
            total = "{{string.Join(" + ", elements)}}"
            """
        );
        Model = Model.Parse(Text);
        TwinText = Invariant($"{common}total = {{ varies = \"normal(mean, spread * {Math.Sqrt(variance):R})\" }}");
        Twin = Model.Parse(TwinText).WithNodes(101);
        var simulated = SimulatedPanel.Draw(
            Twin,
            new()
            {
                People = isDynamic ? 10 : 22,
                Periods = 12,
                Seed = seed,
            }
        );
        using var writer = new StringWriter();
        simulated.Write(writer);
        Csv = writer.ToString();
    }

    public string Text { get; }

    public string TwinText { get; }

    public Model Model { get; }

    public Model Twin { get; }

    public string Csv { get; }
}
