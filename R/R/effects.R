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
#' @inheritParams art_test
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
#' @return An `art_estimates`, with `print()`, `plot()`, `as.data.frame()`, `generics::tidy()` and
#'   `generics::glance()` methods. Its table has `estimate`, `std.error`, `conf.low` and `conf.high`, and the
#'   limits `adj.conf.low` and `adj.conf.high`, which hold for the whole table at once. Effects also have
#'   `p.value` and `adj.p.value`.
#'
#'   `estimand` says what is estimated, `p.value` tests that no level makes a difference, and `covariance` is
#'   the estimates' matrix, in the table's order. `best` has the levels that can't be ruled out as having the
#'   highest mean; with subgroups or several targets, it is a named list. With `by`, unless `anytime`,
#'   `differences` compares each subgroup with the first, and has its own `differences_p.value` and
#'   `differences_covariance`.
#' @examples
#' design <- art_example("thompson")
#' log <- art_example_data("thompson")
#' effects <- art_effects(y ~ arm, log, design)
#' effects
#' plot(effects)
#' art_means(y ~ arm, log, design)$best
#' @export
art_effects <- function(formula, data, design = NULL, target = NULL, reference = NULL, by = NULL,
                        subset = NULL, cluster = NULL, confidence = NULL, correction = NULL, anytime = NULL,
                        order_by = NULL, accept = NULL) {
  formula <- checked_formula(formula, parent.frame())
  options <- list(
    target = target, reference = as_python_mapping(reference), by = by, subset = substitute(subset),
    cluster = cluster, confidence = confidence, correction = correction, anytime = anytime,
    order_by = order_by, accept = accept
  )
  study <- study_arguments(formula, data, design, options)
  new_estimates(call_python("effects", study))
}

#' @rdname art_effects
#' @export
art_means <- function(formula, data, design = NULL, target = NULL, by = NULL, subset = NULL, cluster = NULL,
                      confidence = NULL, order_by = NULL, accept = NULL) {
  formula <- checked_formula(formula, parent.frame())
  options <- list(
    target = target, by = by, subset = substitute(subset), cluster = cluster, confidence = confidence,
    order_by = order_by, accept = accept
  )
  study <- study_arguments(formula, data, design, options)
  new_estimates(call_python("means", study))
}

new_estimates <- function(found) {
  found <- with_r_names(found, c(differences_pvalue = "differences_p.value"))
  found$by <- as.character(found$by)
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

#' @export
plot.art_estimates <- function(x, ...) {
  table <- x$tidy
  frame <- estimates_frame(x)
  if (isTRUE(x$paired) && nrow(unique(table[x$by])) <= most_panels) {
    plot_by_attribute(table, x$by, frame, ...)
    return(invisible(x))
  }
  levels <- if (x$quantity == "effects") paste(table$level, "vs", table$reference) else table$level
  groups <- x$by
  if (length(x$methods) > 1) groups <- c(groups, "target")
  labels <- do.call(paste, c(unname(table[groups]), list(levels), sep = ", "))
  rows <- seq_along(labels)
  before <- make_room_for_labels(labels)
  on.exit(graphics::par(before))
  open_plot(c(frame, list(ylim = c(length(rows) + 0.5, 0.5))), ...)
  graphics::axis(2, rows, labels, las = 1)
  draw_intervals(table, rows)
  invisible(x)
}

# The graphical parameters that all panels share. The axis of effects always shows 0.
estimates_frame <- function(estimates) {
  table <- estimates$tidy
  is_effect <- estimates$quantity == "effects"
  in_view <- Filter(is.finite, c(table$estimate, table$conf.low, table$conf.high))
  if (is_effect || !length(in_view)) in_view <- c(in_view, 0)
  quantity <- if (is_effect) "effect on" else "mean of"
  outcome <- sub(" ~.*", "", estimates$formula)
  intervals <- if (isTRUE(estimates$anytime)) "anytime intervals" else "intervals"
  list(
    xlim = grDevices::extendrange(in_view, f = 0.1), yaxt = "n", ylab = "",
    xlab = sprintf("%s %s, with %g%% %s", quantity, outcome, 100 * estimates$confidence, intervals)
  )
}

# An end that lies outside the plot is drawn as an arrow at its edge.
draw_intervals <- function(table, rows) {
  if ("reference" %in% names(table)) graphics::abline(v = 0, lty = 3)
  edges <- grDevices::extendrange(graphics::par("usr")[1:2], f = -0.02)
  low <- pmax(table$conf.low, edges[1])
  high <- pmin(table$conf.high, edges[2])
  graphics::segments(low, rows, high, rows, col = main_colour, lwd = 2)
  graphics::points(low, rows, pch = ifelse(table$conf.low < low, "<", NA), col = main_colour)
  graphics::points(high, rows, pch = ifelse(table$conf.high > high, ">", NA), col = main_colour)
  graphics::points(table$estimate, rows, pch = 16, col = accent_colour)
}
