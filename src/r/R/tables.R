# The tool's JSON and files, as data frames.

table_of <- function(key, document) as_table(document[[key]], document)

# A row for each record, with its single values as columns. A null is NA.
as_table <- function(records, document) {
  keys <- unique(unlist(lapply(records, function(record) names(Filter(Negate(is.list), record)))))
  column <- function(key) unlist(lapply(records, function(record) if (is.null(record[[key]])) NA else record[[key]]), use.names = FALSE)
  table <- list2DF(lapply(stats::setNames(nm = keys), column), length(records))
  row.names(table) <- names(records)
  structure(table, json = document)
}

# The records at some depth of nested lists, each with the keys that lead to it.
unnest <- function(tree, levels, keys = list()) {
  if (length(levels) == 0) return(list(c(keys, tree)))
  below <- function(key) if (is.list(tree[[key]])) unnest(tree[[key]], levels[-1], c(keys, stats::setNames(list(key), levels[1])))
  do.call(c, lapply(names(tree), below))
}

# Without the quote that guards a file's text from spreadsheets.
read_table <- function(path, ...) {
  unguard <- function(values) if (is.character(values)) sub("^'([=+@-])", "\\1", values) else values
  table <- utils::read.csv(path, check.names = FALSE, na.strings = "", encoding = "UTF-8", ...)
  list2DF(stats::setNames(lapply(table, unguard), unguard(names(table))))
}
