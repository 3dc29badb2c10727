namespace Bayes.Likelihoods.Moments;

/// <summary>The model's side of the moments. Shared between threads.</summary>
internal interface IModelMoments
{
    /// <inheritdoc cref="ILikelihoodData.Needed"/>
    int[] Needed { get; }

    /// <inheritdoc cref="ILikelihoodData.Cost"/>
    double Cost { get; }

    /// <summary>How many people are simulated for each in the data; 0 if none is.</summary>
    int Copies { get; }

    IMomentEvaluator NewEvaluator();
}

/// <summary>Works out the model's moments, for one thread.</summary>
internal interface IMomentEvaluator
{
    /// <summary>By moment, at the arguments that a solution was found at; null if they cannot be worked out.</summary>
    Statistic[]? Evaluate(double[] arguments, double[] solution);

    /// <summary>As <see cref="ILikelihood.Differentiate"/>, given the derivatives in the sums of the moments last evaluated.</summary>
    void Reverse(double[] arguments, double[] solution, double[][] adjoints, double[] gradient, double[] solutionGradient);
}
