# A function for each command. Those that base R has a name for take a longer one.

new_model <- function(name = NULL, folder = name, ...) {
  if (is.null(name)) call_tool("new", as.list(folder), list(...)) else invisible(run_tool(c("new", name, path_of(folder))))
}

check_model <- function(model, data = NULL, ...) call_tool("check", list(model), list(data = data, ...))

solve_model <- function(model, data = NULL, ...) {
  result <- call_tool("solve", list(model), list(data = data, ...))
  as_table(result$states, result[names(result) != "states"])
}

loglik <- function(model, data = NULL, ...) call_tool("loglik", list(model), list(data = data, ...))

optimize_model <- function(model, data = NULL, ...) table_of("parameters", call_tool("optimize", list(model), list(data = data, ...)))

estimate <- function(model, data = NULL, ...) {
  result <- call_tool("sample", list(model), list(data = data, ...))
  if (is.null(result[["parameters"]])) fail("This shard's chains are done, and others are not. Use open_run once they are.")
  new_run(result$run$folder, result)
}

open_run <- function(folder) new_run(path_of(folder), call_tool("summary", list(folder), list()))

summarize_chains <- function(files, ...) table_of("parameters", call_tool("summary", as.list(files), list(...)))

audit <- function(run, ...) call_tool("audit", list(run), list(...))

evidence <- function(run, ...) call_tool("evidence", list(run), list(...))

report <- function(run, ...) call_tool("report", list(run), list(...))$report

moments <- function(source, data = NULL, ...) table_of("moments", call_tool("moments", list(source), list(data = data, ...)))

calibrate <- function(model, data = NULL, ...) table_of("quantities", call_tool("calibrate", list(model), list(data = data, ...)))

compare <- function(...) {
  given <- list(...)
  is_option <- if (is.null(names(given))) logical(length(given)) else nzchar(names(given)) & !vapply(given, inherits, TRUE, "bayesdp_run")
  result <- call_tool("compare", given[!is_option], given[is_option])
  as_table(unnest(lapply(result$runs, `[[`, "parameters"), c("run", "parameter")), result)
}

policy <- function(source, name = NULL, ...) {
  options <- list(policy = name, ...)
  result <- call_tool("policy", list(source), options)
  if (!is.null(result[["sweep"]])) {
    table <- as_table(unnest(stats::setNames(result$sweep$measures, seq_along(result$sweep$values)), c("value", "measure", "arm")), result)
    table$value <- unlist(result$sweep$values)[as.integer(table$value)]
    return(table)
  }
  if (!is.null(options[["by"]])) return(as_table(unnest(result[["by"]], c("policy", options[["by"]], "measure", "arm")), result))
  policies <- result$policies
  for (own in names(policies)) policies[[own]]$lifetime_value <- result$lifetime_value[[own]]
  as_table(unnest(policies, c("policy", "measure", "arm")), result)
}

simulate_panel <- function(source, data = NULL, out = NULL, ...) {
  if (is.null(out)) {
    out <- tempfile(fileext = ".csv")
    on.exit(unlink(out))
  }
  result <- call_tool("simulate", list(source), list(data = data, out = out, ...))
  structure(read_table(out), json = result)
}
