using Bayes.Formulas;
using Bayes.Models;

namespace Bayes.Solving;

/// <summary>A problem whose Emax is a function fitted at some states, and so can be read at any.</summary>
internal interface IFittedProblem : IProblem
{
    /// <summary>The rules as the model file has them, by which people really move.</summary>
    Rules DeclaredRules { get; }

    /// <summary>The states at which it is solved.</summary>
    Table Points { get; }

    /// <summary>The <see cref="SolverOptions.Points"/> that it has; 0 if they make no difference.</summary>
    int PointCount { get; }

    IAdviser NewAdviser();

    /// <summary>At some states: Emax, and then each choice's probability followed by each control's mean.</summary>
    (double[] Emax, double[][] Means) Decide(Table states, double[] parameters, double[] solution);

    /// <summary>What the approximation is, and its measured error.</summary>
    string Accuracy(double[] parameters, double[] solution);
}

/// <summary>Solves a fitted problem a period at a time, and values the choices of people wherever they are. One instance serves one thread.</summary>
internal interface IAdviser
{
    ISolver Solver { get; }

    /// <summary>Whether the values that it gives include this period's normal shocks.</summary>
    bool CountsShocks { get; }

    /// <summary>False if the model breaks down at these parameters.</summary>
    bool Load(double[] parameters);

    /// <summary>Solves one layer, given the solution in the next. False if the model breaks down.</summary>
    bool Step(int layer, double[] later, double[] values);

    double[] Emax(Table states, double[] values);

    /// <summary>Sets the solution that people look forward to.</summary>
    void Face(double[] later);

    void Advise(PersonBlock persons);
}

/// <summary>A block of people, all in one period, whose choices are to be valued.</summary>
/// <param name="States">By column and place.</param>
/// <param name="Scores">The standard normals behind their shocks.</param>
/// <param name="Values">To be filled, by choice and place.</param>
/// <param name="Shares">To be filled, by choice, control and place.</param>
internal sealed record PersonBlock(double[][] States, double[][] Scores, double[][] Values, double[][][] Shares)
{
    /// <summary>The places that hold someone.</summary>
    public int[] Occupied { get; set; } = [];

    public double[] At(int place) => Array.ConvertAll(States, column => column[place]);
}
