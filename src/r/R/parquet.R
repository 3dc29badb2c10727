# Writes a frame as plain Parquet: one row group, no compression, and NaN or empty text for what is missing.
#
# R's writers of text keep 15 digits, and sprintf takes over a second for each million doubles. Arrow is not packaged for every system.
# The numbers below are the field identifiers and codes of the format's parquet.thrift, in Thrift's compact protocol.

write_parquet <- function(frame, path) {
  frame <- Filter(function(column) is.null(dim(column)) || length(column) == nrow(column), frame)
  rows <- nrow(frame)
  file <- file(path, "wb")
  on.exit(close(file))
  writeBin(charToRaw("PAR1"), file)
  start <- 4
  schema <- list(struct(`4` = binary("frame"), `5` = i32(length(frame))))
  chunks <- list()
  for (index in seq_along(frame)) {
    column <- encode(frame[[index]])
    is_text <- !is.null(column$dictionary)
    name <- binary(names(frame)[index])
    kind <- i32(if (is_text) 6 else 5)
    encoding <- i32(if (is_text) 8 else 0)
    header <- page_header(0, column$values, `5` = struct(`1` = i32(rows), `2` = encoding, `3` = i32(3), `4` = i32(3)))
    parts <- list(as.raw(column$dictionary), header, column$values)
    for (part in parts) writeBin(part, file)
    size <- sum(as.numeric(lengths(parts)))
    chunks[[index]] <- struct(`2` = i64(start), `3` = struct(
      `1` = kind, `2` = list_of(list(encoding)), `3` = list_of(list(name)), `4` = i32(0), `5` = i64(rows), `6` = i64(size), `7` = i64(size),
      `9` = i64(start + length(column$dictionary)), `11` = if (is_text) i64(start)
    ))
    schema[[index + 1]] <- struct(`1` = kind, `3` = i32(0), `4` = name, `6` = if (is_text) i32(0))
    start <- start + size
  }
  group <- struct(`1` = list_of(chunks), `2` = i64(start), `3` = i64(rows))
  footer <- struct(`1` = i32(1), `2` = list_of(schema), `3` = i64(rows), `4` = list_of(list(group)))[-1]
  writeBin(c(footer, little_endian(length(footer)), charToRaw("PAR1")), file)
}

# A column's values, and its dictionary page if it is text.
encode <- function(column) {
  if ((is.numeric(column) || is.logical(column)) && !inherits(column, "integer64")) {
    return(list(values = little_endian(as.double(unclass(column)))))
  }
  if (inherits(column, "POSIXlt")) column <- as.POSIXct(column)
  if (is.list(column) || inherits(column, "integer64")) column <- as.character(column)
  levels <- unique(column)
  codes <- match(unclass(column), unclass(levels)) - 1L
  labels <- enc2utf8(as.character(levels))
  labels[is.na(labels)] <- ""
  sizes <- nchar(labels, "bytes")
  dictionary <- raw(sum(sizes + 4))
  prefixes <- rep(cumsum(sizes + 4) - sizes - 4, each = 4) + 1:4
  dictionary[prefixes] <- little_endian(sizes)
  dictionary[-prefixes] <- charToRaw(paste(labels, collapse = ""))

  # One bit-packed run, 32 bits wide, is just the integers in groups of eight.
  codes <- c(codes, integer(-length(codes) %% 8))
  list(
    dictionary = c(page_header(2, dictionary, `7` = struct(`1` = i32(length(labels)), `2` = i32(0))), dictionary),
    values = c(as.raw(32), varint(length(codes) / 8 * 2 + 1), little_endian(codes))
  )
}

page_header <- function(kind, body, ...) struct(`1` = i32(kind), `2` = i32(length(body)), `3` = i32(length(body)), ...)[-1]

little_endian <- function(numbers) writeBin(numbers, raw(), endian = "little")

varint <- function(number) if (number < 128) as.raw(number) else c(as.raw(number %% 128 + 128), varint(number %/% 128))

# Each of these gives a Thrift type in its first byte, and then the value.
i32 <- function(number) c(as.raw(5), varint(2 * number))

i64 <- function(number) c(as.raw(6), varint(2 * number))

binary <- function(text) c(as.raw(8), varint(nchar(enc2utf8(text), "bytes")), charToRaw(enc2utf8(text)))

list_of <- function(items) {
  c(as.raw(c(9, 240 + if (length(items) > 0) as.integer(items[[1]][1]) else 12)), varint(length(items)), unlist(lapply(items, `[`, -1)))
}

struct <- function(...) {
  fields <- Filter(Negate(is.null), list(...))
  bodies <- Map(function(field, value) c(value[1], varint(2 * field), value[-1]), as.integer(names(fields)), fields)
  c(as.raw(12), unlist(bodies), as.raw(0))
}
