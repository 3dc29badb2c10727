# A run folder, and its methods.

new_run <- function(folder, document) structure(list(folder = normalizePath(folder), json = document), class = "bayesdp_run")

summary.bayesdp_run <- function(object, ...) table_of("parameters", object$json)

coef.bayesdp_run <- function(object, ...) vapply(object$json$parameters, function(parameter) as.double(parameter$mean), 0)

confint.bayesdp_run <- function(object, parm, level = 0.9, ...) {
  values <- draws(object)[names(coef(object))]
  if (!missing(parm)) values <- values[parm]
  t(vapply(values, stats::quantile, numeric(2), probs = (1 + c(-level, level)) / 2))
}

print.bayesdp_run <- function(x, digits = 4, ...) {
  cat("Run in ", x$folder, "\n", sep = "")
  print(summary(x), digits = digits, ...)
  writeLines(sprintf("Warning: %s", unlist(x$json$warnings)))
  invisible(x)
}

plot.bayesdp_run <- function(x, parameters = names(coef(x)), ...) {
  values <- draws(x)
  before <- graphics::par(mfrow = c(min(length(parameters), 4), 1), mar = c(3, 4, 2, 1), mgp = c(2, 0.7, 0))
  on.exit(graphics::par(before))
  for (name in parameters) {
    graphics::matplot(matrix(values[[name]], max(values$.iteration)), type = "l", lty = 1, main = name, xlab = "draw", ylab = "", ...)
  }
  invisible(x)
}

# Chains of unequal length are cut to the shortest.
draws <- function(run) {
  files <- list.files(run$folder, "^chain-[0-9]+\\.csv$")
  chains <- lapply(file.path(run$folder, files[order(nchar(files), files)]), read_table, comment.char = "#")
  kept <- seq_len(min(vapply(chains, nrow, 0L)))
  parameters <- names(coef(run))

  # Chain files spell wage[2] as wage.2.
  columns <- sub("]$", "", gsub("[[,] ?", ".", parameters))
  values <- lapply(stats::setNames(columns, parameters), function(column) unlist(lapply(chains, function(chain) chain[kept, column])))
  list2DF(c(values, list(.chain = rep(seq_along(chains), each = length(kept)), .iteration = rep(kept, length(chains)))))
}

policy_draws <- function(run, name) read_table(file.path(path_of(run), "policies", paste0(name, ".csv")))

open_report <- function(run) {
  path <- file.path(path_of(run), "report.html")
  utils::browseURL(if (file.exists(path)) path else report(run))
  invisible(path)
}

run_as_draws <- function(x, ...) posterior::as_draws_df(draws(x))

run_in_knitr <- function(x, ...) knitr::knit_print(knitr::kable(signif(summary(x), 4)), ...)

run_in_jupyter <- function(obj, ...) repr::repr_html(summary(obj), ...)
