using Bayes.Estimation.Ccp;
using Bayes.Mcmc.Optimization;
using Bayes.Solving;

namespace Bayes.Estimation;

/// <summary>The top of the likelihood or the posterior, and for Hotz-Miller the probabilities that it is conditional on.</summary>
internal sealed record ModeSearch(Maximum Maximum, HeldChoices? Held)
{
    /// <summary>With <paramref name="ccpIterations"/> above 1 this is nested pseudo-likelihood (Aguirregabiria and Mira 2002).</summary>
    public static ModeSearch Run(Study study, Penalty penalty, int? ccpIterations, CancellationToken cancellation)
    {
        var position = study.Start();
        var held = ccpIterations is null ? null : FirstStage.Estimate(study, cancellation);
        for (var iteration = 1; ; iteration++)
        {
            var likelihood = new ExactLikelihood(study, held);
            likelihood.Require(study.Model.Priors.Constrain(position), new double[study.Model.Values.Length]);
            var maximum = Maximizer.Find(new Objective(likelihood, penalty), position, cancellation);
            if (held is null || iteration >= ccpIterations)
                return new(maximum, held);

            var improved = FirstStage.Improve(study, held, study.Model.Priors.Constrain(position = maximum.Position));
            if (FirstStage.Settled(held, improved))
                return new(maximum, held);
            held = improved;
        }
    }

    /// <summary>What is wrong with the top that was found, if anything.</summary>
    public IEnumerable<string> Warnings(Model model)
    {
        if (!Maximum.Converged)
            yield return "The search for the mode stopped before the slope was zero. The top may be at a bound or a kink; try other starting values.";
        foreach (var names in Maximum.Curvature.FlatDirections.Select(direction => Input.Wording.List(Involved(model, direction).Select(i => model.ParameterNames[i]))).Distinct())
            yield return $"The objective is flat at its top in {names}: not identified, or at a bound. Fix a parameter or give it an informative prior.";
    }

    /// <summary>The parameters that a direction in unconstrained coordinates moves.</summary>
    public static IEnumerable<int> Involved(Model model, double[] direction) => model.Priors.FreeValues.Where((_, i) => Math.Abs(direction[i]) > 0.05);
}
