# Turns models, frames and named arguments into a command line.

# Runs a command on models or runs. TOML text and a frame are files only while it runs.
call_tool <- function(command, sources, options) {
  model <- file <- NULL
  on.exit(unlink(c(model, file)))
  if (length(sources) == 1 && is_toml(sources[[1]])) {
    # A model's paths are relative to its file, so it goes in the working folder if it can.
    model <- tempfile(".model-", if (file.access(".", 2) == 0) getwd() else tempdir(), ".toml")
    writeLines(enc2utf8(sources[[1]]), model, useBytes = TRUE)
    sources <- list(model)
  }
  frame <- options[["data"]]
  if (is.data.frame(frame)) {
    options[["data"]] <- file <- tempfile("frame-", fileext = ".parquet")
    write_parquet(frame, file)
  }
  translate <- function(messages) {
    if (!is.null(model)) messages <- gsub(model, "model", messages, fixed = TRUE)
    if (is.null(file)) messages else vapply(messages, name_rows, "", file, frame, USE.NAMES = FALSE)
  }
  run_tool(c(command, vapply(sources, path_of, "", USE.NAMES = FALSE), flags(options)), translate)
}

is_toml <- function(source) is.character(source) && (length(source) > 1 || (grepl("[\n=]", source) && !is_file(source)))

is_file <- function(text) !grepl("\n", text) && file.exists(text)

path_of <- function(source) {
  path <- if (inherits(source, "bayesdp_run")) source$folder else path.expand(source)

  # The tool would take a leading - or @ for an option.
  if (grepl("^[-@]", path)) file.path(".", path) else path
}

# The tool counts a Parquet file's rows from 1.
name_rows <- function(message, file, frame) {
  if (!grepl(file, message, fixed = TRUE)) return(message)
  message <- sub("^data:([0-9])", "data, line \\1", gsub(file, "data", message, fixed = TRUE))
  found <- gregexpr("\\blines? [0-9]+((, | and | to )[0-9]+)*", message)
  phrases <- sub("line", "row", regmatches(message, found)[[1]])
  numbers <- gregexpr("[0-9]+", phrases)
  regmatches(phrases, numbers) <- lapply(regmatches(phrases, numbers), function(lines) row.names(frame)[as.integer(lines)])
  regmatches(message, found) <- list(phrases)
  message
}

flags <- function(options) {
  if (length(options) > 0 && (is.null(names(options)) || !all(nzchar(names(options))))) fail("Options must be named, as in seed = 1.")
  unlist(Map(flag, names(options), options), use.names = FALSE)
}

flag <- function(name, value) {
  name <- paste0("--", gsub("[_.]", "-", name))
  if (isTRUE(value) || isFALSE(value)) return(name[value])
  texts <- vapply(value, function(one) if (is.numeric(one)) sprintf("%.17g", one) else as.character(one), "", USE.NAMES = FALSE)
  if (name %in% c("--data", "--out", "--file")) texts <- path.expand(texts)
  if (name %in% c("--set", "--change", "--sweep") && !is.null(names(value))) texts <- paste0(names(value), "=", texts)
  sprintf("%s=%s", name, texts)
}
