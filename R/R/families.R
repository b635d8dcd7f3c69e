#' Several tests, with adjusted p-values
#'
#' `art_multiple_tests()` tests each target with the others held fixed. `art_pairwise_tests()` tests that two
#' levels are alike, for all pairs or for each level against a control. A row equals the result of
#' [art_test()] with the same seed.
#'
#' @inheritParams art_test
#' @param formula A model formula, as in [art_test()]; or one for each outcome, as in [art_effects()]. All the
#'   tests are adjusted together.
#' @param targets The variables to test. By default, every assigned variable in the formula.
#' @param target The variable whose levels are compared, if that is not plain from the formula or the design.
#' @param levels The levels to compare. By default, all.
#' @param control A level to compare each of the others with.
#' @param correction `"holm"` (the default), `"BH"`, `"BY"` or `"none"`, as in [p.adjust()].
#' @return A data frame with a row per test, including its `outcome`, `p.value`, `adj.p.value` and `method`.
#'   It can be plotted. Its attributes include the `seed`, the `fingerprint`, `assumption2`, `overruled` and
#'   `notes`.
#' @examples
#' design <- art_design(arm ~ Categorical(c("A", "B", "C")), email ~ Bernoulli(0.5))
#' log <- art_simulate(design, function(rows) rnorm(nrow(rows), rows$arm == "C"), n = 90, seed = 1)
#' art_multiple_tests(y ~ arm + email, log, design, n_resamples = 999)
#' pairs <- art_pairwise_tests(y ~ arm, log, design, control = "A", n_resamples = 999)
#' pairs
#' plot(pairs)
#' @export
art_multiple_tests <- function(formula, data, design = NULL, targets = NULL, correction = NULL,
                               statistic = NULL, n_resamples = NULL, alternative = NULL, method = NULL,
                               stages = NULL, subset = NULL, propensity = NULL, order_by = NULL,
                               accept = NULL, seed = NULL, n_jobs = NULL, progress = NULL) {
  formula <- checked_formulas(formula, parent.frame())
  options <- list(
    targets = targets, correction = correction, n_resamples = n_resamples, alternative = alternative,
    method = method, stages = stages, subset = substitute(subset), propensity = as_python_mapping(propensity),
    order_by = order_by, accept = accept, n_jobs = n_jobs, progress = progress
  )
  study <- study_arguments(formula, data, design, options, statistic, substitute(statistic))
  new_tests(call_test("multiple_tests", study, seed))
}

#' @rdname art_multiple_tests
#' @export
art_pairwise_tests <- function(formula, data, design = NULL, target = NULL, levels = NULL, control = NULL,
                               correction = NULL, statistic = NULL, n_resamples = NULL, alternative = NULL,
                               method = NULL, stages = NULL, subset = NULL, propensity = NULL,
                               order_by = NULL, accept = NULL, seed = NULL, n_jobs = NULL, progress = NULL) {
  formula <- checked_formulas(formula, parent.frame())
  options <- list(
    target = target, levels = as_python_list(levels), control = control, correction = correction,
    n_resamples = n_resamples, alternative = alternative, method = method, stages = stages,
    subset = substitute(subset), propensity = as_python_mapping(propensity), order_by = order_by,
    accept = accept, n_jobs = n_jobs, progress = progress
  )
  study <- study_arguments(formula, data, design, options, statistic, substitute(statistic))
  new_tests(call_test("pairwise_tests", study, seed))
}

# As is usual in R, the result is its table, with a class. What the tests share is in its attributes.
new_tests <- function(found) {
  table <- with_r_names(found$tidy)
  shared <- setdiff(names(found), c("tests", "tidy", "summary"))
  for (name in shared) attr(table, name) <- found[[name]]
  structure(table, class = c("art_tests", "data.frame"), notes = as.character(found$notes))
}

#' @export
print.art_tests <- function(x, ...) {
  check_extras(list(...), "print", passed_on = c("row.names", names(formals(print.default))))
  about <- attributes(x)
  print_overruled(about$overruled)
  if (!is.null(about$seed)) {
    writeLines(strwrap(sprintf(
      "Adaptive randomization tests of %s (statistic %s, correction %s, seed %.0f)",
      about$formula, about$statistic_name, about$correction, about$seed
    )))
  }
  NextMethod()
  if (!is.null(x[["pvalue_low"]])) {
    writeLines(strwrap(paste(
      "Stagewise: the statistic is the stages' combined z.",
      "95% of seeds would give a p from pvalue_low to pvalue_high."
    )))
  }
  print_notes(setdiff(about$notes, about$overruled))
  invisible(x)
}

#' @export
plot.art_tests <- function(x, ...) {
  plot_pvalues(x, ...)
  invisible(x)
}

plot_pvalues <- function(x, ...) {
  marks <- usual_marks(col = c(main_colour, accent_colour), pch = c(16, 18))
  style <- plot_style(..., marks = marks, count = 2, numeric_axes = "x")
  before <- use_style(style)
  on.exit(graphics::par(before))
  table <- result_table(x)
  labels <- terms_of(x)
  rows <- seq_along(labels)
  size <- make_room_for_rows(style, labels)
  open_row_plot(
    style,
    xlim = range(table$p.value, 0.05, 1), ylim = c(length(rows) + 0.5, 0.5), log = "x", xlab = "p-value"
  )
  label_rows(style, rows, labels, size)
  graphics::abline(v = 0.05, lty = 3)
  raw <- marks_of(style, 1)
  draw_segments(raw, table$p.value, rows, table$adj.p.value, rows)
  draw_points(raw, table$p.value, rows)
  draw_points(marks_of(style, 2), table$adj.p.value, rows)
  legend_above(c("raw", "adjusted"), symbols_of(style$marks))
}
