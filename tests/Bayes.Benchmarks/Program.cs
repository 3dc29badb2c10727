using Bayes.Benchmarks;
using BenchmarkDotNet.Configs;
using BenchmarkDotNet.Jobs;
using BenchmarkDotNet.Running;
using BenchmarkDotNet.Toolchains.InProcess.Emit;

switch (args)
{
    case [Measured.Switch, .. var command]:
        return Measured.RunHere(command);
    case ["kernels", .. var options]:
        var job = Job.Default.WithWarmupCount(3).WithIterationCount(8).WithToolchain(InProcessEmitToolchain.Instance);
        BenchmarkSwitcher
            .FromAssembly(typeof(Kernels).Assembly)
            .Run(options is [] ? ["--filter", "*"] : options, DefaultConfig.Instance.AddJob(job));
        return 0;
    case ["compare", .. var names] when names.All(Comparison.Tables.ContainsKey):
        foreach (var name in names is [] ? [.. Comparison.Tables.Keys] : names)
            Console.WriteLine($"### {name}\n\n{Comparison.Tables[name]().Render(Bayes.TableFormat.Markdown)}");
        return 0;
    default:
        Console.Error.WriteLine($"usage: kernels [BenchmarkDotNet options] | compare [{string.Join("] [", Comparison.Tables.Keys)}]");
        return 2;
}
