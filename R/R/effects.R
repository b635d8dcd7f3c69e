#' Which level, and by how much
#'
#' `art_effects()` estimates each level's effect on the mean outcome against a reference. `art_means()`
#' estimates the mean outcome if every row had got each level. The outcome may be binary, a count or
#' continuous, and may drift. Estimates are adjusted for the formula's other terms, and their guarantee is
#' large-sample.
#'
#' The estimates are averages of doubly robust scores, in which every row of a period counts alike, whatever
#' its probabilities were. Where all rows share those, the estimates are those of [lm()]. Errors are HC2 or,
#' with clusters, like CR2. An interval also allows for rare or skewed outcomes, so it needn't be symmetric.
#'
#' For paired profiles, they are the AMCEs and marginal means of a choice or a rating, and `plot()` draws the
#' standard figure. See [art_conjoint_design()].
#'
#' @section Several outcomes:
#' `formula` may have one for each outcome: `list(y ~ arm, z ~ arm + age)`, `c("y ~ arm", "z ~ arm")` or
#' `cbind(y, z) ~ arm`. The adjusted p-values and limits then hold for all outcomes together. `scale`, `per`,
#' `better` and `margin` take one value for all, or a vector or list that is named by the formulas' left
#' sides, such as `c(y = "lift", "log(z)" = "difference")`. An outcome that is left out gets the default.
#'
#' Unlike in [glm()], `cbind()` never means successes and failures. For those, give `per` the trials.
#'
#' @inheritParams art_test
#' @param formula A model formula, as in [art_test()], or one for each outcome.
#' @param design The design that assigned the rows, from [art_design()]. Its weights may be `Logged`.
#' @param target A variable, or several. By default, every assigned variable in the formula that has levels.
#' @param reference The level to compare with, or a vector named by target. By default, the first that the
#'   design declares.
#' @param by The names of the columns within whose groups to estimate.
#' @param cluster The name of the column that errors are clustered by. By default, the design's own clusters,
#'   or a conjoint's respondents.
#' @param confidence The confidence level; by default 0.95.
#' @param correction For the p-values: `"holm"` (the default), `"BH"`, `"BY"` or `"none"`.
#' @param anytime Whether to give wider intervals, and larger p-values, that hold at every look at once. You
#'   may then look as often as you like, and stop for any reason.
#' @param subset The rows to estimate for, as a condition such as `age > 40` or a logical vector. It may read
#'   only what was known before a row's assignment.
#' @param scale `"difference"` (the default), `"ratio"`, `"lift"` (the ratio less 1) or `"odds_ratio"`.
#'   With `Surv(time, event)` on the left, it is `"hazard_ratio"`. For a difference or a ratio of mean
#'   survival, write `rmst(time, event, horizon)`.
#' @param per A denominator, such as `sessions` or `"sessions"`. A level's value is then its total outcome
#'   over its total of that. It is read as `weights` is.
#' @param better `"higher"` or `"lower"`: the direction that `best` and `margin` take as good. By default,
#'   higher. For a survival time, `"longer"`, which is the default, or `"shorter"`.
#' @param margin How much worse than no effect is acceptable, on the effect's scale: 0.3 allows a ratio of up
#'   to 1.3 where lower is better. The table gains `non_inferior`: whether the adjusted interval lies wholly
#'   on the good side of that limit.
#' @param policies A named list of rules to compare in place of the levels, such as
#'   `list(a = "A", mix = c(A = 0.5, B = 0.5), by_age = "rule")`. A rule is a level, shares that are named by
#'   level, the name of a column with a level for each row, or a vector of such levels. It must not have been
#'   learnt from these rows' outcomes. `reference` then names a policy; by default, the first.
#' @param weights Survey weights, as in [lm()]: a column, an expression of columns such as `1 / chance`, or a
#'   number for each row. A column's name in quotes, or `~w`, will also do. If `data` is a path, name a
#'   column.
#' @return An `art_estimates`, with [a plot][plot.art_estimates] and [the usual methods][art_methods], such as
#'   `coef()`, `confint()` and `generics::tidy()`. Its table has `outcome`, `estimate`, `std.error`,
#'   `conf.low` and `conf.high`, and the limits `adj.conf.low` and `adj.conf.high`, which hold for the whole
#'   table at once. Effects also have `p.value` and `adj.p.value`, and `compared_means` has the two means
#'   behind each. `outcomes` has each outcome's options.
#'
#'   `estimand` says what is estimated, `p.value` tests that no level makes a difference, and `covariance` is
#'   the estimates' matrix, in the table's order. `best` has the levels that can't be ruled out as having the
#'   best mean; with subgroups, or several outcomes or targets, it is a named list. With `by`, unless
#'   `anytime`, `differences` compares each subgroup with the first, and has its own `differences_p.value` and
#'   `differences_covariance`.
#' @examples
#' design <- art_example("thompson")
#' log <- art_example_data("thompson")
#' effects <- art_effects(y ~ arm, log, design)
#' effects
#' plot(effects)
#' art_means(y ~ arm, log, design)$best
#'
#' log$seconds <- 3 + sin(seq_len(nrow(log)))
#' both <- art_effects(
#'   cbind(y, seconds) ~ arm, log, design,
#'   scale = "lift", better = c(seconds = "lower"), margin = c(seconds = 0.1)
#' )
#' confint(both)
#' plot(both)
#' art_effects(y ~ arm, log, design, policies = list(a = "A", mix = c(B = 0.5, C = 0.5)))
#' @export
art_effects <- function(formula, data, design = NULL, target = NULL, reference = NULL, by = NULL,
                        subset = NULL, cluster = NULL, confidence = NULL, correction = NULL, anytime = NULL,
                        order_by = NULL, accept = NULL, scale = NULL, per = NULL, better = NULL,
                        margin = NULL, policies = NULL, weights = NULL) {
  formula <- checked_formulas(formula, parent.frame())
  options <- list(
    target = target, reference = as_python_mapping(reference), by = by, subset = substitute(subset),
    cluster = cluster, confidence = confidence, correction = correction, anytime = anytime,
    order_by = order_by, accept = accept, scale = scale, per = unevaluated(substitute(per), function() per),
    better = better, margin = margin, policies = policies,
    weights = unevaluated(substitute(weights), function() weights)
  )
  study <- study_arguments(formula, data, design, options)
  new_estimates(call_python("effects", study))
}

#' @rdname art_effects
#' @export
art_means <- function(formula, data, design = NULL, target = NULL, by = NULL, subset = NULL, cluster = NULL,
                      confidence = NULL, order_by = NULL, accept = NULL, per = NULL, better = NULL,
                      policies = NULL, weights = NULL) {
  formula <- checked_formulas(formula, parent.frame())
  options <- list(
    target = target, by = by, subset = substitute(subset), cluster = cluster, confidence = confidence,
    order_by = order_by, accept = accept, per = unevaluated(substitute(per), function() per), better = better,
    policies = policies, weights = unevaluated(substitute(weights), function() weights)
  )
  study <- study_arguments(formula, data, design, options)
  new_estimates(call_python("means", study))
}

new_estimates <- function(found) {
  found <- with_r_names(found, c(differences_pvalue = "differences_p.value"))
  found$by <- as.character(found$by)
  found$policies <- as.character(found$policies)
  found$covariance <- labelled_matrix(found$covariance)
  if (!is.null(found$differences)) {
    found$differences <- with_broom_names(found$differences)
    found$differences_covariance <- labelled_matrix(found$differences_covariance)
  }
  found[c("table", "account")] <- NULL
  new_result(found, "art_estimates")
}

# A square table crosses with the names of its columns, which are those of its rows too.
labelled_matrix <- function(frame) {
  matrix(unlist(frame, use.names = FALSE), nrow(frame), dimnames = list(names(frame), names(frame)))
}
