#' Coefficients, intervals and tables of results
#'
#' The results of [art_effects()] and [art_means()] answer R's usual questions about a fit. `coef()`,
#' `vcov()`, `confint()` and the column `term` of `generics::tidy()` all give an estimate the same name: its
#' level, after as much of its outcome, subgroup and target as tells it from the others.
#'
#' An interval is not the estimate plus or minus a multiple of its error. At another level it is what a new
#' call with that `confidence` would give. That needs Python, but not the data, so it works after
#' [readRDS()]. A result that release 0.2.0 saved has only its own level.
#'
#' The result of [art_confidence_interval()] has `coef()` and `nobs()`, and `confint()` at its own level,
#' which encloses all the pieces of its set. A power and a limit have `confint()` at 0.95. Tests have
#' `nobs()`.
#'
#' @section Tables:
#' Every result has `as.data.frame()`, `generics::tidy(x, conf.int, conf.level)` and `generics::glance()`.
#' `tidy()` puts `term` first for estimates, intervals and families of tests. `conf.int = FALSE` leaves out
#' the intervals. `conf.level` is as `level` in `confint()`, and moves the adjusted limits and `non_inferior`
#' too.
#'
#' @section Other arguments:
#' A method stops if it gets an argument that it can't use. `print()` and `format()` only warn of their own
#' standard ones, such as `digits` for a design, since a list hands those on to each of its elements.
#'
#' @param object,x A result.
#' @param parm The names or the numbers of some estimates. By default, all.
#' @param level The confidence level. By default, the result's own.
#' @param adjusted Whether to give the intervals that hold for the whole table at once.
#' @param complete Whether to keep the estimates that are `NA`, as in [coef()].
#' @param digits The significant digits of the table, which then has the names that `as.data.frame()` gives.
#' @param ... Nothing more is taken.
#' @return `nobs()` gives the rows that the estimates used; if outcomes differ in that, a vector named by
#'   outcome. For tests and intervals it gives the rows of the log, all of which are replayed.
#' @examples
#' effects <- art_effects(y ~ arm, art_example_data("thompson"), art_example("thompson"))
#' coef(effects)
#' vcov(effects)
#' confint(effects, "C", level = 0.9)
#' nobs(effects)
#' @name art_methods
#' @importFrom stats coef confint nobs vcov
NULL

#' @rdname art_methods
#' @export
coef.art_estimates <- function(object, complete = TRUE, ...) {
  check_extras(list(...), "coef")
  estimates <- stats::setNames(result_table(object)$estimate, terms_of(object))
  estimates[checked_switch(complete, "complete") | !is.na(estimates)]
}

#' @export
coef.art_interval <- coef.art_estimates

#' @rdname art_methods
#' @export
vcov.art_estimates <- function(object, complete = TRUE, ...) {
  check_extras(list(...), "vcov")
  covariance <- object[["covariance"]]
  if (is.null(covariance)) refuse_old_result("covariance", paste0("Run art_", object$quantity, "() again."))
  terms <- terms_of(object)
  dimnames(covariance) <- list(terms, terms)
  kept <- names(coef(object, complete))
  covariance[terms %in% kept, terms %in% kept, drop = FALSE]
}

#' @rdname art_methods
#' @usage \method{confint}{art_estimates}(object, parm, level = NULL, adjusted = FALSE, ...)
#' @aliases confint.art_estimates
#' @name art_methods
NULL

confint_result <- function(object, parm, level = NULL, adjusted = FALSE, ...) {
  check_extras(list(...), "confint")
  table <- table_at_level(object, level, "level")
  columns <- paste0(if (checked_switch(adjusted, "adjusted")) "adj.", c("conf.low", "conf.high"))
  if (!all(columns %in% names(table))) refuse("This result has no adjusted intervals. Leave out adjusted.")
  terms <- terms_of(object)
  if (is.null(terms)) terms <- "power"
  ends <- as.matrix(table[columns])
  dimnames(ends) <- list(terms, names_of_ends(object, first_given(level, own_level(object))))
  if (missing(parm) || is.null(parm)) ends else ends[chosen_terms(parm, terms), , drop = FALSE]
}

names_of_ends <- function(result, level) {
  if (isTRUE(result[["alternative"]] %in% c("greater", "less"))) {
    return(c("lower", "upper"))
  }
  tails <- c(1 - level, 1 + level) / 2
  paste(format(100 * tails, trim = TRUE, scientific = FALSE, digits = 3), "%")
}

chosen_terms <- function(parm, terms) {
  places <- seq_along(terms)
  if (is.character(parm) || is.factor(parm)) {
    chosen <- match(parm, terms)
  } else if (is.numeric(parm) && (all(parm %in% places) || all(-parm %in% places))) {
    chosen <- places[parm]
  } else {
    chosen <- if (is.logical(parm) && length(parm) == length(terms)) places[parm] else NA
  }
  if (anyNA(chosen)) {
    refuse(
      "parm must have names among ", toString(dQuote(terms, FALSE), width = 400), ", or numbers from 1 to ",
      length(terms), "; got ", strtrim(shown(parm), 80), "."
    )
  }
  chosen
}

#' @rdname art_methods
#' @export
nobs.art_estimates <- function(object, ...) {
  check_extras(list(...), "nobs")
  outcomes <- object[["outcomes"]]
  if (is.null(outcomes)) {
    refuse_old_result("count of the rows that it used", paste0("Run art_", object$quantity, "() again."))
  }
  rows <- outcomes$rows
  if (length(unique(rows)) == 1) rows[1] else stats::setNames(rows, outcomes$outcome)
}

rows_of_log <- function(object, ...) {
  check_extras(list(...), "nobs")
  rows <- if (is.data.frame(object)) attr(object, "n_rows") else object[["n_rows"]]
  if (is.null(rows)) refuse("This result has no count of its rows. Run the analysis again.")
  rows
}

#' @rawNamespace S3method(nobs, art_test, rows_of_log)
#' @rawNamespace S3method(nobs, art_tests, rows_of_log)
#' @rawNamespace S3method(nobs, art_interval, rows_of_log)
#' @rawNamespace S3method(nobs, art_sequential, rows_of_log)
#' @rawNamespace S3method(nobs, art_checks, rows_of_log)
#' @rawNamespace S3method(nobs, art_audit, rows_of_log)
NULL

#' @rdname art_methods
#' @export
print.art_estimates <- function(x, digits = NULL, ...) {
  check_extras(list(...), "print")
  if (is.null(digits)) {
    writeLines(x$summary)
    return(invisible(x))
  }
  # The summary's sentences end at its first empty line, where its tables begin.
  writeLines(c(sub("\n\n.*", "", x$summary), ""))
  print(x$tidy, digits = digits, row.names = FALSE)
  if (!is.null(x[["differences"]])) {
    writeLines(c("", "Differences between subgroups"))
    print(x$differences, digits = digits, row.names = FALSE)
  }
  invisible(x)
}

refuse_old_result <- function(lacking, fix) {
  refuse("This result was saved by an earlier artstat, and has no ", lacking, ". ", fix)
}

# The level of a power's or a limit's interval, which is for its Monte Carlo error.
level_of_simulations <- 0.95

own_level <- function(result) {
  first_given(result[["confidence"]], level_of_simulations)
}

# The result's table with intervals at `level`, which the user gave as the argument `name`.
table_at_level <- function(result, level, name) {
  table <- result_table(result)
  if (!"conf.low" %in% names(table)) {
    refuse(
      "A result of class ", class(result)[1], " has no confidence intervals. ",
      "For those of effects, use art_effects() or art_confidence_interval()."
    )
  }
  if (is.null(level) || isTRUE(all.equal(checked_level(level, name), own_level(result), tolerance = 1e-12))) {
    return(table)
  }
  if (is.null(result[["interval_record"]])) refuse_level(result, level)
  found <- with_broom_names(call_python("intervals_at", positional = list(result$interval_record, level)))
  table[names(found)] <- as.list(found)
  table
}

checked_level <- function(level, name) {
  if (!is.numeric(level) || length(level) != 1 || !isTRUE(level > 0 && level < 1)) {
    refuse(name, " must be a number between 0 and 1, such as 0.9; got ", strtrim(shown(level), 80), ".")
  }
  as.vector(level)
}

refuse_level <- function(result, level) {
  again <- function(name) sprintf("Run %s() again with confidence = %s.", name, shown(level))
  if (inherits(result, "art_estimates")) {
    lacking <- paste("intervals but those at", result$confidence)
    refuse_old_result(lacking, again(paste0("art_", result$quantity)))
  }
  if (inherits(result, "art_interval")) {
    refuse("This set was searched for at ", result$confidence, " alone. ", again("art_confidence_interval"))
  }
  refuse("A simulated power has an interval at ", level_of_simulations, " alone. For another, use its se.")
}
