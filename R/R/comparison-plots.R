#' @rdname art_compare_power
#' @export
plot.art_comparison <- function(x, along = NULL, ...) {
  factors <- setdiff(names(x$table), c("power", "se", "expected_rows"))
  varying <- names(Filter(function(column) length(unique(column)) > 1, x$table[factors]))
  if (is.null(along)) {
    numeric <- names(Filter(is.numeric, x$table[varying]))
    along <- utils::tail(c(factors, varying, numeric), 1)
  }
  if (!all(along %in% factors) || !length(along) %in% 1:2 || anyDuplicated(along)) {
    refuse("along must be one or two of ", toString(factors), ".")
  }
  others <- setdiff(varying, along)
  if (length(along) == 1) {
    power_curves(..., table = x$table, along = along, others = others)
  } else {
    power_heat_maps(..., table = x$table, along = along, others = others)
  }
  invisible(x)
}

grouped_rows <- function(table, by) {
  in_words <- function(name) {
    values <- table[[name]]
    if (is.numeric(values)) paste(name, "=", values) else as.character(values)
  }
  parts <- lapply(by, in_words)
  labels <- joined_columns(parts, nrow(table))
  split(table, factor(labels, unique(labels)))
}

power_curves <- function(..., table, along, others) {
  ticks <- unique(table[[along]])
  ordered <- is.numeric(ticks)
  groups <- grouped_rows(table, others)
  style <- plot_style(
    ...,
    marks = usual_marks(col = group_colours(length(groups))), count = length(groups),
    numeric_axes = c(if (ordered) "x", "y")
  )
  before <- use_style(style)
  on.exit(graphics::par(before))
  make_room_for_legend(names(groups))
  open_plot(
    style,
    xlim = if (ordered) range(ticks) else c(0.5, length(ticks) + 0.5), ylim = c(0, 1),
    xaxt = if (!ordered) "n", xlab = along, ylab = "power"
  )
  if (!ordered) graphics::axis(1, seq_along(ticks), ticks)
  for (i in seq_along(groups)) {
    rows <- groups[[i]][order(groups[[i]][[along]]), ]
    at <- if (ordered) rows[[along]] else match(rows[[along]], ticks)
    margin <- 1.96 * rows$se # of a 95% interval
    marks <- marks_of(style, i)
    draw_segments(marks, at, drawable(rows$power - margin, "y"), at, rows$power + margin)
    draw_lines(marks, at, rows$power, type = if (ordered) "o" else "p")
  }
  if (length(others)) legend_beside(names(groups), symbols_of(style$marks))
}

# One panel for each combination of the other columns.
power_heat_maps <- function(..., table, along, others) {
  groups <- grouped_rows(table, others)
  count <- length(groups)
  shades <- grDevices::hcl.colors(9, "Blues 3", rev = TRUE)
  marks <- list(border = "white", cex = 1, lwd = 1, lty = 1)
  style <- plot_style(..., marks = marks, numeric_axes = character(), palette = shades)
  style$frame <- utils::modifyList(list(xlab = along[1], ylab = along[2]), style$frame)
  before <- use_style(style, bty = "n")
  on.exit(graphics::par(before))
  layout_before <- open_panels(style, count, grDevices::n2mfrow(count)[1], left = 2)
  on.exit(graphics::par(layout_before), add = TRUE, after = FALSE)
  ticks <- lapply(table[along], unique)
  for (i in seq_len(count)) {
    open_plot(
      panel_style(style, i, count),
      xlim = c(0.5, length(ticks[[1]]) + 0.5), ylim = c(0.5, length(ticks[[2]]) + 0.5), xaxt = "n",
      yaxt = "n", main = if (length(others)) names(groups)[i] else "power"
    )
    rows <- groups[[i]]
    draw_cells(style, Map(match, rows[along], ticks), rows$power)
    for (side in 1:2) graphics::axis(side, seq_along(ticks[[side]]), ticks[[side]], tick = FALSE)
  }
  title_panels(style, count)
}

# The shades run through the palette's colours, or from white to its only one.
draw_cells <- function(style, at, power) {
  marks <- style$marks
  colours <- grDevices::col2rgb(c(if (length(style$palette) == 1) "white", style$palette))
  ramp <- grDevices::colorRamp(grDevices::rgb(t(colours), maxColorValue = 255))
  fills <- ramp(power) / 255
  graphics::rect(
    at[[1]] - 0.5, at[[2]] - 0.5, at[[1]] + 0.5, at[[2]] + 0.5,
    col = grDevices::rgb(fills), border = marks$border, lwd = marks$lwd, lty = marks$lty
  )
  lightness <- grDevices::convertColor(fills, "sRGB", "Lab")[, 1] # from 0 to 100
  ink <- ifelse(lightness < 60, "white", "black")
  graphics::text(at[[1]], at[[2]], sprintf("%.2f", power), col = ink, cex = marks$cex)
}
