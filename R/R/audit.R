#' Check a log against its design
#'
#' The test is exact only if the declared design is the one that ran. An audit reports rows that the design
#' can't have made and logged propensities that differ from the design's. It also tests whether the
#' assignments fit the design's probabilities, whatever effect the treatments have.
#'
#' @inheritParams art_test
#' @param propensity The column that logs the probability of each row's own assignment. With several assigned
#'   variables, a named vector such as `c(arm = "p_arm")`.
#' @param tolerance How far a logged propensity may be from the design's; by default 0.01.
#' @param alpha The rate of false alarms; by default 0.01.
#' @param n_resamples How many times each row is redrawn; by default 999.
#' @param x An audit.
#' @param variable The variable to plot. By default, the one that fits worst.
#' @param ... Graphical parameters: see [art_plots].
#' @return An `art_audit`, with `print()`, `plot()`, `as.data.frame()`, `generics::tidy()` and
#'   `generics::glance()` methods. It has `ok`, `p.value`, and the data frames `checks`, `impossible`,
#'   `propensities` and `shares`.
#' @examples
#' design <- art_example("thompson")
#' log <- art_example_data("thompson")
#' audit <- art_audit(log, design)
#' audit
#' plot(audit)
#'
#' art_audit(log, art_design(arm ~ Categorical(c("A", "B", "C"))))$ok
#' @export
art_audit <- function(data, design = NULL, propensity = NULL, tolerance = NULL, alpha = NULL,
                      n_resamples = NULL, order_by = NULL, accept = NULL, seed = NULL) {
  refuse_absent_columns()
  options <- list(
    data = checked_data(data), design = design_for(data, design), propensity = as_python_mapping(propensity),
    tolerance = tolerance, alpha = alpha, n_resamples = n_resamples, order_by = order_by, accept = accept
  )
  found <- call_test("audit", options, seed)
  tables <- c("checks", "impossible", "propensities")
  found[tables] <- lapply(found[tables], function(records) with_r_names(frame_of_records(records)))
  found$shares <- do.call(rbind, unname(Map(shares_frame, names(found$shares), found$shares)))
  new_result(with_r_names(found), "art_audit")
}

# The plot shows the levels that are furthest from the design's shares.
most_audit_levels <- 10

shares_frame <- function(variable, shares) {
  each <- length(shares$levels)
  data.frame(
    variable = variable, level = shares$levels,
    first_row = rep(utils::head(shares$bounds, -1) + 1L, each = each),
    last_row = rep(shares$bounds[-1], each = each),
    observed = unlist(shares$observed), expected = unlist(shares$expected)
  )
}

#' @rdname art_audit
#' @export
plot.art_audit <- function(x, variable = NULL, ...) {
  if (is.null(variable)) variable <- first_given(x$checks$variable, x$shares$variable)
  if (!is_string(variable) || !variable %in% x$shares$variable) {
    refuse("variable must be one of ", toString(unique(x$shares$variable)), ".")
  }
  shares <- x$shares[x$shares$variable == variable, ]
  by_level <- split(shares, factor(shares$level, unique(shares$level)))
  gaps <- vapply(by_level, function(level) sum(abs(level$observed - level$expected)), 0)
  by_level <- by_level[rank(-gaps, ties.method = "first") <= most_audit_levels]
  count <- length(by_level)
  style <- plot_style(..., marks = usual_marks(col = group_colours(count)), count = count)
  before <- use_style(style)
  on.exit(graphics::par(before))
  make_room_for_legend(names(by_level))
  open_plot(
    style,
    xlim = c(0, x$n_rows), ylim = c(0, max(shares$observed, shares$expected)), xlab = "rows assigned",
    ylab = "share", main = paste0(variable, ": observed (dots) and the design's (lines)")
  )
  for (i in seq_len(count)) {
    level <- by_level[[i]]
    marks <- marks_of(style, i)
    draw_lines(marks, drawable(c(0, level$last_row), "x"), c(level$expected[1], level$expected), type = "S")
    draw_points(marks, (level$first_row - 1 + level$last_row) / 2, level$observed)
  }
  legend_beside(names(by_level), symbols_of(style$marks))
  invisible(x)
}
