#' Which level, and by how much
#'
#' `art_effects()` estimates each level's effect on the mean outcome against a reference. `art_means()`
#' estimates the mean outcome if every row had got each level. The outcome may be binary, a count or
#' continuous, and may drift. Estimates are adjusted for the formula's other terms, and their guarantee is
#' large-sample.
#'
#' Where all rows share their probabilities, effects are those of [lm()], with HC2 errors or, with `cluster`,
#' HC1. For a target that is assigned by cluster they are CR2. Where probabilities differ, each effect is a
#' weighted average of the rows' own, and the means and `best` take the effects to be the same in all rows.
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
#' @return An `art_estimates`, with `print()`, `plot()`, `as.data.frame()`, `generics::tidy()` and
#'   `generics::glance()` methods. `best` has the levels that can't be ruled out as having the highest mean;
#'   with subgroups or several targets, it is a named list. With `by`, `differences` compares each subgroup
#'   with the first.
#' @examples
#' design <- art_example("thompson")
#' log <- art_example_data("thompson")
#' effects <- art_effects(y ~ arm, log, design)
#' effects
#' plot(effects)
#' art_means(y ~ arm, log, design)$best
#' @export
art_effects <- function(formula, data, design = NULL, target = NULL, reference = NULL, by = NULL,
                        cluster = NULL, confidence = NULL, correction = NULL, order_by = NULL,
                        anytime = NULL) {
  options <- list(
    target = target, reference = as_python_mapping(reference), by = by, cluster = cluster,
    confidence = confidence, correction = correction, order_by = order_by, anytime = anytime
  )
  estimates("effects", checked_formula(formula, parent.frame()), data, design, options)
}

#' @rdname art_effects
#' @export
art_means <- function(formula, data, design = NULL, target = NULL, by = NULL, cluster = NULL,
                      confidence = NULL, order_by = NULL) {
  options <- list(target = target, by = by, cluster = cluster, confidence = confidence, order_by = order_by)
  estimates("means", checked_formula(formula, parent.frame()), data, design, options)
}

estimates <- function(name, formula, data, design, options) {
  force(formula)
  found <- call_python(name, study_arguments(formula, data, design, options))
  found$by <- as.character(found$by)
  found$tidy <- with_r_names(found$tidy)
  if (!is.null(found$differences)) found$differences <- with_broom_names(found$differences)
  found$table <- NULL
  new_result(found, "art_estimates", formula)
}

#' @export
plot.art_estimates <- function(x, ...) {
  table <- x$tidy
  is_effect <- x$quantity == "effects"
  known <- Filter(is.finite, c(table$estimate, table$conf.low, table$conf.high))
  frame <- list(
    xlim = grDevices::extendrange(c(known, if (is_effect || !length(known)) 0), f = 0.1), yaxt = "n",
    ylab = "", xlab = sprintf(
      "%s %s, with %g%% %s", if (is_effect) "effect on" else "mean of", sub(" ~.*", "", x$formula),
      100 * x$confidence, if (isTRUE(x$anytime)) "anytime intervals" else "intervals"
    )
  )
  if (isTRUE(x$paired) && nrow(unique(table[x$by])) <= most_panels) {
    plot_by_attribute(table, x$by, frame, ...)
    return(invisible(x))
  }
  levels <- if (is_effect) paste(table$level, "vs", table$reference) else table$level
  groups <- unname(table[c(x$by, if (length(x$methods) > 1) "target")])
  labels <- do.call(paste, c(groups, list(levels), sep = ", "))
  rows <- seq_along(labels)
  before <- make_room_for_labels(labels)
  on.exit(graphics::par(before))
  open_plot(c(frame, list(ylim = c(length(rows) + 0.5, 0.5))), ...)
  graphics::axis(2, rows, labels, las = 1)
  draw_intervals(table, rows)
  invisible(x)
}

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
