using System.Text.Json.Nodes;

namespace Bayes.Cli.Commands;

/// <summary><c>bayes moments</c>: each declared moment in the data, beside the model's.</summary>
internal sealed class ShowMoments : CommandBase
{
    private readonly ModelInputs inputs;

    public ShowMoments()
        : base(
            "moments",
            "Print each moment in the data, with its standard error, beside the model's: over a run's posterior, or at fixed values."
        )
    {
        inputs = new(this, "MODEL", "A model file, or a run folder.");
    }

    protected override int Run(Terminal terminal)
    {
        MomentFit OfModel(Model model) => MomentFit.At(model, inputs.Panel(model), terminal.Cancellation);
        var fit = inputs.RunIfAny() is { } run
            ? MomentFit.Of(run, Threads, terminal.Cancellation)
            : OfModel(inputs.Model(LikelihoodKind.Moments));
        if (AsJson)
        {
            terminal.Print(ToJson(fit));
        }
        else
        {
            terminal.Print(fit.ToTable());
            if (fit.Sensitivities.Count > 0)
                terminal.Print($"\n{fit.SensitivityTable().Render(TableFormat.Text)}");
        }

        terminal.PrintRemarks(fit.Warnings, fit.Notes);
        return Program.Done;
    }

    private static JsonObject ToJson(MomentFit fit)
    {
        static JsonObject Record(FittedMoment one) =>
            Json.Record(("observed", one.Observed), ("se", one.StandardError), ("model", one.Model), ("q5", one.Low), ("q95", one.High));
        static JsonObject Numbers(IReadOnlyDictionary<string, double> values) =>
            Json.Map(values, one => one.Key, one => Json.Number(one.Value));
        return new()
        {
            ["moments"] = Json.Map(fit.Moments, moment => moment.Key, moment => Record(moment.Value)),
            ["over_identification"] =
                fit.Sensitivities.Count == 0 ? null : Json.Record(("j", fit.OverIdentification), ("df", fit.DegreesOfFreedom)),
            ["sensitivity"] = Json.Map(fit.Sensitivities, parameter => parameter.Key, parameter => Numbers(parameter.Value)),
            ["warnings"] = Json.Messages(fit.Warnings),
            ["notes"] = Json.Messages(fit.Notes),
        };
    }
}
