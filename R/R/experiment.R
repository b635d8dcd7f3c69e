#' Run an experiment
#'
#' `art_experiment()` creates or resumes an experiment, kept in one SQLite file that R, Python and the command
#' line may share. Each call is all or nothing, and what it wrote is on disk before it returns. Nothing needs
#' closing. `as.data.frame()` gives the log, and [art_test()] and [art_audit()] take the experiment itself.
#'
#' A known unit gets its first assignment again. Recording the same outcome again, or `NA`, does nothing, and
#' a different one is refused. But a censored time can be extended, and an event can follow it, if the design
#' declares `Outcome(after = "time")` or the plan has `Surv()`. `art_records()` gives every value that was
#' ever recorded.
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
#'   A design's `Time()` is given like a covariate, as a number, a `Date` or a `POSIXct`. Left out, it is now.
#' @param known_at With a `Time()`, when the outcomes were known. By default it is when the design says that
#'   they are. For a batch it may name a column, and one named `known_at` is read by default.
#' @param final Whether a censored time will never be extended, as when the unit was lost to follow-up. For a
#'   batch it may name a column, and one named `final` is read by default.
#' @param look For the log as a recorded look saw it, that look's number, or `"last"`.
#' @param units A vector of ids, or a data frame of ids and covariates. A single string is the path of a file.
#' @param outcomes A data frame or a file, with ids and outcomes.
#' @return `art_experiment()` gives an `art_experiment`, with its `path` and `design`. `art_assign()` gives a
#'   list of the assigned values, and `art_assign_batch()` a data frame. `art_record_batch()` gives the number
#'   of new outcomes, invisibly. `art_status()` gives a list of counts that reveals no result; with an
#'   [art_plan()], also that, the `decision` of its recorded looks, `look_is_due`, why a look is `waiting`,
#'   and the units that are `awaited`. `art_records()` gives a data frame. The others give the experiment,
#'   invisibly.
#' @examples
#' trial <- art_experiment(tempfile(fileext = ".db"), art_example("thompson"))
#' art_assign(trial, "user-1")$arm
#' art_record(trial, "user-1", y = 1)
#'
#' wave <- art_assign_batch(trial, paste0("user-", 2:50))
#' art_record_batch(trial, data.frame(unit = wave$unit, y = rbinom(49, 1, 0.5)))
#' art_status(trial)$recorded
#' head(art_records(trial))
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

unit_values <- function(experiment, unit, values) {
  if (length(unit) != 1) {
    refuse("unit must be one id. For several, use art_assign_batch() or art_record_batch().", kind = "data")
  }
  if (!all(nzchar(names_of(values))) || anyDuplicated(names(values))) {
    refuse("Give each value after the unit its own name, as in y = 1.", kind = "data")
  }
  has_time <- grepl("~ Time(", checked_experiment(experiment)$design$text, fixed = TRUE)
  if (has_time) lapply(values, with_unit_of_time) else values
}

# A difftime would cross as a number without its unit, so it is spelt as Python spells a length of time.
with_unit_of_time <- function(value) {
  if (!inherits(value, "difftime") || length(value) != 1 || is.na(value)) {
    return(value)
  }
  seconds <- round(as.numeric(value, units = "secs"), 6)
  days <- seconds %/% seconds_per_day
  rest <- seconds %% seconds_per_day
  sprintf("%.0f days +%02.0f:%02.0f:%09.6f", days, rest %/% 3600, rest %% 3600 %/% 60, rest %% 60)
}

#' @rdname art_experiment
#' @export
art_assign <- function(experiment, unit, ...) {
  use_experiment(experiment, "assign", list(unit), unit_values(experiment, unit, list(...)))
}

#' @rdname art_experiment
#' @export
art_assign_batch <- function(experiment, units, unit = NULL) {
  refuse_absent_columns()
  units <- if (is.list(units) || is_string(units)) checked_data(units, "units") else as_python_list(units)
  use_experiment(experiment, "assign_batch", list(units), list(unit = unit))
}

#' @rdname art_experiment
#' @export
art_record <- function(experiment, unit, ..., known_at = NULL, final = NULL) {
  refuse_absent_columns()
  options <- list(known_at = moment_argument(known_at, "known_at"), final = final)
  use_experiment(experiment, "record", list(unit), c(unit_values(experiment, unit, list(...)), options))
  invisible(experiment)
}

#' @rdname art_experiment
#' @export
art_record_batch <- function(experiment, outcomes, unit = NULL, known_at = NULL, final = NULL) {
  refuse_absent_columns()
  options <- list(unit = unit, known_at = moment_argument(known_at, "known_at"), final = final)
  invisible(use_experiment(experiment, "record_batch", list(checked_data(outcomes, "outcomes")), options))
}

#' @rdname art_experiment
#' @export
art_records <- function(experiment) {
  use_experiment(experiment, "records")
}

#' @rdname art_experiment
#' @export
art_status <- function(experiment) {
  status <- use_experiment(experiment, "status")
  status$recorded <- unlist(status$recorded)
  status$levels <- lapply(status$levels, unlist)
  if (!is.null(status[["plan"]])) {
    status$awaited <- as.character(status$awaited)
    if (!is.null(status$waiting)) status$waiting <- in_r_spelling(status$waiting)
    for (name in c("stopped_at", "next_look")) status[name] <- list(as_moments(status[[name]]))
    status$plan$looks <- as_moments(status$plan$looks)
  }
  with_r_names(status)
}

#' @rdname art_experiment
#' @export
art_export <- function(experiment, path, look = NULL) {
  use_experiment(experiment, "export", list(checked_path(path)), list(look = look))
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
    if (status$followed > 0) paste("  still followed:", status$followed),
    if (!is.null(status$decision)) paste0("  decision on ", status[["plan"]]$formula, ": ", status$decision),
    if (isTRUE(status$look_is_due)) "  A look is due. Take it with art_look().",
    strwrap(status$waiting, indent = 2, exdent = 4)
  ))
  invisible(x)
}
