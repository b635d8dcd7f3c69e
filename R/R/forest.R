#' Plot effects or means
#'
#' Draws each estimate with its interval, in a panel for each outcome. A conjoint's levels are grouped by
#' attribute, with a panel for each of up to six subgroups.
#'
#' A dotted line marks no effect. Ratios and odds ratios have a log axis, unless an end is 0 or below. An
#' end that is infinite, or out of view, is an arrow. With a margin, a dashed line marks the worst
#' acceptable effect, and thin lines show the adjusted intervals, by which `non_inferior` is judged.
#'
#' @param x The result of [art_effects()] or [art_means()].
#' @param outcome The outcomes to show. By default, all.
#' @param ... Graphical parameters: see [art_plots].
#' @return `x`, invisibly.
#' @examples
#' effects <- art_effects(y ~ arm, art_example_data("thompson"), art_example("thompson"), scale = "ratio")
#' plot(effects, main = "Conversions", col = c("grey40", "darkgreen"), pch = 15)
#' @export
plot.art_estimates <- function(x, outcome = NULL, ...) {
  outcomes <- chosen_outcomes(x, outcome)
  table <- x$tidy
  if (is.null(x[["outcomes"]])) table$outcome <- outcomes$outcome
  table <- table[order(match(table$outcome, outcomes$outcome), na.last = NA), ]
  forest <- forest_layout(table, x$by, isTRUE(x$paired))
  count <- length(forest$panels)
  marks <- usual_marks(lwd = 2, cex = if (forest$is_tall) 1 else 1.2)
  style <- plot_style(..., marks = marks, count = nrow(table), numeric_axes = "x")
  about <- outcomes[match(table$outcome[vapply(forest$panels, min, 0L)], outcomes$outcome), ]
  if (is.null(style$frame[["xlab"]])) style$frame$xlab <- axis_titles(x, about)

  before <- use_style(style, yaxs = "i")
  on.exit(graphics::par(before))
  layout_before <- open_panels(style, count, forest$columns, left = 0.3)
  on.exit(graphics::par(layout_before), add = TRUE, after = FALSE)
  if (count == 1 && forest$is_tall) trim_margins(style)
  lines <- forest$lines
  size <- make_room_for_rows(style, lines$label, forest$height, outer = count > 1)
  for (i in seq_len(count)) {
    own_style <- panel_style(style, i, count)
    in_view <- values_in_view(table[table$outcome == about$outcome[i], ], about[i, ])
    open_forest(own_style, in_view, about[i, ], forest$height, if (count > 1) names(forest$panels)[i])
    rows <- forest$panels[[i]]
    draw_guides(lines[lines$target %in% table$target[rows], ], about[i, ])
    draw_estimates(style, table, rows, forest$places[rows], has_margin = !is.na(about$limit[i]))
    is_leftmost <- (i - 1) %% forest$columns == 0
    if (is_leftmost) label_rows(style, lines$place, lines$label, size, lines$kind == "attribute")
  }
  title_panels(style, count)
  invisible(x)
}

# Rows of `outcomes`, in which means have no line of no effect.
chosen_outcomes <- function(estimates, chosen) {
  outcomes <- estimates[["outcomes"]]
  # A result that release 0.2.0 saved has one outcome, and its differences.
  if (is.null(outcomes)) {
    name <- sub(" ~.*", "", estimates$formula)
    outcomes <- data.frame(outcome = name, scale = "difference", per = NA, no_effect = 0, limit = NA)
  }
  if (estimates$quantity == "means") outcomes[c("scale", "no_effect", "limit")] <- list("mean", NA, NA)
  if (is.null(chosen)) {
    return(outcomes)
  }
  places <- if (is.character(chosen)) match(outcome_keys(chosen, outcomes$outcome), outcomes$outcome)
  if (!length(places) || anyNA(places)) {
    refuse("outcome must be among ", toString(outcomes$outcome), "; got ", strtrim(shown(chosen), 80), ".")
  }
  outcomes[unique(places), ]
}

# One title for all panels, or else one for each. With several outcomes, the panels' headings name them.
axis_titles <- function(estimates, about) {
  quantity <- gsub("_", " ", about$scale)
  if (length(unique(about$outcome)) == 1) {
    quantity <- paste(quantity, ifelse(quantity %in% c("difference", "lift"), "in", "of"), about$outcome)
  }
  quantity <- paste0(quantity, ifelse(is.na(about$per), "", paste(" per", about$per)))
  level <- paste0(sprintf("%g%%", 100 * estimates$confidence), if (isTRUE(estimates$anytime)) " anytime")
  thin <- ifelse(is.na(about$limit), "", "; thin: adjusted")
  in_full <- unique(sprintf("%s, with %s intervals%s", quantity, level, thin))
  if (length(in_full) == 1) in_full else sprintf("%s (%s%s)", quantity, level, thin)
}

# Many rows need the room that the usual margins keep for titles.
trim_margins <- function(style) {
  lines <- graphics::par("mar")
  if (is.null(style$frame[["sub"]])) lines[1] <- min(lines[1], graphics::par("mgp")[1] + 1.2)
  if (is.null(style$frame[["main"]])) lines[3] <- min(lines[3], 1)
  graphics::par(mar = lines)
}

values_in_view <- function(table, about) {
  columns <- c("estimate", "conf.low", "conf.high")
  if (!is.na(about$limit)) columns <- c(columns, "adj.conf.low", "adj.conf.high")
  values <- c(unlist(table[columns], use.names = FALSE), about$no_effect, about$limit)
  if (any(is.finite(values))) values[is.finite(values)] else 0
}

open_forest <- function(style, in_view, about, height, heading) {
  if (is.null(style$frame[["log"]]) && about$scale %in% c("ratio", "odds_ratio", "hazard_ratio")) {
    limits <- if (is.null(style$frame[["xlim"]])) in_view else style$frame[["xlim"]]
    if (all(limits > 0)) style$frame$log <- "x"
  }
  limits <- padded_range(in_view, 0.1, has_log_axis(style, "x"))
  open_row_plot(style, xlim = limits, ylim = c(height + 0.8, 0.2), main = heading)
}

draw_guides <- function(lines, about) {
  headings <- lines$place[lines$kind == "attribute"]
  if (length(headings)) graphics::abline(h = headings, col = "grey88")
  if (!is.na(about$no_effect)) graphics::abline(v = about$no_effect, lty = 3)
  for (place in lines$place[lines$kind == "reference"]) {
    graphics::points(about$no_effect, place, pch = 21, col = "grey40", bg = "white")
  }
  if (isTRUE(about$limit == clamped(about$limit, plot_edges("x")))) {
    graphics::abline(v = about$limit, lty = 2, col = accent_colour)
    size <- legend_size * graphics::par("cex")
    graphics::mtext("margin", side = 3, at = about$limit, col = accent_colour, cex = size)
  }
}

draw_estimates <- function(style, table, rows, places, has_margin) {
  marks <- marks_of(style, rows)
  table <- table[rows, ]
  if (has_margin) {
    thin <- utils::modifyList(marks, list(lwd = marks$lwd / 3))
    draw_intervals(thin, table$adj.conf.low, table$adj.conf.high, places)
  }
  draw_intervals(marks, table$conf.low, table$conf.high, places)
  if (is.null(style$chosen[["col"]])) marks$col <- accent_colour
  draw_points(marks, table$estimate, places)
}

# An end that lies outside the plot is drawn as an arrow at its edge.
draw_intervals <- function(marks, low, high, places) {
  edges <- plot_edges("x")
  draw_segments(marks, clamped(low, edges), places, clamped(high, edges), places)
  tails <- plot_edges("x", 0.01)
  beyond <- list(which(low < edges[1]), which(high > edges[2]))
  for (side in which(lengths(beyond) > 0)) {
    cut <- beyond[[side]]
    graphics::arrows(
      tails[side], places[cut], edges[side], places[cut],
      length = 0.07, col = marks$col[cut], lwd = marks$lwd[cut]
    )
  }
}
