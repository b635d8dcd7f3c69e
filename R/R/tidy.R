# What every result can do, from the summary and the tidy table that Python gives it.

print_result <- function(x, ...) {
  check_extras(list(...), "print")
  writeLines(x$summary)
  invisible(x)
}

result_table <- function(x) {
  if (is.data.frame(x)) {
    return(as.data.frame.data.frame(x))
  }
  # A result that release 0.1.0 saved has no tidy table.
  if (!is.null(x[["interval"]])) x[c("low", "high")] <- as.list(x[["interval"]])
  tables <- intersect(c("tidy", "table"), names(x))
  if (length(tables)) x[[tables[1]]] else with_broom_names(overview(x))
}

# nolint start: object_name_linter. The generics name these arguments.

# No name is ever changed, so `optional` holds either way.
result_frame <- function(x, row.names = NULL, optional = FALSE, ..., stringsAsFactors = FALSE) {
  check_extras(list(...), "as.data.frame")
  frame <- if (inherits(x, "art_experiment")) use_experiment(x, "data") else result_table(x)
  if (!is.null(row.names)) row.names(frame) <- row.names
  if (checked_switch(stringsAsFactors, "stringsAsFactors")) {
    is_text <- vapply(frame, is.character, TRUE)
    frame[is_text] <- lapply(frame[is_text], factor)
  }
  frame
}

tidy_result <- function(x, conf.int = NULL, conf.level = NULL, ...) {
  check_extras(list(...), "tidy")
  if (!is.null(conf.int)) checked_switch(conf.int, "conf.int")
  table <- result_table(x)
  # broom's callers give a level even where they want no intervals.
  wants_level <- !is.null(conf.level) && (!isFALSE(conf.int) || "non_inferior" %in% names(table))
  if (wants_level || isTRUE(conf.int)) table <- table_at_level(x, conf.level, "conf.level")
  if (isFALSE(conf.int)) table <- table[setdiff(names(table), c(interval_columns, "conf.level"))]
  terms <- terms_of(x)
  if (!is.null(terms)) {
    # A subgroup's column may be called term too.
    names(table) <- make.unique(c("term", names(table)))[-1]
    table <- plain_frame(c(list(term = terms), table), nrow(table))
  }
  as_tibble(table)
}

# nolint end

interval_columns <- c("conf.low", "conf.high", "adj.conf.low", "adj.conf.high")

with_broom_names <- function(frame) {
  with_r_names(frame, c(
    low = "conf.low", high = "conf.high", confidence = "conf.level", std_error = "std.error",
    adjusted_low = "adj.conf.low", adjusted_high = "adj.conf.high"
  ))
}

# One row, of all that is a single value.
overview <- function(x) {
  parts <- if (is.data.frame(x)) attributes(x) else unclass(x)
  # These may hold many values, even where they happen to hold one.
  lists <- c(
    "notes", "row.names", "held_fixed", "null_distribution", "null_weights", "p.values", "best", "by",
    "leading", "looks", "outcomes", "by_look", "covariance", "differences_covariance", "overruled",
    "other_outcomes", "policies"
  )
  single <- vapply(parts, function(part) is.atomic(part) && length(part) == 1, TRUE)
  list2DF(lapply(parts[single & !names(parts) %in% c("summary", "interval_record", lists)], unname))
}

as_tibble <- function(frame) {
  if (requireNamespace("tibble", quietly = TRUE)) tibble::as_tibble(frame) else frame
}

glance_result <- function(x, ...) {
  check_extras(list(...), "glance")
  row <- with_broom_names(overview(x))
  used <- if (inherits(x, "art_estimates")) unique(x[["outcomes"]]$rows)
  if (length(used) == 1) row$nobs <- used
  as_tibble(row)
}

# The lines of NAMESPACE that give these classes their methods. Three print in ways of their own.
result_methods <- function(...) {
  classes <- paste0("art_", c(...))
  own_print <- c("art_test", "art_tests", "art_estimates")
  c(
    sprintf("S3method(print, %s, print_result)", setdiff(classes, own_print)),
    sprintf("S3method(as.data.frame, %s, result_frame)", classes),
    sprintf("S3method(confint, %s, confint_result)", classes),
    sprintf("S3method(generics::%s, %s, %1$s_result)", c("tidy", "glance"), rep(classes, each = 2))
  )
}

#' @evalNamespace result_methods("test", "tests", "interval", "estimates", "audit")
#' @evalNamespace result_methods("power", "comparison", "limit", "sequential", "checks")
#' @rawNamespace S3method(as.data.frame, art_experiment, result_frame)
NULL
