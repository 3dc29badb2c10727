// The bus model in the Stan language alone. algebra_solver differentiates the fixed point implicitly. Values are relative
// to mileage 0, which keeps the system well conditioned, and each solve starts from the solution near the mode.
functions {
  vector excess(vector ev, vector costs, real[] fixed, int[] unused) {
    int S = rows(ev);
    vector[S] emax;
    vector[S] swept;
    for (s in 1:S) emax[s] = log_sum_exp(fixed[1] * ev[s] - 0.001 * (s - 1) * costs[2], -costs[1]);
    for (s in 1:S) swept[s] = fixed[2] * emax[s] + fixed[3] * emax[min(s + 1, S)] + fixed[4] * emax[min(s + 2, S)];
    return swept - swept[1] - ev;
  }
}
data {
  int S;
  real discount;
  vector[3] wear;
  int seen[S];
  int replaced[S];
}
transformed data {
  real fixed[4] = {discount, wear[1], wear[2], wear[3]};
  int unused[0];
  vector[S] miles;
  vector[S] guess = rep_vector(0, S);
  for (s in 1:S) miles[s] = 0.001 * (s - 1);
  for (sweep in 1:2000) guess += excess(guess, [10, 2.3]', fixed, unused);
}
parameters {
  real replacement_cost;
  real wear_cost;
}
model {
  vector[S] ev = algebra_solver(excess, guess, [replacement_cost, wear_cost]', fixed, unused, 1e-8, 1e-6, 1000);
  replacement_cost ~ normal(10, 10);
  wear_cost ~ normal(0, 10);
  replaced ~ binomial_logit(seen, wear_cost * miles - replacement_cost - discount * ev);
}
