using Bayes.Inference.Caching;
using Bayes.Mcmc;

namespace Bayes.Tests.Inference;

public class EmulatorTests
{
    [Test]
    public void Polynomial_IsReproducedAtItsOwnDegreeAndNotBelow([Range(2, 3)] int power, [Range(1, 3)] int degree)
    {
        var priors = Model
            .Parse(
                """
                discount = 0.5
                parameters.a = { prior = "normal(0, 1)", size = 3 }
                choices.stay.utility = "a[1] + a[2] + a[3]"
                choices.go.utility = 0
                """
            )
            .Priors;
        var laplace = NormalApproximation.From([0, 0, 0], [1, 0.5, 0, 0.5, 1, 0, 0, 0, 2]);
        var whitening = new WhiteningTransform(priors, laplace);
        var entries = new EmaxStore([0], null, 0, 3);
        double Emax(double[] point) => Math.Pow(1 + point[0] - 0.5 * point[1] + 0.3 * point[2], power);
        for (var entry = 0; entry < 40; entry++)
        {
            var point = PolynomialEmulator.DesignPoint(laplace, entry);
            var place = new double[3];
            whitening.Apply(point, place);
            entries.Add(place, [Emax(point)], int.MaxValue);
        }

        var predicted = new double[1];
        var fresh = new[] { 2.0, -1, 1.5 };
        new PolynomialEmulator(whitening, entries, degree, 1, new()).Predict(fresh, predicted);
        Assert.That(Math.Abs(predicted[0] - Emax(fresh)), degree >= power ? Is.LessThan(1e-4) : Is.GreaterThan(0.1));
    }
}
