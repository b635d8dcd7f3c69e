#' A confidence set for a constant effect
#'
#' Finds the constant additive effects of `level` against `reference` that the test doesn't reject. Under each
#' effect, a copy's outcomes shift with its assignments, and the design reads the shifted outcomes. Binary
#' outcomes are refused: see [art_effects()]. The set may be unbounded or in pieces.
#'
#' @inheritParams art_test
#' @param level,reference The two levels to compare.
#' @param confidence The confidence level; by default 0.95.
#' @param statistic As in [art_test()]. Here `"auto"` is the difference in means, net of any trend in time,
#'   over a standard error that allows for unequal spreads.
#' @param n_resamples The number of copies for each effect; by default 1999.
#' @param alternative `"two.sided"`, `"greater"` or `"less"`. By default it is chosen to suit the statistic.
#' @return An `art_interval`, with `print()`, `plot()` and [the usual methods][art_methods], such as
#'   `confint()`. It has the `estimate`, the `pieces` of the set as a data frame, `low` and `high`, which
#'   enclose them, and the p-value `curve`.
#' @examples
#' design <- art_design(arm ~ Categorical(c("new", "old")))
#' log <- art_simulate(design, function(rows) rnorm(nrow(rows), rows$arm == "new"), n = 60, seed = 1)
#' effect <- art_confidence_interval(y ~ arm, log, design, level = "new", reference = "old")
#' effect
#' plot(effect)
#' @export
art_confidence_interval <- function(formula, data, design = NULL, level, reference, confidence = NULL,
                                    target = NULL, statistic = NULL, n_resamples = NULL, alternative = NULL,
                                    method = NULL, stages = NULL, subset = NULL, propensity = NULL,
                                    order_by = NULL, accept = NULL, seed = NULL, n_jobs = NULL,
                                    progress = NULL) {
  formula <- checked_formula(formula, parent.frame())
  options <- list(
    level = level, reference = reference, confidence = confidence, target = target, n_resamples = n_resamples,
    alternative = alternative, method = method, stages = stages, subset = substitute(subset),
    propensity = as_python_mapping(propensity), order_by = order_by, accept = accept, n_jobs = n_jobs,
    progress = progress
  )
  study <- study_arguments(formula, data, design, options, statistic, substitute(statistic), shifts = TRUE)
  found <- call_test("confidence_interval", study, seed)
  found$pieces <- data.frame(low = vapply(found$pieces, min, 0), high = vapply(found$pieces, max, 0))
  found$alternative <- alternative
  about <- list(study$data, study$design, order_by, as.list(all.vars(formula)))
  found$n_rows <- suppressWarnings(call_python("count_rows", positional = about))
  found$curve <- with_r_names(found$curve)
  new_result(found, "art_interval")
}

#' @export
plot.art_interval <- function(x, ...) {
  style <- plot_style(..., marks = usual_marks(col = "black", pch = 20, cex = 0.6))
  before <- use_style(style)
  on.exit(graphics::par(before))
  # The farthest effects are tried only to see whether the set is bounded.
  seen <- range(stats::quantile(x$curve$effect, c(0.15, 0.85)), unlist(x$pieces), finite = TRUE)
  open_plot(
    style,
    xlim = padded_range(seen, 0.1, has_log_axis(style, "x")), ylim = c(0, 1), ylab = "p-value",
    xlab = paste("effect of", x$level, "against", x$reference),
    main = sprintf("%g%% confidence set", 100 * x$confidence)
  )
  heights <- plot_edges("y")
  for (i in seq_len(nrow(x$pieces))) {
    ends <- clamped(c(x$pieces$low[i], x$pieces$high[i]), plot_edges("x"))
    graphics::rect(ends[1], heights[1], ends[2], heights[2], col = "#d0dceb", border = NA)
  }
  draw_lines(style$marks, x$curve$effect, x$curve$p.value, type = "o")
  graphics::abline(h = 1 - x$confidence, col = accent_colour, lty = 3)
  invisible(x)
}
