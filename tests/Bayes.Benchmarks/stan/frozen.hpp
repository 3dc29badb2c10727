// A number with its derivative dropped, which the Stan language cannot express.
template <typename T>
double frozen_value(const T& x) {
  return stan::math::value_of(x);
}

// Solves (I - dT/dEV) x = r for the bus model in O(S): the matrix is banded upper triangular, plus one dense column.
template <typename T>
Eigen::Matrix<T, -1, 1> newton_step(
    const Eigen::Matrix<T, -1, 1>& residual, const Eigen::VectorXd& keep, const Eigen::VectorXd& wear, double discount) {
  const int S = residual.size();
  Eigen::Matrix<T, -1, 1> x(S);
  Eigen::VectorXd column(S);
  for (int s = S - 1; s >= 0; s--) {
    T sum = residual[s];
    double pivot = 1, renewal = 0;
    for (int j = 0; j < 3; j++) {
      const int next = std::min(s + j, S - 1);
      const double weight = discount * wear[j] * keep[next];
      renewal += discount * wear[j] - weight;
      if (next == s) {
        pivot -= weight;
      } else {
        sum += weight * x[next];
        renewal += weight * column[next];
      }
    }
    x[s] = sum / pivot;
    column[s] = renewal / pivot;
  }
  const T first = x[0] / (1 - column[0]);
  for (int s = 0; s < S; s++) x[s] += column[s] * first;
  return x;
}

template <typename T>
Eigen::Matrix<T, -1, 1> bellman_residual(
    const Eigen::VectorXd& ev, const T& replacement_cost, const T& wear_cost, const Eigen::VectorXd& wear, double discount,
    Eigen::VectorXd& keep) {
  const int S = ev.size();
  Eigen::Matrix<T, -1, 1> emax(S), residual(S);
  const T renew = discount * ev[0] - replacement_cost;
  for (int s = 0; s < S; s++) {
    const T stay = discount * ev[s] - 0.001 * s * wear_cost;
    emax[s] = stan::math::log_sum_exp(stay, renew);
    keep[s] = std::exp(frozen_value(stay) - frozen_value(emax[s]));
  }
  for (int s = 0; s < S; s++)
    residual[s] = wear[0] * emax[s] + wear[1] * emax[std::min(s + 1, S - 1)] + wear[2] * emax[std::min(s + 2, S - 1)] - ev[s];
  return residual;
}

// Newton's method in plain numbers from the last solution, then one more step on the tape: at the fixed point, that step
// carries exactly the implicit derivative.
template <typename T0__, typename T1__, typename T2__, typename T3__>
Eigen::Matrix<typename boost::math::tools::promote_args<T0__, T1__, T2__, T3__>::type, Eigen::Dynamic, 1> expected_emax(
    const T0__& replacement_cost, const T1__& wear_cost, const Eigen::Matrix<T2__, Eigen::Dynamic, 1>& wear, const T3__& discount,
    const int& S, std::ostream* pstream__) {
  static Eigen::VectorXd ev = Eigen::VectorXd::Zero(S);
  Eigen::VectorXd keep(S);
  if (!(std::abs(ev[0]) < 1e7)) ev.setZero();
  for (int iteration = 0; iteration < 100; iteration++) {
    const Eigen::VectorXd residual = bellman_residual(ev, frozen_value(replacement_cost), frozen_value(wear_cost), wear, discount, keep);
    if (residual.cwiseAbs().maxCoeff() < 1e-8) break;
    ev += newton_step(residual, keep, wear, discount);
  }
  return stan::math::add(ev, newton_step(bellman_residual(ev, replacement_cost, wear_cost, wear, discount, keep), keep, wear, discount));
}
