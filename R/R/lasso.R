#' The lasso as a test statistic
#'
#' How much the terms that involve the target matter in a lasso, cross-validated anew for each copy.
#' `statistic = "lasso"` is `art_lasso()` with its defaults.
#'
#' @param backend `"native"` (the default), `"glmnet"` or `"sklearn"`. glmnet runs in this R process, on one
#'   core.
#' @param family `"binomial"` or `"gaussian"`. By default, binomial for a 0/1 outcome.
#' @param penalty `"lambda.min"` (the default), `"lambda.1se"` or a fixed number.
#' @param folds The number of folds, by default 10; or one label per row, like glmnet's `foldid`.
#' @param measure `"deviance"` (the default) is the fall in held-out deviance when those terms are added, and
#'   doesn't depend on the levels' order. `"coefficients"` is Ham and Qiu's sum of their absolute
#'   coefficients, whose power depends on the baseline levels.
#' @return A value for the `statistic` argument of [art_test()] and its relatives.
#' @examplesIf requireNamespace("glmnet", quietly = TRUE)
#' design <- art_design(arm ~ Categorical(c("A", "B", "C")))
#' log <- art_simulate(design, function(rows) rnorm(nrow(rows), rows$arm == "C"), n = 60, seed = 1)
#' lasso <- art_lasso(backend = "glmnet", folds = 3)
#' art_test(y ~ arm, log, design, statistic = lasso, n_resamples = 19)
#' @export
art_lasso <- function(backend = NULL, family = NULL, penalty = NULL, folds = NULL, measure = NULL) {
  options <- list(backend = backend, family = family, penalty = penalty, folds = folds, measure = measure)
  lasso <- python_recipe("statistics.Lasso", options)
  lasso$label <- call_python("repr", positional = list(lasso))
  structure(lasso, class = c("art_lasso", class(lasso)))
}

#' @export
print.art_lasso <- function(x, ...) {
  check_extras(list(...), "print")
  writeLines(strtrim(x$label, 200))
  invisible(x)
}
