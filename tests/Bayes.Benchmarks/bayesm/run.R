# Runs four chains of bayesm's hierarchical logit on the electricity data, and prints their CPU seconds.
# The chain files hold the population's means and sds. Its covariance is always a full matrix, under an inverse Wishart prior.
# usage: Rscript run.R DATA.csv WARMUP DRAWS FOLDER
suppressMessages(library(bayesm))
arguments <- commandArgs(trailingOnly = TRUE)
rows <- read.csv(arguments[1])
warmup <- as.integer(arguments[2])
draws <- as.integer(arguments[3])
regressors <- c("pf", "cl", "loc", "wk", "tod", "seas")
people <- unname(lapply(split(rows, rows$id), function(own) {
  list(y = own$choice, X = sapply(regressors, function(name) as.double(t(own[paste0(name, 1:4)]))))
}))

seconds <- 0
for (chain in 1:4) {
  set.seed(chain)
  seconds <- seconds + sum(system.time(capture.output(
    fit <- rhierMnlRwMixture(list(p = 4, lgtdata = people), list(ncomp = 1), list(R = warmup + draws, nprint = 0))))[1:2])
  kept <- t(sapply(fit$nmix$compdraw[-(1:warmup)], function(draw) {
    c(draw[[1]]$mu, sqrt(diag(solve(tcrossprod(draw[[1]]$rooti)))))
  }))
  colnames(kept) <- c(paste0("taste_mean.", 1:6), paste0("taste_sd.", 1:6))
  write.csv(kept, file.path(arguments[4], paste0("bayesm_", chain, ".csv")), row.names = FALSE, quote = FALSE)
}
cat(sprintf("\n%f\n", seconds))
