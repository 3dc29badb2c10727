namespace Bayes.Benchmarks;

/// <summary>A model with 201 moves from each state: buses on 101 routes, after Arcidiacono and Miller (2011).</summary>
internal static class RouteBuses
{
    public const string Text = """
            discount = 0.9
            periods = [1, 20]
            [parameters]
            constant = { prior = "normal(0, 10)", start = 2 }
            on_mileage = { prior = "normal(0, 10)", start = -0.15 }
            on_brand = { prior = "normal(0, 10)", start = 1 }
            [states]
            mileage = { range = [0, 200], initial = 0, next = "min(if(keep, mileage, 0) + driven, 200)" }
            route = { range = [25, 125] }
            brand = { range = [0, 1] }
            [events.driven]
            range = [0, 200]
            probability = "stays^driven * if(driven < 200, 1 - stays, 1)"
            [define]
            stays = "exp(-0.00125 * route)"
            [choices]
            replace.utility = 0
            keep.utility = "constant + on_mileage * 0.125 * mileage + on_brand * brand"
            [data]
            file = "data.csv"
            """;

    public static TextTable Table()
    {
        string[] commands = ["loglik", "loglik --gradient", "optimize --mle", "optimize --mle --method ccp"];
        return new(["command", "s", "CPU s", "MB"], [.. commands.Select(Row)]);
    }

    private static Cell[] Row(string command)
    {
        var run = Measured.Run([.. command.Split(' '), Cases.Routes]);
        return [command, new(run.Seconds, 1), new(run.CpuSeconds, 1), new(run.Megabytes, 0)];
    }
}
