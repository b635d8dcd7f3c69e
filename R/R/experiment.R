#' Run an experiment
#'
#' `art_experiment()` creates or resumes an experiment, kept in one SQLite file that R, Python and the command
#' line may share. Each call is all or nothing, and what it wrote is on disk before it returns. Nothing needs
#' closing. `as.data.frame()` gives the log, and [art_test()] and [art_audit()] take the experiment itself.
#'
#' A known unit gets its first assignment again. Recording the same outcome again, or `NA`, does nothing, and
#' a different one is refused.
#'
#' The log's column `artstat_row` numbers its rows from 0. An analysis refuses a log with a gap in it.
#'
#' @param path The experiment's file. For `art_export()`, the CSV file to write.
#' @param design The design. It may be left out when the file exists; one that differs is refused.
#' @param seed A seed that fixes the assignments, for a rehearsal. By default it is secret, and [set.seed()]
#'   has no effect on it, so that nobody can predict an assignment.
#' @param experiment An `art_experiment`.
#' @param unit One unit's id, as text or a whole number. For a batch, the name of the column of ids; by
#'   default `"unit"`.
#' @param ... Named values: the unit's covariates for `art_assign()`, and its outcomes for `art_record()`.
#' @param units A vector of ids, or a data frame of ids and covariates. A single string is the path of a file.
#' @param outcomes A data frame or a file, with ids and outcomes.
#' @return `art_experiment()` gives an `art_experiment`, with its `path` and `design`. `art_assign()` gives a
#'   list of the assigned values, and `art_assign_batch()` a data frame. `art_record_batch()` gives the number
#'   of new outcomes, invisibly. `art_status()` gives a list of counts that reveals no result; with an
#'   [art_plan()], also that and the `decision` of its recorded looks. The others give the experiment,
#'   invisibly.
#' @examples
#' trial <- art_experiment(tempfile(fileext = ".db"), art_example("thompson"))
#' art_assign(trial, "user-1")$arm
#' art_record(trial, "user-1", y = 1)
#'
#' wave <- art_assign_batch(trial, paste0("user-", 2:50))
#' art_record_batch(trial, data.frame(unit = wave$unit, y = rbinom(49, 1, 0.5)))
#' art_status(trial)$recorded
#' art_export(trial, tempfile(fileext = ".csv"))
#' art_test(y ~ arm, trial, n_resamples = 999)
#' @export
art_experiment <- function(path, design = NULL, seed = NULL) {
  path <- checked_path(path)
  if (!is.null(design)) checked_design(design)
  stored <- call_python("open_experiment", list(path = path, design = design, rng = seed))
  structure(list(path = normalizePath(path), design = new_design(stored)), class = "art_experiment")
}

checked_experiment <- function(experiment) {
  if (!inherits(experiment, "art_experiment")) {
    refuse("experiment must come from art_experiment(); got ", class(experiment)[1], ".")
  }
  experiment
}

use_experiment <- function(experiment, method, positional = list(), keywords = list()) {
  checked_experiment(experiment)
  call_python(
    "use_experiment", keywords, c(list(experiment$path, experiment$design$fingerprint, method), positional)
  )
}

unit_values <- function(unit, values) {
  if (length(unit) != 1) {
    refuse("unit must be one id. For several, use art_assign_batch() or art_record_batch().", kind = "data")
  }
  if (!all(nzchar(names_of(values))) || anyDuplicated(names(values))) {
    refuse("Give each value after the unit its own name, as in y = 1.", kind = "data")
  }
  values
}

#' @rdname art_experiment
#' @export
art_assign <- function(experiment, unit, ...) {
  use_experiment(experiment, "assign", list(unit), unit_values(unit, list(...)))
}

#' @rdname art_experiment
#' @export
art_assign_batch <- function(experiment, units, unit = NULL) {
  units <- if (is.list(units) || is_string(units)) checked_data(units, "units") else as_python_list(units)
  use_experiment(experiment, "assign_batch", list(units), list(unit = unit))
}

#' @rdname art_experiment
#' @export
art_record <- function(experiment, unit, ...) {
  use_experiment(experiment, "record", list(unit), unit_values(unit, list(...)))
  invisible(experiment)
}

#' @rdname art_experiment
#' @export
art_record_batch <- function(experiment, outcomes, unit = NULL) {
  invisible(
    use_experiment(experiment, "record_batch", list(checked_data(outcomes, "outcomes")), list(unit = unit))
  )
}

#' @rdname art_experiment
#' @export
art_status <- function(experiment) {
  status <- use_experiment(experiment, "status")
  status$recorded <- unlist(status$recorded)
  status$levels <- lapply(status$levels, unlist)
  with_r_names(status)
}

#' @rdname art_experiment
#' @export
art_export <- function(experiment, path) {
  use_experiment(experiment, "export", list(checked_path(path)))
  invisible(experiment)
}

#' @export
print.art_experiment <- function(x, ...) {
  check_extras(list(...), "print")
  status <- art_status(x)
  counts <- function(named) toString(paste(names(named), named))
  writeLines(c(
    paste("Experiment in", x$path),
    paste0("  assigned: ", status$assigned, if (!is.null(status$planned)) paste(" of", status$planned)),
    sprintf("  %s: %s", names(status$levels), vapply(status$levels, counts, "")),
    paste("  recorded:", counts(status$recorded)),
    if (!is.null(status$decision)) paste0("  decision on ", status[["plan"]]$formula, ": ", status$decision)
  ))
  invisible(x)
}
