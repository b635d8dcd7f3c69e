# What all plots draw with. `style` and `marks` are from plot_style().

# Empty axes. The user's frame wins over the plot's own, in `...`.
open_plot <- function(style, ...) {
  frame <- list(x = NA, type = "n", log = "")
  frame <- utils::modifyList(utils::modifyList(frame, list(...)), style$frame)
  for (axis in strsplit(frame$log, "")[[1]]) {
    limits <- paste0(axis, "lim")
    if (any(frame[[limits]] <= 0)) {
      refuse(
        "A log axis can't reach ", signif(min(frame[[limits]]), 3), ", as this ", axis, " axis does. ",
        "Give a positive ", limits, ", or leave out log."
      )
    }
  }
  # A title may be a call, for plotmath.
  do.call(graphics::plot, frame, quote = TRUE)
}

has_log_axis <- function(style, axis) {
  any(grepl(axis, style$frame[["log"]], fixed = TRUE))
}

# The range of `values`, with this `share` of it added at each end.
padded_range <- function(values, share, is_log) {
  if (is_log && all(values > 0)) {
    exp(grDevices::extendrange(log(values), f = share))
  } else {
    grDevices::extendrange(values, f = share)
  }
}

# The lowest and the highest value in view on an axis, less this `share` of it at each end.
plot_edges <- function(axis, share = 0) {
  from_device <- if (axis == "x") graphics::grconvertX else graphics::grconvertY
  sort(from_device(c(share, 1 - share), "npc"))
}

clamped <- function(values, edges) {
  pmin(pmax(values, edges[1]), edges[2])
}

# A log axis has no place for 0, so what starts there starts at its edge.
drawable <- function(values, axis) {
  if (graphics::par(paste0(axis, "log"))) replace(values, values <= 0, plot_edges(axis)[1]) else values
}

draw_points <- function(marks, x, y) {
  graphics::points(x, y, col = marks$col, pch = marks$pch, cex = marks$cex, bg = marks$bg, lwd = marks$lwd)
}

draw_lines <- function(marks, x, y, type = "l") {
  graphics::lines(
    x, y,
    type = type, col = marks$col, pch = marks$pch, cex = marks$cex, bg = marks$bg, lwd = marks$lwd,
    lty = marks$lty
  )
}

draw_segments <- function(marks, x0, y0, x1, y1) {
  graphics::segments(x0, y0, x1, y1, col = marks$col, lwd = marks$lwd, lty = marks$lty)
}

group_colours <- function(count) {
  grDevices::hcl.colors(count, "Dark 3")
}

# Legends

legend_size <- 0.8

# A legend shows the symbols and the lines that `marks` has.
draw_legend <- function(place, labels, marks, ...) {
  names(marks)[names(marks) == "cex"] <- "pt.cex"
  names(marks)[names(marks) == "bg"] <- "pt.bg"
  usual <- list(place, legend = labels, xpd = NA, bty = "n", cex = legend_size, ...)
  do.call(graphics::legend, c(usual, marks))
}

legend_above <- function(labels, marks) {
  draw_legend("bottom", labels, marks, horiz = TRUE, inset = c(0, 1))
}

legend_beside <- function(labels, marks) {
  draw_legend("topleft", labels, marks, inset = c(1, 0))
}

symbols_of <- function(marks) {
  marks[c("col", "pch", "cex", "bg")]
}

make_room_for_legend <- function(labels) {
  inches <- graphics::par("mai")
  width <- max(graphics::strwidth(labels, "inches", cex = legend_size)) + 0.5 # and the symbols
  inches[4] <- min(width, graphics::par("fin")[1] / 2.5)
  graphics::par(mai = inches)
}

# Plots with a labelled row for each estimate or test

# Widens the left margin, or the `outer` one, for `labels` that take so many `lines`. Gives their size, at
# which they fit the height, and half the width.
make_room_for_rows <- function(style, labels, lines = length(labels), outer = FALSE) {
  line_inches <- graphics::par("cex") * graphics::par("ps") / 72 # an inch has 72 points
  widest <- max(graphics::strwidth(labels, "inches", font = 2))
  room <- graphics::par(if (outer) "din" else "fin")[1] / 2
  size <- min(1, graphics::par("pin")[2] / (lines * line_inches), room / widest) * graphics::par("cex.axis")
  spare_lines <- if (is.null(style$frame[["ylab"]])) 1.5 else 3.5
  margin <- if (outer) "omi" else "mai"
  inches <- graphics::par(margin)
  inches[2] <- size * widest + spare_lines * line_inches
  graphics::par(stats::setNames(list(inches), margin))
  size
}

# The first row is on top. The axis's title goes at the margin's far side, clear of the labels.
open_row_plot <- function(style, ...) {
  title <- style$frame[["ylab"]]
  style$frame$ylab <- ""
  open_plot(style, yaxt = "n", ...)
  if (!is.null(title) && graphics::par("ann")) {
    graphics::title(ylab = title, line = graphics::par("mar")[2] - 1.2)
  }
}

# axis() would leave out labels that come close to each other.
label_rows <- function(style, places, labels, size, is_bold = FALSE) {
  seen <- places == clamped(places, plot_edges("y"))
  if (graphics::par("yaxt") == "n" || !any(seen)) {
    return(invisible())
  }
  fonts <- ifelse(rep_len(is_bold, length(labels)), 2, graphics::par("font.axis"))
  graphics::mtext(
    labels[seen],
    side = 2, line = 0.5, at = places[seen], las = first_given(style$settings[["las"]], 1), xpd = NA,
    cex = size * graphics::par("cex"), col = graphics::par("col.axis"), font = fonts[seen], adj = NA
  )
}
