# Compiles and runs one Stan program on the bus data, and prints the CPU seconds of each part as JSON.
# usage: Rscript run.R PROGRAM ROWS.csv DRAWS FOLDER
suppressMessages(library(rstan))
arguments <- commandArgs(trailingOnly = TRUE)
here <- dirname(normalizePath(sub("--file=", "", grep("--file=", commandArgs(), value = TRUE))))
rows <- read.csv(arguments[2])
draws <- as.integer(arguments[3])
data <- list(
  S = 90, discount = 0.9999, wear = c(0.3919, 0.5953, 0.0128),
  seen = tabulate(rows$mileage + 1, 90), replaced = tabulate(rows$mileage[rows$replace == 1] + 1, 90))

cpu <- function(expression) sum(system.time(expression)[c(1, 2, 4, 5)])
compiling <- cpu(model <- stan_model(
  file.path(here, paste0(arguments[1], ".stan")), boost_lib = "/usr/include", allow_undefined = TRUE,
  includes = paste0('\n#include "', file.path(here, "frozen.hpp"), '"\n')))
sampling <- cpu(sampling(
  model, data, chains = 4, cores = 1, warmup = min(1000, draws), iter = min(1000, draws) + draws, seed = 1, refresh = 0,
  init = function() list(replacement_cost = 10, wear_cost = 2.3), control = list(metric = "dense_e"),
  sample_file = file.path(arguments[4], paste0(arguments[1], ".csv"))))
cat(sprintf('\n{"compiling": %f, "sampling": %f}\n', compiling, sampling))
