# What crosses to and from Python: single values, lists and bytes. See artstat/r_bridge/.

# Beyond this, a double can't hold every whole number.
largest_exact_double <- 2^53
seconds_per_day <- 86400

to_wire <- function(x) {
  if (inherits(x, "art_wire")) {
    unclass(x)
  } else if (inherits(x, "art_design")) {
    to_wire(design_recipe(first_given(x[["source"]], x$text), x[["policies"]], "parse_stored"))
  } else if (inherits(x, "art_recipe")) {
    list(
      kind = "call", name = x$name, positional = items_wire(x$positional), keywords = record_wire(x$keywords)
    )
  } else if (is.data.frame(x)) {
    frame_wire(x)
  } else if (is.null(x) || inherits(x, "python.builtin.object")) {
    x
  } else {
    vector_wire(x)
  }
}

vector_wire <- function(x) {
  x <- without_missing_codes(x)
  if (inherits(x, "POSIXt")) x <- format(x, "%Y-%m-%dT%H:%M:%OS3%z")
  if (is.factor(x) || inherits(x, c("Date", "integer64"))) x <- as.character(x)
  if (!is.atomic(x) && !is.list(x)) {
    refuse("An argument is of class ", class(x)[1], ", where a number, text or a list is needed.")
  }
  if (is.list(x) && !is.null(names(x))) {
    record_wire(x)
  } else if (is.list(x) || length(x) != 1) {
    items_wire(x)
  } else {
    single_wire(as.vector(x))
  }
}

single_wire <- function(x) {
  if (is.na(x)) {
    NaN
  } else if (is.character(x)) {
    as_utf8(x)
  } else {
    x
  }
}

# Many numbers at once. Anything else goes as it is, for Python to refuse.
numbers_wire <- function(x) {
  if (is.numeric(x) || is.logical(x)) column_wire(as.double(x)) else to_wire(x)
}

# For arguments where one value is still a list.
as_python_list <- function(x) {
  if (!is.null(x)) unname(as.list(x))
}

# For arguments where a vector's names matter.
as_python_mapping <- function(x) {
  if (is.null(names(x))) x else as.list(x)
}

items_wire <- function(x) {
  lapply(unname(as.list(x)), to_wire)
}

record_wire <- function(x) {
  # Python would keep only the last.
  if (anyDuplicated(names(x))) {
    refuse("Several values have the name ", shown(names(x)[duplicated(names(x))][1]), ". Give each its own.")
  }
  list(kind = "record", names = as.list(as_utf8(names(x))), values = items_wire(x))
}

frame_wire <- function(frame) {
  columns <- lapply(frame, function(column) if (inherits(column, "POSIXlt")) as.POSIXct(column) else column)
  columns <- Filter(function(column) can_cross(column, nrow(frame)), columns)
  list(
    kind = "frame", names = as.list(as_utf8(names(columns))), rows = nrow(frame),
    columns = lapply(unname(columns), labelled_wire), fingerprint = attr(frame, "artstat_fingerprint"),
    respondent = attr(frame, "artstat_respondent"), last_look = attr(frame, "artstat_last_look"),
    is_from_counts = attr(frame, "artstat_from_counts")
  )
}

# Value labels, as haven attaches them, go beside the numbers or the text.
labelled_wire <- function(x) {
  wire <- column_wire(x)
  labels <- attr(x, "labels", exact = TRUE)
  is_of_numbers <- wire$kind %in% c("integer", "double") && is.numeric(labels)
  is_of_text <- wire$kind == "text" && is.character(labels)
  if ((is_of_numbers || is_of_text) && !is.null(names(labels))) {
    labels <- labels[!is.na(labels) & !is.na(names(labels))]
    values <- if (is_of_text) as_utf8(labels) else as.double(labels)
    wire$labels <- list(values = as.list(values), names = as.list(as_utf8(names(labels))))
  }
  wire
}

can_cross <- function(column, rows) {
  is.atomic(column) && length(column) == rows
}

column_wire <- function(x) {
  packed <- function(kind, numbers, ...) {
    list(kind = kind, bytes = writeBin(numbers, raw(), endian = "little"), ...)
  }
  if (is.factor(x)) {
    labels <- as_utf8(replace(levels(x), is.na(levels(x)), "<NA>"))
    packed("factor", as.integer(x), levels = as.list(labels), ordered = is.ordered(x))
  } else if (inherits(x, "Date")) {
    packed("date", as.double(x) * seconds_per_day)
  } else if (inherits(x, "POSIXct")) {
    packed("time", as.double(x), zone = zone_of(x))
  } else if (inherits(x, "difftime")) {
    packed("double", as.double(unclass(x)), units = units(x))
  } else if (is.logical(x) || is.integer(x)) {
    packed(typeof(x), as.integer(unclass(x)))
  } else if (is.double(x) && !inherits(x, "integer64")) {
    packed("double", as.double(unclass(x)))
  } else {
    x <- as_utf8(x)
    labels <- unique(x[!is.na(x)])
    packed("text", match(x, labels), levels = as.list(labels))
  }
}

# Times that name no zone are shown in the session's, and that says where their days begin.
zone_of <- function(times) {
  own <- attr(times, "tzone")[1]
  if (is_string(own) && nzchar(own)) {
    return(own)
  }
  session <- if (nzchar(Sys.getenv("TZ"))) Sys.getenv("TZ") else suppressWarnings(Sys.timezone())
  if (is.na(session)) "UTC" else session
}

as_utf8 <- function(x) {
  x <- as.character(x)
  # In the C locale, R would spell each byte of unmarked UTF-8 as <xx>.
  unmarked <- Encoding(x) == "unknown" & validUTF8(x) & !l10n_info()[["Latin-1"]]
  if (any(unmarked)) Encoding(x[unmarked]) <- "UTF-8"
  iconv(enc2utf8(x), "UTF-8", "UTF-8", sub = "byte")
}

from_wire <- function(wire) {
  if (!is.list(wire)) {
    return(wire)
  }
  switch(wire$kind,
    record = stats::setNames(lapply(wire$values, function(box) from_wire(box$value)), unlist(wire$names)),
    frame = frame_from_wire(wire),
    column_from_wire(wire)
  )
}

frame_from_wire <- function(wire) {
  columns <- stats::setNames(lapply(wire$columns, labelled_from_wire), as.character(wire$names))
  frame <- plain_frame(columns, wire$rows)
  about <- from_wire(wire$attributes)
  for (name in names(about)) attr(frame, name) <- about[[name]]
  frame
}

labelled_from_wire <- function(wire) {
  column <- column_from_wire(wire)
  if (!is.null(wire$labels)) {
    attr(column, "labels") <- stats::setNames(unlist(wire$labels$values), unlist(wire$labels$names))
  }
  column
}

column_from_wire <- function(wire) {
  integers <- function(size = 4) {
    readBin(wire$bytes, "integer", length(wire$bytes) / size, size, endian = "little")
  }
  doubles <- function() {
    numbers <- readBin(wire$bytes, "double", length(wire$bytes) / 8, endian = "little")
    replace(numbers, is.nan(numbers), NA)
  }
  labels <- as.character(wire$levels)
  switch(wire$kind,
    double = doubles(),
    date = .Date(doubles() / seconds_per_day),
    time = .POSIXct(doubles(), wire$zone),
    integer = integers(),
    logical = as.logical(integers()),
    text = labels[integers()],
    matrix = {
      cells <- column_from_wire(wire$cells)
      if (!is.null(wire$bytes)) cells <- cells[integers(wire$size)]
      dim(cells) <- c(length(cells) / wire$copies, wire$copies)
      cells
    },
    factor = structure(integers(), levels = labels, class = c(if (wire$ordered) "ordered", "factor"))
  )
}
