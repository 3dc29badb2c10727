// The bus model with a solver written in C++ for this one model, and differentiated implicitly: see frozen.hpp.
functions {
  vector expected_emax(real replacement_cost, real wear_cost, vector wear, real discount, int S);
}
data {
  int S;
  real discount;
  vector[3] wear;
  int seen[S];
  int replaced[S];
}
transformed data {
  vector[S] miles;
  for (s in 1:S) miles[s] = 0.001 * (s - 1);
}
parameters {
  real replacement_cost;
  real wear_cost;
}
model {
  vector[S] ev = expected_emax(replacement_cost, wear_cost, wear, discount, S);
  replacement_cost ~ normal(10, 10);
  wear_cost ~ normal(0, 10);
  replaced ~ binomial_logit(seen, wear_cost * miles - replacement_cost - discount * (ev - ev[1]));
}
