# What every result can do, from the summary and the tidy table that Python gives it.

print_result <- function(x, ...) {
  writeLines(x$summary)
  invisible(x)
}

result_frame <- function(x, ...) {
  if (is.data.frame(x)) {
    return(as.data.frame(x))
  }
  # A result that release 0.1.0 saved has no tidy table.
  if (!is.null(x[["interval"]])) x[c("low", "high")] <- as.list(x[["interval"]])
  tables <- intersect(c("tidy", "table"), names(x))
  if (length(tables)) x[[tables[1]]] else with_broom_names(overview(x))
}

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
    "other_outcomes"
  )
  single <- vapply(parts, function(part) is.atomic(part) && length(part) == 1, TRUE)
  list2DF(lapply(parts[single & !names(parts) %in% c("summary", lists)], unname))
}

as_tibble <- function(frame) {
  if (requireNamespace("tibble", quietly = TRUE)) tibble::as_tibble(frame) else frame
}

tidy_result <- function(x, ...) {
  as_tibble(result_frame(x))
}

glance_result <- function(x, ...) {
  as_tibble(with_broom_names(overview(x)))
}

# The lines of NAMESPACE that give these classes their methods. Two print in the style of their parents.
result_methods <- function(...) {
  classes <- paste0("art_", c(...))
  c(
    sprintf("S3method(print, %s, print_result)", setdiff(classes, c("art_test", "art_tests"))),
    sprintf("S3method(as.data.frame, %s, result_frame)", setdiff(classes, "art_tests")),
    sprintf("S3method(generics::%s, %s, %1$s_result)", c("tidy", "glance"), rep(classes, each = 2))
  )
}

#' @evalNamespace result_methods("test", "tests", "interval", "estimates", "audit")
#' @evalNamespace result_methods("power", "comparison", "limit", "sequential", "checks")
NULL
