refuse <- function(..., kind = NULL, traceback = NULL) {
  classes <- c(sprintf("artstat_%s_error", kind), "artstat_error")
  stop(errorCondition(paste0(...), traceback = traceback, class = classes))
}

caution <- function(text) {
  warning(warningCondition(text, class = "artstat_warning"))
}

signal_python_error <- function(error, respelt) {
  kinds <- c(
    AssumptionError = "assumption", DesignError = "design", DataError = "data", BackendError = "backend"
  )
  if ("ArtError" %in% error$classes) {
    refuse(respelt(error$message), kind = kinds[names(kinds) %in% error$classes])
  }
  refuse(error$message, kind = "python", traceback = error$traceback)
}

shown <- function(expr) {
  paste(trimws(deparse(expr, width.cutoff = 500, backtick = TRUE)), collapse = " ")
}

# The first value among the arguments, of which any may be NULL or empty.
first_given <- function(...) {
  c(...)[1]
}

is_string <- function(x) {
  is.character(x) && length(x) == 1 && !is.na(x)
}

checked_path <- function(path, name = "path") {
  if (!is_string(path)) refuse(name, " must be the path of one file.")
  path.expand(path)
}

checked_switch <- function(x, name) {
  if (!isTRUE(x) && !isFALSE(x)) refuse(name, " must be TRUE or FALSE.")
  x
}
