# Finds the tool, and runs it.

find_tool <- function() {
  advice <- "Install a bayesdp package with the tool inside, or install the tool and set BAYES to its path: see docs/install.md in Bayes."
  named <- Sys.getenv("BAYES")
  bundled <- system.file("tool", if (.Platform$OS.type == "windows") "Bayes.Cli.exe" else "Bayes.Cli", package = "bayesdp")
  wanted <- Find(nzchar, c(named, bundled, "bayes"))
  path <- if (wanted == basename(wanted)) Sys.which(wanted) else wanted
  if (!nzchar(path) || dir.exists(path) || file.access(path, 1) != 0) {
    fail(if (nzchar(named)) sprintf("BAYES is '%s', which is not a program.", named) else paste("The Bayes tool was not found.", advice))
  }
  path <- normalizePath(path)
  if (is.null(checked_tools[[path]])) {
    # A later tool will do, since every release keeps the commands and JSON of those before it.
    needed <- utils::packageVersion("bayesdp")
    answer <- trimws(processx::run(path, "--version", error_on_status = FALSE, stderr_to_stdout = TRUE)$stdout)
    if (!isTRUE(numeric_version(sub("[-+].*", "", answer), strict = FALSE) >= needed)) {
      fail(sprintf("bayesdp needs Bayes %s or later, and %s says '%s'. %s", needed, path, answer, advice))
    }
    checked_tools[[path]] <- TRUE
  }
  path
}

checked_tools <- new.env()

fail <- function(message, class = NULL) stop(errorCondition(message, class = c(class, "bayesdp_error")))

# Returns a command's JSON. `translate` rewrites a message in terms of the caller's own inputs.
run_tool <- function(arguments, translate = identity) {
  output <- tempfile()
  on.exit(unlink(output))
  ended <- follow(c(arguments, "--json"), output, translate)
  result <- if (ended$status == 0) jsonlite::read_json(output)
  is_doubt <- startsWith(ended$lines, "Warning: ")
  doubts <- unique(c(sub("^Warning: ", "", ended$lines[is_doubt]), translate(as.character(result[["warnings"]]))))
  for (doubt in doubts) warning(warningCondition(doubt, class = "bayesdp_warning"))
  others <- ended$lines[!is_doubt]
  if (ended$status != 0) {
    causes <- if (length(others) > 0) others else c(doubts, sprintf("Bayes ended with status %d.", ended$status))
    fail(paste(causes, collapse = "\n"), if (ended$status == 2) "bayesdp_input_error")
  }
  for (line in others) message(line)
  result
}

# Shows progress as it comes, and returns the other lines of standard error with the exit status.
follow <- function(arguments, output, translate) {
  process <- processx::process$new(find_tool(), enc2native(arguments), stdout = output, stderr = "|", encoding = "UTF-8")

  # After an interrupt the tool writes a checkpoint, and says how to resume. A second interrupt kills it.
  on.exit(if (process$is_alive()) {
    tryCatch(finally = process$kill(), {
      process$signal(tools::SIGTERM)
      message(paste(translate(process$read_all_error_lines()), collapse = "\n"))
      process$wait()
    })
  })
  lines <- character()
  while (process$is_incomplete_error()) {
    process$poll_io(200)
    for (line in translate(process$read_error_lines())) {
      is_progress <- grepl("(\\.\\.\\.|: [0-9,]+ of [0-9,]+(, about .* left)?)$|^Note: ", line)
      if (is_progress) message(line) else lines <- c(lines, line[nzchar(line)])
    }
  }
  process$wait()
  list(lines = lines, status = process$get_exit_status())
}
