using System.Text;

namespace Bayes.Tests.Support;

/// <summary>People who go with probability logistic(u(θ)). Its posterior has any shape that u gives it, and is easy to integrate.</summary>
internal sealed record BinaryLogit(string Parameters, string Utility, int Going = 700, int People = 1000)
{
    public string Text =>
        $"""
            discount = 0
            [parameters]
            {Parameters}
            [choices.stay]
            utility = 0
            [choices.go]
            utility = "{Utility}"

            """;

    public string Csv =>
        Enumerable
            .Range(0, People)
            .Aggregate(new StringBuilder("person,period,choice\n"), (text, i) => text.Append($"{i},1,{(i < Going ? "go" : "stay")}\n"))
            .ToString();

    public double LikelihoodLn(double utility) => Going * utility - People * Math.Log(1 + Math.Exp(utility));

    public Run Sample(SampleOptions options = null)
    {
        var model = Model.Parse(Text);
        return Posterior.Sample(model, model.Panel(Csv), (options ?? new()) with { Seed = 1 });
    }

    /// <summary>The words that give the command line this model and its data.</summary>
    public object[] Write(Scratch scratch) => [scratch.Write("model.toml", Text), "--data", scratch.Write("data.csv", Csv)];
}
