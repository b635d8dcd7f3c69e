#' Several tests, with adjusted p-values
#'
#' `art_multiple_tests()` tests each target with the others held fixed. `art_pairwise_tests()` tests that two
#' levels are alike, for all pairs or for each level against a control. A row equals the result of
#' [art_test()] with the same seed.
#'
#' @inheritParams art_test
#' @param targets The variables to test. By default, every assigned variable in the formula.
#' @param target The variable whose levels are compared, if that is not plain from the formula or the design.
#' @param levels The levels to compare. By default, all.
#' @param control A level to compare each of the others with.
#' @param correction `"holm"` (the default), `"BH"`, `"BY"` or `"none"`, as in [p.adjust()].
#' @return A data frame with a row per test, including its `p.value`, `adj.p.value` and `method`. It can be
#'   plotted. Its attributes include the `seed`, the `fingerprint`, `assumption2`, `overruled` and `notes`.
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
  formula <- checked_formula(formula, parent.frame())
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
  formula <- checked_formula(formula, parent.frame())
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
  labels <- if (is.null(x[["level"]])) x$target else paste(x$level, "vs", x$reference)
  plot_pvalues(x, labels, ...)
  invisible(x)
}

plot_pvalues <- function(x, labels, ...) {
  rows <- seq_along(labels)
  before <- make_room_for_labels(labels)
  on.exit(graphics::par(before))
  open_plot(list(
    xlim = range(x$p.value, 0.05, 1), ylim = c(length(rows) + 0.5, 0.5), log = "x", yaxt = "n",
    xlab = "p-value", ylab = ""
  ), ...)
  graphics::axis(2, rows, labels, las = 1)
  graphics::abline(v = 0.05, lty = 3)
  graphics::segments(x$p.value, rows, x$adj.p.value, rows, col = main_colour)
  graphics::points(x$p.value, rows, pch = 16, col = main_colour)
  graphics::points(x$adj.p.value, rows, pch = 18, col = accent_colour)
  legend_above(c("raw", "adjusted"), pch = c(16, 18), col = c(main_colour, accent_colour))
}
